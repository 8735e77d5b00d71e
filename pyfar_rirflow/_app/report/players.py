"""Sounds for a page: a dry sound, played through responses."""

import io
from collections.abc import Sequence

import numpy as np
import pyfar as pf
import soundfile
from scipy.signal import fftconvolve

from pyfar_rirflow._app.report.page import embed
from pyfar_rirflow._dsp.resampling import resample
from pyfar_rirflow._dsp.types import Array

RATE = 44100
# These limits keep a page of 200 files small enough for a browser.
DRY_SECONDS, RESPONSE_SECONDS = 5, 8
_FADE_SECONDS = 0.01  # against a click where a sound is cut
# Loudness after ITU-R BS.1770: a high-pass, a shelf of 4 dB, and a gate that
# leaves out the frames that lie 10 dB under the mean.
_HIGH_PASS_HZ, _SHELF_HZ, _SHELF_DB = 38, 1500, 4
_FRAME_SECONDS, _GATE = 0.1, 0.1
_PEAK = 0.7  # leaves 3 dB for the overshoot of MP3


def built_in_sound() -> Array:
    """Return a clap and three short notes, whose pauses expose the tail."""
    times = np.arange(round(0.2 * RATE)) / RATE
    clap = np.random.default_rng(0).normal(size=times.size)
    parts = [clap * np.exp(-times / 0.008), np.zeros(2 * times.size)]
    for pitch in (147, 220, 294):
        harmonics = np.arange(1, 25)[:, None]
        partials = np.sin(2 * np.pi * pitch * harmonics * times) / harmonics
        parts.append(0.3 * partials.sum(axis=0) * np.exp(-times / 0.035))
    return np.concatenate(parts)


def dry_sound(signal: pf.Signal) -> Array:
    """Return the beginning of the user's sound, in mono."""
    mono = signal.time.reshape(-1, signal.n_samples).mean(axis=0)
    sound: Array = _beginning(mono, signal.sampling_rate, DRY_SECONDS)[0]
    if not sound.any():
        raise ValueError(
            f"The first {DRY_SECONDS} s are silent in mono. Pass a sound that "
            "starts at once."
        )
    return sound


def played_through(responses: Sequence[pf.Signal], dry: Array) -> list[str]:
    """Return the address of one sound per response, all equally loud."""
    sounds = [
        fftconvolve(_playable_part(x), dry[None], axes=-1) for x in responses
    ]
    powers = list(map(_weighted_powers, sounds))
    # The last is the restored one, whose pauses hold no noise.
    is_loud = powers[-1] >= _GATE * powers[-1].mean()
    sounds = [
        sound / (np.sqrt(power[is_loud].mean()) or 1)
        for sound, power in zip(sounds, powers, strict=True)
    ]
    peak = max(np.abs(sound).max() for sound in sounds) or 1
    return [_embedded(sound * (_PEAK / peak)) for sound in sounds]


def _weighted_powers(sound: Array) -> Array:
    """Return the power of each frame, weighted as the ear does."""
    weighted = pf.dsp.filter.butterworth(
        pf.Signal(sound, RATE), 2, _HIGH_PASS_HZ, "highpass"
    )
    weighted = pf.dsp.filter.high_shelf(weighted, _SHELF_HZ, _SHELF_DB, 2)
    starts = np.arange(0, sound.shape[1], round(_FRAME_SECONDS * RATE))
    return np.add.reduceat(np.sum(weighted.time**2, axis=0), starts)


def _playable_part(response: pf.Signal) -> Array:
    """Return a pair as it is, and else the first channel."""
    n_channels = 2 if response.cshape[-1] == 2 else 1
    samples = response.time.reshape(-1, response.n_samples)[:n_channels]
    return _beginning(samples, response.sampling_rate, RESPONSE_SECONDS)


def _beginning(samples: Array, rate: float, seconds: float) -> Array:
    stop = round(seconds * rate)
    kept = pf.Signal(samples[..., :stop], rate)
    if samples.shape[-1] > stop:
        fade = stop - round(_FADE_SECONDS * rate), stop - 1
        kept = pf.dsp.time_window(kept, fade, shape="right")
    return np.asarray(resample(kept, RATE, "time").time)


def _embedded(sound: Array) -> str:
    # Every browser plays MP3, but libsndfile may be built without it.
    has_mp3 = "MP3" in soundfile.available_formats()
    container, media_type = ("MP3", "mpeg") if has_mp3 else ("FLAC", "flac")
    file = io.BytesIO()
    soundfile.write(file, sound.T, RATE, format=container)
    return embed(file.getvalue(), f"audio/{media_type}")
