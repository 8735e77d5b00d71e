"""Deconvolution: undo the excitation, and what is left is denoising."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyfar_rirflow._core.findings import Found
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate, estimate
from pyfar_rirflow._fast.observation.given_noise import GivenNoise
from pyfar_rirflow._fast.observation.observation import Observation
from pyfar_rirflow._fast.recording.broadband import solve_broadband
from pyfar_rirflow._fast.recording.bursts import has_bursts
from pyfar_rirflow._fast.recording.completion import complete_sweep
from pyfar_rirflow._fast.recording.diagnosis import diagnose
from pyfar_rirflow._fast.recording.disturbances import without_disturbances
from pyfar_rirflow._fast.recording.measurement import Measurement
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.recording.scope import least_lags, scoped
from pyfar_rirflow._fast.settings import Fast

_MOST_CLIPPED = 0.85  # of the excitation's length
# Findings whose times are read off the recording after it was padded.
_ON_PADDED = (
    "disturbed recording",
    "repaired clipping",
    "heavy clipping",
    "lost samples",
)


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
    needed = least_lags(recording, n_samples)
    observations = []
    for channel, known in enumerate(recording.findings):
        given = GivenNoise.of(noise[channel], measurement.basis)
        given = given and given.scaled(1 / recording.n_takes)
        observation, has_settled = _observe(
            measurement, recording, channel, given, robust, needed
        )
        observation = observation.with_findings(
            *known, *_repairs(recording, channel, has_settled)
        )
        found = (
            *observation.findings,
            *diagnose(recording, channel, observation, n_samples),
        )
        early = recording.padding / recording.sampling_rate
        findings = tuple(
            replace(each, time=each.time - early)
            if each.kind in _ON_PADDED
            else each
            for each in found
        )
        observations.append(replace(observation, findings=findings))
    return replace(
        estimate(observations, measurement.settings),
        n_samples=n_samples,
        passband=recording.excitation.passband,
    )


def _observe(
    measurement: Measurement,
    recording: Recording,
    channel: int,
    noise: GivenNoise | None,
    robust: bool,
    needed: int,
) -> tuple[Observation, bool]:
    """Improve on plain division where needed, and tell if that settled.

    Unusable samples are completed with only the ``needed`` lags, for speed.
    """
    excitation, samples = recording.excitation, recording.samples[channel]
    sides, missing = recording.sides[channel], recording.missing[channel]
    is_usable = (sides == 0) & ~missing
    if not excitation.is_smooth:
        response, found, has_settled = solve_broadband(
            measurement, samples, is_usable
        )
        observation = measurement.observe(response, noise)
        return observation.with_findings(*found), has_settled

    response, has_settled = recording.divided[channel], True
    if not is_usable.all():
        short = Measurement.of(
            recording.with_lags(needed), needed, measurement.settings
        )
        samples, has_settled = complete_sweep(short, samples, sides, missing)
        response = excitation.divide(samples)
    observation = measurement.observe(response, noise)
    if robust or has_bursts(
        samples, excitation, observation.onset, bool(sides.any())
    ):
        observation = without_disturbances(
            measurement, samples, response, observation, noise
        )
    return observation, has_settled


def _repairs(
    recording: Recording, channel: int, has_settled: bool
) -> Iterator[Found]:
    """Name the clipping, and a solver that did not finish."""
    clipped = np.flatnonzero(recording.sides[channel])
    is_heavy = clipped.size > _MOST_CLIPPED * np.ptp(recording.excitation.span)
    if clipped.size:
        yield Found(
            "heavy clipping" if is_heavy else "repaired clipping",
            clipped[0] / recording.sampling_rate,
            clipped.size * recording.n_takes,
        )
    if not (has_settled or is_heavy):
        yield Found("unfinished deconvolution")
