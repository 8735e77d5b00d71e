"""The posterior of Gaussian coefficients that are observed in noise.

If x has the covariance D, and y = x + noise of the covariance N, then

    x | y ~ N(W y, W N),  with the Wiener gain  W = D (D + N)^-1

(Kay, Fundamentals of Statistical Signal Processing I, 1993, section 10.6).
For several channels, a draw x_0 of the prior and a draw n_0 of the noise give
the draw ``x_0 + W (y - x_0 - n_0)``. That is Matheron's rule.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pyfar_rirflow._draw.coherence import Correlations
from pyfar_rirflow._dsp.types import Array

# It is called with a shape, and returns unit normals, or zeros for the mean.
Normal: TypeAlias = Callable[..., Array]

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


def prior_draw(correlations: Correlations, normal: Normal) -> Array:
    """Draw one band of a room at unit variance, (channel, time)."""
    last, faster = np.linalg.cholesky(correlations.slopes)
    share = correlations.last_share
    x = last @ normal(len(last), share.size)
    is_mixed = share < 1
    share = share[is_mixed]
    x[:, is_mixed] *= np.sqrt(share)
    x[:, is_mixed] += np.sqrt(1 - share) * (
        faster @ normal(len(x), share.size)
    )
    return x


def joint_draw(
    correlations: Correlations, y: Array, d: Array, n: Array, normal: Normal
) -> Array:
    """Draw the coefficients of one band for the channels of a room.

    The arrays are those of `wiener_draw`, as (channel, time). The
    signal-to-noise ratio and the shares of the slopes are taken as constant
    over short chunks of time, and each chunk has its exact matrices.
    """
    # All of this is in units of sqrt(d). Where all channels are buried, the
    # draw of the prior is the result.
    x = prior_draw(correlations, normal)
    snr = d / n
    is_clear = snr >= _CLEAR_CHANNEL_SNR
    clear = wiener_draw(y[is_clear], d[is_clear], n[is_clear], x[is_clear])

    is_visible = snr.max(axis=0) > _BURIED_CHANNEL_SNR
    times = np.flatnonzero(is_visible & ~is_clear.all(axis=0))
    if times.size:
        size = -(-times.size // _MOST_WIENER_CHUNKS)
        padded = np.arange(times.size + -times.size % size)
        chunks = times.take(padded, mode="clip").reshape(-1, size)

        def chunked(values: Array) -> Array:
            """Rearrange to (chunk, channel, time)."""
            return values.take(chunks, axis=1).swapaxes(0, 1)

        share = correlations.last_share[chunks].mean(axis=1)
        D = np.tensordot(
            np.column_stack([share, 1 - share]), correlations.slopes, 1
        )
        log_snr = np.log(np.clip(chunked(snr), 1e-6, 1e6))
        noise_rms = np.exp(-log_snr.mean(axis=-1, keepdims=True) / 2)
        N = correlations.noise * noise_rms * noise_rms.mT
        # This is y / sqrt(d) where the chunk's ratio holds, and stays bounded
        # where a disturbance raises the noise.
        unit_y = chunked(y) / np.sqrt(chunked(d + n))
        unit_y *= np.sqrt(1 + noise_rms**2)
        x_0 = chunked(x)
        n_0 = np.linalg.cholesky(correlations.noise) @ normal(*x_0.shape)
        n_0 *= noise_rms
        drawn = x_0 + D @ np.linalg.solve(D + N, unit_y - x_0 - n_0)
        x[:, chunks] = drawn.swapaxes(0, 1)

    x *= np.sqrt(d)
    x[is_clear] = clear
    return x


def fill_rest(
    correlation: Array,
    x: Array,
    d: Array,
    share: Array,
    normal: Normal,
) -> None:
    """Complete a draw ``x`` of partly observed coefficients, in place.

    What lies beyond the observed ``share`` is drawn from the prior, with the
    variance ``d``. These arrays are (..., channel, time), and ``correlation``
    is (..., channel, channel).
    """
    is_partial = (share > 0) & (share < 1)
    times = np.flatnonzero(is_partial.reshape(-1, share.shape[-1]).any(axis=0))
    if times.size:
        share = share[..., times]
        rest = np.linalg.cholesky(correlation) @ normal(*share.shape)
        rest *= np.sqrt((1 - share) * d[..., times])
        x[..., times] = np.sqrt(share) * x[..., times] + rest
