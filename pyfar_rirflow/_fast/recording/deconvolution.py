"""Deconvolution: undo the excitation, and what is left is denoising."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.kinds import KINDS
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate, estimate
from pyfar_rirflow._fast.observation.given_noise import GivenNoise
from pyfar_rirflow._fast.observation.observation import Observation
from pyfar_rirflow._fast.recording.broadband import solve_broadband
from pyfar_rirflow._fast.recording.bursts import has_bursts
from pyfar_rirflow._fast.recording.completion import completed_sweeps
from pyfar_rirflow._fast.recording.diagnosis import diagnose
from pyfar_rirflow._fast.recording.disturbances import without_disturbances
from pyfar_rirflow._fast.recording.measurement import Measurement
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.recording.scope import scoped
from pyfar_rirflow._fast.settings import Fast

_MOST_CLIPPED = 0.85  # of the excitation's length


def deconvolve(
    recording: Recording,
    n_samples: int,
    noise: Sequence[Array | None],
    settings: Fast,
    *,
    robust: bool,
) -> Estimate:
    """Solve a prepared recording; ``robust`` insists on the close search."""
    recording, measurement = scoped(recording, n_samples, settings)
    given = [GivenNoise.of(each, measurement.basis) for each in noise]
    given = [each and each.scaled(1 / recording.n_takes) for each in given]
    solved = (
        _of_sweep(measurement, recording, given, robust)
        if recording.excitation.is_smooth
        else _of_noise(measurement, recording, given)
    )
    observations = []
    for channel, (observation, has_settled) in enumerate(solved):
        found = (
            *observation.findings,
            *recording.findings[channel],
            *_repairs(recording, channel, has_settled),
            *diagnose(recording, channel, observation, n_samples),
        )
        early = recording.padding / recording.sampling_rate
        findings = tuple(
            replace(each, time=each.time - early)
            if KINDS[each.kind].in_recording and each.kind != "dropout"
            else each
            for each in found
        )
        observations.append(replace(observation, findings=findings))
    return replace(
        estimate(observations, measurement.settings),
        n_samples=n_samples,
        passband=recording.excitation.passband,
    )


def _of_sweep(
    measurement: Measurement,
    recording: Recording,
    noise: Sequence[GivenNoise | None],
    robust: bool,
) -> Iterator[tuple[Observation, bool]]:
    """Improve on plain division where needed, and tell if that settled."""
    excitation = recording.excitation
    completed = completed_sweeps(measurement, recording)
    for channel, (samples, has_settled) in enumerate(completed):
        was_clipped = bool(recording.sides[channel].any())
        missing = recording.missing[channel]
        response = recording.divided[channel]
        if recording.unusable[channel].any():
            response = excitation.divide(samples)
        observation = measurement.observe(response, noise[channel])
        if (
            robust
            or missing.any()
            or has_bursts(samples, excitation, observation.onset, was_clipped)
        ):
            observation = without_disturbances(
                measurement,
                samples,
                response,
                observation,
                noise[channel],
                missing,
            )
        yield observation, has_settled


def _of_noise(
    measurement: Measurement,
    recording: Recording,
    noise: Sequence[GivenNoise | None],
) -> Iterator[tuple[Observation, bool]]:
    """Do the same for an excitation with notches in its spectrum."""
    is_usable = ~recording.unusable
    for channel, samples in enumerate(recording.samples):
        response, found, has_settled = solve_broadband(
            measurement, samples, is_usable[channel], recording.period < np.inf
        )
        observation = measurement.observe(response, noise[channel])
        yield observation.with_findings(*found), has_settled


def _repairs(
    recording: Recording, channel: int, has_settled: bool
) -> Iterator[Finding]:
    """Name the clipping, and a solver that did not finish."""
    clipped = np.flatnonzero(recording.sides[channel])
    is_heavy = clipped.size > _MOST_CLIPPED * np.ptp(recording.excitation.span)
    if clipped.size:
        yield Finding(
            "heavy clipping" if is_heavy else "repaired clipping",
            time=clipped[0] / recording.sampling_rate,
            size=clipped.size * recording.n_takes,
        )
    if not (has_settled or is_heavy):
        yield Finding("unfinished deconvolution")
