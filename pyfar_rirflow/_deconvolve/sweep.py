"""Fit the recording of a sweep, by spectral division.

The spectrum of a sweep is smooth, so the inverse filter gives the response
with its noise, and a Wiener filter splits the two. Clipped and missing samples
are drawn first (``declipping.py``).

The division is linear and can be undone. So the cost of the recording is that
of its raw IR, with the negative lags included.
"""

import zlib
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyfar_rirflow._deconvolve.declipping import RecordingPrior
from pyfar_rirflow._deconvolve.deconvolution_setup import DeconvolutionSetup
from pyfar_rirflow._deconvolve.faults.cost import WhittleCells
from pyfar_rirflow._deconvolve.recording import RecordedChannel
from pyfar_rirflow._deconvolve.recording_fit import RecordingFit
from pyfar_rirflow._draw.variances import (
    EARLY_REFLECTION_SECONDS,
    ChannelVariances,
)
from pyfar_rirflow._dsp.basis import BandBasis, band_basis, sums_between
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._observe.observation import GivenNoise

# The constants are chosen by hand.

# The fitted decay is sped up by these factors in the rounds of the imputation.
# The first fits take distortion for reverberation, and would leave it there.
_IMPUTATION_TIME_SCALES = 1.6, 1.2, 1.0
# The imputation has converged if its last round changes the recording by less
# than this share of its norm.
_CONVERGED_IMPUTATION_CHANGE = 0.25
# An octave band passes the frequencies between these multiples of its centre.
_OCTAVE_SKIRT_RATIOS = 0.6, 1.6
# This many frames about an end of the sweep or the recording are not judged.
_N_FRAMES_ABOUT_END = 3
# The frames of the raw IR begin this many before the onset, where bands ring.
_N_FRAMES_BEFORE_ONSET = 4
# The frames on both sides of the onset are halved this many times.
_N_ONSET_HALVINGS = 5
# Within this time of the onset, reflections stand out of any smooth decay.
_NEAR_ONSET_SECONDS = 0.1
# Late reflections reach this power ratio over the decay.
_LATE_REFLECTION_RATIO = 3
# The errors of declipping reach this further power ratio.
_DECLIPPING_ERROR_RATIO = 4


