"""Round samples to the steps of an integer format."""

import numpy as np

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import Message, warn

BITS = {"PCM_16": 16, "PCM_24": 24}
_ERROR_RMS = 0.5  # in steps: rounding and triangular dither together
_LEAST_RANGE_DB = 60  # the decay that defines the reverberation time
_ROUNDING = 1e-9  # by which a peak of 1 may exceed it


def dither(samples: Array, bits: int, rng: np.random.Generator) -> Array:
    """Round with triangular dither. Silent channels stay silent."""
    peak, full_scale = np.abs(samples).max(), 2 ** (bits - 1)
    if peak > 1 + _ROUNDING:
        raise ValueError(
            Message(
                "The peak is {level:.3g} dB over full scale, so "
                "{bits}-bit samples would clip. To lower it, {normalizing}.",
                level=20 * np.log10(peak),
                bits=bits,
            )
        )
    if peak:
        depth = 20 * np.log10(peak * full_scale / _ERROR_RMS)
        if depth < _LEAST_RANGE_DB:
            warn(
                Message(
                    "The noise of {bits}-bit samples is only {depth:.0f} dB "
                    "under the peak, and hides the decay. To raise the level, "
                    "{normalizing}.",
                    bits=bits,
                    depth=depth,
                )
            )
    noise = rng.triangular(-1, 0, 1, samples.shape)
    noise *= samples.any(axis=-1, keepdims=True)
    steps = np.round(samples * full_scale + noise)
    return np.asarray(np.clip(steps, -full_scale, full_scale - 1) / full_scale)
