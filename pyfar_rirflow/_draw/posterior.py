"""The posterior of a group of channels, and draws of restored responses.

Every problem of the default method ends here. A channel is drawn on its own,
or jointly with the channels whose tails are correlated with its tail.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfar_rirflow._draw.assessment import assess
from pyfar_rirflow._draw.coherence import Clusters, find_clusters, tail_delays
from pyfar_rirflow._draw.variances import INTACT_SHARE, ChannelVariances
from pyfar_rirflow._draw.wiener import fill_rest, joint_draw, wiener_draw
from pyfar_rirflow._dsp.basis import BandBasis, cells_of
from pyfar_rirflow._dsp.delay import delayed
from pyfar_rirflow._dsp.octaves import band_taper
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._fit.decay import Decay
from pyfar_rirflow._fit.fit import GroupFit
from pyfar_rirflow._observe.observation import Observation

# A band was played if it has this share of the loudest band's power per Hz, or
# this many times the power of its noise. Both values are chosen by hand.
_PLAYED_BAND_SHARE = 1e-4
_PLAYED_BAND_SNR = 10


@dataclass(frozen=True)
class GroupPosterior:
    """The posterior of a group of channels.

    Attributes
    ----------
    indices
        The flat indices of the channels in the whole signal, (channel,).
    same_room
        Which pairs of channels decay alike, (channel, channel).
    n_samples
        The length to which draws are cropped.
    passband
        The frequencies in Hz beyond which draws fade out.
    """

    indices: Array
    channels: Sequence[ChannelVariances]
    same_room: Array
    n_samples: int
    passband: tuple[float, float] = (0.0, np.inf)

    @property
    def basis(self) -> BandBasis:
        """The bands, which all channels share."""
        return self.channels[0].observation.basis

    def findings(self) -> list[tuple[Finding, ...]]:
        """Return what was found in each channel."""
        return [
            assess(channel, self.passband, self.n_samples)
            for channel in self.channels
        ]

    def synthetic_after(self, channel: int, above_floor: Array) -> Array:
        """Return the seconds after the onset from which a band is synthetic.

        ``above_floor`` is how many seconds the decay of this channel stays
        above its floor, (band,).
        """
        del channel  # Only the posterior of gaps needs it.
        return above_floor

    def untreated(self) -> Array:
        """Return the responses with their noise, (channel, sample)."""
        measured = [channel.observation.samples() for channel in self.channels]
        return np.array(measured)[:, : self.n_samples]

    def noise_rms(self) -> Array:
        """Return the RMS of the floor as it was recorded, (channel,)."""
        powers = []
        for channel in self.channels:
            recorded = channel.steady_noise / channel.observation.noise_colour
            powers.append(recorded * channel.observation.scale**2)
        return np.sqrt(np.average(powers, axis=1, weights=self.basis.widths))

    def taper(self, frequencies: Array) -> Array:
        """Return the gain of the passband at frequencies in Hz."""
        return band_taper(frequencies, *self.passband)

    def draw_decays(self, rng: np.random.Generator) -> list[Decay]:
        """Draw a decay model for each channel."""
        shape = self.channels[0].decay.parameters.shape
        normal = rng.standard_normal((len(self.channels), 1, *shape))
        uniform = rng.random((len(self.channels), 1))
        # The channels of one room get the same random numbers, so that they
        # keep their level differences.
        rooms = self.same_room.argmax(axis=1)
        return [
            channel.fit.draw(normal[room], uniform[room])[0]
            for channel, room in zip(self.channels, rooms, strict=True)
        ]

    def draw(
        self,
        rng: np.random.Generator | None,
        decays: Sequence[Decay] | None = None,
    ) -> Array:
        """Draw (channel, sample), or return the mean without a generator.

        ``decays`` replace the fitted decay models of the channels.
        """
        result = np.empty((len(self.channels), self.n_samples))
        for index, drawn in self.coefficients(rng, decays):
            samples = self.channels[index].to_samples(drawn, self._taper)
            result[index] = samples[: self.n_samples]
        return result

    def coefficients(
        self,
        rng: np.random.Generator | None,
        decays: Sequence[Decay] | None = None,
    ) -> Iterator[tuple[int, Array]]:
        """Yield each channel's index and its draw, (coefficient,).

        The arguments are those of `draw`. The channels come in any order.
        """
        decays = decays or [channel.decay for channel in self.channels]

        def normal(*shape: int) -> Array:
            return rng.standard_normal(shape) if rng else np.zeros(shape)

        clustered = {i for each in self.clusters for i in each.channels.flat}
        for index, channel in enumerate(self.channels):
            if index not in clustered:
                yield index, _draw_alone(channel, decays[index], normal)
        for clusters in self.clusters:
            drawn = self._draw_jointly(clusters, decays, normal)
            for where, index in np.ndenumerate(clusters.channels):
                yield index, self._delayed(drawn[where], -self._delays[index])

    @cached_property
    def clusters(self) -> list[Clusters]:
        """The sets of channels whose tails are correlated."""
        if len(self.channels) == 1:
            return []
        decays = [channel.decay for channel in self.channels]
        y, d, n = self._aligned(np.arange(len(decays)), decays)
        observations = [channel.observation for channel in self.channels]
        has_decay = np.array([not x.has("no decay") for x in observations])
        n[~has_decay] = np.inf
        for noise, channel in zip(n, self.channels, strict=True):
            # A floor that is too low to remove still lowers the correlation.
            floor = cells_of(self.basis).spread(channel.floor)
            np.maximum(noise, floor, out=noise)
            noise[channel.observation.observed < INTACT_SHARE] = np.inf
        onsets = np.array([x.onset for x in observations])
        same_room = self.same_room & has_decay & has_decay[:, None]
        return find_clusters(self.basis, y, d, n, onsets, same_room)

    def _draw_jointly(
        self,
        clusters: Clusters,
        decays: Sequence[Decay],
        normal: Callable[..., Array],
    ) -> Array:
        """Draw (set, channel, coefficient), with the tails still aligned."""
        y, d, n = self._aligned(clusters.channels, decays)
        members = [self.channels[i] for i in clusters.channels.flat]
        shares = np.reshape([x.observation.observed for x in members], y.shape)
        for number, band in enumerate(self.basis.slices):
            correlation = clusters.signal[number]
            x = joint_draw(
                correlation,
                clusters.noise[number],
                y[..., band],
                d[..., band],
                n[..., band],
                normal(*y[..., band].shape),
            )
            fill_rest(correlation, x, d[..., band], shares[..., band], normal)
            # The draw takes the place of the observation, to save memory.
            y[..., band] = x
        return y

    def _aligned(
        self, indices: Array, decays: Sequence[Decay]
    ) -> tuple[Array, Array, Array]:
        """Return coefficients y with aligned tails, and the variances d and n.

        ``indices`` of channels may have any shape. Each result has that shape
        and a last axis of coefficients.
        """
        y, d, n = np.empty((3, *indices.shape, self.basis.size))
        for where, index in np.ndenumerate(indices):
            channel = self.channels[index]
            coefficients = channel.observation.coefficients
            y[where] = self._delayed(coefficients, self._delays[index])
            d[where] = channel.signal_variance(decays[index])
            n[where] = channel.noise_variance()
        return y, d, n

    @cached_property
    def _delays(self) -> Array:
        """The samples by which each channel is delayed to align the tails."""
        return tail_delays(self.channels)

    def _delayed(self, coefficients: Array, delay: int) -> Array:
        """Delay a channel, (coefficient,), by a number of samples."""
        if not delay:
            return coefficients
        samples = self.basis.synthesise(coefficients)
        return self.basis.analyse(delayed(samples, delay, samples.size))

    @cached_property
    def _taper(self) -> Array | None:
        """The passband's gain at the frequencies of the basis, if needed."""
        if self.passband == (0, np.inf):
            return None
        return self.taper(self.basis.frequencies())


