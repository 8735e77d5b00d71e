"""The one warning of the package."""

import inspect
import warnings

_PACKAGE = __name__.partition(".")[0]


class RestorationWarning(UserWarning):
    """A result was returned, but there is reason to doubt it.

    Examples
    --------
    Turn every doubt into an error in a pipeline.

    >>> import warnings
    >>> import pyfar_rirflow as rf
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rf.RestorationWarning)
    ...     restored = rf.denoise(rf.synthetic.room(seed=1))
    """


def warn(message: str) -> None:
    """Warn at the line of the caller's code that entered the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RestorationWarning, stacklevel=level)
