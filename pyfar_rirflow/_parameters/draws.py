"""The energy of many draws in the filter bands, without their waveforms.

Draws differ only where the noise hides the response. So only the posterior
mean m is filtered. For a draw h, the energy in the filter f is approximated
from its coefficients h_k, whose basis is orthonormal:

    A_f(h) = sum_b G_fb sum_{k in b} h_k^2

G_fb is the mean power gain of the filter in the band b of the model. The exact
energy E_f(m) of the mean then corrects A, as a control variate:

    E_f(h) = E_f(m) + A_f(h) - A_f(m)

Where a draw has less energy than the mean, E_f(h) = E_f(m) A_f(h) / A_f(m) is
used instead, which cannot become negative.

The coefficients are summed in blocks of time, which grow longer with their
distance from the onset.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyfar as pf

from pyfar_rirflow._draw.posterior import GroupPosterior
from pyfar_rirflow._dsp.basis import sums_between
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._parameters.filters import Bands, FilteredResponse
from pyfar_rirflow._result.result import Result

# A block lasts this share of its distance from the onset, but at least one
# step of the filters. So a decay loses about 1 dB in a block at T30's end.
_ENERGY_BLOCK_GROWTH = 0.025
# A tail with less than this share of the energy changes no parameter. It lets
# a decay curve fall by 45 dB in a band that is 75 dB weaker than the whole.
_NEGLIGIBLE_TAIL_SHARE = 10 ** (-120 / 10)
# Past this many block energies, which take 256 MiB, a group keeps them in
# single precision. The number is chosen by hand.
_MOST_DOUBLE_ENERGIES = 2**25


@dataclass(frozen=True)
class ChannelEnergies:
    """The energies of all draws of one channel, in the filter bands.

    Attributes
    ----------
    mean
        The posterior mean m, which gives the exact energies E(m).
    times
        The limits of the blocks in seconds from the onset, (time,).
    A_remaining
        The approximate energy A after each of these times, (1 + draw, band,
        time). The first entry is that of the mean.
    peak_time
        The seconds from the onset to the largest peak, or 0 if the user gave
        the time of the direct sound.
    """

    mean: FilteredResponse
    times: Array
    A_remaining: Array
    peak_time: float = 0.0

    def energy(self, start: float = 0, stop: float = np.inf) -> Array:
        """Return the energy between two times in seconds, (draw, band).

        A part that starts at 0 includes what comes before the onset.
        """
        limits = np.array([start or -np.inf, stop])
        A_remaining = self._interpolated(limits)
        A_between = A_remaining[..., 0] - A_remaining[..., 1]
        return _corrected(self.mean.energy(start, stop), A_between)

    @cached_property
    def decay_curves(self) -> pf.TimeData:
        """The share of the energy after each of the `times`, (draw, band)."""
        per_step = self.mean.energy_over_time
        E_mean = np.array(
            [
                np.interp(self.times, per_step.times, curve, right=0)
                for curve in _backward_integral(per_step.time)[:, :-1]
            ]
        )
        # The reversed filters make the mean early, so A must be early as well.
        A = self._interpolated(self.times + self.mean.advance[:, None])
        # The correction must not let a decay curve rise.
        curves = np.minimum.accumulate(_corrected(E_mean, A), axis=-1)
        return pf.TimeData(curves / curves[..., :1], self.times)

    def _interpolated(self, times: Array) -> Array:
        """Return `A_remaining` at times in s, (time,) or (band, time)."""
        position = np.interp(times, self.times, np.arange(self.times.size))
        block = np.minimum(position.astype(int), self.times.size - 2)
        band = np.arange(self.A_remaining.shape[1])[:, None]
        before = self.A_remaining[:, band, block]
        after = self.A_remaining[:, band, block + 1]
        return before + (position - block) * (after - before)


class GroupEnergies:
    """The energies of all draws of a group of channels, in the model's bands.

    The constructor makes the draws, and keeps only their energy in each block.
    ``bands`` sets the limits of those blocks. ``results`` are those that
    share the posterior, and each ends its channels at its own length.

    Attributes
    ----------
    lengths
        The samples after which the energy of the mean and of every draw is
        negligible, (channel,).
    """

    def __init__(
        self,
        posterior: GroupPosterior,
        results: Sequence[Result],
        bands: Bands,
        n_draws: int,
        rng: np.random.Generator,
    ) -> None:
        self._posterior = posterior
        self._mean = posterior.draw(None)
        ends = np.full(len(posterior.channels), posterior.n_samples)
        for result in results:
            for number in result.channels_in(posterior):
                ends[number] = result.n_lags
                self._mean[number, result.n_lags :] = 0
        offsets = block_limits(posterior.n_samples, bands)
        self._times = offsets / bands.sampling_rate
        observations = [channel.observation for channel in posterior.channels]
        limits = np.array(
            [
                np.clip(x.direct + offsets, x.start, end)
                for x, end in zip(observations, ends, strict=True)
            ]
        )
        # The first blocks lie in the silent lead-in, and need no memory.
        self._n_silent = int(np.diff(limits).any(axis=0).argmax())
        self._coefficient_limits = [
            posterior.basis.indices(x[self._n_silent :]) for x in limits
        ]

        # This is (channel, 1 + draw, model band, block), with the mean first.
        n_bands = posterior.basis.n_bands
        n_blocks = offsets.size - 1 - self._n_silent
        shape = len(limits), 1 + n_draws, n_bands, n_blocks
        is_large = math.prod(shape) > _MOST_DOUBLE_ENERGIES
        self._energies = np.empty(shape, np.float32 if is_large else float)
        self._add_draw(0, posterior.coefficients(None))
        for draw in range(1, 1 + n_draws):
            decays = posterior.draw_decays(rng)
            self._add_draw(draw, posterior.coefficients(rng, decays))
        self.lengths = np.array(
            [self._length(number, x) for number, x in enumerate(limits)]
        )

    def of_channel(self, number: int, bands: Bands) -> ChannelEnergies:
        """Return the energies in these bands, by the index in the group."""
        posterior = self._posterior
        mean = self._mean[number]
        observation = posterior.channels[number].observation
        onset = observation.direct
        stop = max(_length_without_tail(mean), onset + 1)
        peak = 0
        if not observation.is_onset_given:
            peak = int(np.abs(mean[onset:stop]).argmax())
        G = bands.mean_gains(posterior.basis.edges, posterior.taper)
        return ChannelEnergies(
            mean=FilteredResponse(mean[:stop], onset, bands),
            times=self._times,
            A_remaining=G @ self._remaining(number),
            peak_time=peak / bands.sampling_rate,
        )

    def _add_draw(
        self, draw: int, coefficients: Iterator[tuple[int, Array]]
    ) -> None:
        """Keep the energies of one draw, relative to each channel's scale.

        ``coefficients`` yields each channel's index in the group with its
        array of (coefficient,). The channels may come in any order.
        """
        for number, h in coefficients:
            limits = self._coefficient_limits[number]
            self._energies[number, draw] = sums_between(h**2, limits)

    def _remaining(self, number: int) -> Array:
        """Return the energy after each time, (1 + draw, model band, time)."""
        scale = self._posterior.channels[number].observation.scale
        energies = scale**2 * self._energies[number].astype(float)
        lead_in = (0, 0), (0, 0), (self._n_silent, 0)
        return _backward_integral(np.pad(energies, lead_in))

    def _length(self, number: int, limits: Array) -> int:
        """Return one of `lengths`, given its blocks in samples, (time,)."""
        broadband = self._remaining(number).sum(axis=1)
        of_mean = broadband[0]
        # A draw goes on after the mean has faded out.
        excess = broadband.max(axis=0) - of_mean
        matters = excess > _NEGLIGIBLE_TAIL_SHARE * of_mean[0]
        of_draws = int(limits[1:][matters[:-1]].max(initial=0))
        return max(of_draws, _length_without_tail(self._mean[number]))


def block_limits(n_samples: int, bands: Bands) -> Array:
    """Return the limits of the blocks in samples from the onset, (time,).

    They begin before the onset, where the reversed filters ring.
    """
    n_steps = max(n_samples, bands.ring) / bands.step
    log_steps = np.arange(
        0, np.log(n_steps) + _ENERGY_BLOCK_GROWTH, _ENERGY_BLOCK_GROWTH
    )
    after = bands.step * np.unique(np.ceil(np.exp(log_steps))).astype(int)
    before = -after[after < bands.ring][::-1]
    return np.concatenate([[-bands.ring], before, [0], after])


def _corrected(E_mean: Array, A: Array) -> Array:
    """Return E(h) by the formula of this module, (draw, band, ...).

    ``E_mean`` is (band, ...), and ``A`` is (1 + draw, band, ...).
    """
    A_mean = A[0]
    A_draws = A[1:]
    ratio = np.ones(A_draws.shape)
    np.divide(A_draws, A_mean, out=ratio, where=A_draws < A_mean)
    return ratio * E_mean + np.maximum(A_draws - A_mean, 0)


def _backward_integral(energies: Array) -> Array:
    """Integrate (..., block) after Schroeder, and end with a further zero."""
    no_padding = [(0, 0)] * (energies.ndim - 1)
    padded = np.pad(energies, [*no_padding, (0, 1)])
    return np.cumsum(padded[..., ::-1], axis=-1)[..., ::-1]


def _length_without_tail(samples: Array) -> int:
    """Return after how many of (sample,) the rest has negligible energy."""
    from_the_end = np.cumsum(samples[::-1] ** 2)
    least = from_the_end[-1] * _NEGLIGIBLE_TAIL_SHARE
    return samples.size - int(np.searchsorted(from_the_end, least, "right"))
