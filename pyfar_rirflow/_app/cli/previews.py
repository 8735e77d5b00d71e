"""The options ``--plot`` and ``--report``: see and hear each restoration."""

import argparse
from pathlib import Path

import pyfar as pf

import pyfar_rirflow as rf
from pyfar_rirflow._app.batch import sources
from pyfar_rirflow._app.cli import pictures, terminal
from pyfar_rirflow._app.cli.inputs import Responses
from pyfar_rirflow._app.cli.manifest import Entry
from pyfar_rirflow._app.cli.terminal import with_flags
from pyfar_rirflow._app.files import atomic, formats
from pyfar_rirflow._app.report import page, players
from pyfar_rirflow._app.report.listening_page import Preview, listening_page
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import printable, printable_lines, warn
from pyfar_rirflow._result.note import without_note
from pyfar_rirflow._result.summary import Summary
from pyfar_rirflow.plot._division import plain_division
from pyfar_rirflow.plot._summary import add_caption, draw_summary

_PAGE_DPI = 80  # as JPEG, a fraction of the size of --plot's picture


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options to a command."""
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


class Previewer:
    """Shows one restored signal. It is sent to the workers."""

    def __init__(self, reader: Responses, read: list[Path]) -> None:
        self.reader, self.options = reader, reader.options
        path, dry = self.options.report, self.options.dry
        if dry and not path:
            raise ValueError("--dry is for the report. Add --report.")
        if not path:
            return
        if path.is_dir() or path.suffix.lower() not in (".html", ".htm"):
            raise ValueError(
                f"{path} cannot hold a report. End it with .html."
            )
        sources.check_outputs([path], read, overwrite=self.options.overwrite)
        self.dry = (
            terminal.needed(dry, _read_dry)
            if dry
            else players.built_in_sound()
        )

    def __call__(
        self,
        signal: pf.Signal,
        restored: tuple[pf.Signal, Summary],
        plot: Path,
    ) -> Preview | None:
        """Save the plot, and return the part of the report, as asked for.

        The restored file is written already, so nothing here fails it.
        """
        try:
            if self.options.plot or self.options.report:
                return self._show(signal, restored, plot)
        except (ValueError, RuntimeError) as error:
            warn(f"There is no plot and no player of it: {error}")
        return None

    def _show(
        self,
        signal: pf.Signal,
        restored: tuple[pf.Signal, Summary],
        plot: Path,
    ) -> Preview | None:
        after, summary = restored
        before, recording = self.reader.measured(signal), None
        if (excitation := self.reader.excitation(signal)) is not None:
            recording = before
            before = plain_division(recording, excitation, after, summary)
        with pictures.drawing():
            figure = draw_summary(before, after, summary, recording)[0].figure
            image = (
                pictures.encode(figure, "jpeg", _PAGE_DPI)
                if self.options.report
                else b""
            )
            if self.options.plot:
                add_caption(figure, list(map(with_flags, summary.sentences())))
                self._save(plot, pictures.encode(figure, "png"))
        if not image:
            return None
        labels = (
            "Before" if excitation is None else "Before (plain division)",
            "After",
        )
        sounds = players.played_through([before, after], self.dry)
        return Preview(
            list(map(with_flags, summary.sentences(warnings=False))),
            printable_lines(without_note(after.comment)),
            page.embed(image, "image/jpeg"),
            dict(zip(labels, sounds, strict=True)),
        )

    def _save(self, path: Path, image: bytes) -> None:
        try:
            atomic.write_bytes(path, image, overwrite=self.options.overwrite)
        except FileExistsError:
            warn(
                f"The plot {path.name} existed and was kept, so it may show "
                "an earlier result. --overwrite replaces it."
            )
        except OSError as error:
            warn(f"The plot {path.name} could not be saved: {error}")


def write_report(
    options: argparse.Namespace,
    entries: list[Entry],
    previews: dict[str, dict[str, Preview | None]],
    kept: list[Path],
) -> None:
    """Write the page; ``previews`` are those of each file's signals."""
    described = {
        "Software": f"pyfar_rirflow {rf.__version__}",
        "Command": options.command,
        "Output": printable(options.output),
        "Dry sound": printable(options.dry or "a synthetic one"),
    }
    shown = {
        file: {printable(name): x for name, x in signals.items() if x}
        for file, signals in previews.items()
    }
    text = listening_page(
        entries, shown, list(map(printable, kept)), described
    )
    atomic.write_bytes(
        options.report, text.encode(), overwrite=options.overwrite
    )
    terminal.log.info(f"the report is in {options.report}")


def _read_dry(path: Path) -> Array:
    return players.dry_sound(formats.read_signal(path))
