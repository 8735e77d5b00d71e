"""The variance of response and noise in each coefficient of a channel."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label, maximum_filter1d, uniform_filter1d

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.model.decay import Decay
from pyfar_rirflow._fast.model.distribution import Fit
from pyfar_rirflow._fast.observation.observation import Observation
from pyfar_rirflow._fast.transform.cells import CELL_SIZE, Cells, cells_of

# Lengths in cells, and the power ratio that chance exceeds once in 1e7.
_SCALES = ((1, 9.6), (4, 4.0), (16, 2.2))
# Near the direct sound or an echo, far less is no chance.
_ARRIVAL_SECONDS, _ARRIVAL_RATIO = (-0.005, 0.015), 2.5
EARLY_SECONDS = 0.03
# If this share of the bands in this range shows a floor, all have one.
_MAJORITY, _AUDIBLE_HZ = 0.3, (100, 10000)
# Power ratios to the fit: under the first, a fade has set in. Over the second,
# a floor is left after it.
_FADED_RATIO, _OVER_DECAY = 0.6, 4
# The loudest noise is this quantile of the floor's power over this many cells.
_LOUDEST_QUANTILE, _BURST_CELLS = 0.95, 8
# A sound is only a disturbance if the band has come to within this power ratio
# of its loudest noise for this long before. Beating modes dip for less.
_FAR_ABOVE, _PAUSE_SECONDS = 10, 0.1
# A sound has this many times the power of the decay, and comes after the early
# reflections. It may pause for a frame.
_SOUND_RATIO, _MIXING_SECONDS, _FRAME_SECONDS = 3, 0.05, 0.02
INTACT = 0.9  # the observed share from which a detail is believed
_NO_NOISE = 1e-100


@dataclass(frozen=True)
class Channel:
    """An observation with its fit, refined cell by cell.

    Attributes
    ----------
    gain, surplus
        Per cell: the room's deviation from its slopes, as a factor, and the
        variance of the reflections that stand out of that.
    floor
        Per cell: the variance of the noise, with its bursts.
    has_floor
        Per band; a band without a floor stays as it was measured.
    lost_from
        Per band, the sample from which a fade or padding is drawn anew.
    noise_gain
        The fitted noise times this has the level that the user gave.
    """

    observation: Observation
    fit: Fit
    gain: Array
    surplus: Array
    floor: Array
    has_floor: Array
    lost_from: Array
    noise_gain: float

    @classmethod
    def of(cls, observation: Observation, fit: Fit) -> "Channel":
        """Share out what stands above the fit between room and noise."""
        basis, state, blocks = observation.basis, fit.state, fit.scatter.blocks
        cells = cells_of(basis)
        time = observation.seconds(cells.positions)
        after = blocks.common_time > 0
        gain = np.exp(
            cells.interpolate(
                time, blocks.common_time[after], state.deviation[:, after]
            )
        )
        floor = np.exp(
            cells.interpolate(time, blocks.common_time, state.fluctuation)
        )
        floor = (
            floor * state.decay.noise[cells.bands] + observation.rounding_noise
        )
        signal = state.decay.along_bands(time, cells.per_band) * gain

        reach = (CELL_SIZE * basis.spacing / basis.sampling_rate)[cells.bands]

        def near(delay: float) -> Array:
            first, last = np.add(_ARRIVAL_SECONDS, delay)
            return np.asarray((time > first - reach) & (time < last + reach))

        is_arrival = near(0) | (time < 0)
        power = cells.means(observation.coefficients**2)
        loudest = _loudest_noise(
            cells, power, signal < floor, state.decay.noise
        )
        is_rooms = signal > np.maximum(floor, loudest)
        # Under that level, a rise over the slopes may be a burst too.
        swell = np.where(is_rooms | is_arrival, 1, np.maximum(gain, 1))
        gain, signal = gain / swell, signal / swell
        is_unbroken = _is_unbroken(cells, power / loudest, time)
        floor = np.where(is_unbroken, np.minimum(floor, loudest), floor)
        is_rooms |= is_unbroken
        for arrival in fit.arrivals:
            if arrival.is_echo:
                is_arrival |= near(arrival.delay)
            elif arrival.probability == 0:
                is_rooms &= ~near(arrival.delay)
        is_faded = cells.positions > observation.faded_from[cells.bands]
        observed = cells.means(observation.observed)
        is_rooms = (is_rooms & ~is_faded & (observed > INTACT)) | is_arrival
        ratio = observed * power / (signal + floor)
        surplus = power * _unexplained(ratio, is_arrival)
        is_sound = (
            (surplus > _SOUND_RATIO * signal)
            & ~is_arrival
            & (time > _MIXING_SECONDS)
        )
        is_rooms &= ~_connected(
            cells, time, is_sound, ~is_rooms & (ratio > _FAR_ABOVE)
        )
        floor += surplus * ~is_rooms

        has_floor, noise_gain = fit.has_floor, 1.0
        is_audible = (basis.centres > _AUDIBLE_HZ[0]) & (
            basis.centres < _AUDIBLE_HZ[1]
        )
        # An earlier denoising leaves a lower floor after its fade.
        is_last = is_faded & (
            np.abs(cells.positions / observation.sounding.stop - 0.95) < 0.05
        )
        has_floor |= (
            np.bincount(
                cells.bands, is_last * np.sign(power - _OVER_DECAY * signal)
            )
            > 0
        )
        if observation.rounding_noise:
            has_floor |= ~observation.is_faded
        has_floor |= has_floor[is_audible].mean() > _MAJORITY
        # Under a fade, a slow slope looks like a floor. Between bands without
        # one, it is the room's.
        is_clean = is_audible & ~has_floor
        has_floor &= ~(
            observation.is_faded
            & np.logical_or.accumulate(is_clean)
            & np.logical_or.accumulate(is_clean[::-1])[::-1]
        )
        if observation.is_noise_free or observation.has("no decay"):
            has_floor[:] = False
        elif given := observation.given_noise:
            # The user's level holds; the fitted colour stays.
            mean = state.decay.noise * np.exp(state.fluctuation).mean(axis=1)
            noise_gain = 1 / np.average(
                mean / given.power, weights=basis.widths
            )
            has_floor[:] = True
        lost_from = np.where(
            has_floor,
            _lost_from(observation, ratio),
            np.inf,
        )
        per_cell = gain, surplus * is_rooms, noise_gain * floor
        gain, surplus, floor = (x.astype(np.float32) for x in per_cell)
        return cls(
            observation,
            fit,
            gain,
            surplus,
            floor,
            has_floor,
            lost_from,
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
        variance += cells.spread(self.surplus)
        return variance

    def smooth_variance(self, time_scale: float = 1) -> Array:
        """Return that of slopes and early reflections, optionally sped up."""
        cells = cells_of(self.observation.basis)
        is_early = self.observation.seconds(cells.positions) < EARLY_SECONDS
        return self._slopes(self.decay, time_scale) + cells.spread(
            self.surplus * is_early
        )

    def noise_variance(self) -> Array:
        """Return that of their noise; it is infinite where unobserved."""
        observation, basis = self.observation, self.observation.basis
        cells = cells_of(basis)
        variance = cells.spread(
            self.floor * self.has_floor[cells.bands] + np.float64(_NO_NOISE)
        )
        variance[observation.observed == 0] = np.inf
        ends = basis.indices(self.lost_from[:, None])[:, 0]
        for band in np.flatnonzero(self.lost_from < basis.n_samples):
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


def _lost_from(observation: Observation, ratio: Array) -> Array:
    """Return when each band has sunk under its fit, after a fade began.

    The fit stays clear of a fade, but the draw keeps all that it can.
    """
    basis, cells = observation.basis, cells_of(observation.basis)
    lost = observation.faded_from.astype(float)
    for band in np.flatnonzero(lost < observation.sounding.stop):
        where = (cells.bands == band) & (cells.positions > lost[band])
        balance = np.cumsum(np.minimum(ratio[where], 2) - _FADED_RATIO)
        lost[band] = np.append(lost[band], cells.positions[where])[
            np.append(0, balance).argmax()
        ]
    # A few zeros at the end are chance.
    return np.where(
        lost < basis.n_samples - 0.001 * basis.sampling_rate, lost, np.inf
    )


def _unexplained(ratio: Array, is_arrival: Array) -> Array:
    """Return the share of each cell's power that is beyond fit and chance."""
    stands_out = is_arrival & (ratio > _ARRIVAL_RATIO)
    for length, threshold in _SCALES:
        # What a finer scale has explained must not smear into a coarser one.
        mean = uniform_filter1d(np.where(stands_out, 1.5, ratio), length)
        if (found := mean > threshold).any():
            stands_out |= maximum_filter1d(found, length)
    return np.asarray(stands_out * (1 - 1 / np.maximum(ratio, 1)))
