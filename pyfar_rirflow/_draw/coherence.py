"""Measure how the channels of one room are correlated, slope by slope.

Each slope has its own covariance over the channels, since a slow decay may
come from one door while the fast one is diffuse. The fit gives the diagonals.
For the rest, let z be a coefficient over its standard deviation. Its variance
has the shares a_0^2 of the slope that enters the floor, a_1^2 of all faster
terms, and c^2 of the noise. In a band, two channels then have

    E[z_i z_j] = a_0i a_0j R_0ij + a_1i a_1j R_1ij + c_i c_j N_ij

The correlation N of the noise is measured in the floor. Least squares over
time give R_0 and R_1 of each pair, from normal equations A R = b. Those of
nearby bands are added. Coincident microphones have one correlation at all
frequencies. Where the bands predict each other that well, all are added.
"""

from dataclasses import dataclass

import numpy as np

from pyfar_rirflow._draw.shrinkage import normalised, shrunk
from pyfar_rirflow._dsp.basis import BandBasis
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._fit.decay import Decay

# All constants are chosen by hand.
# The last slope is the chord of the decay in dB between these multiples of the
# time at which it meets the floor.
_LAST_SLOPE_TIMES = np.array([1.4, 2])
_VISIBLE_TAIL_SNR = 0.01  # the power ratio from which all coefficients count
_N_FLOOR_COEFFICIENTS = 2000  # about so many of the others count, per band
_PURE_NOISE_SHARE = 0.03  # of the decay, under which only noise shows
_EQUAL_SLOPES_COUNT = 3  # the coefficients for which R_0 = R_1 is presumed
_NEARBY_BAND_OCTAVES = 0.25  # over which the weight of a band falls by e
# All bands count equally unless they predict each other so much worse than the
# nearby ones do, as a ratio of squared errors.
_ALL_BANDS_TOLERANCE = 1.2
_FULL_BAND_COUNT = 50  # of coefficients, from which bands count about equally
# No mix of channels counts as quieter than these shares of the noise and of a
# slope. The posterior would trust such a mix, and amplify the model's errors.
_SELF_NOISE_SHARE = 0.1
_LEAST_MIX_SHARE = 1e-6


@dataclass(frozen=True)
class Correlations:
    """The correlation matrices of one room in one band.

    ``slopes`` holds R_0 and R_1, (2, channel, channel), and ``noise`` is N.
    ``last_share`` is the share of the last slope in the decay, (time,).
    """

    slopes: Array
    noise: Array
    last_share: Array


def last_slope_share(basis: BandBasis, decay: Decay, onset: float) -> Array:
    """Return the share of the slope that enters the floor, (coefficient,).

    It is read from the shape of the decay, since any term may be that slope.
    The ``onset`` is in samples.
    """
    time = np.maximum(basis.positions - onset, 0) / basis.sampling_rate
    d = decay.along_bands(time, basis.widths)
    above_floor = np.where(d > basis.spread(decay.noise), time, 0)
    crossing = np.maximum.reduceat(above_floor, basis.bounds[:-1])
    crossing += basis.spacing / basis.sampling_rate
    ends = np.outer(crossing, _LAST_SLOPE_TIMES)
    t_1, t_2 = basis.spread(ends.T)
    level_1, level_2 = basis.spread(np.log(decay.variance(ends)).T)
    chord = level_1 + (level_2 - level_1) * (time - t_1) / (t_2 - t_1)
    return np.where(time < t_1, np.exp(np.minimum(chord - np.log(d), 0)), 1)


def measure_correlations(
    basis: BandBasis, y: Array, d: Array, n: Array, last_share: Array
) -> list[Correlations]:
    """Return the correlations in each band.

    The coefficients ``y``, and the variances ``d`` of their decay and ``n`` of
    their noise, are (channel, coefficient). Where n is infinite, a coefficient
    does not count. ``last_share`` is (coefficient,).
    """
    n_channels = len(y)
    # The sums hold A, b and the noise's part of b, in this order.
    sums = np.empty((basis.n_bands, 2, 4, n_channels, n_channels), np.float32)
    noises = []
    for number, band in enumerate(basis.slices):
        sums[number], N = _band_sums(
            y[:, band], d[:, band], n[:, band], last_share[band]
        )
        noises.append(N)
    weights = _pooling_weights(basis.centres, sums[:, 0, 0], sums[:, 0, 2])
    return [
        Correlations(
            _slopes(np.tensordot(weight, sums, 1)), N, last_share[band]
        )
        for weight, N, band in zip(weights, noises, basis.slices, strict=True)
    ]


