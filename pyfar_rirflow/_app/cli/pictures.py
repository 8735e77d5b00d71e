"""Plots as the bytes of an image file, with or without a display."""

import contextlib
import io
import threading
from collections.abc import Iterator

import matplotlib.pyplot as plt
import pyfar as pf
from matplotlib.figure import Figure

# pyplot and its styles are global, and Dask's workers have several threads.
_ONE_AT_A_TIME = threading.Lock()
_DPI = 120


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """Draw in pyfar's style and off screen, and close the figures after."""
    with _ONE_AT_A_TIME, pf.plot.context():
        plt.switch_backend("agg")
        before = set(plt.get_fignums())
        try:
            yield
        finally:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)


def encode(figure: Figure, image_format: str, dpi: int = _DPI) -> bytes:
    """Return the content of an image file."""
    image = io.BytesIO()
    figure.savefig(image, format=image_format, dpi=dpi)
    return image.getvalue()
