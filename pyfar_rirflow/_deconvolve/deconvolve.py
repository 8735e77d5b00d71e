"""Deconvolution: undo the excitation, and what is left is denoising."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyfar_rirflow._deconvolve.diagnosis import diagnose, recorded_band
from pyfar_rirflow._deconvolve.disturbances import without_disturbances
from pyfar_rirflow._deconvolve.excitation import Excitation
from pyfar_rirflow._deconvolve.measurement import Measurement, most_lags
from pyfar_rirflow._deconvolve.mending import mended
from pyfar_rirflow._deconvolve.preparation import (
    from_its_start,
    late_start,
    prepared,
)
from pyfar_rirflow._deconvolve.recording import Recording
from pyfar_rirflow._deconvolve.spoilt import with_unexplained
from pyfar_rirflow._deconvolve.sweeps import SweepExplanation
from pyfar_rirflow._dsp.clipping import Clipping
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.settings import Fast
from pyfar_rirflow._observe.observation import GivenNoise, Observation


def observe_recording(
    recording: Recording,
    n_samples: int,
    noise: Sequence[Array | None],
    settings: Fast,
    *,
    robust: bool,
) -> list[Observation]:
    """Observe a prepared recording; ``robust`` insists on the close search."""
    measurement = Measurement.of(recording, n_samples, settings)
    given = [GivenNoise.of(each, measurement.basis) for each in noise]
    given = [each and each.scaled(1 / recording.n_takes) for each in given]
    observations, tracks = {}, {}
    for channel, explanation in mended(recording, measurement, given):
        observation = explanation.observation
        if isinstance(explanation, SweepExplanation):
            observation = without_disturbances(explanation, robust)
            observation = with_unexplained(observation, explanation)
        found = diagnose(explanation, observation, n_samples)
        observations[channel] = observation.with_findings(*found)
        if late_start(explanation.track):
            tracks[channel] = explanation.track
    if tracks:
        # What looked like a late start may have been lost samples.
        again = from_its_start(
            recording.with_tracks(tracks[k] for k in sorted(tracks))
        )
        if not late_start(again.tracks[0]):
            return observe_recording(
                again, n_samples, noise, settings, robust=robust
            )
    band = recorded_band(recording.tracks[0], recording.excitation)
    return [
        replace(observations[channel], excited_band=band)
        for channel in sorted(observations)
    ]


def synchronise(
    samples: Array,
    clipping: Sequence[Clipping],
    played: Array,
    sampling_rate: float,
    n_samples: int | None,
    frequency_range: tuple[float, float] | None,
) -> Recording:
    """Bring (channel, sample) into step with the excitation ``played``.

    ``n_samples`` is the length of the result, if the user gave one.
    """
    n_recorded = samples.shape[1]
    n_lags = most_lags(n_samples or n_recorded, n_recorded, sampling_rate)
    excitation = Excitation(
        played, sampling_rate, n_recorded, n_lags, frequency_range
    )
    sides = list(map(Clipping.mask, clipping, samples))
    return prepared(samples, np.array(sides), excitation)
