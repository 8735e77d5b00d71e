"""RIRFlow as published, for one channel of samples at any scale."""

from pyfar_rirflow._paper.problems import (
    deconvolve,
    deconvolve_clipped,
    deconvolve_robust,
    denoise,
    inpaint,
)
from pyfar_rirflow._paper.settings import Paper

__all__ = [
    "Paper",
    "deconvolve",
    "deconvolve_clipped",
    "deconvolve_robust",
    "denoise",
    "inpaint",
]
