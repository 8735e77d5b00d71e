"""From observations to restored responses: one fit, then draws.

Every inverse problem of the default method ends here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfar_rirflow._draw.assessment import assess
from pyfar_rirflow._draw.coherence import Clusters, find_clusters, tail_delays
from pyfar_rirflow._draw.variances import INTACT, ChannelVariances
from pyfar_rirflow._draw.wiener import fill_rest, joint_draw, wiener_draw
from pyfar_rirflow._dsp.basis import BandBasis, cells_of
from pyfar_rirflow._dsp.delay import delayed
from pyfar_rirflow._dsp.octaves import band_taper
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._fit.decay import Decay
from pyfar_rirflow._fit.fit import GroupFit
from pyfar_rirflow._observe.observation import Observation

# A band was not played if it has less than this share of the loudest band's
# power per Hz, and stays under this many times its noise.
_UNPLAYED, _SEEN = 1e-4, 10


@dataclass(frozen=True)
class GroupPosterior:
    """The posterior of a group of channels.

    Draws are cropped to ``n_samples``, and fade out beyond the ``passband``
    in Hz. ``same_room`` marks the pairs of channels that decay alike.
    ``indices`` are the flat indices of the channels in the whole signal.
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

        ``above_floor`` is how long the bands of this channel were seen.
        """
        del channel
        return above_floor

    def untreated(self) -> Array:
        """Return the responses with their noise."""
        measured = [channel.observation.samples() for channel in self.channels]
        return np.array(measured)[:, : self.n_samples]

    def noise_rms(self) -> Array:
        """Return the floor of each channel as it was recorded."""
        powers = [
            c.steady_noise
            / c.observation.noise_colour
            * c.observation.scale**2
            for c in self.channels
        ]
        return np.sqrt(np.average(powers, axis=1, weights=self.basis.widths))

    def draw_decays(self, rng: np.random.Generator) -> list[Decay]:
        """Draw a decay model for each channel."""
        shape = self.channels[0].decay.parameters.shape
        normal = rng.standard_normal((len(self.channels), 1, *shape))
        uniform = rng.random((len(self.channels), 1))
        # One room errs as one: its channels keep their level differences.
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

        ``decays`` replace the most probable ones.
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
        """Yield each channel with the coefficients of such a draw."""
        basis = self.basis
        decays = decays or [channel.decay for channel in self.channels]

        def normal(*shape: int) -> Array:
            return rng.standard_normal(shape) if rng else np.zeros(shape)

        clustered = {i for each in self.clusters for i in each.channels.flat}
        for index, channel in enumerate(self.channels):
            if index not in clustered:
                signal = channel.signal_variance(decays[index])
                drawn = wiener_draw(
                    channel.observation.coefficients,
                    signal,
                    channel.noise_variance(),
                    normal(basis.size),
                )
                share = channel.observation.observed[None]
                fill_rest(np.eye(1), drawn[None], signal[None], share, normal)
                yield index, drawn
        for clusters in self.clusters:
            drawn, signal, noise = self._stacked(clusters.channels, decays)
            shares = np.reshape(
                [
                    self.channels[i].observation.observed
                    for i in clusters.channels.flat
                ],
                drawn.shape,
            )
            for number, band in enumerate(basis.slices):
                drawn[..., band] = joint_draw(
                    clusters.signal[number],
                    clusters.noise[number],
                    drawn[..., band],
                    signal[..., band],
                    noise[..., band],
                    normal(*drawn[..., band].shape),
                )
                fill_rest(
                    clusters.signal[number],
                    drawn[..., band],
                    signal[..., band],
                    shares[..., band],
                    normal,
                )
            for where, index in np.ndenumerate(clusters.channels):
                yield index, self._delayed(drawn[where], -self._delays[index])

    @cached_property
    def clusters(self) -> list[Clusters]:
        """The sets of channels whose tails are correlated."""
        if len(self.channels) == 1:
            return []
        decays = [channel.decay for channel in self.channels]
        observed, signal, noise = self._stacked(np.arange(len(decays)), decays)
        decaying = np.array(
            [not c.observation.has("no decay") for c in self.channels]
        )
        noise[~decaying] = np.inf
        for row, channel in zip(noise, self.channels, strict=True):
            # Also a floor that is too low to remove lowers the correlation.
            np.maximum(
                row, cells_of(self.basis).spread(channel.floor), out=row
            )
            row[channel.observation.observed < INTACT] = np.inf
        onsets = np.array([c.observation.onset for c in self.channels])
        same_room = self.same_room & decaying & decaying[:, None]
        return find_clusters(
            self.basis, observed, signal, noise, onsets, same_room
        )

    def taper(self, frequencies: Array) -> Array:
        """Return the gain of the result, which falls outside the passband."""
        return band_taper(frequencies, *self.passband)

    @cached_property
    def _taper(self) -> Array | None:
        has_edge = self.passband != (0, np.inf)
        return self.taper(self.basis.frequencies()) if has_edge else None

    @cached_property
    def _delays(self) -> Array:
        """The samples by which each channel is delayed to align the tails."""
        return tail_delays(self.channels)

    def _delayed(self, coefficients: Array, delay: int) -> Array:
        if not delay:
            return coefficients
        samples = self.basis.synthesise(coefficients)
        return self.basis.analyse(delayed(samples, delay, samples.size))

    def _stacked(
        self, indices: Array, decays: Sequence[Decay]
    ) -> tuple[Array, Array, Array]:
        """Return the coefficients, and the variances of signal and noise."""
        observed, signal, noise = np.empty(
            (3, *indices.shape, self.basis.size)
        )
        for where, index in np.ndenumerate(indices):
            channel = self.channels[index]
            signal[where] = channel.signal_variance(decays[index])
            observed[where] = self._delayed(
                channel.observation.coefficients, self._delays[index]
            )
            noise[where] = channel.noise_variance()
        return observed, signal, noise


def group_posterior(
    indices: Array,
    observations: Sequence[Observation],
    fit: GroupFit,
    n_samples: int,
) -> GroupPosterior:
    """Join observations and their fit to the posterior of their channels."""
    channels = list(map(ChannelVariances.of, observations, fit.channels))
    passband = 0.0, np.inf
    if excited := observations[0].excited_band:
        played = _played_band(channels)
        passband = max(excited[0], played[0]), min(excited[1], played[1])
    return GroupPosterior(
        indices, channels, fit.same_room, n_samples, passband
    )


def _played_band(channels: Sequence[ChannelVariances]) -> tuple[float, float]:
    """Return the frequencies outside of which the loudspeaker was silent."""
    basis = channels[0].observation.basis
    is_played = np.zeros(basis.n_bands, bool)
    for channel in channels:
        first = channel.decay.variance(np.zeros((is_played.size, 1)))[:, 0]
        is_played |= first > _SEEN * channel.steady_noise
        is_played |= first + channel.steady_noise > _UNPLAYED * first.max()
    edges = np.append(basis.edges[:-1], np.inf)
    played = np.flatnonzero(is_played)
    return edges[played[0]], edges[played[-1] + 1]
