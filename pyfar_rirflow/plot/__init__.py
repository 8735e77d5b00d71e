"""Plots of restorations, in the style of :py:mod:`pyfar.plot`.

Every function takes ``ax`` and ``style``, and returns the axes that it drew
on. Red is measured and blue is restored. Plots of signals show the mean power
of all channels, and their titles say so. To see one channel, index the
signals, as in ``rf.plot.time(measured[0], restored[0])``.
"""

# The docstring above is part of the manual. The files in reading order:
#
# _axes.py        levels to draw, axes, labels and the legend of all plots
# _decay.py       decay_curves and fit
# _summary.py     time, spectrograms and summary
# _marks.py       marks for findings, gaps and the synthetic part
# _division.py    the plain spectral division, to compare a deconvolution with
# _parameters.py  parameters

from pyfar_rirflow.plot._decay import decay_curves, fit
from pyfar_rirflow.plot._parameters import parameters
from pyfar_rirflow.plot._summary import spectrograms, summary, time

__all__ = [
    "decay_curves",
    "fit",
    "parameters",
    "spectrograms",
    "summary",
    "time",
]
