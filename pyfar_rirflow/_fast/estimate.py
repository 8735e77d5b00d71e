"""From observations to restored responses: one fit, then draws.

Every inverse problem of the default method ends here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfar_rirflow._core.delays import delayed
from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.draw.assessment import assess
from pyfar_rirflow._fast.draw.attribution import INTACT
from pyfar_rirflow._fast.draw.channel import Channel
from pyfar_rirflow._fast.draw.coherence import (
    Clusters,
    find_clusters,
    tail_delays,
)
from pyfar_rirflow._fast.draw.wiener import fill_rest, joint_draw, wiener_draw
from pyfar_rirflow._fast.model.decay import Decay
from pyfar_rirflow._fast.model.fit import fit_decays
from pyfar_rirflow._fast.observation.given_noise import GivenNoise
from pyfar_rirflow._fast.observation.observation import Observation, observe
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._fast.transform.basis import BandBasis, band_basis
from pyfar_rirflow._fast.transform.cells import cells_of
from pyfar_rirflow._fast.transform.nominal_bands import nearest_octave

_TAPER_OCTAVES = 1 / 3


@dataclass(frozen=True)
class Estimate:
    """The posterior of a group of channels.

    Draws are cropped to ``n_samples``, and fade out beyond the ``passband``
    in Hz. ``same_room`` marks the pairs of channels that decay alike.
    """

    channels: Sequence[Channel]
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


def band_taper(frequencies: Array, low: float, high: float) -> Array:
    """Return gains that fall to zero within a third octave of a band."""
    taper = np.ones(frequencies.shape)
    is_outside = (frequencies < low) | (frequencies > high)
    outside = np.maximum(frequencies[is_outside], 1e-9)
    share = np.abs(np.log2(outside / outside.clip(low, high))) / _TAPER_OCTAVES
    taper[is_outside] = np.cos(np.pi / 2 * np.minimum(share, 1)) ** 2
    return taper


def estimate(observations: Sequence[Observation], settings: Fast) -> Estimate:
    """Fit the channels of one measurement."""
    fits, same_room = fit_decays(observations, settings)
    channels = list(map(Channel.of, observations, fits))
    return Estimate(channels, same_room, observations[0].basis.n_samples)


def denoise(
    samples: Array,
    sampling_rate: float,
    noise: Sequence[Array | None],
    settings: Fast,
    onsets: Sequence[int | None],
    measured_for: Array | None = None,
) -> Estimate:
    """Solve for noisy responses, (channel, sample).

    ``measured_for`` is (channel, octave). What comes more seconds after the
    onset counts as unobserved, and NaN sets no limit.
    """
    basis = band_basis(samples.shape[1], sampling_rate)
    observations = [
        _observe_response(row, basis, GivenNoise.of(given, basis), onset)
        for row, given, onset in zip(samples, noise, onsets, strict=True)
    ]
    if measured_for is not None:
        limits = measured_for[:, nearest_octave(basis.centres)]
        observations = [
            x.masked(~(x.seconds(basis.positions) > basis.spread(limit)))
            for x, limit in zip(observations, limits, strict=True)
        ]
    return estimate(observations, settings)


def _observe_response(
    samples: Array,
    basis: BandBasis,
    noise: GivenNoise | None,
    onset: int | None,
) -> Observation:
    """Take what is not one response as free of noise, so that it stays."""
    observation = observe(samples, basis, noise, given_onset=onset)
    if observation.has("not a response", "several responses"):
        return observe(
            samples,
            basis,
            GivenNoise.of(np.array(0), basis),
            given_onset=onset,
        )
    return observation
