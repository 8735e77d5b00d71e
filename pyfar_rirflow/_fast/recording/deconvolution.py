"""Deconvolution: undo the excitation, and what is left is denoising."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.estimate import Estimate, estimate
from pyfar_rirflow._fast.observation.given_noise import GivenNoise
from pyfar_rirflow._fast.recording.diagnosis import diagnose, recorded_band
from pyfar_rirflow._fast.recording.disturbances import without_disturbances
from pyfar_rirflow._fast.recording.measurement import Measurement
from pyfar_rirflow._fast.recording.mending import mended
from pyfar_rirflow._fast.recording.preparation import (
    from_its_start,
    late_start,
)
from pyfar_rirflow._fast.recording.recording import Recording
from pyfar_rirflow._fast.recording.spoilt import with_unexplained
from pyfar_rirflow._fast.recording.sweeps import SweepExplanation
from pyfar_rirflow._fast.settings import Fast

# A band was not played if it has less than this share of the loudest band's
# power per Hz, and stays under this many times its noise.
_UNPLAYED, _SEEN = 1e-4, 10


def deconvolve(
    recording: Recording,
    n_samples: int,
    noise: Sequence[Array | None],
    settings: Fast,
    *,
    robust: bool,
) -> Estimate:
    """Solve a prepared recording; ``robust`` insists on the close search."""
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
            return deconvolve(again, n_samples, noise, settings, robust=robust)
    fitted = estimate(
        [observations[k] for k in sorted(observations)], measurement.settings
    )
    bands = (
        recorded_band(recording.tracks[0], recording.excitation),
        _played_band(fitted),
    )
    passband = max(x[0] for x in bands), min(x[1] for x in bands)
    return replace(fitted, n_samples=n_samples, passband=passband)


def _played_band(fitted: Estimate) -> tuple[float, float]:
    """Return the frequencies outside of which the loudspeaker was silent."""
    is_played = np.zeros(fitted.basis.n_bands, bool)
    for channel in fitted.channels:
        first = channel.decay.variance(np.zeros((is_played.size, 1)))[:, 0]
        is_played |= first > _SEEN * channel.steady_noise
        is_played |= first + channel.steady_noise > _UNPLAYED * first.max()
    edges, played = (
        np.append(fitted.basis.edges[:-1], np.inf),
        np.flatnonzero(is_played),
    )
    return edges[played[0]], edges[played[-1] + 1]
