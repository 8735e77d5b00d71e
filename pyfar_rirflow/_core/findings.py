"""What was found in a measurement, as values."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal[
    "hum",
    "fade-out",
    "quantisation",
    "echo",
    "disturbance",
    "possible echo",
    "possible disturbance",
    "no decay",
    "not a response",
    "several responses",
    "interrupted noise",
    "clipping",
    "coarse quantisation",
    "uncertain decay",
    "decay time out of range",
    "wrong noise level",
    "hidden direct sound",
    "unfinished inpainting",
    "missing excitation",
    "late response",
    "short recording",
    "repaired clipping",
    "disturbed recording",
    "dropout",
    "late start",
    "clock offset",
    "different takes",
    "heavy clipping",
    "disturbed sweep",
    "long dropout",
    "distortion",
    "loud disturbance",
    "lost samples",
    "missed beginning",
    "other sweep",
    "swapped signals",
    "unfinished deconvolution",
]


@dataclass(frozen=True)
class Found:
    """One finding in one channel; ``time`` is in seconds."""

    kind: Kind
    time: float = math.nan
    size: float = math.nan
    frequencies: tuple[float, ...] = ()
