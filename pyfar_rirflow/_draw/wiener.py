"""The posterior of Gaussian coefficients that are observed in noise.

If x has the covariance D, and y = x + noise of the covariance N, then

    x | y ~ N(W y, W N),  with the Wiener gain  W = D (D + N)^-1

(Kay, Fundamentals of Statistical Signal Processing I, 1993, section 10.6).
"""

from collections.abc import Callable

import numpy as np

from pyfar_rirflow._dsp.types import Array

# All constants are chosen by hand. The signal-to-noise ratios are of powers.
_CLEAR_CHANNEL_SNR = 100  # above this, a channel learns nothing from others
_BURIED_CHANNEL_SNR = 1e-3  # under this, an observation tells nothing
_MOST_WIENER_CHUNKS = 24  # per band, each with its own matrices


def wiener_draw(y: Array, d: Array, n: Array, e: Array | float) -> Array:
    """Return ``x = w y + sqrt(d (1 - w)) e``, with ``w = d / (d + n)``.

    The coefficients ``y`` have the signal variance ``d``, and the noise
    variance ``n``, which is infinite where nothing was observed. ``e`` is
    unit normal, or zero for the posterior mean. All shapes are equal.
    """
    # The arrays are long, so each step works in place.
    w = d + n
    np.divide(d, w, out=w)
    x = 1 - w
    x *= d
    np.sqrt(x, out=x)
    x *= e
    w *= y
    x += w
    return x


def joint_draw(
    correlation: Array,
    noise_correlation: Array,
    y: Array,
    d: Array,
    n: Array,
    e: Array,
) -> Array:
    """Draw the coefficients of one band for sets of correlated channels.

    The correlations of signal and noise are (set, channel, channel). The
    other arrays are those of `wiener_draw`, as (set, channel, time). The
    signal-to-noise ratio is taken as constant over short chunks of time, and
    each chunk has its exact matrices.
    """
    snr = d / n
    is_clear = snr >= _CLEAR_CHANNEL_SNR
    # In units of sqrt(d), the covariance of the signal is its correlation.
    D = correlation
    # Where all channels are buried, a draw of the prior is the result.
    x = np.linalg.cholesky(D) @ e

    is_visible = snr.max(axis=(0, 1)) > _BURIED_CHANNEL_SNR
    times = np.flatnonzero(is_visible & ~is_clear.all(axis=(0, 1)))
    if times.size:
        size = -(-times.size // _MOST_WIENER_CHUNKS)
        padded = np.arange(times.size + -times.size % size)
        chunks = times.take(padded, mode="clip").reshape(-1, size)

        def chunked(values: Array) -> Array:
            """Rearrange to (chunk, set, channel, time)."""
            return np.moveaxis(values.take(chunks, axis=-1), 2, 0)

        log_snr = np.log(np.clip(chunked(snr), 1e-6, 1e6))
        noise_rms = np.exp(-log_snr.mean(axis=-1, keepdims=True) / 2)
        N = noise_correlation * noise_rms * noise_rms.mT
        # W = D (D + N)^-1, and the posterior covariance is W N = L L'.
        W = np.linalg.solve(D + N, D).mT
        covariance = W @ N
        jitter = 1e-9 * np.eye(D.shape[-1])
        L = np.linalg.cholesky((covariance + covariance.mT) / 2 + jitter)
        # This is y / sqrt(d) where the chunk's ratio holds, and stays bounded
        # where a disturbance raises the noise.
        unit_y = chunked(y) / np.sqrt(chunked(d + n))
        unit_y *= np.sqrt(1 + noise_rms**2)
        x[..., chunks] = np.moveaxis(W @ unit_y + L @ chunked(e), 0, 2)

    x *= np.sqrt(d)
    x[is_clear] = wiener_draw(
        y[is_clear], d[is_clear], n[is_clear], e[is_clear]
    )
    return x


def fill_rest(
    correlation: Array,
    x: Array,
    d: Array,
    share: Array,
    normal: Callable[..., Array],
) -> None:
    """Complete a draw ``x`` of partly observed coefficients, in place.

    What lies beyond the observed ``share`` is drawn from the prior, with the
    variance ``d``. These arrays are (..., channel, time), and ``correlation``
    is (..., channel, channel). ``normal(*shape)`` returns unit normals.
    """
    is_partial = (share > 0) & (share < 1)
    times = np.flatnonzero(is_partial.reshape(-1, share.shape[-1]).any(axis=0))
    if times.size:
        share = share[..., times]
        rest = np.linalg.cholesky(correlation) @ normal(*share.shape)
        rest *= np.sqrt((1 - share) * d[..., times])
        x[..., times] = np.sqrt(share) * x[..., times] + rest
