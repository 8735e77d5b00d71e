"""The three steps of the default method: observe, fit and draw."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.arguments import Method, generator, method_settings
from pyfar_rirflow._api.paper import sample_flows
from pyfar_rirflow._api.problem import Playback, Problem
from pyfar_rirflow._checks import MIN_SECONDS
from pyfar_rirflow._deconvolve.deconvolve import observe_recording, synchronise
from pyfar_rirflow._deconvolve.length import response_length
from pyfar_rirflow._deconvolve.recording import Recording
from pyfar_rirflow._draw.posterior import GroupPosterior, group_posterior
from pyfar_rirflow._dsp.basis import band_basis
from pyfar_rirflow._dsp.octaves import nominal_edges
from pyfar_rirflow._dsp.spans import runs_of
from pyfar_rirflow._dsp.types import Array, Seed
from pyfar_rirflow._findings.finding import warn_of
from pyfar_rirflow._findings.kinds import KINDS
from pyfar_rirflow._findings.messages import warn
from pyfar_rirflow._fit.fit import GroupFit, fit_decays
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._inpaint.inpaint import gap_posterior, observe_around_gaps
from pyfar_rirflow._observe.observation import Observation, observe_responses
from pyfar_rirflow._paper import Paper
from pyfar_rirflow._progress import with_progress
from pyfar_rirflow._result.delay import on_users_axis
from pyfar_rirflow._result.result import Result
from pyfar_rirflow._result.summary import Summary, summarise
from pyfar_rirflow._threads import with_one_blas_thread

# A result that differs from its input by less than this share of the peak is
# unchanged. It is the rounding error of a transform and its inverse.
_UNCHANGED_SHARE = 1e-12


@with_one_blas_thread
def restore(
    problem: Problem, method: Method, seed: Seed, progress: bool
) -> tuple[pf.Signal, Summary]:
    """Restore with either method, and warn of what is in doubt."""
    settings = method_settings(method)
    rng = generator(seed)
    if isinstance(settings, Fast):
        samples, result = observe_fit_draw(problem, settings, rng, progress)
    else:
        samples, result = _restore_by_paper(problem, settings, rng, progress)
    return restored_signal(problem, samples, result)


def restored_signal(
    problem: Problem, samples: Array, result: Result
) -> tuple[pf.Signal, Summary]:
    """Wrap a draw, (channel, sample), and warn of what is in doubt."""
    if _is_same(samples, problem.samples):
        samples[:] = problem.samples
        unchanged = replace(result.summary, is_unchanged=True)
        result = replace(result, summary=unchanged)
    warn_of(result.summary.sentences(warnings=True))
    comment = result.comment_for(
        "paper" if result.summary.is_paper else "fast"
    )
    return result.signal(samples, comment), result.summary


def observe_fit_draw(
    problem: Problem, settings: Fast, rng: np.random.Generator, progress: bool
) -> tuple[Array, Result]:
    """Return one draw of all channels, (channel, sample), and what was found.

    The draw lacks the delays of the result. Only one group of channels is held
    in memory at a time.
    """
    n_samples, observed = observe(problem, settings)
    samples = np.zeros((len(problem.samples), n_samples))
    summaries: dict[int, Summary] = {}
    for group in with_progress(problem.groups, progress, "measurement"):
        # 1. Observe: split each channel into bands, as a noisy response.
        observations = next(observed)
        # 2. Fit: find the decay and the noise floor of each band.
        fit = fit_decays(observations, settings)
        # 3. Draw: keep what stands above the noise, and continue the decay.
        posterior = _posterior(problem, group, observations, fit, n_samples)
        samples[group] = posterior.draw(rng)
        summaries |= summarise(posterior)
    return samples, joined_result(problem, n_samples, summaries)


@with_one_blas_thread
def observe_and_fit(
    problem: Problem, settings: Fast, progress: bool
) -> Result:
    """Take the first two steps, and keep all that is needed to draw later."""
    n_samples, observed = observe(problem, settings)
    posteriors = []
    summaries: dict[int, Summary] = {}
    for group in with_progress(problem.groups, progress, "measurement"):
        observations = next(observed)
        fit = fit_decays(observations, settings)
        posterior = _posterior(problem, group, observations, fit, n_samples)
        posteriors.append(posterior)
        summaries |= summarise(posterior)
    result = joined_result(problem, n_samples, summaries)
    return replace(result, posteriors=tuple(posteriors))


def observe(
    problem: Problem, settings: Fast
) -> tuple[int, Iterator[list[Observation]]]:
    """Return the length of a draw, and the observations of each group.

    A group is only observed when the iterator reaches it.
    """
    n_measured = problem.samples.shape[1]
    if not problem.groups:
        warn("The signal is silent, so it holds no decay to restore.")
        return problem.n_samples or n_measured, iter(())
    if problem.playback:
        return _observe_recordings(problem, problem.playback, settings)
    return n_measured, (
        _observe_responses(problem, group, settings)
        for group in problem.groups
    )


def _observe_responses(
    problem: Problem, group: Array, settings: Fast
) -> list[Observation]:
    """Observe a group of noisy responses, which may have gaps."""
    samples = problem.samples[group]
    rate = problem.sampling_rate
    noise = [problem.noise[channel] for channel in group]
    if problem.missing is not None:
        missing = problem.missing[group]
        return observe_around_gaps(samples, missing, rate, noise, settings)
    onsets = [problem.onsets[channel] for channel in group]
    measured_for = None
    if problem.measured_for is not None:
        measured_for = problem.measured_for[group]
    return observe_responses(samples, rate, noise, onsets, measured_for)


def _observe_recordings(
    problem: Problem, playback: Playback, settings: Fast
) -> tuple[int, Iterator[list[Observation]]]:
    """Find the length of the responses, and deconvolve group by group."""
    n_asked = problem.n_samples
    if n_asked and playback.excerpt.delay:
        shortest = math.ceil(MIN_SECONDS * problem.sampling_rate)
        n_asked = max(n_asked - playback.excerpt.delay, shortest)

    def synchronised(group: Array) -> Recording:
        return synchronise(
            problem.samples[group],
            [playback.clipping[channel] for channel in group],
            playback.excitations[playback.excitation_of[group[0]]],
            problem.sampling_rate,
            n_asked,
            playback.frequency_range,
        )

    # Most signals have one group. Further ones are synchronised once for
    # their length and once for their observation, which saves their memory.
    first = synchronised(problem.groups[0])

    def recordings() -> Iterator[Recording]:
        return itertools.chain([first], map(synchronised, problem.groups[1:]))

    n_samples = n_asked or max(map(response_length, recordings()))
    return n_samples, (
        observe_recording(
            recording,
            n_samples,
            [problem.noise[channel] for channel in group],
            settings,
            robust=playback.robust,
        )
        for group, recording in zip(problem.groups, recordings(), strict=True)
    )


def _posterior(
    problem: Problem,
    group: Array,
    observations: list[Observation],
    fit: GroupFit,
    n_samples: int,
) -> GroupPosterior:
    """Return the posterior of whole responses, or only that of their gaps."""
    if problem.missing is None:
        return group_posterior(group, observations, fit, n_samples)
    samples = problem.samples[group]
    missing = problem.missing[group]
    return gap_posterior(group, observations, fit, samples, missing)


def joined_result(
    problem: Problem, n_samples: int, channels: dict[int, Summary]
) -> Result:
    """Join what was found in the channels, now and by an earlier run.

    ``n_samples`` is the length of a draw.
    """
    rate = problem.sampling_rate
    if problem.playback:
        channels = {
            index: on_users_axis(
                x, problem.playback.excerpt, problem.n_samples
            )
            for index, x in channels.items()
        }
    if channels:
        band_edges = next(iter(channels.values())).band_edges
    else:
        band_edges = nominal_edges(band_basis(n_samples, rate).edges)
    summary = Summary.joined(channels, problem.cshape, band_edges)
    if problem.missing is not None:
        gaps = runs_of(problem.missing.max(axis=0)) / rate
        summary = replace(summary, gaps=gaps)
    if problem.playback:
        summary = replace(summary, excerpt=problem.playback.excerpt)
    if problem.note:
        summary = problem.note.applied_to(summary)
    return Result(
        summary=summary,
        n_lags=n_samples,
        n_samples=problem.n_samples or n_samples + int(summary.delays.max()),
        sampling_rate=rate,
        fft_norm=problem.fft_norm,
        comment=problem.comment,
        action=problem.action,
    )


def _restore_by_paper(
    problem: Problem, settings: Paper, rng: np.random.Generator, progress: bool
) -> tuple[Array, Result]:
    """Run the paper's sampler in place of the third step.

    The default fit gives it the noise level, and inspects the input.
    """
    n_samples, observed = observe(problem, Fast())
    floors: dict[int, float] = {}
    summaries: dict[int, Summary] = {}
    for group, observations in zip(problem.groups, observed, strict=True):
        fit = fit_decays(observations, Fast())
        posterior = _posterior(problem, group, observations, fit, n_samples)
        floors.update(zip(group, posterior.noise_rms(), strict=True))
        summaries |= summarise(posterior)
    samples = sample_flows(problem, n_samples, floors, settings, rng, progress)
    result = joined_result(problem, n_samples, summaries)
    of_input = [x for x in result.summary.findings if KINDS[x.kind].of_input]
    summary = replace(result.summary, findings=tuple(of_input), is_paper=True)
    return samples, replace(result, summary=summary)


def _is_same(restored: Array, measured: Array) -> bool:
    """Tell whether two (channel, sample) arrays differ only by rounding."""
    return restored.shape == measured.shape and all(
        np.abs(after - before).max() <= _UNCHANGED_SHARE * np.abs(before).max()
        for after, before in zip(restored, measured, strict=True)
    )
