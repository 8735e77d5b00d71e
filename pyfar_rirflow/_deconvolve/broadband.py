"""Explain the recording of noise, an MLS or music.

Their spectra have notches, so division leaves errors that look like a floor.
So do unusable samples. Each round explains what stands above that floor, which
then sinks, down to the real noise.

Such an excitation sounds all the time. So the response cannot explain a
disturbance, which stays in the residual and is turned down there.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from pyfar_rirflow._deconvolve.cells import Cells
from pyfar_rirflow._deconvolve.explanation import Explanation
from pyfar_rirflow._deconvolve.measurement import Measurement, smoother
from pyfar_rirflow._deconvolve.residual import (
    distortion,
    disturbances,
    floor_gains,
    loud_moments,
)
from pyfar_rirflow._deconvolve.track import Track
from pyfar_rirflow._dsp.stft import Frames
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding, is_negligible
from pyfar_rirflow._observe.hum import Hum, find_hum
from pyfar_rirflow._observe.observation import GivenNoise

_MAX_ROUNDS, _ROUND_ITERATIONS = 10, 12
_SETTLED = 0.3  # the fall of the log floor in a round, at which solving ends
_ROUNDING_NOISE = 1e-12  # of the peak power; no round gets under it


class NoiseExplanation(Explanation):
    """The explanation of an excitation with notches in its spectrum."""

    def __init__(
        self, measurement: Measurement, track: Track, noise: GivenNoise | None
    ) -> None:
        super().__init__(measurement, track, noise)
        self.response, self._residual, self.has_settled, found = _solve(
            measurement, track
        )
        observation = measurement.observe(self.response, noise)
        self.observation = observation.with_findings(*found)
        self.is_recorded &= ~track.unusable

    def of(self, track: Track) -> "NoiseExplanation":
        """Explain a corrected track in the same way."""
        return NoiseExplanation(self.measurement, track, self.noise)

    def unexplained(self, samples: Array) -> Array:
        """Take out the fit first, which a division does not undo exactly."""
        fitted = self.fitted
        rest = samples - fitted * (samples @ fitted) / (fitted @ fitted)
        rest = super().unexplained(rest)
        return np.asarray(rest * ~self.track.unusable)

    @property
    def residual(self) -> Array:
        """What no response of this room explains."""
        return self._residual

    @cached_property
    def cells(self) -> Cells:
        """The residual; a response is too short to hide much of it."""
        power, counts = self.powers(self.residual)
        share = self.recorded_share(self.edges[:-1], self.edges[1:])
        return Cells.of_noise(
            power / share.clip(1 / 2), counts * share * (share > 1 / 2)
        )

    @property
    def residual_cells(self) -> Cells:
        """The same."""
        return self.cells


def _solve(
    measurement: Measurement, track: Track
) -> tuple[Array, Array, bool, list[Finding]]:
    """Return the noisy response, the residual, if it settled, and findings."""
    recording, is_usable = track.samples, ~track.unusable
    excitation, basis = measurement.excitation, measurement.basis
    n_samples, rate = basis.n_samples, basis.sampling_rate
    frames = Frames(recording.size, rate)

    def recorded(response: Array) -> Array:
        return excitation.convolve(response)[: recording.size]

    def divided(samples: Array) -> Array:
        return excitation.divide(is_usable * samples)[:n_samples]

    sounding = frames.power(excitation.samples[: recording.size]).sum(axis=0)

    def levelled(noise: Array) -> Array:
        gains = floor_gains(basis, frames, noise, sounding)
        return basis.synthesise(gains * basis.analyse(divided(noise)))

    noisy, mean = levelled(recording), np.zeros(n_samples)
    floor, unwanted = np.array(np.inf), np.zeros(recording.size)
    hum, steady = Hum(), np.zeros(recording.size)
    for _ in range(_MAX_ROUNDS):
        channel = measurement.fit_roughly(measurement.observe(noisy))
        level = np.log(channel.decay.noise * channel.observation.scale**2)
        has_settled = (
            np.quantile(np.minimum(floor - level, 1), 0.75) < _SETTLED
        )
        if has_settled:
            break
        floor, smooth = level, smoother(channel)
        system = LinearOperator(
            (n_samples, n_samples),
            lambda x, smooth=smooth: x - smooth(x - divided(recorded(x))),
            dtype=float,
        )
        mean, _ = gmres(
            system,
            smooth(divided(recording - unwanted - steady)),
            mean,
            rtol=1e-9,
            restart=_ROUND_ITERATIONS,
            maxiter=1,
        )
        residual = is_usable * (recording - recorded(mean))
        # The next round would take steady hum for the room. With a periodic
        # excitation, the residual repeats too, and so looks like hum.
        if not measurement.is_periodic:
            hum = find_hum(residual, slice(0, residual.size), is_usable, rate)
        steady = hum.waveform(residual.size)
        residual -= is_usable * steady
        unwanted = disturbances(frames, residual, excitation.span)
        noisy = mean + levelled(residual - unwanted)
    has_settled |= np.median(channel.decay.noise) < _ROUNDING_NOISE
    found = loud_moments(unwanted, track)
    share_db = 10 * np.log10(hum.power / np.mean(recording**2) + 1e-30)
    found += hum.findings(rate, 1, is_negligible(share_db))
    if has_settled:
        found += distortion(recording - steady, residual, rate)
    return noisy, residual, bool(has_settled), found
