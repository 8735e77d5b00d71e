"""Where the paths in a manifest lead, from any working directory.

A row holds its paths as they were given, and the working directory as seen
from the manifest. So it stays true when the whole project is moved. A *place*
is the one text that stands for all spellings of a path.
"""

import functools
import os
import unicodedata
from pathlib import Path

from pyfar_rirflow._app.cli.manifest_file import ManifestRow
from pyfar_rirflow._findings.messages import printable


class Places:
    """Finds the files of the rows of one manifest.

    Attributes
    ----------
    working_directory
        That of this run, as a row holds it.
    """

    def __init__(self, manifest: Path) -> None:
        self._manifest = Path(os.path.realpath(manifest))
        self._folder = str(self._manifest.parent)
        # Thousands of files share a few folders.
        self._real_folder = functools.cache(os.path.realpath)
        self.working_directory = self.from_manifest(Path())

    def hidden(self, ending: str) -> Path:
        """Return the path of something that is kept beside the manifest."""
        return self._manifest.with_name(f".{self._manifest.name}.{ending}")

    def from_manifest(self, path: Path | str) -> str:
        """Return a path as seen from the manifest's folder."""
        real = os.path.realpath(path)
        try:
            return Path(os.path.relpath(real, self._folder)).as_posix()
        except ValueError:  # On Windows, it may lie on another drive.
            return Path(real).as_posix()

    def resolved(self, *parts: str) -> str:
        """Return the absolute path of one that is seen from the manifest."""
        return os.path.join(self._folder, *parts)

    def of_path(self, path: Path) -> str:
        """Return the place of a path of this run."""
        return self._place(self.working_directory, printable(path))

    def of_input(self, row: ManifestRow) -> str:
        """Return the place of a row's input."""
        return self._place(row["working_directory"], row["file"])

    def of_output(self, row: ManifestRow) -> str | None:
        """Return the place of a row's output, if it has one."""
        if not row["output"]:
            return None
        return self._place(row["working_directory"], row["output"])

    def has_input(self, row: ManifestRow) -> bool:
        """Tell whether a row's input is still there."""
        return self._exists(row["working_directory"], row["file"])

    def is_gone(self, row: ManifestRow) -> bool:
        """Tell whether a row's input was deleted, so that the row can go.

        A whole folder may only be away, as on a memory card. Its rows stay as
        long as their outputs do.
        """
        directory = row["working_directory"]
        # A name with a character that had to be escaped cannot be looked up.
        is_escaped = os.sep == "/" and "\\" in row["file"]
        if directory is None or is_escaped or self.has_input(row):
            return False
        has_folder = self._exists(directory, os.path.dirname(row["file"]))
        has_output = row["output"] and self._exists(directory, row["output"])
        return has_folder or not has_output

    def with_working_directory(self, row: ManifestRow) -> ManifestRow:
        """Find the working directory of a row of version 1, which has none.

        It may be the manifest's folder, the present one, or one above.
        """
        if row["working_directory"] is not None:
            return row
        candidates = self._folder, Path.cwd(), *self._manifest.parents[1:]
        folders = [
            x for x in map(str, candidates) if self._exists(x, row["file"])
        ]
        if not folders:
            return row
        # Where the input is found in several folders, the output decides.
        best = max(folders, key=lambda x: self._exists(x, row["output"] or ""))
        return row | {"working_directory": self.from_manifest(best)}

    def _exists(self, directory: str | None, path: str) -> bool:
        if directory is None:
            return False
        return os.path.lexists(self._absolute(directory, path))

    def _place(self, directory: str | None, path: str) -> str:
        if directory is None:
            return path
        absolute = os.path.normcase(self._absolute(directory, path))
        # macOS spells accented names in another Unicode form.
        return unicodedata.normalize("NFC", absolute)

    def _absolute(self, directory: str, path: str) -> str:
        # Windows may have written the row.
        whole = self.resolved(directory, path.replace("\\", "/"))
        # Two links to one file are two inputs, so only folders are followed.
        folder, name = os.path.split(whole)
        return os.path.join(self._real_folder(folder), name)
