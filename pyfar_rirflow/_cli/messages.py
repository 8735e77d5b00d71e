"""What the command line tells the user, on standard error."""

import functools
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from tqdm import tqdm

from pyfar_rirflow._api import digest
from pyfar_rirflow._api.findings import Finding
from pyfar_rirflow._batch.outcome import Outcome, Result, attempt
from pyfar_rirflow._cli.wording import with_flags
from pyfar_rirflow._files import formats

PROGRAM = "pyfar-rirflow"
_MOST_FILES_IN_FULL = 5  # their sentences still fit on one screen


def say(text: str) -> None:
    """Print one line, above the progress bar if there is one."""
    tqdm.write(f"{PROGRAM}: {printable(text)}", file=sys.stderr)


def printable(text: str) -> str:
    """Escape control characters and undecodable bytes, as names may hold."""
    return "".join(
        ascii(character)[1:-1]
        if character < " "
        or "\x7f" <= character < "\xa0"
        or "\ud800" <= character <= "\udfff"
        else character
        for character in text
    )


def describe(error: Exception, about: Path | None = None) -> str:
    """Return the cause of an error, without repeating the file's name."""
    if isinstance(error, OSError) and error.strerror:
        name = error.filename2 or error.filename
        if not name or (about and Path(name).absolute() == about.absolute()):
            return f"{error.strerror}."
        return f"{error.strerror}: {os.fspath(name)}"
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer --jobs, or split the file."
    if isinstance(error, OSError | ValueError | TypeError):
        return with_flags(str(error))
    return f"{type(error).__name__}: {error}"


def report(path: Path, outcome: Outcome[Result]) -> bool:
    """Print the warnings and the error of a file; tell if it succeeded."""
    for doubt in dict.fromkeys(outcome.doubts):
        say(f"warning: {path}: {with_flags(doubt)}")
    if outcome.error is not None:
        say(f"error: {path}: {describe(outcome.error, path)}")
    return outcome.error is None


def tell_findings(
    name: str, findings: Sequence[Finding], n_channels: int, *, n_files: int
) -> None:
    """Print what is no warning; for one of many files, in a single line."""
    notes = [finding for finding in findings if not finding.is_warning]
    if notes and n_files > _MOST_FILES_IN_FULL:
        say(f"found: {name}: {digest.one_line(notes)}")
        return
    for sentence in digest.sentences(notes, n_channels):
        say(f"found: {name}: {with_flags(sentence)}")


def name_passed_over(paths: Sequence[Path]) -> None:
    """Name the files of a folder that are of no kind that can be read."""
    if paths:
        say(
            f"{len(paths)} passed over, because they are not {formats.NAMES}: "
            + ", ".join(map(str, paths))
        )


def read_needed(reader: Callable[[Path], Result], path: Path) -> Result:
    """Read a file without which the command cannot start."""
    outcome = attempt(functools.partial(reader, path))
    if outcome.error is not None:
        raise ValueError(f"{path}: {describe(outcome.error, path)}")
    report(path, outcome)
    assert outcome.result is not None
    return outcome.result


def progress_bars(n_files: int, on_cluster: bool) -> tuple[bool, bool]:
    """Tell whether to show a bar over the files, and one within a file."""
    at_terminal = sys.stderr.isatty()
    within = n_files == 1 and not on_cluster
    return at_terminal and not within, at_terminal and within
