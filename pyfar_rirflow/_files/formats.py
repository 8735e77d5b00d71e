"""One way to read and write every kind of file."""

import threading
from pathlib import Path
from types import ModuleType

import pyfar as pf

from pyfar_rirflow._files import atomic, audio, far, sofa

_MODULES = dict.fromkeys(audio.CONTAINERS, audio) | {
    ".far": far,
    ".sofa": sofa,
}
NAMES = "WAV, FLAC, AIFF, .far or SOFA"
# HDF5 crashes when two threads use it, and Dask's workers have several.
_ONE_AT_A_TIME = threading.Lock()


def kind_of(path: Path) -> ModuleType | None:
    """Return the module for this suffix, in any letter case."""
    return _MODULES.get(path.suffix.lower())


def read_signals(path: Path) -> dict[str, pf.Signal]:
    """Return the signals by name, which is empty except in an archive."""
    path.open("rb").close()  # the system names a missing file best
    with _ONE_AT_A_TIME:
        signals: dict[str, pf.Signal] = _module(path).read(path)
    return signals


def read_signal(path: Path) -> pf.Signal:
    """Return the signal of a file that holds exactly one."""
    signals = read_signals(path)
    if len(signals) > 1:
        raise ValueError(
            f"The file holds several signals ({', '.join(signals)}). Save "
            "the one that is meant in a file of its own."
        )
    return next(iter(signals.values()))


def write_signals(
    source: Path,
    target: Path,
    signals: dict[str, pf.Signal],
    *,
    overwrite: bool,
) -> None:
    """Write ``source`` to ``target`` with its signals replaced."""
    with (
        atomic.replacing(target, overwrite=overwrite) as partial,
        _ONE_AT_A_TIME,
    ):
        _module(source).write(source, partial, signals)


def _module(path: Path) -> ModuleType:
    kind = kind_of(path)
    if kind is None:
        raise ValueError(
            f"The suffix '{path.suffix}' is not that of {NAMES}. Convert the "
            "file, or correct its name."
        )
    return kind
