"""The audio files of libsndfile."""

import dataclasses
from pathlib import Path

import numpy as np
import pyfar as pf
import soundfile

from pyfar_rirflow._app.files import chunks, decoding, tags
from pyfar_rirflow._app.files.header import (
    Header,
    family_of,
    read_header,
    write_header,
)
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import warn

CONTAINERS = {
    ".wav": "WAV",
    ".wave": "WAV",
    ".amb": "WAV",
    ".bwf": "WAV",
    ".bw64": "WAV",
    ".irs": "WAV",
    ".rf64": "RF64",
    ".w64": "W64",
    ".caf": "CAF",
    ".flac": "FLAC",
    ".aif": "AIFF",
    ".aiff": "AIFF",
    ".aifc": "AIFF",
}
# These formats are never written. They are lossy or historic, and would spoil
# the restored decay.
READ_ONLY = frozenset(
    ".mp2 .mp3 .oga .ogg .opus .au .avr .htk .ircam .nist .paf .pvf .sds .sf "
    ".snd .sph .svx .voc .wve .xi".split()
)
_MAX_32_BIT_BYTES = 2**32 - 2**24  # leaves room for the header
_BYTES = {"PCM_16": 2, "PCM_24": 3, "FLOAT": 4, "DOUBLE": 8}
_STEP_OF_24_BITS = 2.0**-23
_FLAC_CHANNELS = 8
_NO_ROOM = "Check that its folder is writable and has room."


def is_audio(path: Path) -> bool:
    """Tell by its content whether a file is audio."""
    with path.open("rb") as file:
        return bool(family_of(file))


def is_ambisonic(path: Path) -> bool:
    """Tell whether the suffix or the header says that a file is ambisonic."""
    return path.suffix.lower() == ".amb" or read_header(path).is_ambisonic


def read(path: Path) -> dict[str, pf.Signal]:
    """Return the file's one signal, of cshape (channel,)."""
    with decoding.opened(path) as (sound, file):
        samples = decoding.read_whole(sound, file)
        rate, header = sound.samplerate, _header(path, sound)
    if not np.isfinite(samples).all():
        raise ValueError(
            "The file holds infinite or NaN samples. Export it again."
        )
    return {"": pf.Signal(samples, rate, comment=tags.comment(header.texts))}


def write(
    source: Path,
    target: Path,
    signals: dict[str, pf.Signal],
    subtype: str | None = None,
) -> None:
    """Write the signal with the tags and the header of ``source``."""
    (signal,) = signals.values()
    samples = signal.time.reshape(-1, signal.n_samples)
    with decoding.opened(source) as (original, file):
        header = _header(source, original)
        texts = tags.with_comment(header.texts, signal.comment)
        header = dataclasses.replace(header, texts=texts)
        if len(samples) != original.channels:
            # The channel layout of the source no longer applies.
            header = Header(header.family, texts)
        floating = "DOUBLE" if original.subtype == "DOUBLE" else "FLOAT"
        n_bytes = samples.size * _BYTES[subtype or floating]
        was_rf64 = chunks.signature(file) == b"RF64"
    container = _container(target, header, n_bytes, was_rf64)
    if container == "FLAC" and len(samples) > _FLAC_CHANNELS:
        raise ValueError(
            f"FLAC holds at most {_FLAC_CHANNELS} channels, not "
            f"{len(samples)}. Write a .wav file."
        )
    if subtype:
        samples = (samples * 2**31).astype(np.int32)
    elif container == "FLAC":
        samples, subtype = _quantise(samples), "PCM_24"
    rate = round(signal.sampling_rate)
    _encode(target, samples, rate, subtype or floating, container)
    write_header(target, header)


def write_new(path: Path, samples: Array, sampling_rate: int) -> None:
    """Write samples within full scale as 24 bits, which every player reads."""
    container = CONTAINERS[path.suffix.lower()]
    steps = np.round(samples / _STEP_OF_24_BITS).clip(-(2**23), 2**23 - 1)
    _encode(
        path, steps.astype(np.int32) << 8, sampling_rate, "PCM_24", container
    )


def _header(path: Path, sound: decoding.Stream) -> Header:
    header = read_header(path)
    if header.family:
        return header
    known = sound.copy_metadata().items()
    return Header("", [(name, text.encode()) for name, text in known])


def _encode(
    path: Path, samples: Array, rate: int, subtype: str, container: str
) -> None:
    name = decoding.native_name(path)
    try:
        soundfile.write(name, samples.T, rate, subtype, format=container)
    except soundfile.LibsndfileError as error:
        raise OSError(
            f"The output cannot be written ({error.error_string.rstrip('.')})."
            f" {_NO_ROOM}"
        ) from error
    # libsndfile ignores a failure to write the last block of a FLAC file.
    if container == "FLAC" and not _holds(path, samples):
        raise OSError(f"The output was cut short. {_NO_ROOM}")


def _holds(path: Path, samples: Array) -> bool:
    try:
        with decoding.Stream(decoding.native_name(path)) as sound:
            stored = sound.read(samples.shape[1], "int32", always_2d=True)
    except soundfile.LibsndfileError:
        return False
    return np.array_equal(stored.T, samples)


def _container(
    target: Path, header: Header, n_bytes: int, was_rf64: bool
) -> str:
    container = CONTAINERS.get(target.suffix.lower(), header.family or "WAV")
    too_large = n_bytes > _MAX_32_BIT_BYTES
    if container == "AIFF" and too_large:
        raise ValueError("AIFF holds at most 4 GB. Write a .wav file.")
    if container != "WAV":
        return container
    if too_large or was_rf64:
        return "RF64"
    return "WAV" if header.channel_mask is None else "WAVEX"


def _quantise(samples: Array) -> Array:
    """Return 24-bit samples as int32, and warn if they lose something."""
    gain = max(samples.max() / (1 - _STEP_OF_24_BITS), -samples.min(), 1.0)
    if gain > 1:
        warn(
            f"The output was turned down by {20 * np.log10(gain):.3g} dB, "
            "since FLAC would clip it. Write a .wav file to keep its level."
        )
    steps = samples / (gain * _STEP_OF_24_BITS)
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
