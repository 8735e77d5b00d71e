"""Read and write signals in any kind of file.

The "kind" of a file is the module that handles it: `audio`, `far` or `sofa`.
Each has ``read(path)``, which returns the signals by name, and
``write(source, target, signals)``, which copies all else from the source.
"""

import contextlib
import os
import threading
from pathlib import Path
from types import ModuleType

import pyfar as pf

from pyfar_rirflow._app.files import atomic, audio, far, sofa
from pyfar_rirflow._app.files.conventions import Conventions

_KIND_OF_SUFFIX = {
    **dict.fromkeys(audio.CONTAINERS, audio),
    **dict.fromkeys(audio.READ_ONLY_SUFFIXES, audio),
    ".far": far,
    ".sofa": sofa,
}
# Messages list the readable formats with these words.
NAMES = "WAV, FLAC, AIFF, CAF, W64, Ogg, MP3, .far or SOFA"
# Recorders, phones and measurement programs write these unreadable formats.
_UNREADABLE_SUFFIXES = frozenset(
    ".3gp .aac .ac3 .amr .ape .ita .m4a .mat .mdat .mka .mov .mp4 .pcm .pir "
    ".raw .webm .wir .wma .wv".split()
)
# HDF5 crashes when two threads use it, and Dask's workers have several.
_HDF5_LOCK = threading.Lock()


def kind_of(path: Path) -> ModuleType | None:
    """Return the module for this suffix, in any letter case."""
    return _KIND_OF_SUFFIX.get(path.suffix.lower())


def kind_of_input(path: Path) -> ModuleType | None:
    """Return the module for a file, by its suffix or else by its content."""
    if kind := kind_of(path):
        return kind
    with contextlib.suppress(OSError):
        if os.path.isfile(path) and audio.is_audio(path):
            return audio
    return None


def may_be_sound(path: Path) -> bool:
    """Tell whether a file that cannot be read is probably a measurement."""
    return path.suffix.lower() in _UNREADABLE_SUFFIXES


def is_read_only(path: Path) -> bool:
    """Tell whether the suffix is that of a format that is never written."""
    return path.suffix.lower() in audio.READ_ONLY_SUFFIXES


def is_convertible(path: Path) -> bool:
    """Tell whether a file can be converted to another audio format."""
    return kind_of(path) not in (far, sofa)


def output_name(name: str, file_format: str | None = None) -> str:
    """Return the name of a file's result, in its own or another format."""
    if file_format:
        suffix = Path(name).suffix if kind_of(Path(name)) else ""
        return f"{name.removesuffix(suffix)}.{file_format}"
    # hall.mp3 becomes hall.mp3.wav, since a hall.wav often lies beside it.
    return f"{name}.wav" if is_read_only(Path(name)) else name


def read_conventions(path: Path) -> Conventions:
    """Return what a file that can be read says about its channels."""
    kind = _required_kind(path)
    if kind is far:
        return Conventions()
    with _HDF5_LOCK:
        return kind.conventions(path)


def read_signals(path: Path) -> dict[str, pf.Signal]:
    """Return the signals by name. The name is "" except in a .far archive."""
    # For a missing file, the system's message is clearer than a library's.
    with path.open("rb") as file:
        if not file.seekable():
            raise ValueError(
                "This is a pipe, which can be read only once. Save its "
                "content as a file, and pass that."
            )
    with _HDF5_LOCK:
        return _required_kind(path).read(path)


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
    subtype: str | None = None,
    channels: list[int] | None = None,
    loopback: int | None = None,
) -> None:
    """Write ``source`` to ``target`` with its signals replaced.

    With the ``subtype`` of an integer format, the samples must lie on its
    steps. ``channels`` are those of the source that the result holds, if it
    does not hold all in their order. ``loopback`` is the source's channel of
    the excitation. With these two, the header of an audio file stays true.
    """
    kind = _required_kind(source)
    if subtype and kind is not audio:
        raise ValueError(
            "Only audio files hold 16- or 24-bit samples. Leave out "
            "--bits for .far and SOFA files."
        )
    with (
        atomic.replacing(target, overwrite=overwrite) as partial,
        _HDF5_LOCK,
    ):
        if kind is audio:
            audio.write(source, partial, signals, subtype, channels, loopback)
        else:
            kind.write(source, partial, signals)


def _required_kind(path: Path) -> ModuleType:
    """Return the module for a file, or refuse the file."""
    kind = kind_of_input(path)
    if kind is None:
        raise ValueError(
            f"The suffix '{path.suffix}' is not that of {NAMES}. Convert the "
            "file to WAV, or correct its name."
        )
    return kind
