"""Names for the bands of the model that do not depend on a signal's length.

The transform moves each edge by a few percent, to where it is quick.
"""

import numpy as np
import pyfar as pf

from pyfar_rirflow._core.types import Array

OCTAVES = 1000 * 2.0 ** np.arange(-4, 5)  # 63 Hz to 16 kHz
# An edge between the three bands of an octave is 17 % from the octave's own.
_EDGE_TOLERANCE = 0.1
_LEAST_TOP_BAND = 0.15  # of its lower edge; the model has no narrower one
_CENTRE_TOLERANCE = 0.015  # the nominal 16 Hz are exactly 15.85 Hz


def nearest_octave(frequencies: Array) -> Array:
    """Return the index in `OCTAVES` of the octave nearest each frequency."""
    distances = np.abs(np.log(frequencies[:, None] / OCTAVES))
    return np.asarray(distances.argmin(axis=1))


def nominal_edges(edges: Array) -> Array:
    """Move edges onto those of the octaves, and space the others evenly."""
    *_, octaves = pf.constants.fractional_octave_frequencies_exact(
        1, (16, 500000)
    )
    octaves = octaves[octaves * (1 + _LEAST_TOP_BAND) <= edges[-1]]
    is_near = np.abs(edges[:-1, None] / octaves - 1) < _EDGE_TOLERANCE
    index, octave = np.nonzero(is_near)
    known = [0, *index, edges.size - 1], [0, *octaves[octave], edges[-1]]
    return np.asarray(np.interp(np.arange(edges.size), *known))


def nominal_centres(edges: Array) -> Array:
    """Return the middle of each band: a nominal octave, or three digits."""
    centres = np.sqrt(np.maximum(edges[:-1], edges[1] / 2) * edges[1:])
    octaves = pf.constants.fractional_octave_frequencies_nominal(
        1, (16, 16000)
    )
    rounded = np.array([float(f"{centre:.3g}") for centre in centres])
    band, octave = np.nonzero(
        np.abs(centres[:, None] / octaves - 1) < _CENTRE_TOLERANCE
    )
    rounded[band] = octaves[octave]
    return rounded
