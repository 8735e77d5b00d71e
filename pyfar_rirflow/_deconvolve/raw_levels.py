"""The levels of a sweep's raw IR at all lags, and what stands out of them.

They need no fit, so they are the quick look that decides whether a recording
is searched for faults and disturbances at all. In each band, the recording
covers these lags:

    noise ... harmonics | onset, decay ... end of the response | noise

A *cell* is one band during one frame of lags.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.ndimage import convolve1d

from pyfar_rirflow._deconvolve.background import Background
from pyfar_rirflow._deconvolve.faults.cost import WhittleCells
from pyfar_rirflow._deconvolve.recording_fit import RecordingFit
from pyfar_rirflow._deconvolve.sounds import sounds_in_the_room
from pyfar_rirflow._deconvolve.sure_room import SURE_ROOM_MEAN_RATIO
from pyfar_rirflow._dsp.basis import band_basis, sums_between
from pyfar_rirflow._dsp.types import Array

# The constants are chosen by hand.

# The highest order of a sweep's harmonic distortion that is expected.
HIGHEST_SWEEP_HARMONIC = 8
# The level under this frequency drifts, and proves nothing.
DRIFTING_RUMBLE_HZ = 100
# The frames begin this many before the onset, where the bands ring.
_N_FRAMES_BEFORE_ONSET = 4
# The frames on both sides of the onset are halved this many times.
_N_ONSET_HALVINGS = 5
# Within this time of the onset, reflections stand out of any smooth decay.
_NEAR_ONSET_SECONDS = 0.1
# Late reflections reach this power ratio over the decay.
_LATE_REFLECTION_RATIO = 3
# The errors of declipping reach this further power ratio.
_DECLIPPING_ERROR_RATIO = 4
# A level within this power ratio of the floor is noise.
_NEAR_FLOOR_RATIO = 3
# Usual noise stays under this share of the recording's power in each octave.
_LOUDEST_USUAL_SHARE = 0.01
# It also stays within this power ratio of its floor (30 dB).
_MOST_USUAL_RISE = 1000
# A loud cell has this power ratio to the usual noise, and to the decay before.
_LOUD_CELL_RATIO = 4
# Loud cells within this many (bands, frames) are one sound.
_ONE_SOUND_CELLS = 2, 3
# A disturbance is in the loudest few moments of this length, and has there
# this many times the energy of all other noise in its band.
_LOUD_MOMENT_SECONDS = 0.25
_N_LOUD_MOMENTS = 4
_DISTURBANCE_OVER_NOISE = 2


class RawLevels:
    """The raw IR of a fit in cells, relative to the recording's power.

    Attributes
    ----------
    cells
        The cells as a steady floor with a falling level on it, (band, frame).
    """

    def __init__(self, fit: RecordingFit) -> None:
        self._excitation = fit.excitation
        self._rate = fit.channel.sampling_rate
        self._onset = fit.observation.onset
        self._size = fit.response.size
        self._frame_size = fit.frame_size
        self._n_recorded = fit.setup.n_recorded
        self._is_clipped = fit.channel.clipping.any()
        self._basis = band_basis(self._size, self._rate)
        # The limits of the frames, in samples after the onset.
        coarse = np.arange(0, self._size, fit.frame_size)
        coarse -= _N_FRAMES_BEFORE_ONSET * fit.frame_size
        fine = fit.frame_size / 2 ** np.arange(1, _N_ONSET_HALVINGS + 1)
        self._edges = np.union1d(coarse, [-fine, fine])
        # The recorded samples at which the cells start and stop. The raw IR is
        # circular, so its last cells were recorded first.
        limits = np.array([self._basis.edges[:-1], self._basis.edges[1:]])
        passing = np.sort(fit.excitation.group_delay(limits), axis=0)
        self._starts = passing[0, :, None] + self._onset + self._edges[:-1]
        self._stops = passing[1, :, None] + self._onset + self._edges[1:]
        self._is_before_sweep = self._starts > self._size
        self.cells = self._measure(fit)

    @property
    def has_stray_sound(self) -> bool:
        """Whether sound comes well before the onset, or rises after it."""
        return bool(self._is_stray.any())

    @cached_property
    def has_disturbance(self) -> bool:
        """Whether a sound in the room is more than the background noise.

        It either outweighs all other noise of its band, or is so loud that it
        would pass for the response.
        """
        cells = self.cells
        is_loud = self._loud_sounds()
        energy = np.where(is_loud, cells.counts * cells.power, 0)
        size = _LOUD_MOMENT_SECONDS * self._rate
        moments = (self._stops % self._size / size).astype(int)
        weights = np.bincount(moments.ravel(), np.ravel(energy / self._floor))
        loudest = np.argsort(weights)[-_N_LOUD_MOMENTS:]
        is_own = is_loud & np.isin(moments, loudest)
        others = np.where(
            self._has_decayed & ~is_own, cells.power, self._floor
        )
        noise = np.sum(cells.counts * others, axis=1)
        own = np.sum(energy, axis=1, where=is_own)
        is_found = own > _DISTURBANCE_OVER_NOISE * noise

        like_room = SURE_ROOM_MEAN_RATIO * self.background.conceivable[:, None]
        is_found |= np.any(is_loud & (cells.power > like_room), axis=1)
        low, high = self._excitation.inner_band
        is_found &= self._basis.centres > max(low, DRIFTING_RUMBLE_HZ)
        return bool(np.any(is_found & (self._basis.centres < high)))

    @property
    def is_quiet_before(self) -> bool:
        """Whether the negative lags show that there are no harmonics.

        Those of a response that comes late do not reach negative lags.
        """
        is_negative = self._onset + self._edges[1:] < self._size
        is_raised = self.cells.is_raised & self._is_before_sweep & is_negative
        longest_delay = np.ptp(self._excitation.span) / HIGHEST_SWEEP_HARMONIC
        return self._onset < longest_delay and not is_raised.any()

    @cached_property
    def background(self) -> Background:
        """The noise, from the cells in which no response can be."""
        lags = self._onset + self._edges
        # A response of limited bandwidth rings before its first lag.
        ringing = _N_FRAMES_BEFORE_ONSET * self._frame_size
        is_before = self._is_before_sweep & (lags[1:] < self._size - ringing)
        lowest = self._basis.edges[:-1] / HIGHEST_SWEEP_HARMONIC
        harmonics_from = self._excitation.group_delay(lowest)[:, None]
        harmonics_from += self._size + self._onset
        is_noise = is_before & (self._stops < harmonics_from)
        is_late = lags[:-1] > self._n_recorded - self._excitation.span[1]
        is_noise |= is_late & ~self._is_before_sweep
        around = self._noise_in(is_noise)

        # If the recording stops early, the room still sounds at the late lags.
        before = self._noise_in(is_before)
        is_room = around.floor > _NEAR_FLOOR_RATIO * before.floor
        if is_room.any():
            is_noise[is_room] = is_before[is_room]
            around = self._noise_in(is_noise)
        return replace(around, usual=self._usual_noise())

    def _usual_noise(self) -> Array:
        """Return the power that swells and clatter usually reach, (band,).

        It is taken from all cells after the decay, since one door could fill
        those of `background`.
        """
        noise = self._noise_in(self._has_decayed)
        floor = self._floor[:, 0]
        rise = np.minimum(noise.over_floor(noise.usual), _MOST_USUAL_RISE)
        usual = floor * rise
        # No sound that comes near the level of the sweep is usual.
        octave_share = self._basis.centres / self._basis.edges[-1] / np.sqrt(2)
        most = _LOUDEST_USUAL_SHARE / octave_share
        return np.maximum(np.minimum(usual, most), floor)

    def _noise_in(self, is_noise: Array) -> Background:
        """Measure the noise in the marked cells, (band, frame)."""
        counts = np.where(is_noise, self.cells.counts, 0)
        return Background.of(self._basis.centres, self.cells.power, counts)

    def _loud_sounds(self) -> Array:
        """Mark the loud cells that cannot be a part of the response."""
        cells = self.cells
        # A sound after the onset rises from the least level before it.
        level = np.where(self._is_after_onset, cells.power, cells.power.max())
        level = convolve1d(level, np.ones(3) / 3)
        least = np.minimum.accumulate(level, axis=1)
        is_loud = cells.power > _LOUD_CELL_RATIO * least
        is_loud |= self._is_stray & cells.is_raised
        usual = self.background.usual[:, None]
        is_loud &= (cells.power > _LOUD_CELL_RATIO * usual) & (
            cells.counts > 0
        )

        lags = self._onset + self._edges[:-1]
        lags = np.where(self._is_before_sweep, lags - self._size, lags)
        octaves = np.log2(self._basis.edges.clip(DRIFTING_RUMBLE_HZ / 2))
        # Within a band, a sound has its first lag at the last frequency.
        search = partial(
            sounds_in_the_room,
            is_loud,
            times=self._stops / self._rate,
            lags=lags / self._rate,
            weights=np.diff(octaves) + 1e-9,
            patch=_ONE_SOUND_CELLS,
        )
        is_proven = search()
        # In steady noise, one proven sound makes the other loud ones suspect.
        early = replace(cells, counts=self._is_before_sweep * cells.counts)
        if is_proven.any() and early.is_steady:
            return search(is_disturbed=True)
        return is_proven

    @cached_property
    def _is_stray(self) -> Array:
        """The cells that neither steady noise nor a decay explains."""
        cells = self.cells
        seconds = self._edges[1:] / self._rate
        is_stray = cells.deviates & (np.abs(seconds) > _NEAR_ONSET_SECONDS)
        least = np.where(self._is_before_sweep, 1, _LATE_REFLECTION_RATIO)
        if self._is_clipped:
            least = least * _DECLIPPING_ERROR_RATIO
        is_high = cells.ratio > least
        # A long sound lifts the decay, which leaves the cells before it low.
        is_low = ~self._is_before_sweep & (cells.ratio < least**-2.0)
        return is_stray & (is_high | is_low)

    @property
    def _floor(self) -> Array:
        """The steady floor between all sounds, (band, 1)."""
        return self.cells.variance.min(axis=1, keepdims=True)

    @property
    def _is_after_onset(self) -> Array:
        """The recorded cells that come after the direct sound."""
        return (self.cells.counts > 0) & (self._edges[:-1] > self._frame_size)

    @cached_property
    def _has_decayed(self) -> Array:
        """The cells after their band has first come down to its floor."""
        is_quiet = self.cells.power < _NEAR_FLOOR_RATIO * self._floor
        return np.logical_or.accumulate(
            is_quiet & self._is_after_onset, axis=1
        )

    def _measure(self, fit: RecordingFit) -> WhittleCells:
        """Return the cells of the fit's raw IR."""
        lags = self._edges
        rolled = np.roll(fit.response, -self._onset - int(lags[0]))
        rolled = (rolled / fit.setup.scale).astype(np.float32)
        indices = self._basis.indices(lags - lags[0])
        energy = sums_between(self._basis.analyse(rolled) ** 2, indices)

        first = self._starts % self._size
        last = first + self._stops - self._starts
        share = fit.recorded_share(first, last)
        # The ends of the recording are steps, and so would pass for clicks.
        is_inside = (first > fit.frame_size) & (last < fit.frame_edges[-2])
        is_counted = is_inside & (share > 1 / 2)
        counts = np.where(is_counted, np.diff(indices) * share, 0)

        colour = fit.excitation.noise_gain(self._basis)[:, None]
        power = energy / colour / np.where(counts == 0, 1, counts)
        may_decay = (lags[:-1] >= 0) & (self._stops < self._size)
        return WhittleCells.of_noise(power, counts).with_decay(may_decay)
