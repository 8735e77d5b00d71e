"""Hand each channel of a problem to the paper's sampler."""

from typing import Any

import numpy as np

from pyfar_rirflow import _paper
from pyfar_rirflow._api.problem import Playback, Problem
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import Message, warn
from pyfar_rirflow._progress import with_progress

# The sampler divides by the noise. So a given noise of zero counts as this
# share of the fitted floor's amplitude, which is 120 dB under it.
_LEAST_NOISE_SHARE = 1e-6
# The sampler needs finite clipping levels. On a side that is not clipped, the
# level is this many times the peak, which no sample reaches.
_UNCLIPPED_PEAKS = 100


def sample_flows(
    problem: Problem,
    n_samples: int,
    floors: dict[int, float],
    settings: _paper.Paper,
    rng: np.random.Generator,
    progress: bool,
) -> Array:
    """Return the restored responses, (channel, n_samples).

    ``floors`` has the fitted RMS amplitude of the noise, for each channel that
    is not silent. A noise that the user gave takes its place.
    """
    samples = np.zeros((len(problem.samples), n_samples))
    steps = range(len(floors) * settings.steps)
    ticks = iter(with_progress(steps, progress, "step"))
    for channel, floor in floors.items():
        noise_rms = floor
        if (given := problem.noise[channel]) is not None:
            given_rms = float(np.sqrt(np.mean(given**2)))
            noise_rms = given_rms or _LEAST_NOISE_SHARE * floor
        options: dict[str, Any] = {
            "sampling_rate": problem.sampling_rate,
            "noise_rms": noise_rms,
            "noise_is_estimated": given is None,
            "settings": settings,
            "rng": rng,
            "callback": lambda: next(ticks, None),
        }
        samples[channel] = _sample_flow(problem, channel, n_samples, options)
    next(ticks, None)  # This closes the progress bar.
    return samples


def _sample_flow(
    problem: Problem, channel: int, n_samples: int, options: dict[str, Any]
) -> Array:
    """Restore one channel with the paper's model of its problem."""
    samples = problem.samples[channel]
    if problem.playback:
        return _deconvolve(
            samples, problem.playback, channel, n_samples, options
        )
    if problem.missing is not None:
        return _paper.inpaint(samples, ~problem.missing[channel], **options)
    if problem.onsets[channel] is not None:
        raise ValueError(
            Message(
                "{paper_method} has no {onset}. Leave it out, or use "
                "{fast_method}."
            )
        )
    return _paper.denoise(samples, **options)


def _deconvolve(
    recording: Array,
    playback: Playback,
    channel: int,
    n_samples: int,
    options: dict[str, Any],
) -> Array:
    """Deconvolve the samples of one channel to a response of ``n_samples``."""
    if playback.frequency_range:
        raise ValueError(
            Message(
                "{paper_method} has no {frequency_range}. Leave it out, "
                "or use {fast_method}."
            )
        )
    if playback.robust and playback.has_threshold:
        raise ValueError(
            'method="paper" has no model for disturbances and clipping '
            'together. Leave out threshold, or use method="fast".'
        )
    excitation = playback.excitations[playback.excitation_of[channel]]
    clipping = playback.clipping[channel]
    is_clipped = clipping.mask(recording).any()
    if is_clipped and playback.clipped:
        beyond = _UNCLIPPED_PEAKS * np.abs(recording).max()
        low, high = np.clip(clipping.levels, -beyond, beyond)
        return _paper.deconvolve_clipped(
            recording, excitation, n_samples, (low, high), **options
        )
    if is_clipped:
        warn(
            Message(
                "The recording is clipped, which distorts the response. "
                "Use {deconvolve_clipped}."
            )
        )
    solve = _paper.deconvolve_robust if playback.robust else _paper.deconvolve
    return solve(recording, excitation, n_samples, **options)
