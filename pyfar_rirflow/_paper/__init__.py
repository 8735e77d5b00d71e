"""RIRFlow as published, for one channel of samples at any scale.

The source is K. Y. Lee, N. Meyer-Kahlen, S. J. Schlecht and V. Välimäki,
"Solving Room Impulse Response Inverse Problems Using Flow Matching with
Analytic Wiener Denoiser," arXiv:2602.00652, 2026. The code has its symbols:
x is the response, y the measurement, H the convolution with the excitation,
sigma the RMS of the noise n, and t the time of the flow, from 0 to 1.

sampler.py      Algorithm 1, and the Wiener denoiser of its first step.
operators.py    What a measurement does to a response: convolve, mask, clip.
refinement.py   The second step, which brings in the measurement.
likelihood.py   Deconvolution without the prior: units, fits and noise levels.
problems.py     The settings, the five inverse problems and their warnings.
"""

from pyfar_rirflow._paper.problems import (
    Paper,
    deconvolve,
    deconvolve_clipped,
    deconvolve_robust,
    denoise,
    inpaint,
)

__all__ = [
    "Paper",
    "deconvolve",
    "deconvolve_clipped",
    "deconvolve_robust",
    "denoise",
    "inpaint",
]
