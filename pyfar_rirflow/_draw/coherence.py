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

# All constants are chosen by hand.
_LONGEST_TAIL_DELAY_SECONDS = 0.003  # for microphones up to a metre apart
_LEAST_TAIL_CORRELATION = 0.3  # for a delay; diffuse tails correlate by less
_VISIBLE_TAIL_SNR = 0.01  # the power ratio from which all coefficients count
_N_FLOOR_COEFFICIENTS = 2000  # about so many of the others count, per band
_PURE_NOISE_SHARE = 0.03  # under this w, a coefficient shows only noise
_NEIGHBOUR_BAND_WEIGHT = 0.3  # per band of distance, in smoothing
_NEIGHBOUR_BAND_COUNT = 30  # the coefficients that the neighbours count for
# No mix of channels counts as quieter than this share of the noise. Otherwise
# the posterior would trust that mix, and amplify the errors of the model.
_SELF_NOISE_SHARE = 0.1


@dataclass(frozen=True)
class Clusters:
    """Sets of correlated channels, all of one size.

    ``channels`` is (set, channel). The correlation matrices of the ``signal``
    and of the ``noise`` are (band, set, channel, channel).
    """

    channels: Array
    signal: Array
    noise: Array


def tail_delays(channels: Sequence[ChannelVariances]) -> Array:
    """Return the delays in whole samples that align the tails, (channel,).

    The late reverberation may reach spaced microphones from one side. A real
    correlation matrix cannot describe such a delay, so it is taken out first.
    """
    delays = np.zeros(len(channels), int)
    if not all(channel.has_floor.any() for channel in channels):
        return delays
    rate = channels[0].observation.basis.sampling_rate
    reference = _whitened_tail(channels[0])
    for index, channel in enumerate(channels[1:], start=1):
        delay, correlation = find_delay(reference, _whitened_tail(channel))
        if (
            abs(delay) < _LONGEST_TAIL_DELAY_SECONDS * rate
            and abs(correlation) > _LEAST_TAIL_CORRELATION
        ):
            delays[index] = round(delay)
    # A negative delay could push a direct sound out of the signal.
    return delays - delays.min()


def _whitened_tail(channel: ChannelVariances) -> Array:
    """Return the reverberation above the floor at an even level, (sample,)."""
    observation = channel.observation
    signal = channel.signal_variance()
    weight = np.sqrt(signal) / (signal + channel.noise_variance())
    is_late = observation.seconds(observation.basis.positions) > MIXING_SECONDS
    tail = np.where(is_late, observation.coefficients * weight, 0)
    return observation.basis.synthesise(tail)


def find_clusters(
    basis: BandBasis,
    coefficients: Array,
    signal: Array,
    noise: Array,
    onsets: Array,
    same_room: Array,
) -> list[Clusters]:
    """Measure the correlations of the late reverberation and of the floor.

    The ``coefficients``, and their variances ``signal`` and ``noise``, are
    (channel, coefficient). ``onsets`` is (channel,) in samples. ``same_room``
    is (channel, channel), and marks the pairs that may be correlated.
    """
    late = onsets[:, None] + MIXING_SECONDS * basis.sampling_rate
    moments = []
    for band in basis.slices:
        # The floor is long, and a part of it tells as much as the whole.
        is_visible = signal[:, band] > _VISIBLE_TAIL_SNR * noise[:, band]
        is_chosen = np.count_nonzero(is_visible, axis=0) > 0
        is_chosen[:: 1 + is_chosen.size // _N_FLOOR_COEFFICIENTS] = True
        chosen = band.start + np.flatnonzero(is_chosen)
        positions = basis.positions[chosen]
        total = signal[:, chosen] + noise[:, chosen]
        w = signal[:, chosen] / total
        z = coefficients[:, chosen] / np.sqrt(total)
        is_usable = np.isfinite(total) & (positions > onsets[:, None])
        # The buried tail most resembles what is late and near the floor.
        seconds = np.maximum(positions - late, 0) / basis.sampling_rate
        emphasis = (0.02 + seconds / (seconds + 0.05)) * (1.2 - (w**2) ** 2)
        emphasis = np.where(is_usable, emphasis, 0)
        moments.append(_moments(z, w, emphasis, is_usable))
    S, signal_count, N, noise_count = np.stack(moments, axis=1)
    S = _smoothed(_normalised(S), signal_count)
    N = _smoothed(_normalised(N), noise_count)

    # Rooms with equally many channels are stacked, and drawn together.
    _, room_of = connected_components(same_room, directed=False)
    sizes = np.bincount(room_of)
    clusters = []
    for size in np.unique(sizes[sizes > 1]):
        rooms = np.flatnonzero(sizes == size)
        channels = np.array([np.flatnonzero(room_of == x) for x in rooms])
        pairs = slice(None), channels[:, :, None], channels[:, None]
        clusters.append(
            Clusters(
                channels,
                _positive_definite(S[pairs], 1e-6),
                _positive_definite(N[pairs], _SELF_NOISE_SHARE),
            )
        )
    return clusters


def _moments(
    z: Array, w: Array, emphasis: Array, is_usable: Array
) -> tuple[Array, Array, Array, Array]:
    """Estimate S and N in one band, from arrays (channel, coefficient).

    Return S, the effective number of its coefficients, N, and the number of
    its coefficients. Each is (channel, channel), and not yet normalised.
    """

    def gram(values: Array) -> Array:
        return values @ values.T

    floor_weight = (is_usable & (w < _PURE_NOISE_SHARE)).astype(float)
    noise_count = gram(floor_weight)
    N = gram(z * floor_weight) / np.maximum(noise_count, 1)

    # Weighted least squares for S, with the term of N subtracted.
    weight = np.sqrt(w * emphasis)
    norm = gram(weight * np.sqrt(w)) + 1e-30
    noise_term = gram(weight * np.sqrt(1 - w)) * _normalised(N)
    S = (gram(weight * z) - noise_term) / norm
    signal_count = norm**2 / (gram(weight**2) + 1e-30)
    return S, signal_count, N, noise_count


def _normalised(moment: Array) -> Array:
    """Turn second moments into correlations, (..., channel, channel)."""
    scale = np.sqrt(np.maximum(np.einsum("...ii->...i", moment), 0.1))
    correlation = moment / scale[..., None] / scale[..., None, :]
    np.einsum("...ii->...i", correlation)[...] = 1
    return np.clip(correlation, -1, 1)


def _smoothed(correlation: Array, count: Array) -> Array:
    """Move a correlation from few coefficients towards the nearby bands.

    Both arrays are (band, channel, channel).
    """
    kernel = _NEIGHBOUR_BAND_WEIGHT ** np.abs(np.arange(-6, 7))
    mass = correlate1d(count, kernel, axis=0, mode="constant")
    nearby = correlate1d(count * correlation, kernel, axis=0, mode="constant")
    nearby /= mass + 1e-9
    # A correlation near 1 or -1 needs fewer coefficients.
    own = count / (count + _NEIGHBOUR_BAND_COUNT * (1.1 - correlation**2))
    return own * correlation + (1 - own) * nearby


def _positive_definite(correlation: Array, least: float) -> Array:
    """Raise the eigenvalues of (..., channel, channel) to a least value."""
    np.einsum("...ii->...i", correlation)[...] = 1
    values, vectors = np.linalg.eigh(correlation)
    values = np.maximum(values, least)[..., None, :]
    return _normalised((vectors * values) @ vectors.mT)
