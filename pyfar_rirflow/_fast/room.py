"""The posterior of responses that are observed in noise.

Every inverse problem of the default method is brought into this form.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyfar_rirflow._core.types import Array
from pyfar_rirflow._fast.basis import BandBasis
from pyfar_rirflow._fast.cells import cells_of, variance_along_bands
from pyfar_rirflow._fast.coherence import (
    Cluster,
    find_clusters,
    joint_posterior,
)
from pyfar_rirflow._fast.decay import Decay
from pyfar_rirflow._fast.excess import Excess
from pyfar_rirflow._fast.extent import Extent
from pyfar_rirflow._fast.fit import DecayFit
from pyfar_rirflow._fast.tones import Tones
from pyfar_rirflow._fast.wiener import wiener_draw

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


@dataclass(frozen=True)
class Room:
    """A group of channels: their coefficients and their fitted model."""

    basis: BandBasis
    coefficients: Array
    channels: Sequence[Channel]
    fit: DecayFit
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
    def clusters(self) -> list[Cluster]:
        """The sets of channels whose tails are correlated."""
        if len(self.channels) == 1:
            return []
        signal, noise = self._variances(range(len(self.channels)), None)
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
        result = np.empty((len(self.channels), self.basis.n_samples))
        clustered = {i for c in self.clusters for i in c.channels}
        parts: list[tuple[Sequence[int], Cluster | None]] = [
            ([i], None) for i in range(len(result)) if i not in clustered
        ]
        parts += [(list(c.channels), c) for c in self.clusters]
        for indices, cluster in parts:
            drawn = self._draw_coefficients(indices, cluster, rng, decay)
            for index, row in zip(indices, drawn, strict=True):
                result[index] = self.to_samples(index, row, gain)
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
        return samples

    def _variances(
        self, indices: Sequence[int], decay: Decay | None
    ) -> tuple[Array, Array]:
        decay = decay or self.fit.decay
        signal, noise = np.empty((2, len(indices), self.basis.size))
        for row, index in enumerate(indices):
            signal[row] = self.signal_variance(index, decay)
            noise[row] = self.noise_variance(index, decay)
        return signal, noise

    def _draw_coefficients(
        self,
        indices: Sequence[int],
        cluster: Cluster | None,
        rng: np.random.Generator | None,
        decay: Decay | None,
    ) -> Array:
        signal, noise = self._variances(indices, decay)
        drawn = self.coefficients[indices]
        for number, band in enumerate(self.basis.slices):
            given = drawn[:, band], signal[:, band], noise[:, band]
            shape = given[0].shape
            normal = rng.standard_normal(shape) if rng else np.zeros(shape)
            result = wiener_draw(*given, normal)
            if cluster:
                matrices = cluster.signal[number], cluster.noise[number]
                result = joint_posterior(*matrices, *given, normal, result)
            drawn[:, band] = result
        return drawn
