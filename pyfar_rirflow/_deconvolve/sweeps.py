"""Explain the recording of a sweep.

Its spectrum is smooth, so a division gives the response with its noise, and a
Wiener filter splits the two. The division is linear and can be undone, so the
cost of the recording is that of its division, at negative lags too.
"""

import zlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyfar_rirflow._deconvolve.cells import Cells
from pyfar_rirflow._deconvolve.completion import Prior
from pyfar_rirflow._deconvolve.explanation import Explanation
from pyfar_rirflow._deconvolve.measurement import Measurement
from pyfar_rirflow._deconvolve.track import Track
from pyfar_rirflow._draw.variances import EARLY_SECONDS, ChannelVariances
from pyfar_rirflow._dsp.basis import BandBasis, band_basis, sums_between
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._observe.observation import GivenNoise

# By how much the fitted decay is sped up in each round of the completion. The
# first fits take distortion for reverberation, and would leave it in place.
_ROUNDS = 1.6, 1.2, 1.0
_SETTLED = 0.25  # the change in the last round, as a share of the recording
_SKIRTS = 0.6, 1.6  # the frequencies that an octave hears, over its centre
_N_END_FRAMES = 3  # about a step
_N_LEAD_FRAMES = 4  # before the onset, where the bands ring
_EARLY_SECONDS = 0.1  # about the onset, where reflections stand out
# Power ratios that late reflections reach, and errors of restored clipping.
_LATE_RATIO, _RESTORED_ERROR = 3, 4
_N_HALVINGS = 5  # of the frames on each side of the onset


