"""Measure the correlation between channels.

Let z be a coefficient over its standard deviation, and w the share of the
decay in its variance. In a band, two channels then have

    E[z_i z_j] = sqrt(w_i w_j) S_ij + sqrt((1 - w_i) (1 - w_j)) N_ij

The correlation N of the noise is measured in the floor, and the correlation S
of the late reverberation by least squares above it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d
from scipy.sparse.csgraph import connected_components

from pyfar_rirflow._draw.variances import ChannelVariances
from pyfar_rirflow._dsp.basis import BandBasis
from pyfar_rirflow._dsp.delay import find_delay
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import MIXING_SECONDS

# Microphones lie up to a metre apart. Diffuse tails correlate by less.
_MOST_DELAY_SECONDS, _ALIKE = 0.003, 0.3
_FLOOR_COEFFICIENTS = 2000
# No mix of channels counts as quieter than this share of the noise. Else
# the posterior would trust it, and amplify whatever the model lacks there.
_SELF_NOISE = 0.1


@dataclass(frozen=True)
class Clusters:
    """Sets of correlated channels, all of one size.

    ``channels`` is (set, channel); the correlation matrices of the signal and
    of the noise are (band, set, channel, channel).
    """

    channels: Array
    signal: Array
    noise: Array


def tail_delays(channels: Sequence[ChannelVariances]) -> Array:
    """Return the whole samples by which to delay each channel.

    The late reverberation of spaced microphones may come from one side. Its
    correlation is only real, as the clusters need it, once that is undone.
    """
    delays = np.zeros(len(channels), int)
    if not all(channel.has_floor.any() for channel in channels):
        return delays
    rate, first = (
        channels[0].observation.basis.sampling_rate,
        _tail(channels[0]),
    )
    for index, channel in enumerate(channels[1:], start=1):
        delay, correlation = find_delay(first, _tail(channel))
        if (
            abs(delay) < _MOST_DELAY_SECONDS * rate
            and abs(correlation) > _ALIKE
        ):
            delays[index] = round(delay)
    # An advance could push a direct sound out of the signal.
    return np.asarray(delays - delays.min())


def _tail(channel: ChannelVariances) -> Array:
    """Return the reverberation above the floor, with its decay evened out."""
    observation, signal = channel.observation, channel.signal_variance()
    seconds = observation.seconds(observation.basis.positions)
    weight = np.sqrt(signal) / (signal + channel.noise_variance())
    return observation.basis.synthesise(
        observation.coefficients * weight * (seconds > MIXING_SECONDS)
    )


def find_clusters(
    basis: BandBasis,
    coefficients: Array,
    signal: Array,
    noise: Array,
    onsets: Array,
    same_room: Array,
) -> list[Clusters]:
    """Measure the correlation of the late reverberation and of the floor.

    ``signal`` and ``noise`` are the variances of the coefficients.
    """
    late = onsets[:, None] + MIXING_SECONDS * basis.sampling_rate
    moments = []
    for band in basis.slices:
        # The floor is long, and a part of it tells as much as the whole.
        is_visible = (signal[:, band] > 0.01 * noise[:, band]).sum(axis=0) > 0
        stride = 1 + is_visible.size // _FLOOR_COEFFICIENTS
        is_visible[::stride] = True
        chosen = band.start + np.flatnonzero(is_visible)
        positions = basis.positions[chosen]
        total = signal[:, chosen] + noise[:, chosen]
        share = signal[:, chosen] / total
        unit = coefficients[:, chosen] / np.sqrt(total)
        after = np.maximum(positions - late, 0) / basis.sampling_rate
        # The tail resembles the part just above the floor most.
        emphasis = (0.02 + after / (after + 0.05)) * (1.2 - (share**2) ** 2)
        usable = np.isfinite(total) & (positions > onsets[:, None])
        moments.append(_moments(unit, share, emphasis * usable, usable))
    signal_moment, signal_count, noise_moment, noise_count = map(
        np.array, zip(*moments, strict=True)
    )
    correlation = _normalised(signal_moment)
    _, labels = connected_components(same_room, directed=False)
    correlation = _smoothed(correlation, signal_count)
    noise_correlation = _smoothed(_normalised(noise_moment), noise_count)
    clusters, sizes = [], np.bincount(labels)
    for size in np.unique(sizes[sizes > 1]):
        sets = np.flatnonzero(sizes == size)
        channels = np.array([np.flatnonzero(labels == each) for each in sets])
        pick = slice(None), channels[:, :, None], channels[:, None]
        clusters.append(
            Clusters(
                channels,
                _positive_definite(correlation[pick], 1e-6),
                _positive_definite(noise_correlation[pick], _SELF_NOISE),
            )
        )
    return clusters


def _moments(
    unit: Array, share: Array, emphasis: Array, usable: Array
) -> tuple[Array, Array, Array, Array]:
    """Regress products of channels on the shares of signal and noise."""

    def gram(values: Array) -> Array:
        return np.asarray(values @ values.T)

    in_floor = (usable & (share < 0.03)).astype(float)
    noise_count = gram(in_floor)
    noise_moment = gram(unit * in_floor) / np.maximum(noise_count, 1)
    weight = np.sqrt(share * emphasis)
    norm = gram(weight * np.sqrt(share)) + 1e-30
    leak = gram(weight * np.sqrt(1 - share)) * _normalised(noise_moment)
    signal_moment = (gram(weight * unit) - leak) / norm
    signal_count = norm**2 / (gram(weight**2) + 1e-30)
    return signal_moment, signal_count, noise_moment, noise_count


def _normalised(moment: Array) -> Array:
    scale = np.sqrt(np.maximum(np.einsum("...ii->...i", moment), 0.1))
    correlation = moment / scale[..., None] / scale[..., None, :]
    np.einsum("...ii->...i", correlation)[...] = 1
    return np.asarray(np.clip(correlation, -1, 1))


def _smoothed(correlation: Array, count: Array) -> Array:
    """Let bands with few observations lean on their neighbours."""
    kernel = 0.3 ** np.abs(np.arange(-6, 7))
    mass = correlate1d(count, kernel, axis=0, mode="constant")
    nearby = correlate1d(count * correlation, kernel, axis=0, mode="constant")
    nearby /= mass + 1e-9
    own = count / (count + 30 * (1.1 - correlation**2))
    return np.asarray(own * correlation + (1 - own) * nearby)


def _positive_definite(correlation: Array, least: float) -> Array:
    np.einsum("...ii->...i", correlation)[...] = 1
    values, vectors = np.linalg.eigh(correlation)
    values = np.maximum(values, least)[..., None, :]
    return _normalised((vectors * values) @ vectors.swapaxes(-1, -2))
