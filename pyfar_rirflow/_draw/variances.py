"""Decide which sound above the fit is the room's, and which is noise.

Only what is shown to be noise is removed. That needs two things: the band has
come down to its noise before, and the decay lies under the loudest noise that
was seen in the band. A sound that hangs together with such a disturbance
belongs to it. All else stays, and so do the direct sound and the echoes.

A cell with the power p stands out if p / (d + n) is larger than its sampling
variance allows, alone or in the mean with its neighbours. Its excess energy is
then p - d - n, which raises either the decay's variance d or the noise's n.

The variance of response and noise in each coefficient of a channel.

The response has the variance ``slopes * gain + excess``. The noise has that of
the floor. It is infinite where nothing was observed, so the draw replaces
those coefficients, and zero in a band without a floor, which then stays as it
is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import label, maximum_filter1d, uniform_filter1d

from pyfar_rirflow._dsp.basis import CELL_SIZE, Cells, cells_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import MIXING_SECONDS, Decay
from pyfar_rirflow._fit.laplace import Fit
from pyfar_rirflow._observe.observation import Observation

# Lengths in cells, and the power ratio that Gaussian noise exceeds once in
# 1e7.
_SCALES = (1, 9.6), (16, 2.2)
_ARRIVAL_SECONDS = -0.005, 0.015  # about the direct sound or an echo
# The loudest noise is this quantile of the floor's power over this many cells.
_LOUDEST_QUANTILE, _BURST_CELLS = 0.95, 8
# A sound is only a disturbance if the band has come to within this power ratio
# of its loudest noise for this long before. Beating modes dip for less.
_FAR_ABOVE, _PAUSE_SECONDS = 10, 0.1
# A sound has this many times the power of the decay, and comes after the early
# reflections. It may pause for a frame.
_SOUND_RATIO, _FRAME_SECONDS = 3, 0.02
INTACT = 0.9  # the observed share from which a detail is believed


class Attribution(NamedTuple):
    """The variances into which the power of each cell is split.

    Attributes
    ----------
    gain
        The room's deviation from its slopes, as a factor.
    excess, floor
        The room's sound that stands out of that, and the noise with bursts.
    """

    gain: Array
    excess: Array
    floor: Array


def attribute(observation: Observation, fit: Fit) -> Attribution:
    """Share out what stands above the fit between room and noise."""
    basis, state = observation.basis, fit.state
    cells, known = cells_of(basis), fit.scatter.blocks.common_time
    time = observation.seconds(cells.positions)
    after = known > 0
    gain = np.exp(
        cells.interpolate(time, known[after], state.deviation[:, after])
    )
    floor = np.exp(cells.interpolate(time, known, state.fluctuation))
    floor = floor * state.decay.noise[cells.bands] + observation.rounding_noise
    signal = state.decay.along_bands(time, cells.per_band) * gain
    power = cells.means(observation.coefficients**2)
    reach = (CELL_SIZE * basis.spacing / basis.sampling_rate)[cells.bands]

    def near(delay: float) -> Array:
        first, last = np.add(_ARRIVAL_SECONDS, delay)
        return np.asarray((time > first - reach) & (time < last + reach))

    is_arrival = near(0) | (time < 0)
    loudest = _loudest_noise(cells, power, signal < floor, state.decay.noise)
    is_rooms = signal > np.maximum(floor, loudest)
    # Under that level, a rise over the slopes may be a burst too.
    swell = np.where(is_rooms | is_arrival, 1, np.maximum(gain, 1))
    gain, signal = gain / swell, signal / swell
    is_rooms |= _is_unbroken(cells, power / loudest, time)
    for arrival in fit.arrivals:
        if arrival.is_echo:
            is_arrival |= near(arrival.delay)
        elif arrival.probability == 0:
            is_rooms &= ~near(arrival.delay)
    is_faded = cells.positions > observation.faded_from[cells.bands]
    observed = cells.means(observation.observed)
    is_rooms = (is_rooms & ~is_faded & (observed > INTACT)) | is_arrival
    ratio = observed * power / (signal + floor)
    excess = power * _unexplained(ratio)
    is_sound = (excess > _SOUND_RATIO * signal) & (time > MIXING_SECONDS)
    is_noise = ~is_rooms & (ratio > _FAR_ABOVE)
    is_rooms &= ~_connected(cells, time, is_sound & ~is_arrival, is_noise)
    floor += excess * ~is_rooms
    return Attribution(gain, excess * is_rooms, floor)


def _loudest_noise(
    cells: Cells, power: Array, is_buried: Array, steady: Array
) -> Array:
    """Return in each cell the power that the bursts of its band reach."""
    loudest = steady.copy()
    bands = zip(cells.split(power), cells.split(is_buried), strict=True)
    for band, (own, where) in enumerate(bands):
        if where.any():
            seen = uniform_filter1d(own[where], _BURST_CELLS)
            rank = int(_LOUDEST_QUANTILE * seen.size)
            loudest[band] = max(steady[band], np.partition(seen, rank)[rank])
    return np.asarray(loudest[cells.bands])


def _is_unbroken(cells: Cells, ratio: Array, time: Array) -> Array:
    """Tell where a band has stayed far over its noise since the onset."""
    parts = []
    for band, seconds in zip(
        cells.split(ratio), cells.split(time), strict=True
    ):
        size = max(
            round(_PAUSE_SECONDS * band.size / (np.ptp(seconds) or 1)), 1
        )
        is_pause = (uniform_filter1d(band, size) < _FAR_ABOVE) & (seconds > 0)
        parts.append(~np.logical_or.accumulate(is_pause))
    return np.concatenate(parts)


def _connected(
    cells: Cells, time: Array, is_sound: Array, is_seed: Array
) -> Array:
    """Tell which sounds hang together with a seed, also by a glide."""
    if not (is_sound & is_seed).any():
        return np.zeros(time.size, bool)
    where = cells.bands, (np.maximum(time, 0) / _FRAME_SECONDS).astype(int)
    grid = np.zeros(np.max(where, axis=1) + 1, bool)
    grid[tuple(x[is_sound] for x in where)] = True
    sounds = label(maximum_filter1d(grid, 3), np.ones((3, 3)))[0][where]
    return np.asarray(is_sound & np.isin(sounds, sounds[is_sound & is_seed]))


def _unexplained(ratio: Array) -> Array:
    """Return the share of each cell's power that stands out of the fit."""
    stands_out = np.zeros(ratio.size, bool)
    for length, threshold in _SCALES:
        # What a finer scale has explained must not smear into a coarser one.
        mean = uniform_filter1d(np.where(stands_out, 1.5, ratio), length)
        if (found := mean > threshold).any():
            stands_out |= maximum_filter1d(found, length)
    return np.asarray(stands_out * (1 - 1 / np.maximum(ratio, 1)))


EARLY_SECONDS = 0.03
# If this share of the bands in this range shows a floor, all have one.
_MAJORITY, _AUDIBLE_HZ = 0.3, (100, 10000)
_NO_NOISE = 1e-100


@dataclass(frozen=True)
class ChannelVariances:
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
    def of(cls, observation: Observation, fit: Fit) -> "ChannelVariances":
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
