"""Take out of a correlation matrix what chance has put into it.

From T coefficients, C unrelated channels with the variance s have eigenvalues
up to ``s (1 + sqrt(C / T))^2`` (Marchenko and Pastur, Mat. Sb. 72(4), 1967).
Only larger ones are sounds that many channels share. Of the rest, only the
entries stay that stand out of their sampling error, such as those of two ears
(Fan, Liao and Mincheva, J. R. Stat. Soc. B 75(4), 2013).
"""

import numpy as np

from pyfar_rirflow._dsp.types import Array

# A diagonal that the noise has made smaller than this is not scaled up to 1.
# The value is chosen by hand.
_LEAST_DIAGONAL = 0.1


def shrunk(
    R: Array, variance: Array, noise_ratio: float, least: float
) -> Array:
    """Return a valid correlation matrix for the estimate R.

    R and the sampling ``variance`` of its entries are (channel, channel).
    Noise with ``noise_ratio`` times its power was subtracted from R. No
    eigenvalue of the result is much under ``least``.
    """
    n_channels = len(R)
    T = (1 + noise_ratio) ** 2 / np.median(variance)
    values, vectors = np.linalg.eigh(R)

    # Find the most of the smallest eigenvalues that chance can explain. Each
    # larger one uses up one of the coefficients.
    C = np.arange(1, n_channels + 1)
    mean = np.maximum(np.cumsum(values) / C, 0)
    T_left = np.maximum(T - (n_channels - C), 1)
    edge = (mean + noise_ratio) * (1 + np.sqrt((C - 1) / T_left)) ** 2
    n_chance = C[values <= np.maximum(edge - noise_ratio, values[0])][-1]
    own = mean[n_chance - 1]
    shared = vectors[:, n_chance:]
    common = shared * (values[n_chance:] - own) @ shared.T

    # This is the universal threshold for the C - 1 partners of a channel.
    rest = R - common
    share = (np.maximum(rest.diagonal(), 0) + noise_ratio) / (1 + noise_ratio)
    threshold = 2 * np.log(n_channels - 1) * variance * np.outer(share, share)
    rest[rest**2 < threshold] = 0
    np.fill_diagonal(rest, own)

    values, vectors = np.linalg.eigh(common + rest)
    return normalised(vectors * np.maximum(values, least) @ vectors.T)


def normalised(moment: Array) -> Array:
    """Turn second moments into correlations, (..., channel, channel)."""
    diagonal = np.einsum("...ii->...i", moment)
    scale = np.sqrt(np.maximum(diagonal, _LEAST_DIAGONAL))
    correlation = moment / scale[..., None] / scale[..., None, :]
    np.einsum("...ii->...i", correlation)[...] = 1
    return np.clip(correlation, -1, 1)
