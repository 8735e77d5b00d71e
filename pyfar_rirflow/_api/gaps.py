"""Turn the forms of ``gaps`` into one mask."""

import numpy as np
from numpy.typing import ArrayLike

from pyfar_rirflow._api.arguments import real_array
from pyfar_rirflow._api.checks import MIN_SECONDS
from pyfar_rirflow._core.types import Array

_FORMS = "(start, stop), a sequence of such pairs, or a boolean array"


def missing_mask(
    gaps: ArrayLike, unit: str, shape: tuple[int, ...], sampling_rate: float
) -> Array:
    """Return a mask of this shape that is true where samples are missing."""
    if unit not in ("samples", "s"):
        raise ValueError(f'unit must be "samples" or "s", not {unit!r}.')
    try:
        is_mask = np.asarray(gaps).dtype == bool
    except ValueError:
        is_mask = False
    if is_mask:
        mask = np.asarray(gaps)
    else:
        mask = np.zeros(shape[-1], bool)
        for start, stop in _limits(gaps, unit, shape[-1], sampling_rate):
            mask[start:stop] = True
    try:
        if mask.shape[-1:] != shape[-1:]:
            raise ValueError
        missing = np.broadcast_to(mask, shape)
    except ValueError:
        raise ValueError(
            f"The boolean gaps have the shape {mask.shape}, but the signal's "
            f"samples have {shape}. Give one value per sample."
        ) from None
    left = shape[-1] - mask.sum(axis=-1).max()
    if left < MIN_SECONDS * sampling_rate:
        raise ValueError(
            f"The gaps cover all of the signal but {left} samples. Leave at "
            f"least {MIN_SECONDS * 1e3:g} ms; a boolean array is true where "
            "samples are missing."
        )
    return missing


def _limits(
    gaps: ArrayLike, unit: str, n_samples: int, sampling_rate: float
) -> Array:
    given = real_array(gaps, "gaps", _FORMS)
    if given.size and (given.ndim not in (1, 2) or given.shape[-1] != 2):
        raise ValueError(
            f"gaps must be {_FORMS}, not an array of shape {given.shape}."
        )
    given = given.reshape(-1, 2)
    per_unit = sampling_rate if unit == "s" else 1
    limits = np.round(given * per_unit)
    if unit == "samples" and np.abs(limits - given).max(initial=0) > 1e-6:
        raise ValueError(
            'gaps has fractional limits, but unit is "samples". Pass '
            'unit="s" for seconds, or round the limits.'
        )
    for (start, stop), shown in zip(limits, given, strict=True):
        gap = f"The gap ({shown[0]:.10g}, {shown[1]:.10g})"
        if start >= stop:
            raise ValueError(
                f"{gap} is reversed or empty. Give (start, stop), with the "
                "stop at least one sample after the start."
            )
        if start < 0 or stop > n_samples:
            raise ValueError(
                f"{gap} reaches outside the signal, which runs from 0 to "
                f"{n_samples / per_unit:.10g} {unit}. Check the limits and "
                "their unit."
            )
    return limits.astype(int)