def _band_sums(
    y: Array, d: Array, n: Array, last_share: Array
) -> tuple[Array, Array]:
    """Return the sums of one band, (slope, sum, channel, channel), and N."""

    def gram(values: Array) -> Array:
        return values @ values.T

    # The floor is long, and a part of it tells as much as the whole.
    is_chosen = np.count_nonzero(d > _VISIBLE_TAIL_SNR * n, axis=0) > 0
    is_chosen[:: 1 + is_chosen.size // _N_FLOOR_COEFFICIENTS] = True
    y, d, n, last_share = (x[..., is_chosen] for x in (y, d, n, last_share))
    z = y / np.sqrt(d + n)
    w = d / (d + n)
    a = np.sqrt([w * last_share, w * (1 - last_share)])
    c = np.sqrt(1 - w)

    in_floor = np.where(np.isfinite(n) & (w < _PURE_NOISE_SHARE), 1.0, 0.0)
    count = np.maximum(gram(in_floor), 1)
    N = normalised(gram(z * in_floor) / count)
    N = shrunk(N, 1 / count, 0, _SELF_NOISE_SHARE)

    sums = []
    for a_k in a:
        overlap = gram(a_k * c)
        b = gram(a_k * z) - overlap * N
        sums.append([gram(a_k * a[0]), gram(a_k * a[1]), b, overlap])
    return np.array(sums), N


def _pooling_weights(centres: Array, counts: Array, products: Array) -> Array:
    """Return how much each band counts for each, by cross-validation.

    ``counts`` and ``products`` are A and b of the last slope alone, (band,
    channel, channel). ``centres`` is in Hz, and the result is (band, band).
    """
    first, second = np.triu_indices(counts.shape[-1], 1)
    count = np.median(counts[:, first, second], axis=1) + 1e-9
    R = normalised(products / (counts + 1e-9))[:, first, second]
    band_weight = count / (count + _FULL_BAND_COUNT)
    # Unrelated pairs are alike in all bands, and must not outvote the others.
    pair_weight = (band_weight @ R**2) ** 2

    octaves = np.log2(centres)
    distance = np.abs(octaves - octaves[:, None])

    def error(weights: Array) -> float:
        others = np.where(distance > 0, weights * count, 0)
        predicted = others @ R / others.sum(axis=1, keepdims=True)
        return band_weight @ (R - predicted) ** 2 @ pair_weight

    nearby = np.exp(-distance / _NEARBY_BAND_OCTAVES, dtype=np.float32)
    equal = np.ones_like(nearby)
    is_alike = error(equal) < _ALL_BANDS_TOLERANCE * error(nearby)
    return equal if is_alike else nearby


def _slopes(sums: Array) -> Array:
    """Solve the normal equations for R_0 and R_1, (2, channel, channel)."""
    (A_00, A_01, *first), (_, A_11, *second) = sums.astype(float)
    # Where one slope is hardly seen, it takes the correlation of the other.
    A_00 += _EQUAL_SLOPES_COUNT + 1e-3
    A_11 += _EQUAL_SLOPES_COUNT + 1e-3
    A_01 -= _EQUAL_SLOPES_COUNT
    A_inv = np.array([[A_11, -A_01], [-A_01, A_00]]) / (A_00 * A_11 - A_01**2)
    slopes = []
    for k, row in enumerate(A_inv):
        R, noise = row[0] * first + row[1] * second
        noise_ratio = max(np.median(noise.diagonal()), 0)
        slopes.append(
            shrunk(normalised(R), row[k], noise_ratio, _LEAST_MIX_SHARE)
        )
    return np.array(slopes)
