"""The input files of the batches, and a quick stand-in for a restoration."""

import numpy as np
import pyfar as pf
import soundfile
from rooms import LOW_RATE

import pyfar_rirflow as rf

NAMES = ["a.wav", "b/a.wav", "b/c/Ü 1.AIFF", "d.WAV"]


def _make_jitter():
    # A local function travels by value, so no worker imports this module.
    def jitter(signal, *, seed):
        """Stand in for a restoration, so that the result shows the seed."""
        noise = np.random.default_rng(seed).standard_normal(signal.time.shape)
        return pf.Signal(signal.time + noise, signal.sampling_rate)

    return jitter


jitter = _make_jitter()


def noisy_room_of_seed(seed):
    room = rf.synthetic.room(
        0.3, duration=0.5, sampling_rate=LOW_RATE, seed=seed
    )
    return rf.synthetic.add_noise(room, 35, seed=seed)


def save_silence(path, n_samples=400):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.zeros(n_samples), LOW_RATE)
