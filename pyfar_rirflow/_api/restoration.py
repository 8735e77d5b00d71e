"""A restoration: the fit of a problem, and one draw from it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.arguments import Method, generator, method_settings
from pyfar_rirflow._api.note import commented
from pyfar_rirflow._api.problem import Problem, with_progress
from pyfar_rirflow._core.findings import warn_of
from pyfar_rirflow._core.kinds import KINDS
from pyfar_rirflow._core.types import Array, Seed
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.summary import ChannelSummary, Summary, summarise
from pyfar_rirflow._paper import Paper

_ROUNDING = 1e-12  # of the peak: the error of a transform and its inverse
_LEAST_NOISE = 1e-6  # of the floor; the paper's sampler divides by the noise


class Restoration(NamedTuple):
    """The restored responses, and what the fit found in the measurement."""

    signal: pf.Signal
    summary: Summary


def restore(
    problem: Problem, method: Method, seed: Seed, progress: bool
) -> Restoration:
    """Draw one result with either method, and warn of what is in doubt."""
    settings, rng = method_settings(method), generator(seed)
    if isinstance(settings, Fast):
        how = "fast"
        samples, summary = _draw_from_fit(problem, settings, rng, progress)
    else:
        how = "paper"
        samples, summary = _sample_flow(problem, settings, rng, progress)
    if _is_same(samples, problem.samples):
        samples[:] = problem.samples
        summary = replace(summary, is_unchanged=True)
    warn_of(summary.sentences(warnings=True))
    comment = commented(problem.output, how, summary)
    return Restoration(problem.output.signal(samples, comment), summary)


def _is_same(restored: Array, measured: Array) -> bool:
    return restored.shape == measured.shape and all(
        np.abs(after - before).max() <= _ROUNDING * np.abs(before).max()
        for after, before in zip(restored, measured, strict=True)
    )


def _draw_from_fit(
    problem: Problem, settings: Fast, rng: np.random.Generator, progress: bool
) -> tuple[Array, Summary]:
    """Keep only one group's fit at a time, unlike a `Posterior`."""
    samples = problem.output.zeros()
    channels: dict[int, ChannelSummary] = {}
    for group, estimate in problem.estimates(settings, progress):
        samples[group] = estimate.draw(rng)
        channels |= summarise(group, estimate)
    return samples, problem.summary(channels)


def _sample_flow(
    problem: Problem, settings: Paper, rng: np.random.Generator, progress: bool
) -> tuple[Array, Summary]:
    """Run the paper's sampler; the default fit gives it the noise level."""
    samples = problem.output.zeros()
    channels: dict[int, ChannelSummary] = {}
    steps = range(sum(map(len, problem.groups)) * settings.steps)
    ticks = iter(with_progress(steps, progress, "step"))
    for group, estimate in problem.estimates(Fast(), False):
        channels |= summarise(group, estimate)
        for channel, rms in zip(group, estimate.noise_rms(), strict=True):
            if (given := problem.noise[channel]) is not None:
                rms = float(np.sqrt(np.mean(given**2))) or _LEAST_NOISE * rms
            samples[channel] = problem.sample_flow(
                channel,
                sampling_rate=problem.sampling_rate,
                noise_rms=rms,
                noise_is_estimated=given is None,
                settings=settings,
                rng=rng,
                callback=lambda: next(ticks, None),
            )
    next(ticks, None)  # closes the bar
    summary = problem.summary(channels)
    findings = tuple(x for x in summary.findings if KINDS[x.kind].of_input)
    return samples, replace(summary, findings=findings, is_paper=True)