class SweepExplanation(Explanation):
    """The explanation of a sweep.

    ``divided`` is the division of the track, if that is at hand. ``earlier``
    explained this channel before, and ``lead`` explains another channel.
    """

    def __init__(
        self,
        measurement: Measurement,
        track: Track,
        noise: GivenNoise | None,
        divided: Array | None = None,
        earlier: "SweepExplanation | None" = None,
        lead: Explanation | None = None,
    ) -> None:
        super().__init__(measurement, track, noise)
        if divided is None or divided.size != self.excitation.n_fft:
            divided = self.excitation.divide(track.samples)
        self._observe(divided)
        self.has_settled, self._lead = True, lead
        # The fit must not depend on the seed of the draws, and each channel
        # and file needs a fill of its own.
        self._seed: int = zlib.crc32(
            np.packbits(track.samples[::97] > 0).tobytes()
        )
        if earlier:
            self._seed, self._lead = earlier._seed, earlier._lead
            self._complete(track.missing, _ROUNDS[-1:])
            self.has_settled = earlier.has_settled
        else:
            self._complete(track.unusable, _ROUNDS)
        self.observation = replace(
            self.observation, noise_before=self._noise_before()
        )

    def of(self, track: Track) -> "SweepExplanation":
        """Explain a corrected track in the same way."""
        return SweepExplanation(
            self.measurement, track, self.noise, None, self
        )

    def refined(self) -> "SweepExplanation":
        """Complete the missing samples once more, with a better fit."""
        return self.of(self.track) if self.track.missing.any() else self

    @cached_property
    def residual(self) -> Array:
        """What no response of this room explains."""
        return self.track.samples - self._heard(self.response)

    @cached_property
    def residual_cells(self) -> Cells:
        """The residual, but not under the sweep or its reverberation."""
        power, counts = self.powers(self.residual)
        starts, stops = self.edges[:-1], self.edges[1:]
        first, last = self._passing(np.outer(_SKIRTS, self.basis.octaves))
        is_hidden = (stops + self.frame_size > first) & (starts < last)
        is_hidden |= self.powers(self.fitted)[0] > power
        is_hidden |= self.recorded_share(starts, stops) < 1 / 2
        # The ends of the recording and of the sweep are steps, and no faults.
        for end in (
            0,
            stops[-1],
            *np.add(self.excitation.span, self.observation.onset),
        ):
            is_hidden |= (
                np.abs(starts + stops - 2 * end)
                < _N_END_FRAMES * self.frame_size
            )
        return Cells.of_noise(power, counts * ~is_hidden)

    @cached_property
    def lags(self) -> Array:
        """The limits of the frames of `cells`, in samples after the onset."""
        frame = self.frame_size
        coarse = (
            np.arange(0, self.response.size, frame) - _N_LEAD_FRAMES * frame
        )
        fine = frame / 2 ** np.arange(1, _N_HALVINGS + 1)
        return np.union1d(coarse, [-fine, fine])

    @cached_property
    def cells(self) -> Cells:
        """The division at all of its lags: a floor, and a decay on it."""
        size, lags, basis = self.response.size, self.lags, self.lag_basis
        rolled = np.roll(self.response, -self.observation.onset - int(lags[0]))
        rolled = (rolled / self.measurement.scale).astype(np.float32)
        indices = basis.indices(lags - lags[0])
        energy = sums_between(basis.analyse(rolled) ** 2, indices)
        starts, stops = self._times
        # The division is circular, and has the negative lags at its end.
        first, last = starts % size, starts % size + stops - starts
        share = self.recorded_share(first, last)
        # The ends of the recording are steps, and so would pass for clicks.
        share *= (first > self.frame_size) & (last < self.edges[-2])
        counts = np.diff(indices) * share * (share > 1 / 2)
        unit = self.excitation.noise_gain(basis)[:, None]
        floor = Cells.of_noise(
            energy / unit / (counts + (counts == 0)), counts
        )
        return floor.with_decay((lags[:-1] >= 0) & (stops < size))

    @cached_property
    def stands_out(self) -> bool:
        """Whether sound comes well before the onset, or rises after it."""
        cells, lags = self.cells, self.lags[1:] / self.track.sampling_rate
        is_stray = cells.deviates & (np.abs(lags) > _EARLY_SECONDS)
        is_early = self._times[0] > self.response.size
        least = np.where(is_early, 1, _LATE_RATIO)
        if self.track.clipping.any():
            least = least * _RESTORED_ERROR
        # A long sound lifts the decay, which leaves the cells before it low.
        is_low = ~is_early & (cells.ratio < least**-2.0)
        return bool(np.any(is_stray & ((cells.ratio > least) | is_low)))

    @property
    def lag_basis(self) -> BandBasis:
        """The bands of `cells`."""
        return band_basis(self.response.size, self.track.sampling_rate)

    def _noise_before(self) -> Array:
        """Return the floor of the response's bands before the sweep came.

        It is very high where too little was recorded by then.
        """
        cells = self.cells
        is_before = (self._times[0] > self.response.size) & (cells.counts > 0)
        floor = [
            np.median(power[where]) if where.sum() > _N_LEAD_FRAMES else 1e30
            for power, where in zip(cells.power, is_before, strict=True)
        ]
        return self.in_bands(np.array(floor))

    def in_bands(self, power: Array) -> Array:
        """Turn powers of `cells` into variances of the response's bands."""
        centres = self.measurement.basis.centres, self.lag_basis.centres
        gain = (self.measurement.scale / self.observation.scale) ** 2
        colour = self.observation.noise_colour
        return np.asarray(gain * colour * np.interp(*centres, power))

    @cached_property
    def _times(self) -> tuple[Array, Array]:
        """The samples of the recording between which each cell lies."""
        edges = self.lag_basis.edges
        first, last = self._passing(np.array([edges[:-1], edges[1:]]))
        return first + self.lags[:-1], last + self.lags[1:]

    def _passing(self, frequencies: Array) -> Array:
        """Return when the direct sound enters and leaves bands."""
        played = np.sort(self.excitation.delay(frequencies), axis=0)
        return np.asarray(played[..., None] + self.observation.onset)

    def _observe(self, divided: Array) -> None:
        self.response = divided
        self.observation = self.measurement.observe(divided, self.noise)

    def _complete(self, is_unknown: Array, rounds: tuple[float, ...]) -> None:
        measurement, track = self.measurement, self.track
        # What was not recorded at all is left out of the fit in any case.
        if not (
            unknown := np.flatnonzero(is_unknown & (track.origin >= 0))
        ).size:
            return
        signs = (track.clipping * ~track.missing)[unknown]
        samples, moved = track.samples.copy(), np.zeros(unknown.size)
        for time_scale in rounds:
            channel = measurement.fit_roughly(self.observation)
            prior, before = Prior(measurement, channel, time_scale), moved
            miss = (
                samples - prior.draw(*self._normals(channel))[: samples.size]
            )
            moved = prior.corrected(miss, unknown, signs, before)
            samples[unknown] = track.samples[unknown] + moved
            self._observe(self.excitation.divide(samples))
        change = np.linalg.norm(moved - before) / np.linalg.norm(samples)
        self.has_settled = bool(change < _SETTLED)
        self.track = replace(track, samples=samples)

    def _normals(self, channel: ChannelVariances) -> tuple[Array, Array]:
        """Draw for the room, with its correlation to the lead, and noise."""
        rng, basis = np.random.default_rng(self._seed), self.measurement.basis
        of_room = rng.standard_normal(basis.size)
        if isinstance(lead := self._lead, SweepExplanation):
            is_late = (
                channel.observation.seconds(basis.positions) > EARLY_SECONDS
            )
            pair = [
                x.observation.coefficients * is_late
                for x in (channel, lead.channel)
            ]
            own, cross, _, other = basis.band_means(
                np.array([a * b for a in pair for b in pair])
            )
            correlation = basis.spread(cross / np.sqrt(own * other + 1e-30))
            of_room *= np.sqrt(np.maximum(1 - correlation**2, 0))
            of_room += correlation * lead._normals(lead.channel)[0]
        return of_room, rng.standard_normal(self.excitation.n_fft)
