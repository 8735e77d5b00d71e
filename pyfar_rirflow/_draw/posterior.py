"""The posterior of a group of channels, and draws of restored responses.

Every problem of the default method ends here. A channel is drawn on its own,
or jointly with the other channels of its room.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfar_rirflow._draw.assessment import assess
from pyfar_rirflow._draw.room import Room
from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._draw.wiener import Normal, fill_rest, wiener_draw
from pyfar_rirflow._dsp.basis import BandBasis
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
    room_numbers
        The same number for the channels that decay alike, (channel,).
    n_samples
        The length to which draws are cropped.
    passband
        The frequencies in Hz beyond which draws fade out.
    """

    indices: Array
    channels: Sequence[ChannelVariances]
    room_numbers: Array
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
        return [
            channel.fit.draw(normal[room], uniform[room])[0]
            for channel, room in zip(
                self.channels, self.room_numbers, strict=True
            )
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

        joint = {number for room in self.rooms for number in room.numbers}
        for number, channel in enumerate(self.channels):
            if number not in joint:
                yield number, _draw_alone(channel, decays[number], normal)
        for room in self.rooms:
            drawn = room.draw([decays[k] for k in room.numbers], normal)
            yield from zip(room.numbers, drawn, strict=True)

    @cached_property
    def rooms(self) -> list[Room]:
        """The sets of several channels whose tails may be correlated."""
        members = defaultdict(list)
        for number, channel in enumerate(self.channels):
            if not channel.observation.has("no decay"):
                members[self.room_numbers[number]].append(number)
        return [
            Room(numbers, [self.channels[k] for k in numbers], self.basis)
            for numbers in members.values()
            if len(numbers) > 1
        ]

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
    return GroupPosterior(indices, channels, fit.rooms, n_samples, passband)


def _draw_alone(
    channel: ChannelVariances, decay: Decay, normal: Normal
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
