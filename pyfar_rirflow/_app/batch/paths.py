"""Which files the inputs name, and where their results go."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath

from pyfar_rirflow._app.batch.order import natural_key
from pyfar_rirflow._app.files import atomic, formats


@dataclass(frozen=True, slots=True)
class InputFile:
    """A file to read, and the file that its result is written to.

    Attributes
    ----------
    path
        Where the file is.
    name
        Its path relative to the input folder. Its seeds are made from this.
    target
        Its output, which `plan_outputs` sets. An analysis has none, since it
        writes one report for all files.
    """

    path: Path
    name: str
    target: Path | None = None

    def absolute(self) -> "InputFile":
        """Return absolute paths, since a worker may run in another folder."""
        target = self.target.absolute() if self.target else None
        return InputFile(self.path.absolute(), self.name, target)


def find_files(
    inputs: Sequence[Path], leave_out: Iterable[Path]
) -> tuple[list[InputFile], list[Path]]:
    """List the files given, and those of known kinds in the folders given.

    ``leave_out`` holds the files and folders that a search ignores. The
    second list holds the files of other kinds that it has passed over.
    """
    ignored = {_identity(path) for path in leave_out}
    files = []
    passed_over = []
    for path in inputs:
        if os.path.isdir(path):
            found, others = _files_in(path, ignored)
            files += found
            passed_over += others
        else:
            files.append(InputFile(path, path.name))
    # A file named twice, as by overlapping patterns, is one file.
    distinct = {(_identity(file.path), file.name): file for file in files}
    return list(distinct.values()), passed_over


def plan_outputs(
    inputs: Sequence[Path],
    output: str | os.PathLike[str],
    *,
    overwrite: bool,
    protected: Sequence[Path] = (),
    file_format: str | None = None,
) -> tuple[list[InputFile], list[Path]]:
    """Give each input file its target, or refuse before any work is done.

    ``protected`` holds further files that are read, like the excitation. The
    second list holds the files that were passed over.
    """
    root = Path(output)
    files, passed_over = find_files(inputs, [root, *protected])
    is_one_file = len(inputs) == 1 and not os.path.isdir(inputs[0])
    output_is_file = _names_file(output, is_one_file)
    if output_is_file:
        _check_conversion(is_one_file, inputs[0], root)
        targets = {files[0]: root}
    else:
        targets = {
            file: root / formats.output_name(file.name, file_format)
            for file in files
        }
    if file_format:
        _check_file_format(targets, file_format)
    read = [*(file.path for file in files), *protected]
    # The outputs that a folder holds already are kept, and not refused.
    may_exist = overwrite or not output_is_file
    check_outputs(list(targets.values()), read, overwrite=may_exist)
    _refuse_collisions(targets)
    planned = [replace(file, target=x) for file, x in targets.items()]
    return planned, passed_over


def unfinished(files: list[InputFile], *, overwrite: bool) -> list[InputFile]:
    """Leave out the files whose output exists, unless it is to be replaced."""
    if overwrite:
        return files
    return [x for x in files if not (x.target and os.path.isfile(x.target))]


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


def _files_in(
    folder: Path, ignored: set[object]
) -> tuple[list[InputFile], list[Path]]:
    """Return the files of known kinds under a folder, and the other files."""
    found = []
    others = []
    for path in _walk(folder, ignored | {_identity(folder)}):
        if os.path.isdir(path) or formats.kind_of_input(path):
            found.append(InputFile(path, path.relative_to(folder).as_posix()))
        else:
            others.append(path)
    if not found:
        example = f", only others such as {others[0]}" if others else ""
        raise ValueError(
            f"The folder {folder} holds no {formats.NAMES} file{example}. "
            "Pass the folder of the measurements, or convert them to WAV."
        )
    return found, others


def _walk(folder: Path, ignored: set[object]) -> Iterator[Path]:
    """Yield the files of a folder and its subfolders, in natural order."""
    try:
        entries = sorted(folder.iterdir(), key=lambda x: natural_key(x.name))
    except OSError:
        # The folder then fails, and is reported, like an unreadable file.
        yield folder
        return
    for entry in entries:
        # Hidden names include resource forks ("._*") and our partial files.
        if entry.name.startswith(".") or _identity(entry) in ignored:
            continue
        if os.path.isdir(entry):
            # A link may lead back to a folder above.
            yield from _walk(entry, ignored | {_identity(entry)})
        else:
            yield entry


def _identity(path: Path) -> object:
    """Return a key that is equal for all links to and names of one file."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    if not status.st_ino:  # Some network drives do not number their files.
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _names_file(output: str | os.PathLike[str], is_one_file: bool) -> bool:
    """Tell whether the user means a file by the output, and not a folder."""
    if os.path.isdir(output) or os.fspath(output).endswith(("/", os.sep)):
        return False
    # The ending of a name such as "take.2" is no suffix.
    has_suffix = PurePath(output).suffix[1:2].isalpha()
    return bool(
        os.path.exists(output)
        or formats.kind_of(Path(output))
        or (is_one_file and has_suffix)
    )


def _check_conversion(is_one_file: bool, path: Path, target: Path) -> None:
    """Refuse an output file that cannot hold the result of this input."""
    if not is_one_file:
        raise ValueError(
            f"The output {target} names a file, but a folder or several "
            "inputs need a folder. Name a folder as the output."
        )
    kind = formats.kind_of_input(path)
    usual = Path(formats.output_name(path.name))
    fits = (
        formats.kind_of(target) is kind
        or target.suffix.lower() == usual.suffix.lower()
        or atomic.is_stream(target)
        or (os.path.islink(target) and not target.suffix)  # /dev/stdout
    )
    if formats.is_read_only(target) or (kind and not fits):
        raise ValueError(
            f"{path} cannot be written as {target}: only audio files "
            "convert, to WAV, FLAC, AIFF, CAF or W64. End the output with "
            f"{usual.suffix or '.wav'}, or with a slash if it is a folder."
        )


def _check_file_format(
    targets: dict[InputFile, Path], file_format: str
) -> None:
    for file, target in targets.items():
        if not formats.is_convertible(file.path):
            raise ValueError(
                f"{file.path} cannot be written as {file_format}: only "
                "audio files convert. Leave out that file, or the format."
            )
        if target.suffix.lower() != f".{file_format}":
            raise ValueError(
                f"The output {target} does not end in .{file_format}. Rename "
                "it, or leave out the format."
            )


def _refuse_collisions(targets: dict[InputFile, Path]) -> None:
    owners: dict[str, InputFile] = {}
    for file, target in targets.items():
        owner = owners.setdefault(os.path.realpath(target), file)
        if owner is not file:
            raise ValueError(
                f"{owner.path} and {file.path} would both be written to "
                f"{target}. Rename one, pass a folder that holds both, or "
                "give each its own output."
            )
