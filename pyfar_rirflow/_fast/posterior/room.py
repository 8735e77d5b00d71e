"""The posterior of responses that are observed in noise.

Every inverse problem of the default method is brought into this form.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.fitting.decay import Decay, variance_along_bands
from pyfar_rirflow._fast.fitting.fit import DecayFit
from pyfar_rirflow._fast.inspection.excess import Excess
from pyfar_rirflow._fast.posterior.coherence import (
    Clusters,
    find_clusters,
)
from pyfar_rirflow._fast.posterior.wiener import joint_draw, wiener_draw
from pyfar_rirflow._fast.tidying.extent import Extent
from pyfar_rirflow._fast.tidying.tones import Tones
from pyfar_rirflow._fast.transform.basis import BandBasis
from pyfar_rirflow._fast.transform.cells import cells_of

# What stands out this soon after the onset is surely the room's own.
EARLY_SECONDS = 0.03


@dataclass(frozen=True)
class Channel:
    """What was found in one channel, which is scaled to a peak of 1.

    Attributes
    ----------
    scale
        The peak before scaling.
    has_floor
        Per band; a band without a floor stays as it was measured.
    observed_until
        Per band, the sample from which there is no measurement.
    doubts
        What the user should be warned of.
    """

    scale: float
    extent: Extent
    tones: Tones
    excess: Excess
    has_decay: bool
    has_floor: Array
    observed_until: Array
    doubts: tuple[str, ...]

    def removed_sounds(self, sampling_rate: float) -> list[float]:
        """Return the times of the loud sounds that count as disturbances."""
        return [
            self.extent.onset / sampling_rate + event.seconds
            for event in self.excess.events
            if event.matters and not event.is_rooms and self.has_decay
        ]


@dataclass(frozen=True)
class Room:
    """A group of channels: their coefficients and their fitted model.

    ``together`` marks the pairs of channels that may be related.
    """

    basis: BandBasis
    coefficients: Array
    channels: Sequence[Channel]
    fit: DecayFit
    together: Array
    observed: Array | None = None

    def signal_variance(self, index: int, decay: Decay) -> Array:
        """Return the prior variance of one channel's coefficients."""
        basis, channel = self.basis, self.channels[index]
        time = np.maximum(basis.positions - channel.extent.onset, 0)
        time /= basis.sampling_rate
        variance = variance_along_bands(decay[index], time, basis.widths)
        variance += cells_of(basis).spread(channel.excess.signal)
        return variance

    def smooth_variance(self, index: int, haste: float = 1) -> Array:
        """Return it without what stands out later than the early part."""
        basis, channel = self.basis, self.channels[index]
        cells = cells_of(basis)
        time = np.maximum(basis.positions - channel.extent.onset, 0)
        time *= haste / basis.sampling_rate
        variance = variance_along_bands(
            self.fit.decay[index], time, basis.widths
        )
        is_early = (
            cells.positions
            < channel.extent.onset + EARLY_SECONDS * basis.sampling_rate
        )
        return variance + cells.spread(channel.excess.signal * is_early)

    def noise_variance(self, index: int, decay: Decay) -> Array:
        """Return their noise variance; it is infinite where unobserved."""
        basis, channel = self.basis, self.channels[index]
        variance = cells_of(basis).spread(channel.excess.noise).astype(float)
        variance += basis.spread(decay.noise[index])
        if not channel.has_floor.all():
            variance[basis.spread(~channel.has_floor)] = 1e-100
        if np.isfinite(channel.observed_until).any():
            until = basis.spread(channel.observed_until)
            variance[basis.positions > until] = np.inf
        return variance

    @cached_property
    def clusters(self) -> list[Clusters]:
        """The sets of channels whose tails are correlated."""
        if self.together.sum() == len(self.channels):
            return []
        everyone = np.arange(len(self.channels))
        signal, noise = self._variances(everyone, self.fit.decay)
        if self.observed is not None:
            noise[~self.observed] = np.inf
        onsets = np.array([channel.extent.onset for channel in self.channels])
        return find_clusters(
            self.basis,
            self.coefficients,
            signal,
            noise,
            onsets,
            self.fit.same_room,
            self.together,
        )

    def draw(
        self,
        rng: np.random.Generator | None,
        decay: Decay | None = None,
        gain: Array | None = None,
    ) -> Array:
        """Draw the responses, or return their mean without a generator.

        ``decay`` replaces the fitted one; ``gain`` is per frequency.
        """
        decay = decay or self.fit.decay
        result = np.empty((len(self.channels), self.basis.n_samples))

        def normal(*shape: int) -> Array:
            return rng.standard_normal(shape) if rng else np.zeros(shape)

        clustered = {i for each in self.clusters for i in each.channels.flat}
        for index in sorted(set(range(len(result))) - clustered):
            drawn = wiener_draw(
                self.coefficients[index],
                self.signal_variance(index, decay),
                self.noise_variance(index, decay),
                normal(self.basis.size),
            )
            result[index] = self.to_samples(index, drawn, gain)
        for clusters in self.clusters:
            signal, noise = self._variances(clusters.channels, decay)
            drawn = self.coefficients[clusters.channels]
            for number, band in enumerate(self.basis.slices):
                drawn[..., band] = joint_draw(
                    clusters.signal[number],
                    clusters.noise[number],
                    drawn[..., band],
                    signal[..., band],
                    noise[..., band],
                    normal(*drawn[..., band].shape),
                )
            for where, channel in np.ndenumerate(clusters.channels):
                result[channel] = self.to_samples(channel, drawn[where], gain)
        return result

    def noise_rms(self, gain: Array | float = 1) -> Array:
        """Return each channel's noise, before a power gain per band."""
        power = np.average(
            self.fit.decay.noise / gain, axis=1, weights=self.basis.widths
        )
        return np.sqrt(power) * [channel.scale for channel in self.channels]

    def correlated_normal(
        self, rng: np.random.Generator, *, of_noise: bool = False
    ) -> Array:
        """Draw unit coefficients, correlated as the tail or the floor is."""
        normal = rng.standard_normal(self.coefficients.shape)
        for cluster in self.clusters:
            roots = np.linalg.cholesky(
                cluster.noise if of_noise else cluster.signal
            )
            for root, band in zip(roots, self.basis.slices, strict=True):
                normal[cluster.channels, band] = (
                    root @ normal[cluster.channels, band]
                )
        return normal

    def smoother(
        self, index: int, haste: float = 1
    ) -> Callable[[Array], Array]:
        """Return the symmetric map from a channel to its posterior mean."""
        basis, signal = self.basis, self.smooth_variance(index, haste)
        gain = signal / (signal + basis.spread(self.fit.decay.noise[index]))
        gate = self.channels[index].extent.lead_in_gate(basis.sampling_rate)

        def apply(samples: Array) -> Array:
            gated = samples.copy()
            gated[: gate.size] *= gate
            coefficients = basis.analyse(gated)
            coefficients *= gain
            result = basis.synthesise(coefficients)
            result[: gate.size] *= gate
            return result

        return apply

    def to_samples(
        self, index: int, coefficients: Array, gain: Array | None = None
    ) -> Array:
        """Return a channel at its own scale, with a silent lead-in."""
        channel = self.channels[index]
        samples = self.basis.synthesise(coefficients, gain) * channel.scale
        gate = channel.extent.lead_in_gate(self.basis.sampling_rate)
        samples[: gate.size] *= gate
        if channel.observed_until.min() > channel.extent.stop:
            samples[channel.extent.stop :] = 0  # padding that is not continued
        return samples

    def _variances(self, channels: Array, decay: Decay) -> tuple[Array, Array]:
        signal, noise = np.empty((2, *channels.shape, self.basis.size))
        for where, index in np.ndenumerate(channels):
            signal[where] = self.signal_variance(index, decay)
            noise[where] = self.noise_variance(index, decay)
        return signal, noise
