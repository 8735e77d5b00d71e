"""``--manifest``: what came of each input, for scripts to read.

Several runs may share a manifest. So a run collects its changes, and applies
them to what the file holds at that moment, under a lock.
"""

import argparse
import contextlib
import logging.handlers
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from pyfar_rirflow._app.batch import checksums, paths
from pyfar_rirflow._app.batch.order import natural_key
from pyfar_rirflow._app.cli import manifest_file
from pyfar_rirflow._app.cli.manifest_file import ManifestEntry as ManifestEntry
from pyfar_rirflow._app.cli.manifest_file import ManifestRow
from pyfar_rirflow._app.cli.places import Places
from pyfar_rirflow._app.cli.terminal import describe, log
from pyfar_rirflow._app.files import atomic
from pyfar_rirflow._dsp.octaves import OCTAVES
from pyfar_rirflow._findings.messages import listed, printable
from pyfar_rirflow._result.note_content import Note
from pyfar_rirflow._result.note_json import as_stored
from pyfar_rirflow._result.summary import Summary

# The octaves over which the manifest's dynamic range is averaged.
_IS_MID_OCTAVE = np.isin(OCTAVES, (500, 1000))
# After writing the manifest, a run works this many times as long before it
# writes again. So a long manifest takes 5 % of the time at most.
_WORK_PER_WRITING = 20
# Another run holds the lock for seconds at most. This is chosen by hand.
_LOCK_TIMEOUT_SECONDS = 120
# The empty lock file stays, and colleagues who share the folder must open it.
_LOCK_PERMISSIONS = 0o666
# These options say where and how the work is done, and change no result. The
# seed does, but has a column of its own.
_OPTIONS_OF_THE_RUN = frozenset(
    "inputs output manifest jobs scheduler overwrite quiet seed plot report "
    "dry".split()
)
# These options say how ``analyze`` presents its results.
LAYOUT_OPTIONS = (
    "format",
    "average",
    "wide",
    "title",
    "date",
    "notes",
    "target",
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flag to a command."""
    parser.add_argument(
        "--manifest",
        type=Path,
        metavar="FILE",
        help="list the outcome and the findings of each input in a .json or "
        ".csv file; a second run completes the work",
    )


class Manifest:
    """The rows of this run and of others. Without the flag, nothing is kept.

    To make one checks the flag, and writes nothing. ``read`` holds the files
    that the manifest must not replace.

    Attributes
    ----------
    earlier
        The rows from before this run, by the place of their input.
    """

    def __init__(self, options: argparse.Namespace, read: list[Path]) -> None:
        self.path: Path | None = options.manifest
        self.places = Places(self.path or Path("manifest"))
        self.seed: int | None = vars(options).get("seed")
        self.options_checksum = _options_checksum(options) if self.path else ""
        self.earlier: dict[str, ManifestRow] = {}
        self._replaces_damaged: bool = options.overwrite
        self._input_checksums: dict[Path, str | None] = {}
        # The changes that are not written yet. None removes a row.
        self._changes: dict[str, ManifestRow | None] = {}
        self._own_places: set[str] = set()
        self._next_writing = 0.0
        if self.path:
            _check_path(self.path, options.output, read)
        if self.path and os.path.lexists(self.path):
            with self._locked():
                self.earlier = self._read()

    def input_checksum(self, path: Path) -> str | None:
        """Return the checksum that an input had when it was first asked."""
        if self.path and path not in self._input_checksums:
            self._input_checksums[path] = checksums.of_file(path)
        return self._input_checksums.get(path)

    @contextlib.contextmanager
    def updating(self, to_do: Iterable[Path]) -> Iterator[None]:
        """Drop stale rows, and write the manifest however the block ends.

        Stale are the rows of the inputs ``to_do``, and of deleted inputs.
        """
        gone = {
            place: row["file"]
            for place, row in self.earlier.items()
            if self.places.is_gone(row)
        }
        if gone:
            names = listed(list(gone.values()))
            log.info(f"no longer in {self.path}, as they are gone: {names}")
        self._changes |= dict.fromkeys(gone)
        for path in to_do:
            # An input that changes during the work must not pass as done.
            self.input_checksum(path)
            self._changes[self.places.of_path(path)] = None
        # It is written at once, or a killed run would leave the stale rows.
        self._write()
        self._replaces_damaged = False
        try:
            yield
        finally:
            self._write()

    def add(
        self,
        path: Path,
        output: Path | None,
        summaries: Iterable[Summary],
        warnings: Sequence[str],
        error: str,
    ) -> ManifestEntry:
        """List an input by the summaries of its signals; return its entry."""
        notes = [as_stored(Note.of(summary)) for summary in summaries]
        kinds = [x["kind"] for stored in notes for x in stored["findings"]]
        entry = ManifestEntry(
            file=printable(path),
            outcome="failed" if error else _outcome_of(notes),
            output=printable(output) if output and not error else None,
            findings=list(dict.fromkeys(kinds)),
            dynamic_range=_least_mid_band_range(notes),
            warnings=list(warnings),
            error=error or None,
            seed=self.seed,
            options_checksum=self.options_checksum,
        )
        self.put_output({path: entry}, None if error else output)
        return entry

    def put_output(
        self, entries: dict[Path, ManifestEntry], output: Path | None
    ) -> None:
        """List these inputs with an output that holds all their results."""
        if self.path:
            checksum = checksums.of_file(output) if output else None
            for path, entry in entries.items():
                self.put(path, entry._asdict(), output, checksum)

    def put(
        self,
        path: Path,
        row: ManifestRow,
        output: Path | None,
        output_checksum: str | None,
    ) -> None:
        """List an input by a row that says what came of it."""
        place = self.places.of_path(path)
        # The earlier row may hold columns that the user has added.
        self._changes[place] = {
            **self.earlier.get(place, {}),
            **row,
            "file": printable(path),
            "output": printable(output) if output else None,
            "working_directory": self.places.working_directory,
            "input_checksum": self.input_checksum(path),
            "output_checksum": output_checksum,
        }
        self._own_places.add(place)
        if time.monotonic() >= self._next_writing:
            # A spreadsheet may hold the file for a while. The work goes on,
            # and the last writing reports the error if it remains.
            with contextlib.suppress(OSError, ValueError):
                self._write()

    def _write(self) -> None:
        """Apply the changes to the file, if there is one to write."""
        if not self.path:
            return
        start = time.monotonic()
        try:
            with self._locked():
                rows = self._with_changes(self._read())
                order = sorted(rows, key=natural_key)
                atomic.remove_partials([self.path])
                manifest_file.write_rows(self.path, [rows[x] for x in order])
            self._changes.clear()
        finally:
            end = time.monotonic()
            self._next_writing = end + _WORK_PER_WRITING * (end - start)

    def _with_changes(
        self, rows: dict[str, ManifestRow]
    ) -> dict[str, ManifestRow]:
        """Apply the changes, and disown the outputs that this run replaced."""
        # An output without a checksum, such as a folder, can be shared.
        taken = {
            self.places.of_output(row)
            for row in self._changes.values()
            if row and row["output_checksum"]
        }
        changed = {}
        for place, row in (rows | self._changes).items():
            if row is None:
                continue
            is_other = place not in self._own_places
            if not (is_other and self.places.of_output(row) in taken):
                changed[place] = row
            elif self.places.has_input(row):
                changed[place] = _without_output(row)
        return changed

    def _read(self) -> dict[str, ManifestRow]:
        """Return the rows of the file; refuse a file that is no manifest."""
        assert self.path
        try:
            rows = manifest_file.read_rows(self.path)
        except FileNotFoundError:
            return {}
        except ValueError as cause:
            if self._replaces_damaged:
                return {}
            raise ValueError(
                f"{self.path} is no manifest, or is damaged. {cause} Repair "
                "it, choose another name, or add --overwrite to start anew."
            ) from None
        located = map(self.places.with_working_directory, rows)
        return {self.places.of_input(row): row for row in located}

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """Keep other runs from the file. A killed run holds no lock."""
        path = self.places.hidden("lock")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with filelock.FileLock(
                path, timeout=_LOCK_TIMEOUT_SECONDS, mode=_LOCK_PERMISSIONS
            ):
                yield
        except filelock.Timeout:
            raise TimeoutError(
                f"Another run does not let go of {self.path}. End that run. "
                f"If there is none, delete {path}."
            ) from None


@contextlib.contextmanager
def of_one_step(
    options: argparse.Namespace, inputs: list[Path]
) -> Iterator[None]:
    """List inputs that are cut or joined, and so succeed or fail together.

    Each gets the warnings that are logged within the block, and its error.
    """
    logged = logging.handlers.BufferingHandler(sys.maxsize)
    logged.setLevel(logging.WARNING)
    error = ""
    manifest = Manifest(options, inputs)
    with manifest.updating(inputs):
        log.addHandler(logged)
        try:
            yield
        except BaseException as cause:
            error = describe(cause)
            raise
        finally:
            log.removeHandler(logged)
            warnings = [printable(x.getMessage()) for x in logged.buffer]
            for path in inputs:
                manifest.add(path, options.output, (), warnings, error)


def _options_checksum(options: argparse.Namespace) -> str:
    """Return the checksum of the options that decide a file's result.

    A file, such as the excitation, counts by its content. A flag that is not
    given is left out, so that a version with more flags finds the same sum.
    """
    ignored = _OPTIONS_OF_THE_RUN.union(LAYOUT_OPTIONS)
    return checksums.of_values(
        {
            name: checksums.of_file(x) if isinstance(x, Path) else x
            for name, x in vars(options).items()
            if name not in ignored and x is not None and x is not False
        }
    )


def _without_output(row: ManifestRow) -> ManifestRow:
    """Return the row of an input whose output is now that of other inputs."""
    return row | {
        "outcome": "failed",
        "output": None,
        "error": f"Its output {row['output']} now belongs to another input. "
        "Run it again with another output.",
        "output_checksum": None,
    }


def _outcome_of(notes: Sequence[dict[str, Any]]) -> str:
    is_restored = any(stored["outcome"] == "restored" for stored in notes)
    return "restored" if is_restored else "unchanged"


def _least_mid_band_range(notes: Sequence[dict[str, Any]]) -> float | None:
    """Return the mid-band dynamic range in dB of the worst channel, if any."""
    rows = [row for stored in notes for row in stored["dynamic_range"]]
    ranges = np.array(rows, float).reshape(-1, OCTAVES.size)
    per_channel = ranges[:, _IS_MID_OCTAVE].mean(axis=1)
    least = np.fmin.reduce(per_channel, initial=np.nan)
    return None if np.isnan(least) else float(least)


def _check_path(
    path: Path, output: Path | str | None, read: list[Path]
) -> None:
    if path.suffix.lower() not in (".json", ".csv"):
        raise ValueError(
            f"{path} cannot hold a manifest. End it with .json or .csv."
        )
    if os.path.realpath(path) == os.path.realpath(output or ""):
        raise ValueError(
            f"{path} is the output. Give --manifest another name."
        )
    paths.refuse_replacing([path], read)
