"""Plots as the bytes of an image file, with or without a display."""

import contextlib
import io
import threading
from collections.abc import Iterator

import matplotlib.pyplot as plt
import pyfar as pf
from matplotlib.figure import Figure

from pyfar_rirflow._batch.files import Restored
from pyfar_rirflow._cli.inputs import Call
from pyfar_rirflow._cli.wording import with_flags
from pyfar_rirflow.plot._comparison import Comparison, compare
from pyfar_rirflow.plot._summary import add_caption, draw_summary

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


def encode(
    figure: Figure, image_format: str = "png", dpi: int = _DPI
) -> bytes:
    """Return the content of an image file."""
    image = io.BytesIO()
    figure.savefig(image, format=image_format, dpi=dpi)
    return image.getvalue()


def comparison(call: Call[pf.Signal], restored: Restored) -> Comparison:
    """Return a signal before and after, with the channels that were chosen."""
    return compare(
        call.channels.measured(restored.measured),
        restored.signal,
        restored.account,
        call.excitation(restored.measured),
    )


def summary(
    compared: Comparison, image_format: str = "png", dpi: int = _DPI
) -> bytes:
    """Return the image of a restoration, without a caption."""
    with drawing():
        return encode(draw_summary(compared)[0].figure, image_format, dpi)


def plot_file(call: Call[pf.Signal], restored: Restored) -> bytes:
    """Return the PNG image of ``--plot``, which also lists the findings."""
    compared = comparison(call, restored)
    with drawing():
        figure = draw_summary(compared)[0].figure
        add_caption(figure, list(map(with_flags, compared.sentences())))
        return encode(figure)
