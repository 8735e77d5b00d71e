"""The rooms that the commands are run on, and the tables that they write."""

import csv
import json

import numpy as np
from batches import noisy_room_of_seed
from folders import save_at_low_rate
from rooms import LOW_RATE, noisy, room
from scipy.signal import fftconvolve
from scipy.signal.windows import tukey

import pyfar_rirflow as rf

T60 = 0.3
ROOM = noisy(room(0.3, 0.6), 1e-4) / 2


def small_room(n_channels=1):
    return rf.synthetic.room(
        T60,
        duration=0.5,
        sampling_rate=LOW_RATE,
        n_channels=n_channels,
        seed=1,
    )


def noisy_small_room(n_channels=1):
    return rf.synthetic.add_noise(small_room(n_channels), 35, seed=2)


def save_seat(name, seed, delay=0):
    """Save a short response that differs from those of other seeds."""
    samples = noisy_room_of_seed(seed).time / 2
    save_at_low_rate(name, np.pad(samples, [(0, 0), (delay, 0)]))


def rows_of(name):
    """Return the rows of a CSV or JSON file."""
    with open(name, encoding="utf-8-sig", newline="") as file:
        return json.load(file) if "json" in name else [*csv.DictReader(file)]


def tapered_chirp(rate):
    times = np.arange(rate) / rate
    return np.sin(np.pi * 3000 * times**2) * tukey(rate, 0.02, sym=False)


def save_recording(name, loopback=False):
    recording = fftconvolve(tapered_chirp(LOW_RATE), small_room().time[0])
    recording += 1e-3 * np.random.default_rng(1).normal(size=recording.shape)
    played = np.pad(tapered_chirp(LOW_RATE), (0, recording.size - LOW_RATE))
    save_at_low_rate(name, [played, recording] if loopback else recording)


def save_with_click(name):
    samples = noisy_small_room().time
    samples[0, 3200] += 0.5
    save_at_low_rate(name, samples)
