"""The variance of response and noise in each coefficient of a channel.

The response has the variance ``slopes * gain + excess``. The noise has that of
the floor. It is infinite where nothing was observed, so the draw replaces
those coefficients, and zero in a band without a floor, which then stays as it
is.
"""

from dataclasses import dataclass

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.draw.attribution import attribute
from pyfar_rirflow._fast.model.decay import Decay
from pyfar_rirflow._fast.model.distribution import Fit
from pyfar_rirflow._fast.observation.observation import Observation
from pyfar_rirflow._fast.transform.cells import cells_of

EARLY_SECONDS = 0.03
# If this share of the bands in this range shows a floor, all have one.
_MAJORITY, _AUDIBLE_HZ = 0.3, (100, 10000)
_NO_NOISE = 1e-100


@dataclass(frozen=True)
class Channel:
    """An observation with its fit, refined cell by cell.

    Attributes
    ----------
    gain, excess
        Per cell: the room's deviation from its slopes, as a factor, and the
        variance of the reflections that stand out of that.
    floor
        Per cell: the variance of the noise, with its bursts.
    has_floor
        Per band; a band without a floor stays as it was measured.
    noise_gain
        The fitted noise times this has the level that the user gave.
    """

    observation: Observation
    fit: Fit
    gain: Array
    excess: Array
    floor: Array
    has_floor: Array
    noise_gain: float

    @classmethod
    def of(cls, observation: Observation, fit: Fit) -> "Channel":
        """Refine a fit, and decide which bands have a floor to remove."""
        basis, state = observation.basis, fit.state
        found = attribute(observation, fit)
        has_floor, noise_gain = _has_floor(observation, fit), 1.0
        if observation.is_noise_free or observation.has("no decay"):
            has_floor[:] = False
        elif given := observation.given_noise:
            # The user's level holds; the fitted colour stays.
            mean = state.decay.noise * np.exp(state.fluctuation).mean(axis=1)
            noise_gain = 1 / np.average(
                mean / given.power, weights=basis.widths
            )
            has_floor[:] = True
        per_cell = found.gain, found.excess, noise_gain * found.floor
        gain, excess, floor = (x.astype(np.float32) for x in per_cell)
        return cls(
            observation,
            fit,
            gain,
            excess,
            floor,
            has_floor,
            noise_gain,
        )

    @property
    def decay(self) -> Decay:
        """The most probable decay model."""
        return self.fit.state.decay

    @property
    def steady_noise(self) -> Array:
        """The typical variance of the floor in each band."""
        return (
            self.noise_gain * self.decay.noise
            + self.observation.rounding_noise
        )

    def signal_variance(self, decay: Decay | None = None) -> Array:
        """Return the prior variance of the coefficients."""
        cells = cells_of(self.observation.basis)
        variance = self._slopes(decay or self.decay)
        variance *= cells.spread(self.gain)
        variance += cells.spread(self.excess)
        return variance

    def smooth_variance(self, time_scale: float = 1) -> Array:
        """Return that of slopes and early reflections, optionally sped up."""
        cells = cells_of(self.observation.basis)
        is_early = self.observation.seconds(cells.positions) < EARLY_SECONDS
        return self._slopes(self.decay, time_scale) + cells.spread(
            self.excess * is_early
        )

    def noise_variance(self) -> Array:
        """Return that of their noise; it is infinite where unobserved."""
        observation, basis = self.observation, self.observation.basis
        cells = cells_of(basis)
        variance = cells.spread(
            self.floor * self.has_floor[cells.bands] + np.float64(_NO_NOISE)
        )
        variance[observation.observed == 0] = np.inf
        # Where there is a floor, a fade or padding is drawn anew.
        lost_from = observation.faded_from
        ends = basis.indices(lost_from[:, None])[:, 0]
        is_lost = self.has_floor & (lost_from < basis.n_samples)
        for band in np.flatnonzero(is_lost):
            variance[ends[band] : basis.bounds[band + 1]] = np.inf
        return variance

    def to_samples(
        self, coefficients: Array, taper: Array | None = None
    ) -> Array:
        """Return the channel at its own scale, with a silent lead-in."""
        observation = self.observation
        samples = observation.basis.synthesise(coefficients, taper)
        samples *= observation.scale
        if not self.has_floor.any() and observation.observed[-1]:
            samples[observation.sounding.stop :] = 0
        return observation.silence_lead_in(samples)

    def _slopes(self, decay: Decay, time_scale: float = 1) -> Array:
        basis = self.observation.basis
        time = self.observation.seconds(basis.positions)
        return decay.along_bands(time_scale * time, basis.widths)


def _has_floor(observation: Observation, fit: Fit) -> Array:
    """Tell which bands show a floor, alone or with their neighbours."""
    centres, has_floor = observation.basis.centres, fit.has_floor
    is_audible = (centres > _AUDIBLE_HZ[0]) & (centres < _AUDIBLE_HZ[1])
    if observation.rounding_noise:
        has_floor |= ~observation.is_faded
    has_floor |= has_floor[is_audible].mean() > _MAJORITY
    # Under a fade, a slow slope looks like a floor. Between bands without
    # one, it is the room's.
    is_clean = is_audible & ~has_floor
    is_between = np.logical_or.accumulate(is_clean)
    is_between &= np.logical_or.accumulate(is_clean[::-1])[::-1]
    return np.asarray(has_floor & ~(observation.is_faded & is_between))