def group_posterior(
    indices: Array,
    observations: Sequence[Observation],
    fit: GroupFit,
    n_samples: int,
) -> GroupPosterior:
    """Join observations and their fit to the posterior of their channels.

    ``indices`` are those of the channels in the whole signal, (channel,).
    """
    channels = list(map(ChannelVariances.of, observations, fit.channels))
    passband = 0.0, np.inf
    if excited := observations[0].excited_band:
        played = _played_band(channels)
        passband = max(excited[0], played[0]), min(excited[1], played[1])
    return GroupPosterior(
        indices, channels, fit.same_room, n_samples, passband
    )


def _draw_alone(
    channel: ChannelVariances, decay: Decay, normal: Callable[..., Array]
) -> Array:
    """Draw a channel that is correlated with no other, (coefficient,)."""
    y = channel.observation.coefficients
    d = channel.signal_variance(decay)
    x = wiener_draw(y, d, channel.noise_variance(), normal(y.size))
    share = channel.observation.observed
    fill_rest(np.eye(1), x[None], d[None], share[None], normal)
    return x


def _played_band(channels: Sequence[ChannelVariances]) -> tuple[float, float]:
    """Return the frequencies in Hz beyond which the loudspeaker was silent."""
    basis = channels[0].observation.basis
    is_played = np.zeros(basis.n_bands, bool)
    for channel in channels:
        at_onset = channel.decay.variance(np.zeros((basis.n_bands, 1)))[:, 0]
        noise = channel.steady_noise
        is_played |= at_onset > _PLAYED_BAND_SNR * noise
        is_played |= at_onset + noise > _PLAYED_BAND_SHARE * at_onset.max()
    edges = np.append(basis.edges[:-1], np.inf)
    played = np.flatnonzero(is_played)
    return edges[played[0]], edges[played[-1] + 1]
