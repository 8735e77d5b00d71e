"""Write either the whole file or no file.

The content goes into a hidden "partial" file beside the target, which gets
the target's name only when it is complete.
"""

import contextlib
import filecmp
import hashlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path

from pyfar_rirflow._findings.messages import Message

_PARTIAL_PREFIX = ".rirflow-partial-"
_BEFORE_NAMING: ContextVar[Callable[[Path, Path], None] | None] = ContextVar(
    "before_naming", default=None
)


@contextlib.contextmanager
def replacing(target: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden path to write, which becomes ``target`` on success.

    A symbolic link stays a link, and the file behind it is replaced. A pipe or
    a device is not replaced, but receives the content.
    """
    # pyfar forces the suffix ".far", in lower case, on the path it is given.
    ending = f"-{secrets.token_hex(4)}{target.suffix.lower()}"
    if overwrite and is_stream(target):
        with tempfile.TemporaryDirectory() as folder:
            partial = Path(folder, f"partial{ending}")
            yield partial
            with partial.open("rb") as file, target.open("wb") as stream:
                shutil.copyfileobj(file, stream)
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    destination = _destination(target)
    partial = destination.with_name(_partial_stem(destination) + ending)
    try:
        yield partial
        # Otherwise a power cut can leave the final name on an empty file.
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        if record := _BEFORE_NAMING.get():
            record(partial, target)
        if overwrite:
            # There may be no old file, or no permissions on this file system.
            with contextlib.suppress(OSError):
                shutil.copymode(destination, partial)
            partial.replace(destination)
        else:
            _publish_if_absent(partial, target)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def before_naming(record: Callable[[Path, Path], None]) -> Iterator[None]:
    """Call ``record(partial, target)`` for each file that this block writes.

    The file is then complete, but does not have the target's name yet. So even
    a killed process leaves no output without its record.
    """
    token = _BEFORE_NAMING.set(record)
    try:
        yield
    finally:
        _BEFORE_NAMING.reset(token)


def write_bytes(target: Path, content: bytes, *, overwrite: bool) -> None:
    """Write a whole file."""
    with replacing(target, overwrite=overwrite) as partial:
        partial.write_bytes(content)


def is_stream(target: Path) -> bool:
    """Tell whether this is a pipe or a device, such as /dev/stdout."""
    return target.is_fifo() or target.is_char_device()


def remove_partials(targets: Iterable[Path]) -> None:
    """Delete the partial files of these targets that killed processes left."""
    stems: dict[Path, set[str]] = {}
    for target in map(_destination, targets):
        stems.setdefault(target.parent, set()).add(_partial_stem(target))
    for folder, own_stems in stems.items():
        with contextlib.suppress(OSError):
            for partial in folder.glob(f"{_PARTIAL_PREFIX}*"):
                if partial.name.rpartition("-")[0] in own_stems:
                    partial.unlink()


def refuse_existing(target: Path) -> None:
    """Raise if something has this name already."""
    if os.path.lexists(target):
        raise FileExistsError(
            Message(
                "{name} exists. Choose another name, or {allow_overwriting}.",
                name=str(target),
            )
        )


def _destination(target: Path) -> Path:
    """Return the file behind a symbolic link, or else the target itself."""
    return Path(os.path.realpath(target)) if os.path.islink(target) else target


def _partial_stem(target: Path) -> str:
    """Return how the names of all partial files of a target begin."""
    # The name is hashed, since the target's own name may have the greatest
    # length that is allowed.
    digest = hashlib.sha256(os.fsencode(target.name)).hexdigest()
    return _PARTIAL_PREFIX + digest[:16]


def _publish_if_absent(partial: Path, target: Path) -> None:
    """Give the partial file the target's name, unless that name is taken."""
    try:
        # Unlike a rename, a hard link fails if the name is taken.
        os.link(partial, target)
    except OSError:
        # The name is taken, or the file system has no hard links. A task that
        # is repeated after a crash may find its own result under the name.
        if target.is_file() and filecmp.cmp(partial, target, shallow=False):
            return
        refuse_existing(target)
        partial.replace(target)
