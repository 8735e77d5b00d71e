"""The option ``--manifest``: what came of each input, for scripts to read.

The manual's page on the command line describes the columns. Later versions
may add columns at the end, but change none.
"""

import argparse
import contextlib
import csv
import json
import logging.handlers
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyfar_rirflow._app.batch import sources
from pyfar_rirflow._app.batch.outcome import attempt
from pyfar_rirflow._app.cli.terminal import describe, log, with_flags
from pyfar_rirflow._app.files import atomic, formats
from pyfar_rirflow._dsp.octaves import OCTAVES
from pyfar_rirflow._findings.finding import sentences
from pyfar_rirflow._findings.messages import printable
from pyfar_rirflow._parameters.table import Table, from_records, unguarded
from pyfar_rirflow._result import note
from pyfar_rirflow._result.summary import Summary

_IS_MID = np.isin(OCTAVES, (500, 1000))
_NOT_OURS = "The output exists, but is no result. --overwrite replaces it."


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the option to a command."""
    parser.add_argument(
        "--manifest",
        type=Path,
        metavar="FILE",
        help="list the outcome and the findings of each input in a .json or "
        ".csv file; a second run completes it",
    )


class Entry(NamedTuple):
    """What came of one input."""

    file: str
    outcome: str
    output: str | None
    findings: list[str]
    dynamic_range: float | None
    warnings: list[str]
    error: str | None

    @classmethod
    def of(
        cls,
        path: Path,
        output: Path | None,
        found: Sequence[Summary | dict[str, Any]] = (),
        warnings: Sequence[str] = (),
        error: str = "",
    ) -> "Entry":
        """Describe a file by the summaries or the notes of its signals."""
        notes = [x if isinstance(x, dict) else note.note_of(x) for x in found]
        is_restored = any(x["outcome"] == "restored" for x in notes)
        kinds = (each["kind"] for x in notes for each in x["findings"])
        ranges = np.array(
            [row for x in notes for row in x["dynamic_range"]], float
        ).reshape(-1, OCTAVES.size)
        least = np.fmin.reduce(ranges[:, _IS_MID].mean(axis=1), initial=np.nan)
        return cls(
            printable(path),
            "failed" if error else "restored" if is_restored else "unchanged",
            printable(output) if output and not error else None,
            list(dict.fromkeys(kinds)),
            None if np.isnan(least) else float(least),
            list(warnings),
            error or None,
        )


class Manifest:
    """The entries by their file, with those of earlier runs."""

    def __init__(
        self, path: Path | None, earlier: list[dict[str, Any]]
    ) -> None:
        self.path = path
        self.entries = {entry["file"]: entry for entry in earlier}

    def add(self, entry: Entry) -> None:
        """List an input."""
        self.entries[entry.file] = entry._asdict()

    def add_kept(
        self, path: Path, output: Path, *, was_restored: bool
    ) -> None:
        """List an input whose output existed, by the note in that output.

        So the manifest is whole even if the run that made it was killed.
        """
        earlier = self.entries.get(printable(path), {})
        if not self.path or earlier.get("output") == printable(output):
            return
        if was_restored:
            outcome = attempt(lambda: _entry_of_output(path, output))
            self.add(outcome.result or Entry.of(path, output, error=_NOT_OURS))
        else:
            self.add(Entry.of(path, output))

    def write(self) -> None:
        """Replace the file, if there is one to write."""
        if not self.path:
            return
        rows = [self.entries[file] for file in sorted(self.entries)]
        with atomic.replacing(self.path, overwrite=True) as partial:
            if self.path.suffix.lower() == ".json":
                partial.write_text(json.dumps(rows, indent=2) + "\n", "utf-8")
                return
            table = from_records(
                [{k: _cell(x) for k, x in row.items()} for row in rows]
            )
            heading = dict.fromkeys(Entry._fields, np.empty(0))
            Table(heading | table).to_csv(partial)


@contextlib.contextmanager
def opened(
    options: argparse.Namespace, read: list[Path], to_do: list[Path]
) -> Iterator[Manifest]:
    """Yield the manifest, and write it however the block ends."""
    path = options.manifest
    if path and path.suffix.lower() not in (".json", ".csv"):
        raise ValueError(
            f"{path} cannot hold a manifest. End it with .json or .csv."
        )
    if path and os.path.realpath(path) == os.path.realpath(
        options.output or ""
    ):
        raise ValueError(
            f"{path} is the output. Give --manifest another name."
        )
    sources.refuse_replacing([path] if path else [], read)
    stale = set(map(printable, to_do))
    earlier = _earlier(path, options.overwrite) if path else []
    manifest = Manifest(
        path,
        [
            x
            for x in earlier
            if x["file"] not in stale and os.path.exists(x["file"])
        ],
    )
    manifest.write()  # or a kill would leave entries that are no longer true
    try:
        yield manifest
    finally:
        manifest.write()


@contextlib.contextmanager
def of_one_step(
    options: argparse.Namespace, paths: list[Path]
) -> Iterator[None]:
    """List inputs that are cut or joined, and so succeed or fail together."""
    said = logging.handlers.BufferingHandler(sys.maxsize)
    said.setLevel(logging.WARNING)
    error = ""
    with opened(options, paths, paths) as manifest:
        log.addHandler(said)
        try:
            yield
        except BaseException as cause:
            error = describe(cause)
            raise
        finally:
            log.removeHandler(said)
            warnings = [printable(x.getMessage()) for x in said.buffer]
            for path in paths:
                manifest.add(
                    Entry.of(path, options.output, (), warnings, error)
                )


def _earlier(path: Path, overwrite: bool) -> list[dict[str, Any]]:
    """Return the entries of an existing manifest; refuse any other file."""
    if not os.path.lexists(path):
        return []
    with contextlib.suppress(ValueError, TypeError, AttributeError, csv.Error):
        with path.open(encoding="utf-8-sig", newline="") as file:
            if path.suffix.lower() == ".json":
                rows = json.load(file)
            else:
                reader = csv.DictReader(file)
                rows = [
                    {k: unguarded(x) for k, x in row.items()} for row in reader
                ]
                rows = rows if "outcome" in (reader.fieldnames or ()) else None
        if isinstance(rows, list) and all(
            row.keys() >= set(Entry._fields) and isinstance(row["file"], str)
            for row in rows
        ):
            return rows
    if overwrite:
        return []
    raise ValueError(
        f"{path} exists, and is no manifest as this program writes it. Choose "
        "another name, or add --overwrite."
    )


def _entry_of_output(path: Path, output: Path) -> Entry | None:
    comments = [x.comment for x in formats.read_signals(output).values()]
    notes = list(filter(None, map(note.stored_note, comments)))
    if not notes:
        if not any(note.Note.read(comment, 1) for comment in comments):
            return None
        return Entry.of(path, output)._replace(
            outcome="restored", findings=["unknown range"]
        )
    warnings = [
        with_flags(sentence)
        for stored in notes
        for sentence in sentences(
            (x for x in note.stored_findings(stored) if x.is_warning),
            len(stored["dynamic_range"]),
        )
    ]
    return Entry.of(path, output, notes, warnings)


def _cell(value: object) -> str:
    if isinstance(value, list):
        return "; ".join(value)
    return "" if value is None else str(value)