class SweepFit(RecordingFit):
    """The fit of a recorded sweep, whose ``response`` is the whole raw IR.

    Its ``channel`` has the clipped and the missing samples filled in.

    Parameters
    ----------
    raw_ir
        The raw IR of the channel, (n_fft,), if it is at hand.
    earlier
        The fit of this channel before a correction.
    lead
        The fit of the clearest channel, if this is another one. The samples
        that are filled in keep their correlation with that channel.
    """

    def __init__(
        self,
        setup: DeconvolutionSetup,
        channel: RecordedChannel,
        noise: GivenNoise | None,
        raw_ir: Array | None = None,
        earlier: "SweepFit | None" = None,
        lead: RecordingFit | None = None,
    ) -> None:
        super().__init__(setup, channel, noise)
        if raw_ir is None or raw_ir.size != self.excitation.n_fft:
            raw_ir = self.excitation.inverse_filter(channel.samples)
        self._observe(raw_ir)
        if earlier:
            self._seed: int = earlier._seed
            self._lead: RecordingFit | None = earlier._lead
            # The earlier fit has already restored the clipped samples.
            self._impute(channel.missing, _IMPUTATION_TIME_SCALES[-1:])
            self.has_converged = earlier.has_converged
        else:
            # The fit must not depend on the user's seed, and each channel and
            # file needs random numbers of its own. So the samples are hashed.
            signs = np.packbits(channel.samples[::97] > 0)
            self._seed = zlib.crc32(signs.tobytes())
            self._lead = lead
            self.has_converged = self._impute(
                channel.unusable, _IMPUTATION_TIME_SCALES
            )
        self.observation = replace(
            self.observation, noise_before=self._noise_before()
        )

    def refit(self, channel: RecordedChannel) -> "SweepFit":
        """Fit a corrected version of the channel in the same way."""
        return SweepFit(self.setup, channel, self.noise, earlier=self)

    def refined(self) -> "SweepFit":
        """Fill in the missing samples once more, with the better decay."""
        return self.refit(self.channel) if self.channel.missing.any() else self

    @cached_property
    def residual(self) -> Array:
        """What no response of this room explains, (sample,)."""
        return self.channel.samples - self._room_sound(self.response)

    @cached_property
    def residual_cells(self) -> WhittleCells:
        """The residual, but not under the sweep or its reverberation."""
        power, counts = self.octave_powers(self.residual)
        starts = self.frame_edges[:-1]
        stops = self.frame_edges[1:]
        skirts = np.outer(_OCTAVE_SKIRT_RATIOS, self.basis.octaves)
        enters, leaves = self._direct_sound_in(skirts)
        is_hidden = (stops + self.frame_size > enters) & (starts < leaves)
        is_hidden |= self.octave_powers(self.fitted)[0] > power
        is_hidden |= self.recorded_share(starts, stops) < 1 / 2
        # The ends of the recording and of the sweep are steps, but no faults.
        sweep_ends = np.add(self.excitation.span, self.observation.onset)
        centres = (starts + stops) / 2
        reach = _N_FRAMES_ABOUT_END * self.frame_size / 2
        for end in (0, stops[-1], *sweep_ends):
            is_hidden |= np.abs(centres - end) < reach
        return WhittleCells.of_noise(power, np.where(is_hidden, 0, counts))

    @cached_property
    def cells(self) -> WhittleCells:
        """The raw IR in (band, frame), as a floor with a decay on it."""
        size = self.response.size
        lags = self._lag_edges
        basis = self._raw_ir_basis
        rolled = np.roll(self.response, -self.observation.onset - int(lags[0]))
        rolled = (rolled / self.setup.scale).astype(np.float32)
        indices = basis.indices(lags - lags[0])
        energy = sums_between(basis.analyse(rolled) ** 2, indices)

        # The raw IR is circular, so its last cells were recorded first.
        starts, stops = self._cell_limits
        first = starts % size
        last = first + stops - starts
        share = self.recorded_share(first, last)
        # The ends of the recording are steps, and so would pass for clicks.
        is_inside = (first > self.frame_size) & (last < self.frame_edges[-2])
        is_counted = is_inside & (share > 1 / 2)
        counts = np.where(is_counted, np.diff(indices) * share, 0)

        colour = self.excitation.noise_gain(basis)[:, None]
        power = energy / colour / np.where(counts == 0, 1, counts)
        is_after_onset = (lags[:-1] >= 0) & (stops < size)
        return WhittleCells.of_noise(power, counts).with_decay(is_after_onset)

    @cached_property
    def has_stray_sound(self) -> bool:
        """Whether sound comes well before the onset, or rises after it."""
        cells = self.cells
        seconds = self._lag_edges[1:] / self.channel.sampling_rate
        is_stray = cells.deviates & (np.abs(seconds) > _NEAR_ONSET_SECONDS)
        least = np.where(self._is_before_sweep, 1, _LATE_REFLECTION_RATIO)
        if self.channel.clipping.any():
            least = least * _DECLIPPING_ERROR_RATIO
        is_high = cells.ratio > least
        # A long sound lifts the decay, which leaves the cells before it low.
        is_low = ~self._is_before_sweep & (cells.ratio < least**-2.0)
        return bool(np.any(is_stray & (is_high | is_low)))

    def in_response_bands(self, power: Array) -> Array:
        """Turn a power for each band of `cells` into the observation's units.

        The result is a variance for each band of the response.
        """
        gain = (self.setup.scale / self.observation.scale) ** 2
        interpolated = np.interp(
            self.setup.basis.centres, self._raw_ir_basis.centres, power
        )
        return gain * self.observation.noise_colour * interpolated

    @property
    def _raw_ir_basis(self) -> BandBasis:
        """The bands of `cells`."""
        return band_basis(self.response.size, self.channel.sampling_rate)

    @cached_property
    def _lag_edges(self) -> Array:
        """The limits of the frames of `cells`, in samples after the onset."""
        size = self.frame_size
        coarse = np.arange(0, self.response.size, size)
        coarse -= _N_FRAMES_BEFORE_ONSET * size
        fine = size / 2 ** np.arange(1, _N_ONSET_HALVINGS + 1)
        return np.union1d(coarse, [-fine, fine])

    @cached_property
    def _cell_limits(self) -> tuple[Array, Array]:
        """The recorded samples where `cells` start and stop, (band, frame)."""
        edges = self._raw_ir_basis.edges
        enters, leaves = self._direct_sound_in(
            np.array([edges[:-1], edges[1:]])
        )
        return enters + self._lag_edges[:-1], leaves + self._lag_edges[1:]

    @property
    def _is_before_sweep(self) -> Array:
        """True for the `cells` that were recorded before the sweep came."""
        starts, _ = self._cell_limits
        return starts > self.response.size

    def _direct_sound_in(self, bands: Array) -> Array:
        """Return the samples at which the direct sound enters and leaves.

        ``bands`` holds their limits in Hz, (2, band). The result is
        (2, band, 1).
        """
        delays = np.sort(self.excitation.group_delay(bands), axis=0)
        return delays[..., None] + self.observation.onset

    def _noise_before(self) -> Array:
        """Return the floor of the response's bands before the sweep came.

        It is very high where too little was recorded by then.
        """
        cells = self.cells
        is_before = self._is_before_sweep & (cells.counts > 0)
        floor = np.full(len(cells.power), 1e30)
        for band, frames in enumerate(is_before):
            if frames.sum() > _N_FRAMES_BEFORE_ONSET:
                floor[band] = np.median(cells.power[band, frames])
        return self.in_response_bands(floor)

    def _observe(self, raw_ir: Array) -> None:
        """Take a raw IR, (n_fft,), as the response."""
        self.response = raw_ir
        self.observation = self.setup.observe(raw_ir, self.noise)

    def _impute(
        self, is_unknown: Array, time_scales: tuple[float, ...]
    ) -> bool:
        """Draw the samples that a mask, (sample,), marks, and observe anew.

        Each round fits the decay, speeds it up by its time scale, and draws
        the samples under that prior. Return whether the rounds converged.
        """
        channel = self.channel
        # The padding before a late start is left out of the fit in any case.
        unknown = np.flatnonzero(is_unknown & (channel.origin >= 0))
        if not unknown.size:
            return True
        signs = np.where(channel.missing, 0, channel.clipping)[unknown]
        samples = channel.samples.copy()
        moves = np.zeros(unknown.size)
        for time_scale in time_scales:
            variances = self.setup.fit_roughly(self.observation)
            prior = RecordingPrior(self.setup, variances, time_scale)
            draw = prior.draw(*self._standard_normals(variances))
            deviation = samples - draw[: samples.size]
            previous = moves
            moves = prior.solve_unknown(deviation, unknown, signs, previous)
            samples[unknown] = channel.samples[unknown] + moves
            self._observe(self.excitation.inverse_filter(samples))
        self.channel = replace(channel, samples=samples)
        change = np.linalg.norm(moves - previous) / np.linalg.norm(samples)
        return bool(change < _CONVERGED_IMPUTATION_CHANGE)

    def _standard_normals(
        self, variances: ChannelVariances
    ) -> tuple[Array, Array]:
        """Draw for the response, (coefficient,), and for the noise, (n_fft,).

        The numbers for the response are correlated with those of the lead.
        """
        rng = np.random.default_rng(self._seed)
        for_response = rng.standard_normal(self.setup.basis.size)
        lead = self._lead
        if isinstance(lead, SweepFit):
            correlation = _late_correlation(
                variances, lead.variances, self.setup.basis
            )
            of_lead, _ = lead._standard_normals(lead.variances)
            for_response *= np.sqrt(np.maximum(1 - correlation**2, 0))
            for_response += correlation * of_lead
        return for_response, rng.standard_normal(self.excitation.n_fft)


def _late_correlation(
    one: ChannelVariances, other: ChannelVariances, basis: BandBasis
) -> Array:
    """Return the correlation of two late responses, (coefficient,).

    It is constant within each band.
    """
    is_late = (
        one.observation.seconds(basis.positions) > EARLY_REFLECTION_SECONDS
    )
    a = np.where(is_late, one.observation.coefficients, 0)
    b = np.where(is_late, other.observation.coefficients, 0)
    power_a = basis.band_means(a * a)
    power_b = basis.band_means(b * b)
    cross = basis.band_means(a * b)
    return basis.spread(cross / np.sqrt(power_a * power_b + 1e-30))
