"""The posterior of a Gaussian coefficient that is observed in noise."""

import numpy as np

from pyfar_rirflow._core.types import Array


def wiener_draw(
    observed: Array, signal: Array, noise: Array, normal: Array | float
) -> Array:
    """Return ``w y + sqrt(d (1 - w)) e``, with ``w = d / (d + n)``.

    ``signal`` is d and ``noise`` is n, which is infinite where nothing was
    observed. With ``normal`` zero, this is the posterior mean.
    """
    gain = signal / (signal + noise)
    return np.asarray(gain * observed + np.sqrt(signal * (1 - gain)) * normal)
