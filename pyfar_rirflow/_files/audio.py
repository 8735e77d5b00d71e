"""WAV, FLAC and AIFF files."""

import os
from pathlib import Path

import numpy as np
import pyfar as pf
import soundfile

from pyfar_rirflow._api.checks import check_limits
from pyfar_rirflow._core.doubts import warn
from pyfar_rirflow._core.types import Array
from pyfar_rirflow._files.header import Header, read_header, write_header

CONTAINERS = {
    ".wav": "WAV",
    ".wave": "WAV",
    ".amb": "WAV",
    ".bwf": "WAV",
    ".rf64": "RF64",
    ".flac": "FLAC",
    ".aif": "AIFF",
    ".aiff": "AIFF",
    ".aifc": "AIFF",
}
_MAX_32_BIT_BYTES = 2**32 - 2**24  # leaves room for the header
_FLAC_STEP = 2.0**-23
_FLAC_CHANNELS = 8


def read(path: Path) -> dict[str, pf.Signal]:
    """Return the file's one signal, of cshape (channel,)."""
    read_header(path)
    try:
        with _open(path) as file:
            check_limits(file.channels, file.frames, "The file")
            frames = file.read(file.frames, always_2d=True)
            rate, comment = file.samplerate, file.comment
            complete = len(frames) == file.frames
    except soundfile.LibsndfileError as error:
        raise ValueError(
            "The file is damaged, or is not WAV, FLAC or AIFF "
            f"({error.error_string.rstrip('.')}). Copy or export it again."
        ) from error
    if not complete or not len(frames):
        raise ValueError(
            "The file is empty or truncated. Copy or export it again."
        )
    if not np.isfinite(frames).all():
        raise ValueError(
            "The file holds infinite or NaN samples. Export it again."
        )
    samples = np.ascontiguousarray(frames.T)
    return {"": pf.Signal(samples, rate, comment=comment)}


def write(source: Path, target: Path, signals: dict[str, pf.Signal]) -> None:
    """Write the signal with the tags and the header of ``source``."""
    (signal,) = signals.values()
    samples = signal.time.reshape(-1, signal.n_samples)
    header = read_header(source)
    with _open(source) as original:
        tags = original.copy_metadata() | {"comment": signal.comment}
        subtype = "DOUBLE" if original.subtype == "DOUBLE" else "FLOAT"
        if len(samples) != original.channels:
            header = Header(header.family)  # it describes other channels
        n_bytes = samples.size * (8 if subtype == "DOUBLE" else 4)
        container = _container(target, original.format, header, n_bytes)
    if container == "FLAC":
        samples, subtype = _quantise(samples), "PCM_24"
    try:
        with _open(
            target,
            mode="w",
            samplerate=round(signal.sampling_rate),
            channels=len(samples),
            subtype=subtype,
            format=container,
        ) as file:
            for name, text in tags.items():
                if text:
                    setattr(file, name, text)
            file.write(samples.T)
    except soundfile.LibsndfileError as error:
        raise OSError(
            f"The output cannot be written ({error.error_string.rstrip('.')})."
            " Check that its folder is writable and has room."
        ) from error
    write_header(target, header)


def _open(path: Path, **options: object) -> soundfile.SoundFile:
    # As bytes, names in a foreign encoding open too. Windows wants text.
    name = str(path) if os.name == "nt" else os.fsencode(path.absolute())
    return soundfile.SoundFile(name, **options)


def _container(
    target: Path, original: str, header: Header, n_bytes: int
) -> str:
    container = CONTAINERS[target.suffix.lower()]
    too_large = n_bytes > _MAX_32_BIT_BYTES
    if container == "AIFF" and too_large:
        raise ValueError("AIFF holds at most 4 GB. Write a .wav file.")
    if container != "WAV":
        return container
    if too_large or original == "RF64":
        return "RF64"
    return "WAV" if header.channel_mask is None else "WAVEX"


def _quantise(samples: Array) -> Array:
    """Return 24-bit samples as int32, and say what that costs."""
    if len(samples) > _FLAC_CHANNELS:
        raise ValueError(
            f"FLAC holds at most {_FLAC_CHANNELS} channels, not "
            f"{len(samples)}. Write a .wav file."
        )
    gain = max(samples.max() / (1 - _FLAC_STEP), -samples.min(), 1.0)
    if gain > 1:
        warn(
            f"The output was turned down by {20 * np.log10(gain):.3g} dB, "
            "since FLAC would clip it. Write a .wav file to keep its level."
        )
    steps = samples / (gain * _FLAC_STEP)
    rounded = np.round(steps)
    tail = slice(-max(samples.shape[-1] // 20, 1), None)
    error = np.sum((rounded - steps)[:, tail] ** 2, axis=-1)
    if np.any(error > 0.01 * np.sum(steps[:, tail] ** 2, axis=-1)):
        depth = 20 * np.log10(np.abs(steps).max())
        warn(
            "FLAC has no floating-point samples: the tail is lost in 24-bit "
            f"quantisation, {depth:.0f} dB below the peak. Write a .wav file "
            "to keep all of it."
        )
    return rounded.astype(np.int32) << 8
