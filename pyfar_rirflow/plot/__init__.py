"""Plots of restorations, in the style of :py:mod:`pyfar.plot`.

Every function takes ``ax`` and ``style``, and returns the axes that it drew
on. Red is measured and blue is restored. Plots of signals show the mean power
of all channels, and their titles say so. To see one channel, index the
signals, as in ``rf.plot.time(measured[0], restored[0])``.
"""

from pyfar_rirflow.plot._decay_curves import decay_curves
from pyfar_rirflow.plot._fit import fit
from pyfar_rirflow.plot._parameters import parameters
from pyfar_rirflow.plot._spectrograms import spectrograms
from pyfar_rirflow.plot._summary import summary
from pyfar_rirflow.plot._time import time

__all__ = [
    "decay_curves",
    "fit",
    "parameters",
    "spectrograms",
    "summary",
    "time",
]
