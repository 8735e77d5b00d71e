"""The energy of many draws in the filters' bands, without their waveforms.

Draws differ only where the noise hides the response. So only the posterior
mean m is filtered. For a draw h, the energy in the filter f is estimated from
the coefficients, whose basis is orthonormal:

    A_f(h) = sum_b G_fb sum_{k in b} h_k^2

G_fb is the mean power gain of the filter in the band b of the model. The exact
energy E_f(m) of the mean then corrects the estimate, as a control variate:

    E_f(h) = E_f(m) + A_f(h) - A_f(m)

Where a draw has less energy than the mean, E_f(m) A_f(h) / A_f(m) takes its
place, which cannot become negative.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyfar as pf

from pyfar_rirflow._draw.posterior import GroupPosterior
from pyfar_rirflow._dsp.basis import sums_between
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._parameters.filters import (
    NEGLIGIBLE_SHARE,
    Bands,
    Response,
    audible_length,
)

# A block lasts this share of its distance from the onset, or else one step of
# the filters. So a decay loses about 1 dB in a block at the end of T30.
_BLOCK_SHARE = 0.025


@dataclass(frozen=True)
class Draws:
    """The draws of one channel. Results are (draw, band, ...).

    Attributes
    ----------
    times
        The limits of the blocks in seconds, counted from the onset.
    estimates
        The energy A after each of these times: first of the ``mean``, and
        then of each draw.
    """

    mean: Response
    times: Array
    estimates: Array

    def energy(self, start: float = 0, stop: float = np.inf) -> Array:
        """Return the energy between two times, as `Response.energy` does."""
        after = self._estimates_at(np.array([start or -np.inf, stop]))
        between = after[..., 0] - after[..., 1]
        return _corrected(self.mean.energy(start, stop), between)

    @cached_property
    def decay_curves(self) -> pf.TimeData:
        """The share of the energy that remains after each of the `times`."""
        own = self.mean.energy_over_time
        left = _remaining(own.time)[:, :-1]
        exact = [np.interp(self.times, own.times, x, right=0) for x in left]
        after = self._estimates_at(self.times + self.mean.advance[:, None])
        curves = np.minimum.accumulate(_corrected(np.array(exact), after), -1)
        return pf.TimeData(curves / curves[..., :1], self.times)

    def _estimates_at(self, times: Array) -> Array:
        """Interpolate at (time,) or (band, time)."""
        steps = np.interp(times, self.times, np.arange(self.times.size))
        first = np.minimum(steps.astype(int), self.times.size - 2)
        bands = np.arange(self.estimates.shape[1])[:, None]
        before, after = (self.estimates[:, bands, first + x] for x in (0, 1))
        return np.asarray(before + (steps - first) * (after - before))


class Blocks:
    """The energy of a group's draws, in the model's bands and in blocks.

    Attributes
    ----------
    lengths
        For each channel, the samples after which no measure finds anything.
    """

    def __init__(
        self,
        estimate: GroupPosterior,
        bands: Bands,
        n_draws: int,
        rng: np.random.Generator,
    ) -> None:
        self._estimate, self._mean = estimate, estimate.draw(None)
        offsets = block_limits(estimate.n_samples, bands)
        self._times = offsets / bands.sampling_rate
        observations = [channel.observation for channel in estimate.channels]
        limits = np.array(
            [
                np.clip(x.direct + offsets, x.start, estimate.n_samples)
                for x in observations
            ]
        )
        self._indices = list(map(estimate.basis.indices, limits))
        energies = [self._energies(estimate.coefficients(None))]
        for _ in range(n_draws):
            drawn = estimate.coefficients(rng, estimate.draw_decays(rng))
            energies.append(self._energies(drawn))
        self._remaining = _remaining(np.array(energies))
        left = self._remaining.sum(axis=2)
        is_audible = (
            left.max(axis=0) - left[0] > NEGLIGIBLE_SHARE * left[0, :, :1]
        )
        ends = np.where(is_audible[:, :-1], limits[:, 1:], 0).max(axis=1)
        self.lengths = np.maximum(ends, list(map(audible_length, self._mean)))

    def draws(self, channel: int, bands: Bands) -> Draws:
        """Return the draws of a channel of the group in these filters."""
        estimate, samples = self._estimate, self._mean[channel]
        onset = estimate.channels[channel].observation.direct
        stop = max(audible_length(samples), onset + 1)
        gains = bands.mean_gains(estimate.basis.edges, estimate.taper)
        return Draws(
            Response(samples[:stop], onset, bands),
            self._times,
            gains @ self._remaining[:, channel],
        )

    def _energies(self, coefficients: Iterator[tuple[int, Array]]) -> Array:
        """Return those of one draw, (channel, band, block)."""
        sums = {}
        for index, values in coefficients:
            scale = self._estimate.channels[index].observation.scale
            sums[index] = scale**2 * sums_between(
                values**2, self._indices[index]
            )
        return np.array([sums[index] for index in sorted(sums)])


def block_limits(n_samples: int, bands: Bands) -> Array:
    """Return samples on both sides of the onset, since the filters ring."""
    longest = max(n_samples, bands.ring) / bands.step
    growth = np.arange(0, np.log(longest) + _BLOCK_SHARE, _BLOCK_SHARE)
    limits = bands.step * np.unique(np.ceil(np.exp(growth))).astype(int)
    early = limits[limits < bands.ring][::-1]
    return np.concatenate([[-bands.ring], -early, [0], limits])


def _corrected(exact: Array, estimates: Array) -> Array:
    of_mean, of_draws = estimates[0], estimates[1:]
    is_less = of_draws < of_mean
    ratio = np.divide(of_draws, of_mean, np.ones(is_less.shape), where=is_less)
    return np.asarray(ratio * exact + np.maximum(of_draws - of_mean, 0))


def _remaining(energies: Array) -> Array:
    """Integrate backwards over blocks, up to the zero after the last."""
    padded = np.pad(energies, [*[(0, 0)] * (energies.ndim - 1), (0, 1)])
    return np.cumsum(padded[..., ::-1], axis=-1)[..., ::-1]
