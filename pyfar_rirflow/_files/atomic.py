"""Writes that leave either the whole file or no file."""

import contextlib
import hashlib
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

_PREFIX = ".rirflow-partial-"


@contextlib.contextmanager
def replacing(target: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden path to write, which becomes ``target`` on success."""
    target.parent.mkdir(parents=True, exist_ok=True)
    # pyfar forces the suffix ".far", in lower case, on the path it is given.
    partial = target.with_name(
        f"{_partial_stem(target)}-{secrets.token_hex(4)}"
        f"{target.suffix.lower()}"
    )
    try:
        yield partial
        # Otherwise a power cut can leave the final name on an empty file.
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        if overwrite:
            partial.replace(target)
        else:
            _publish_if_absent(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def remove_partials(targets: Iterable[Path]) -> None:
    """Delete what killed processes left of these targets, and no more."""
    stems: dict[Path, set[str]] = {}
    for target in targets:
        stems.setdefault(target.parent, set()).add(_partial_stem(target))
    for folder, ours in stems.items():
        with contextlib.suppress(OSError):
            for partial in folder.glob(f"{_PREFIX}*"):
                if partial.name.rpartition("-")[0] in ours:
                    partial.unlink()


def refuse_existing(target: Path) -> None:
    """Raise if something has this name already."""
    if os.path.lexists(target):
        raise FileExistsError(
            f"{target} exists. Choose another name, or allow overwriting "
            "(--overwrite, or overwrite=True)."
        )


def _partial_stem(target: Path) -> str:
    # A digest, since the target's own name may be as long as names can be.
    return _PREFIX + hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]


def _publish_if_absent(partial: Path, target: Path) -> None:
    try:
        os.link(partial, target)  # unlike a rename, fails if the name is taken
    except OSError:  # which includes file systems without hard links
        refuse_existing(target)
        partial.replace(target)
