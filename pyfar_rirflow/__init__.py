"""Restore measured room impulse responses with pyfar and pyrato."""

from pyfar_rirflow import baselines, metrics, plot, synthetic
from pyfar_rirflow._api.finishing import finish
from pyfar_rirflow._api.interval import Interval
from pyfar_rirflow._api.positions import average_positions
from pyfar_rirflow._api.posterior import Posterior
from pyfar_rirflow._api.posteriors import (
    parameters,
    posterior,
    posterior_deconvolve,
    posterior_deconvolve_clipped,
    posterior_deconvolve_robust,
    posterior_inpaint,
)
from pyfar_rirflow._api.registration import register as _register
from pyfar_rirflow._api.restorations import (
    deconvolve,
    deconvolve_clipped,
    deconvolve_robust,
    denoise,
    inpaint,
)
from pyfar_rirflow._api.table import Table
from pyfar_rirflow._api.takes import combine, split
from pyfar_rirflow._batch import batch
from pyfar_rirflow._core.findings import Finding
from pyfar_rirflow._core.messages import RestorationWarning
from pyfar_rirflow._fast.settings import Fast
from pyfar_rirflow._paper import Paper
from pyfar_rirflow._report.api import write_report

__version__ = "0.1.0"

__all__ = [
    "Fast",
    "Finding",
    "Interval",
    "Paper",
    "Posterior",
    "RestorationWarning",
    "Table",
    "average_positions",
    "baselines",
    "batch",
    "combine",
    "deconvolve",
    "deconvolve_clipped",
    "deconvolve_robust",
    "denoise",
    "finish",
    "inpaint",
    "metrics",
    "parameters",
    "plot",
    "posterior",
    "posterior_deconvolve",
    "posterior_deconvolve_clipped",
    "posterior_deconvolve_robust",
    "posterior_inpaint",
    "split",
    "synthetic",
    "write_report",
]

_register({name: globals()[name] for name in __all__})
