"""Receipts, which prove that an output comes from an interrupted run.

Files that are restored as one set are of no use until all are written. So each
output of a set gets a hidden receipt beside it, before it gets its own name.
The receipts are removed when the work on the set has ended.
"""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from pyfar_rirflow._app.batch import checksums
from pyfar_rirflow._app.batch.outcome import T
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.files import atomic


@contextlib.contextmanager
def issuing(files: Iterable[InputFile]) -> Iterator[None]:
    """In a worker: leave a receipt for each of these outputs in the block."""
    by_target = {file.target: file for file in files}

    def issue_if_own(content: Path, target: Path) -> None:
        if file := by_target.get(target):
            issue(file, content)

    with atomic.before_naming(issue_if_own):
        yield


def issue(file: InputFile, content: Path) -> None:
    """Write the receipt for an output that has, or will have, this content."""
    receipt = _receipt_text(file, content).encode()
    atomic.write_bytes(_receipt_path(file), receipt, overwrite=True)


def write_with_receipts(
    write: Callable[[list[InputFile]], T], files: list[InputFile]
) -> T:
    """Call a function that writes the outputs of these files."""
    with issuing(files):
        return write(files)


def exists(file: InputFile) -> bool:
    """Tell whether a run began to write this file's set, and did not end."""
    return os.path.isfile(_receipt_path(file))


def proves(file: InputFile) -> bool:
    """Tell whether such a run made the output, as it is, of this input."""
    assert file.target
    expected = _receipt_text(file, file.target).encode()
    return exists(file) and _receipt_path(file).read_bytes() == expected


def remove(files: Iterable[InputFile]) -> None:
    """Delete the receipts of these files."""
    for file in filter(exists, files):
        _receipt_path(file).unlink(missing_ok=True)


@contextlib.contextmanager
def exclusive(groups: list[list[InputFile]]) -> Iterator[None]:
    """Refuse sets that another run is writing, whose receipts look the same.

    The system releases the lock of a killed run.
    """
    import filelock  # Importing the package should not load it.

    if not any(len(group) > 1 for group in groups):
        yield
        return
    path = _receipt_path(groups[0][0]).with_suffix(".lock")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        held = filelock.FileLock(path).acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(
            f"Another run is writing these files to {path.parent}. Wait for "
            "it to end, or name another folder."
        ) from None
    try:
        with held:
            yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()


def _receipt_text(file: InputFile, output: Path) -> str:
    return f"{checksums.of_file(file.path)} {checksums.of_file(output)}\n"


def _receipt_path(file: InputFile) -> Path:
    assert file.target
    # The output's own name may have the greatest length that is allowed.
    name = f".rirflow-receipt-{checksums.of_values(file.target.name)}"
    return file.target.with_name(name)
