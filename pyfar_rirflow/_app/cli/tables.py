"""The options that say where ``analyze`` writes, and in which format."""

import argparse
import io
import json
import math
import sys
from pathlib import Path

import pyfar_rirflow as rf
from pyfar_rirflow._app.batch import sources
from pyfar_rirflow._app.cli import values
from pyfar_rirflow._app.cli.terminal import log
from pyfar_rirflow._app.files import atomic, formats
from pyfar_rirflow._app.report.content import Report
from pyfar_rirflow._app.report.front import Front
from pyfar_rirflow._app.report.parameter_page import parameter_page
from pyfar_rirflow._app.report.text import report_text
from pyfar_rirflow._app.report.workbook import write_workbook
from pyfar_rirflow._parameters.table import records

FORMATS = {
    ".html": "page",
    ".htm": "page",
    ".xlsx": "workbook",
    ".csv": "csv",
    ".json": "json",
    ".txt": "table",
}
_TABLES = "table", "csv", "json"


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options to a command."""
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write a report (.html, .xlsx) or a table (.csv, .json, .txt) "
        "(default: print a table)",
    )
    parser.add_argument(
        "--format",
        choices=_TABLES,
        help="the kind of table (default: by the output's suffix)",
    )
    parser.add_argument(
        "--average",
        action="store_true",
        help="write only the mean over the positions into a table, with the "
        "single-number values",
    )
    front = parser.add_argument_group("the top of a report")
    front.add_argument(
        "--title", metavar="TEXT", help="such as the room's name"
    )
    front.add_argument("--date", metavar="TEXT", help="(default: today's)")
    front.add_argument(
        "--notes",
        metavar="TEXT",
        help="such as the equipment that was used",
    )
    front.add_argument(
        "--target",
        nargs=2,
        type=values.seconds,
        metavar=("LOW", "HIGH"),
        help="the range in seconds in which the mid-band reverberation time "
        "should lie",
    )


def checked_front(options: argparse.Namespace, form: str) -> Front:
    """Return the top of the report, or refuse what a table cannot hold."""
    for name in ("title", "date", "notes", "target"):
        is_printed = (name, form) == ("target", "table")
        if vars(options)[name] and form in _TABLES and not is_printed:
            raise ValueError(
                f"--{name} is for a report. Add -o report.html or "
                "-o report.xlsx, or leave it out."
            )
    return Front.checked(
        options.title, options.date, options.notes, options.target
    )


def checked_format(options: argparse.Namespace, read: list[Path]) -> str:
    """Return the format, or refuse an output that must not be written."""
    output, chosen = options.output, options.format
    if not output:
        return chosen or "table"
    sources.refuse_replacing([output], read)
    if output.is_dir() or formats.kind_of(output):
        raise ValueError(
            f"{output} cannot hold a table. Name a file such as "
            "report.html or parameters.csv."
        )
    if not options.overwrite:
        atomic.refuse_existing(output)
    by_suffix = FORMATS.get(output.suffix.lower())
    if chosen and by_suffix and by_suffix not in _TABLES:
        raise ValueError(
            f"{output} is the name of a {by_suffix}, but --format is "
            f"{chosen}. Leave out --format, or choose another name."
        )
    if found := chosen or by_suffix:
        return str(found)
    raise ValueError(
        f"The suffix of {output} names no format. End it with .html, .xlsx, "
        ".csv, .json or .txt. For a PDF, print the .html from a browser."
    )


def write(report: Report, options: argparse.Namespace, form: str) -> None:
    """Write the report to the output, or else to standard output."""
    if options.average or form not in ("csv", "json"):
        for sentence in report.outliers:
            log.warning(sentence)
    if not options.output:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # Not every console's code page can spell every file's name.
            sys.stdout.reconfigure(errors="backslashreplace")
        sys.stdout.write(_text(report, form, options.average))
        return
    with atomic.replacing(options.output, overwrite=options.overwrite) as path:
        if form == "workbook":
            write_workbook(report, path)
        elif form == "csv":
            (report.average if options.average else report.values).to_csv(path)
        else:
            path.write_text(_text(report, form, options.average), "utf-8")
    if form not in _TABLES:
        log.info(f"the report is in {options.output}")


def _text(report: Report, form: str, only_mean: bool) -> str:
    if form == "page":
        return parameter_page(report)
    if form == "table":
        return report_text(report, only_mean=only_mean)
    table = report.average if only_mean else report.values
    if form == "json":
        return json_text(table)
    text = io.StringIO()
    table.to_csv(text)
    return text.getvalue()


def json_text(table: rf.Table) -> str:
    """Return an object per row; NaN and infinity become null."""
    rows = (
        {
            name: None if isinstance(x, float) and not math.isfinite(x) else x
            for name, x in row.items()
        }
        for row in records(table)
    )
    return "[\n  " + ",\n  ".join(map(json.dumps, rows)) + "\n]\n"
