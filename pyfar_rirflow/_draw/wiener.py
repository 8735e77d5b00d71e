"""The posterior of Gaussian coefficients that are observed in noise.

If x has the covariance D, and y = x + noise of the covariance N, then

    x | y ~ N(W y, W N),  with the Wiener gain  W = D (D + N)^-1

(Kay, Fundamentals of Statistical Signal Processing I, 1993, section 10.6).
"""

from collections.abc import Callable

import numpy as np

from pyfar_rirflow._dsp.types import Array

_CLEAR_SNR = 100  # above this, a channel has nothing to learn from others
_MAX_CHUNKS = 24


def wiener_draw(
    observed: Array, signal: Array, noise: Array, normal: Array | float
) -> Array:
    """Return ``w y + sqrt(d (1 - w)) e``, with ``w = d / (d + n)``.

    ``signal`` is d and ``noise`` is n, which is infinite where nothing was
    observed. With ``normal`` zero, this is the posterior mean.
    """
    gain = signal + noise
    np.divide(signal, gain, out=gain)
    drawn = 1 - gain
    drawn *= signal
    np.sqrt(drawn, out=drawn)
    drawn *= normal
    gain *= observed
    drawn += gain
    return np.asarray(drawn)


def joint_draw(
    correlation: Array,
    noise_correlation: Array,
    observed: Array,
    signal: Array,
    noise: Array,
    normal: Array,
) -> Array:
    """Do the same for one band of correlated channels.

    Matrices are (set, channel, channel), the rest (set, channel, time). The
    ratio of noise to signal is held over short chunks of time, and each chunk
    has its exact matrices.
    """
    snr = signal / noise
    is_clear = snr >= _CLEAR_SNR
    unit = np.linalg.cholesky(correlation) @ normal
    between = np.flatnonzero(
        (snr.max(axis=(0, 1)) > 1e-3) & ~is_clear.all(axis=(0, 1))
    )
    if between.size:
        size = -(-between.size // _MAX_CHUNKS)
        padded = np.arange(between.size + -between.size % size)
        chunks = between.take(padded, mode="clip").reshape(-1, size)

        def chunked(values: Array) -> Array:
            return np.moveaxis(values.take(chunks, axis=-1), 2, 0)

        log_snr = np.log(np.clip(chunked(snr), 1e-6, 1e6))
        ratio = np.exp(-log_snr.mean(axis=-1, keepdims=True) / 2)
        disturbance = noise_correlation * ratio * ratio.mT
        gain = np.linalg.solve(correlation + disturbance, correlation).mT
        covariance = gain @ disturbance
        jitter = 1e-9 * np.eye(correlation.shape[-1])
        root = np.linalg.cholesky((covariance + covariance.mT) / 2 + jitter)
        # This is observed / sqrt(signal) where the chunk's ratio holds, and
        # stays bounded where a disturbance raises the noise.
        scaled = chunked(observed) / np.sqrt(chunked(signal + noise))
        scaled *= np.sqrt(1 + ratio**2)
        drawn = gain @ scaled + root @ chunked(normal)
        unit[..., chunks] = np.moveaxis(drawn, 0, 2)
    unit *= np.sqrt(signal)
    unit[is_clear] = wiener_draw(
        *(values[is_clear] for values in (observed, signal, noise, normal))
    )
    return np.asarray(unit)


def fill_rest(
    correlation: Array,
    drawn: Array,
    signal: Array,
    share: Array,
    normal: Callable[..., Array],
) -> None:
    """Complete coefficients of which only a ``share`` was observed, in place.

    The rest is drawn from the prior. Arrays are (..., channel, time).
    """
    is_partial = (share > 0) & (share < 1)
    where = np.flatnonzero(is_partial.reshape(-1, share.shape[-1]).any(axis=0))
    if where.size:
        share = share[..., where]
        rest = np.linalg.cholesky(correlation) @ normal(*share.shape)
        rest *= np.sqrt((1 - share) * signal[..., where])
        drawn[..., where] = np.sqrt(share) * drawn[..., where] + rest
