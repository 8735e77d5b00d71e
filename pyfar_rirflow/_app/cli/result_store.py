"""The results that ``analyze --manifest`` keeps for a second run.

A hidden folder beside the manifest holds one compressed JSON file for each
set of files, which may be a single file. Its name is the checksum of all that
the results depend on. So a stale result is never found, and runs need no lock.
The folder also holds the seed, and a record of each written table.
"""

import argparse
import contextlib
import gzip
import os
import secrets
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pyfar_rirflow import __version__
from pyfar_rirflow._app.batch import checksums
from pyfar_rirflow._app.batch.outcome import Outcome
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli.manifest import LAYOUT_OPTIONS, Manifest
from pyfar_rirflow._app.cli.terminal import log, with_flags
from pyfar_rirflow._app.files import atomic
from pyfar_rirflow._app.report import stored
from pyfar_rirflow._app.report.report import N_TYPABLE_SEEDS
from pyfar_rirflow._findings.messages import listed


class ResultStore:
    """The kept results of one job. Without a manifest, nothing is kept.

    ``report_format`` matters, since a page needs more than a table does.
    """

    def __init__(
        self,
        options: argparse.Namespace,
        manifest: Manifest,
        report_format: str,
    ) -> None:
        self._options = options
        self._manifest = manifest
        self._is_for_page = report_format == "page"
        self._folder = manifest.places.hidden("results")

    def lasting_seed(self, given: int | None) -> int:
        """Return the given seed, or that of the first run with the options."""
        seed = secrets.randbelow(N_TYPABLE_SEEDS) if given is None else given
        name = f"seed-{self._manifest.options_checksum}"
        if self._manifest.path and self._read(name) is None:
            is_damaged = self._path(name).exists()
            # Of two runs that start at once, the first one sets the seed.
            with contextlib.suppress(FileExistsError):
                self._write(name, seed, overwrite=is_damaged)
        first = self._read(name)
        return first if given is None and first is not None else seed

    def load(
        self, sets: Sequence[list[InputFile]]
    ) -> dict[InputFile, Outcome[Any]]:
        """Return what earlier runs found for the files of these very sets."""
        outcomes = {}
        for files in sets:
            if kept := self._read(self._name_of_set(files)):
                for file, fields in zip(files, kept, strict=True):
                    outcomes[file] = Outcome(**fields)
        return outcomes

    def save(
        self, files: Sequence[InputFile], outcomes: Sequence[Outcome[Any]]
    ) -> None:
        """Keep a set's results. If a file failed, the next run tries again."""
        if not self._manifest.path or any(x.error for x in outcomes):
            return
        # The worker may have read a newer file than the checksum stands for.
        if all(
            checksums.of_file(x.path) == self._manifest.input_checksum(x.path)
            for x in files
        ):
            kept = [
                {
                    "result": x.result,
                    "warnings": [*map(with_flags, x.warnings)],
                }
                for x in outcomes
            ]
            self._write(self._name_of_set(files), kept)

    def check_table(self, inputs: Sequence[Path]) -> list[str]:
        """Refuse an existing output, unless this run completes it.

        That needs a table which the same command wrote, which nobody has
        changed, and of which no input would be left out. The result holds the
        inputs that are left out all the same, since they were deleted.
        """
        output = self._options.output
        if not output or self._options.overwrite:
            return []
        record = self._read(_name_of_table(output))
        if record is None:
            atomic.refuse_existing(output)
            return []
        if record["job"] != self._job_checksum():
            raise ValueError(
                f"{output} was made with other options. Choose another name, "
                "or add --overwrite."
            )
        present = self._checksums_by_path(inputs)
        contents = set(present.values())
        left_out = [
            os.path.normpath(self._manifest.places.resolved(path))
            for path, checksum in record["inputs"].items()
            if path not in present and checksum not in contents
        ]
        if others := [x for x in left_out if not _was_deleted(x)]:
            raise ValueError(
                f"{output} holds the results of other inputs, which it would "
                f"lose: {listed(others)}. Pass them as well, choose another "
                "name, or add --overwrite."
            )
        return left_out

    @contextlib.contextmanager
    def writing_table(
        self, inputs: Sequence[Path], analysed: Sequence[Path]
    ) -> Iterator[bool]:
        """Record the table that the block writes; yield if it may overwrite.

        ``analysed`` holds those of the ``inputs`` that the table lists.
        """
        output = self._options.output
        if not (self._manifest.path and output):
            yield self._options.overwrite
            return
        # The output may have changed during the hours of a long run.
        if deleted := self.check_table(inputs):
            log.warning(
                f"{output} no longer lists these files, since they are gone: "
                f"{listed(deleted)}"
            )
        record = {
            "job": self._job_checksum(),
            "inputs": self._checksums_by_path(analysed),
        }

        def note_down(content: Path, target: Path) -> None:
            if target == output:
                self._write(_name_of_table(content), record)

        with atomic.before_naming(note_down):
            yield self._options.overwrite or os.path.lexists(output)

    def _name_of_set(self, files: Sequence[InputFile]) -> str:
        # The seeds of a file are made from its name.
        named = [
            (self._manifest.input_checksum(x.path), x.name) for x in files
        ]
        checksum = checksums.of_values(
            __version__,
            self._manifest.options_checksum,
            self._options.seed,
            self._is_for_page,
            named,
        )
        return f"result-{checksum}"

    def _job_checksum(self) -> str:
        layout = [getattr(self._options, name) for name in LAYOUT_OPTIONS]
        return checksums.of_values(
            self._manifest.options_checksum, self._options.seed, layout
        )

    def _checksums_by_path(self, paths: Sequence[Path]) -> dict[str, Any]:
        places = self._manifest.places
        return {
            places.from_manifest(path): self._manifest.input_checksum(path)
            for path in paths
        }

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.json.gz"

    def _read(self, name: str) -> Any:
        """Return a value, or ``None`` if it is missing or damaged."""
        if not self._manifest.path:
            return None
        try:
            text = gzip.decompress(self._path(name).read_bytes())
            return stored.from_json(text)
        except (OSError, EOFError, ValueError, zlib.error):
            return None

    def _write(
        self, name: str, value: object, *, overwrite: bool = True
    ) -> None:
        content = gzip.compress(stored.to_json(value).encode(), mtime=0)
        atomic.write_bytes(self._path(name), content, overwrite=overwrite)


def _name_of_table(table: Path) -> str:
    return f"table-{checksums.of_file(table)}"


def _was_deleted(path: str) -> bool:
    """Tell whether a file is gone, and not just away with its folder."""
    return not os.path.lexists(path) and os.path.isdir(os.path.dirname(path))
