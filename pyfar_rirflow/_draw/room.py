"""Draw the channels of one room jointly, with correlated tails."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfar_rirflow._draw.coherence import (
    Correlations,
    last_slope_share,
    measure_correlations,
)
from pyfar_rirflow._draw.variances import INTACT_SHARE, ChannelVariances
from pyfar_rirflow._draw.wiener import Normal, fill_rest, joint_draw
from pyfar_rirflow._dsp.basis import BandBasis, cells_of
from pyfar_rirflow._dsp.delay import delayed, find_delay
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import MIXING_SECONDS, Decay

# All constants are chosen by hand.
_OWN_DIRECTION_SECONDS = 0.005  # after the onset; the direct sound is no slope
_LONGEST_TAIL_DELAY_SECONDS = 0.003  # for microphones up to a metre apart
_LEAST_TAIL_CORRELATION = 0.3  # for a delay; diffuse tails correlate by less


@dataclass(frozen=True)
class Room:
    """Channels that decay alike, with their ``numbers`` in the group."""

    numbers: list[int]
    channels: list[ChannelVariances]
    basis: BandBasis

    @cached_property
    def correlations(self) -> list[Correlations]:
        """The correlations in each band, after the tails were aligned."""
        basis = self.basis
        decays = [channel.decay for channel in self.channels]
        y, d, n = self._aligned(decays)
        for noise, channel in zip(n, self.channels, strict=True):
            observation = channel.observation
            # A floor that is too low to remove still lowers the correlation.
            np.maximum(noise, cells_of(basis).spread(channel.floor), out=noise)
            noise[observation.observed < INTACT_SHARE] = np.inf
            time = observation.seconds(basis.positions)
            noise[time < _OWN_DIRECTION_SECONDS] = np.inf
        mean = Decay(np.mean([decay.parameters for decay in decays], axis=0))
        onset = np.median([x.observation.onset for x in self.channels])
        last_share = last_slope_share(basis, mean, float(onset))
        return measure_correlations(basis, y, d, n, last_share)

    def draw(self, decays: Sequence[Decay], normal: Normal) -> Iterator[Array]:
        """Yield the (coefficient,) of each channel, for one decay of each."""
        bands = zip(self.correlations, self.basis.slices, strict=True)
        y, d, n = self._aligned(decays)
        observations = [channel.observation for channel in self.channels]
        for correlations, band in bands:
            x = joint_draw(
                correlations, y[:, band], d[:, band], n[:, band], normal
            )
            share = np.array([each.observed[band] for each in observations])
            fill_rest(correlations.slopes[0], x, d[:, band], share, normal)
            # The draw takes the place of the observation, to save memory.
            y[:, band] = x
        for channel, drawn, delay in zip(
            self.channels, y, self._delays, strict=True
        ):
            x = self._delayed(drawn, -delay)
            is_kept = _is_kept_end(channel)
            x[is_kept] = channel.observation.coefficients[is_kept]
            yield x

    def _aligned(self, decays: Sequence[Decay]) -> tuple[Array, Array, Array]:
        """Return coefficients y with aligned tails, and the variances d and n.

        Each is (channel, coefficient).
        """
        shape = len(decays), self.basis.size
        y = np.empty(shape)
        d = np.empty(shape, np.float32)  # A decay has no more precision.
        n = np.empty(shape)
        for k, channel in enumerate(self.channels):
            y[k] = self._delayed(
                channel.observation.coefficients, self._delays[k]
            )
            d[k] = channel.signal_variance(decays[k])
            n[k] = channel.noise_variance()
            n[k, _is_kept_end(channel)] = np.inf
        return y, d, n

    @cached_property
    def _delays(self) -> Array:
        """The delays in whole samples that align the tails, (channel,).

        The reverberation may reach spaced microphones from one side. A real
        correlation matrix cannot describe such a delay, so it is taken out.
        Delaying only some channels would part them from their neighbours.
        """
        no_delays = np.zeros(len(self.channels), int)
        if not all(channel.has_floor.any() for channel in self.channels):
            return no_delays
        longest = _LONGEST_TAIL_DELAY_SECONDS * self.basis.sampling_rate
        first, *others = self.channels
        reference = _whitened_tail(first)
        delays = [0]
        for channel in others:
            delay, correlation = find_delay(reference, _whitened_tail(channel))
            is_related = abs(correlation) > _LEAST_TAIL_CORRELATION
            if not (is_related and abs(delay) < longest):
                return no_delays
            delays.append(round(delay))
        # A negative delay could push a direct sound out of the signal.
        return np.array(delays) - min(delays)

    def _delayed(self, coefficients: Array, delay: int) -> Array:
        """Delay a channel, (coefficient,), by a number of samples."""
        if not delay:
            return coefficients
        samples = self.basis.synthesise(coefficients)
        return self.basis.analyse(delayed(samples, delay, samples.size))


def _is_kept_end(channel: ChannelVariances) -> Array:
    """Mark a fade or padding in the bands without a floor, (coefficient,).

    It stays as it is, but says nothing of the room to the other channels.
    """
    observation = channel.observation
    basis = observation.basis
    is_cut = ~channel.has_floor & (observation.faded_from < basis.n_samples)
    ends = np.where(is_cut, observation.faded_from, np.inf)
    return (basis.positions > basis.spread(ends)) & (observation.observed > 0)


def _whitened_tail(channel: ChannelVariances) -> Array:
    """Return the reverberation above the floor at an even level, (sample,)."""
    observation = channel.observation
    signal = channel.signal_variance()
    weight = np.sqrt(signal) / (signal + channel.noise_variance())
    is_late = observation.seconds(observation.basis.positions) > MIXING_SECONDS
    tail = np.where(is_late, observation.coefficients * weight, 0)
    return observation.basis.synthesise(tail)
