"""Find and apply delays, to a fraction of a sample."""

import numpy as np
from scipy import fft, optimize

from pyfar_rirflow._dsp.types import Array


def find_delay(
    later: Array, earlier: Array, whitening: float = 0
) -> tuple[float, float]:
    """Return the delay in samples, and the correlation there from -1 to 1.

    This is the peak of the generalised cross-correlation (Knapp and Carter,
    1976) of two (..., sample) arrays, summed over all axes but the last. The
    cross-spectrum is divided by its magnitude to the power of ``whitening``.
    """
    size = fft.next_fast_len(later.shape[-1] + earlier.shape[-1], real=True)
    one = fft.rfft(later, size).reshape(-1, size // 2 + 1)
    other = fft.rfft(earlier, size).reshape(-1, size // 2 + 1)
    cross = np.sum(one * other.conj(), axis=0)
    weights = (
        np.abs(cross) + 1e-15 * np.abs(cross).max() + 1e-150
    ) ** -whitening
    cross *= weights
    correlation = fft.irfft(cross, size)
    peak = int(np.abs(correlation).argmax())
    sign = np.sign(correlation[peak])
    if peak >= later.shape[-1]:  # Negative lags lie at the end.
        peak -= size
    # Between the samples, the correlation is the sum of its Fourier series.
    turn = 2j * np.pi * fft.rfftfreq(size)
    found = optimize.minimize_scalar(
        lambda lag: -sign * (cross @ np.exp(turn * (peak + lag))).real,
        bounds=(-1, 1),
        options={"xatol": 1e-3},
    )
    norms = [np.sum(weights * np.abs(x) ** 2) ** 0.5 for x in (one, other)]
    return peak + found.x, -sign * found.fun / (norms[0] * norms[1] or 1)


def delayed(samples: Array, delay: float, n_samples: int) -> Array:
    """Delay (..., sample), and return its first ``n_samples``.

    The ``delay`` is in samples, and may be fractional or negative.
    """
    longest = max(samples.shape[-1], n_samples)
    size = fft.next_fast_len(longest + int(abs(delay)) + 1, real=True)
    turn = np.exp(-2j * np.pi * fft.rfftfreq(size) * delay)
    shifted = fft.irfft(fft.rfft(samples, size) * turn, size)
    return shifted[..., :n_samples]
