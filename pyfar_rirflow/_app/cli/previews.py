"""``--plot`` and ``--report``: see and hear each restoration."""

import argparse
import contextlib
import io
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import pyfar as pf
from matplotlib.figure import Figure

import pyfar_rirflow as rf
from pyfar_rirflow._app.batch import paths
from pyfar_rirflow._app.cli import terminal
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.cli.manifest import ManifestEntry
from pyfar_rirflow._app.cli.terminal import with_flags
from pyfar_rirflow._app.files import atomic, formats
from pyfar_rirflow._app.report import listening, page
from pyfar_rirflow._app.report.write import format_of
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import printable, printable_lines, warn
from pyfar_rirflow._result.note import without_note
from pyfar_rirflow._result.summary import Summary
from pyfar_rirflow.plot._division import division_and_result
from pyfar_rirflow.plot._summary import add_caption, draw_summary

# What the page shows of one signal; see `listening.listening_page`.
Preview: TypeAlias = dict[str, Any]

# The resolutions are chosen by hand.
_PLOT_DPI = 120
_PAGE_DPI = (
    80  # As a JPEG, this takes a fraction of the size of --plot's file.
)
# pyplot and its styles are global, and Dask's workers have several threads.
_PYPLOT_LOCK = threading.Lock()


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags to a command."""
    parser.add_argument(
        "--plot",
        action="store_true",
        help="save a plot beside each output, with .png added to its name",
    )
    parser.add_argument(
        "--report",
        type=Path,
        metavar="FILE",
        help="write an .html page with each file's findings, its plot, and "
        "a player that switches between before and after",
    )
    parser.add_argument(
        "--dry",
        type=Path,
        metavar="FILE",
        help="the sound that the report plays through each response "
        "(default: a clap and three notes)",
    )


def prepare_page(
    options: argparse.Namespace, read: list[Path]
) -> Array | None:
    """Check ``--report``, and return the dry sound of its players, (sample,).

    ``read`` holds the files that the page must not replace. Without a page,
    there is no sound.
    """
    path = options.report
    if not path:
        if options.dry:
            raise ValueError("--dry is for the report. Add --report.")
        return None
    if path.is_dir() or format_of(path) != "page":
        raise ValueError(f"{path} cannot hold a report. End it with .html.")
    paths.check_outputs([path], read, overwrite=options.overwrite)
    if options.dry:
        return terminal.must_succeed(options.dry, _read_dry_sound)
    return listening.built_in_sound()


def show_restoration(
    options: argparse.Namespace,
    settings: InputSettings,
    signal: pf.Signal,
    restored: pf.Signal,
    summary: Summary,
    *,
    plot_path: Path,
    dry: Array | None,
) -> Preview | None:
    """Save the plot of a file's signal, and return its part of the page.

    Each is made only if the flags ask for it. ``dry`` is the result of
    `prepare_page`.
    """
    if settings.is_recording:
        recording = settings.measured(signal)
        excitation = settings.played(signal)
        before, after, start = division_and_result(
            recording, excitation, restored, summary
        )
        before_label = "Before (plain division)"
    else:
        recording = None
        before = settings.measured(signal)
        after = restored
        start = 0
        before_label = "Before"
    with drawing():
        axes = draw_summary(before, after, summary, recording, start)
        figure = axes[0].figure
        # The page has the findings as text, so its image has no caption.
        jpeg = b"" if dry is None else image_bytes(figure, "jpeg", _PAGE_DPI)
        if options.plot:
            add_caption(figure, [with_flags(x) for x in summary.sentences()])
            png = image_bytes(figure, "png")
            _save_plot(plot_path, png, options.overwrite)
    if dry is None:
        return None
    sound_before, sound_after = listening.played_through([before, after], dry)
    return {
        "findings": [with_flags(x) for x in summary.sentences(warnings=False)],
        "comment": printable_lines(without_note(restored.comment)),
        "plot": page.embed(jpeg, "image/jpeg"),
        "sounds": {before_label: sound_before, "After": sound_after},
    }


def write_page(
    options: argparse.Namespace,
    entries: list[ManifestEntry],
    previews: dict[str, dict[str, Preview]],
    kept: list[Path],
) -> None:
    """Write the page; ``previews`` are by file and by the signal's name."""
    settings = {
        "Software": f"pyfar_rirflow {rf.__version__}",
        "Command": options.command,
        "Output": printable(options.output),
        "Dry sound": printable(options.dry or "a synthetic one"),
    }
    kept_names = [printable(path) for path in kept]
    text = listening.listening_page(entries, previews, kept_names, settings)
    atomic.write_bytes(
        options.report, text.encode(), overwrite=options.overwrite
    )
    terminal.log.info(f"the report is in {options.report}")


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """Draw in pyfar's style and off screen, and close the figures after."""
    with _PYPLOT_LOCK, pf.plot.context():
        plt.switch_backend("agg")
        before = set(plt.get_fignums())
        try:
            yield
        finally:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)


def image_bytes(
    figure: Figure, image_format: str, dpi: int = _PLOT_DPI
) -> bytes:
    """Return the content of an image file."""
    image = io.BytesIO()
    figure.savefig(image, format=image_format, dpi=dpi)
    return image.getvalue()


def _save_plot(path: Path, image: bytes, overwrite: bool) -> None:
    try:
        atomic.write_bytes(path, image, overwrite=overwrite)
    except FileExistsError:
        warn(
            f"The plot {path.name} existed and was kept, so it may show an "
            "earlier result. --overwrite replaces it."
        )
    except OSError as error:
        warn(f"The plot {path.name} could not be saved: {error}")


def _read_dry_sound(path: Path) -> Array:
    return listening.dry_sound(formats.read_signal(path))
