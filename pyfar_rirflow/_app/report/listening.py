"""The page on restored files, and the sounds of its players.

A player holds a dry sound, convolved with the response before and after its
restoration. Both versions are made equally loud.
"""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyfar as pf
import soundfile
from scipy.signal import fftconvolve

from pyfar_rirflow._app.report import page
from pyfar_rirflow._dsp.resampling import resample
from pyfar_rirflow._dsp.types import Array

_PLAYER_RATE_HZ = 44100
# The three times below are chosen by hand. The first two keep a page of 200
# files small enough for a browser.
_MAX_DRY_SECONDS = 5
_MAX_PLAYED_SECONDS = 8  # of a response
_PLAYER_FADE_SECONDS = 0.01  # against a click where a sound is cut
_PLAYER_PEAK = 0.7  # of full scale; it leaves 3 dB for the overshoot of MP3
# The loudness follows ITU-R BS.1770 roughly: a high-pass, a high shelf, and a
# gate that leaves out the frames that lie 10 dB under the mean.
_LOUDNESS_HIGH_PASS_HZ = 38
_LOUDNESS_SHELF_HZ = 1500
_LOUDNESS_SHELF_DB = 4
_LOUDNESS_FRAME_SECONDS = 0.1
_LOUDNESS_GATE = 0.1  # a ratio of powers

_LISTENING_EXPLANATIONS = {
    "What is synthetic": (
        "What lay under the noise or in a gap was replaced by a plausible "
        "continuation of the measured decay. An echo or a slower decay that "
        "lies wholly under the noise is lost."
    ),
    "Players": (
        f"Up to {_MAX_DRY_SECONDS} s of a dry sound are convolved with up "
        f"to {_MAX_PLAYED_SECONDS} s of each response, and compressed. "
        "Before and after are made equally loud, and run in step. Two "
        "channels play as left and right. Of more, only the first plays."
    ),
    "Before a deconvolution": (
        "The recording as it is, divided by the excitation in the frequency "
        "domain. It has the same length and frequency range as the result."
    ),
    "Finishing": (
        "Plots and players show the restoration before it is trimmed, "
        "resampled, faded or normalised."
    ),
}


def listening_page(
    entries: Sequence[object],
    previews: dict[str, dict[str, dict[str, Any]]],
    kept: list[str],
    settings: dict[str, str],
) -> str:
    """Return the HTML.

    Parameters
    ----------
    entries
        The manifest's entry of each file that was worked on.
    previews
        By file and by the signal's name: the ``findings`` that are no
        warnings, the ``comment``, the ``plot``, and the ``sounds`` by their
        label. The plot and the sounds are data URLs.
    kept
        The files whose outputs existed.
    settings
        What the end of the page lists.
    """
    return page.render(
        "listening.html.jinja",
        "player.js",
        title="Restored responses",
        notes=_LISTENING_EXPLANATIONS,
        settings=settings,
        entries=entries,
        previews=previews,
        kept=kept,
    )


def built_in_sound() -> Array:
    """Return a clap and three short notes, whose pauses expose the tail.

    The result is (sample,), at the players' rate. Its times in seconds, its
    pitches in Hz and its levels are chosen by hand.
    """
    times = np.arange(round(0.2 * _PLAYER_RATE_HZ)) / _PLAYER_RATE_HZ
    noise = np.random.default_rng(0).normal(size=times.size)
    clap = noise * np.exp(-times / 0.008)
    pause = np.zeros(2 * times.size)
    parts = [clap, pause]
    harmonics = np.arange(1, 25)[:, None]
    for pitch in (147, 220, 294):
        partials = np.sin(2 * np.pi * pitch * harmonics * times) / harmonics
        parts.append(0.3 * partials.sum(axis=0) * np.exp(-times / 0.035))
    return np.concatenate(parts)


def dry_sound(signal: pf.Signal) -> Array:
    """Return the beginning of the user's sound in mono, (sample,)."""
    mono = signal.time.reshape(-1, signal.n_samples).mean(axis=0)
    sound = _beginning(mono, signal.sampling_rate, _MAX_DRY_SECONDS)[0]
    if not sound.any():
        raise ValueError(
            f"The first {_MAX_DRY_SECONDS} s are silent in mono. Pass a sound "
            "that starts at once."
        )
    return sound


def played_through(responses: Sequence[pf.Signal], dry: Array) -> list[str]:
    """Return the data URL of one sound per response, all equally loud.

    ``dry`` is (sample,), at the players' rate. The restored response must be
    the last one.
    """
    sounds = [
        fftconvolve(_playable_part(x), dry[None], axes=-1) for x in responses
    ]
    powers = [_weighted_powers(sound) for sound in sounds]
    # The restored response sets the gate, since its pauses hold no noise.
    is_loud = powers[-1] >= _LOUDNESS_GATE * powers[-1].mean()
    sounds = [
        sound / (np.sqrt(power[is_loud].mean()) or 1)
        for sound, power in zip(sounds, powers, strict=True)
    ]
    peak = max(np.abs(sound).max() for sound in sounds) or 1
    return [_embedded(sound * (_PLAYER_PEAK / peak)) for sound in sounds]


def _weighted_powers(sound: Array) -> Array:
    """Return the K-weighted power, (frame,), of (channel, sample)."""
    signal = pf.Signal(sound, _PLAYER_RATE_HZ)
    signal = pf.dsp.filter.butterworth(
        signal, 2, _LOUDNESS_HIGH_PASS_HZ, "highpass"
    )
    signal = pf.dsp.filter.high_shelf(
        signal, _LOUDNESS_SHELF_HZ, _LOUDNESS_SHELF_DB, 2
    )
    frame_size = round(_LOUDNESS_FRAME_SECONDS * _PLAYER_RATE_HZ)
    starts = np.arange(0, sound.shape[1], frame_size)
    return np.add.reduceat(np.sum(signal.time**2, axis=0), starts)


def _playable_part(response: pf.Signal) -> Array:
    """Return both channels of a pair, or else the first, (channel, sample)."""
    n_channels = 2 if response.cshape[-1] == 2 else 1
    samples = response.time.reshape(-1, response.n_samples)[:n_channels]
    return _beginning(samples, response.sampling_rate, _MAX_PLAYED_SECONDS)


def _beginning(samples: Array, rate: float, seconds: float) -> Array:
    """Cut (..., sample) to ``seconds``, and resample it from ``rate`` in Hz.

    The result is (channel, sample), at the players' rate.
    """
    stop = round(seconds * rate)
    kept = pf.Signal(samples[..., :stop], rate)
    if samples.shape[-1] > stop:
        fade_start = stop - round(_PLAYER_FADE_SECONDS * rate)
        kept = pf.dsp.time_window(kept, (fade_start, stop - 1), shape="right")
    return resample(kept, _PLAYER_RATE_HZ, "time").time


def _embedded(sound: Array) -> str:
    """Compress (channel, sample), and return its data URL."""
    # Every browser plays MP3, but libsndfile may be built without it.
    has_mp3 = "MP3" in soundfile.available_formats()
    container = "MP3" if has_mp3 else "FLAC"
    media_type = "audio/mpeg" if has_mp3 else "audio/flac"
    file = io.BytesIO()
    soundfile.write(file, sound.T, _PLAYER_RATE_HZ, format=container)
    return page.embed(file.getvalue(), media_type)
