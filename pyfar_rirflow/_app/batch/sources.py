"""Which files the inputs name, and where their results go."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath

from pyfar_rirflow._app.files import atomic, formats


@dataclass(frozen=True, slots=True)
class Source:
    """An input file, and its name relative to the input folder."""

    path: Path
    name: str

    def absolute(self) -> "Source":
        """Return it for workers, which may have another working directory."""
        return Source(self.path.absolute(), self.name)


def find_sources(
    inputs: Sequence[Path], leave_out: Iterable[Path]
) -> tuple[list[Source], list[Path]]:
    """List the files given, and those of known kinds in the folders given.

    ``leave_out`` holds the files and folders that a search ignores. The
    second list holds the files of other kinds that it has passed over.
    """
    ignored = {_identity(path) for path in leave_out}
    sources: list[Source] = []
    passed_over = []
    for path in inputs:
        if not os.path.isdir(path):
            sources.append(Source(path, path.name))
            continue
        found, others = [], []
        for file in _search(path, ignored | {_identity(path)}):
            if os.path.isdir(file) or formats.kind_of_input(file):
                found.append(Source(file, file.relative_to(path).as_posix()))
            else:
                others.append(file)
        if not found:
            example = f", only others such as {others[0]}" if others else ""
            raise ValueError(
                f"The folder {path} holds no {formats.NAMES} file{example}. "
                "Pass the folder of the measurements, or convert them to WAV."
            )
        sources += found
        passed_over += others
    # A file named twice, as by overlapping patterns, is one file.
    distinct = {(_identity(s.path), s.name): s for s in sources}
    return list(distinct.values()), passed_over


def plan(
    inputs: Sequence[Path],
    output: str | os.PathLike[str],
    *,
    overwrite: bool,
    protected: Sequence[Path] = (),
    file_format: str | None = None,
) -> tuple[dict[Source, Path], list[Path]]:
    """Give each input file its target, or refuse before any work is done.

    ``protected`` holds further files that are read, like the excitation. The
    files that were passed over are returned too.
    """
    root = Path(output)
    sources, passed_over = find_sources(inputs, [root, *protected])
    one_file = len(inputs) == 1 and not os.path.isdir(inputs[0])
    names_file = _names_file(output, one_file)
    if names_file:
        _check_conversion(one_file, inputs[0], root)
        targets = {sources[0]: root}
    else:
        targets = {
            s: root / formats.output_name(s.name, file_format) for s in sources
        }
    if file_format:
        _check_format(targets, file_format)
    read = [*(source.path for source in sources), *protected]
    # The outputs that a folder holds already are kept, and not refused.
    check_outputs(
        list(targets.values()), read, overwrite=overwrite or not names_file
    )
    _refuse_collisions(targets)
    return targets, passed_over


def check_outputs(
    targets: Sequence[Path], inputs: Iterable[Path], *, overwrite: bool
) -> None:
    """Refuse outputs that are inputs, or that exist and must stay."""
    refuse_replacing(targets, inputs)
    if not overwrite:
        for target in targets:
            atomic.refuse_existing(target)


def refuse_replacing(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to write over a file that is read, whatever the flags say."""
    read = {_identity(path) for path in inputs}
    for target in targets:
        if _identity(target) in read:
            raise ValueError(
                f"The output {target} is also an input, and measurements are "
                "never replaced. Choose another output."
            )


def _search(folder: Path, ignored: set[object]) -> Iterator[Path]:
    try:
        entries = sorted(folder.iterdir())
    except OSError:
        yield folder  # fails, and is reported, like an unreadable file
        return
    for entry in entries:
        # Hidden names include resource forks ("._*") and our partial files.
        if entry.name.startswith(".") or _identity(entry) in ignored:
            continue
        if os.path.isdir(entry):
            # A link may lead back to a folder above.
            yield from _search(entry, ignored | {_identity(entry)})
        else:
            yield entry


def _identity(path: Path) -> object:
    """Return what is equal for all links to and spellings of one file."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    if not status.st_ino:  # some network drives number no files
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _names_file(output: str | os.PathLike[str], one_file: bool) -> bool:
    if os.path.isdir(output) or os.fspath(output).endswith(("/", os.sep)):
        return False
    return bool(
        os.path.exists(output)
        or formats.kind_of(Path(output))
        or (one_file and PurePath(output).suffix[1:2].isalpha())
    )


def _check_conversion(one_file: bool, source: Path, target: Path) -> None:
    if not one_file:
        raise ValueError(
            f"The output {target} names a file, but a folder or several "
            "inputs need a folder. Name a folder as the output."
        )
    kind, usual = (
        formats.kind_of_input(source),
        Path(formats.output_name(source.name)),
    )
    fits = (
        formats.kind_of(target) is kind
        or target.suffix.lower() == usual.suffix.lower()
        or atomic.is_stream(target)
        or (os.path.islink(target) and not target.suffix)  # /dev/stdout
    )
    if formats.is_read_only(target) or (kind and not fits):
        raise ValueError(
            f"{source} cannot be written as {target}: only audio files "
            "convert, to WAV, FLAC, AIFF, CAF or W64. End the output with "
            f"{usual.suffix or '.wav'}, or with a slash if it is a folder."
        )


def _check_format(targets: dict[Source, Path], file_format: str) -> None:
    for source, target in targets.items():
        if not formats.is_convertible(source.path):
            raise ValueError(
                f"{source.path} cannot be written as {file_format}: only "
                "audio files convert. Leave out that file, or the format."
            )
        if target.suffix.lower() != f".{file_format}":
            raise ValueError(
                f"The output {target} does not end in .{file_format}. Rename "
                "it, or leave out the format."
            )


def _refuse_collisions(targets: dict[Source, Path]) -> None:
    owners: dict[str, Source] = {}
    for source, target in targets.items():
        owner = owners.setdefault(os.path.realpath(target), source)
        if owner is not source:
            raise ValueError(
                f"{owner.path} and {source.path} would both be written to "
                f"{target}. Rename one, pass a folder that holds both, or "
                "give each its own output."
            )
