"""Read and write the samples of audio files, through libsndfile.

A file is read whole, or refused with the cause. A result is written in
floating point where the format allows it, since its decay goes on below the
step of an integer format.
"""

import contextlib
import dataclasses
import math
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyfar as pf
import soundfile

from pyfar_rirflow._app.files import ambisonic_marks, chunks, tags
from pyfar_rirflow._app.files.conventions import Conventions
from pyfar_rirflow._app.files.edit import Edit, seconds_cut
from pyfar_rirflow._app.files.header import (
    AudioHeader,
    edited_header,
    family_of,
    read_header,
    write_header,
)
from pyfar_rirflow._app.files.moved_note import id3_length, with_moved_note
from pyfar_rirflow._checks import check_limits
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import warn

# For each suffix that can be written, this is libsndfile's name of the format.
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
READ_ONLY_SUFFIXES = frozenset(
    ".mp2 .mp3 .oga .ogg .opus .au .avr .htk .ircam .nist .paf .pvf .sds .sf "
    ".snd .sph .svx .voc .wve .xi".split()
)

# These values follow from the formats.
_BYTES_PER_SAMPLE = {"PCM_16": 2, "PCM_24": 3, "FLOAT": 4, "DOUBLE": 8}
_STEP_OF_24_BITS = 2.0**-23  # of full scale
_MAX_32_BIT_BYTES = 2**32 - 2**24  # of samples, with room for the header
_MAX_FLAC_CHANNELS = 8
_MAX_OGG_PAGE_BYTES = 65307  # RFC 3533
_MAX_MP3_FRAME_BYTES = 2881  # MPEG 2.5 at 8 kHz and 160 kbit/s

# These values are libsndfile's.
_LOSSY_SUBTYPES = ("MPEG", "VORBIS", "OPUS")
_MAX_AUDIO_CHANNELS = 1024
_UNKNOWN_LENGTH = 2**63 - 1  # samples
_BAD_MP3_ERROR_CODE = 7  # Its own message wrongly blames a missing file.

# These values are chosen by hand.
_SAMPLES_PER_READ = 2**20  # over all channels
# A FLAC output has lost its tail if, in the last of this many parts, the
# rounding error has more than this share of the energy, which is -20 dB.
_FLAC_TAIL_PARTS = 20
_MAX_FLAC_ERROR_SHARE = 0.01

_COPY_AGAIN_ADVICE = "Copy or export it again."
_DISK_SPACE_ADVICE = "Check that its folder is writable and has room."


def is_audio(path: Path) -> bool:
    """Tell by its content whether a file is audio."""
    with path.open("rb") as file:
        return bool(family_of(file))


def conventions(path: Path) -> Conventions:
    """Return what the header and the suffix say about the channels."""
    with _opened(path) as (sound, _):
        ambisonics = ambisonic_marks.ambisonics_of(
            read_header(path), path.suffix, sound.channels
        )
    return Conventions(ambisonics=ambisonics)


def read(path: Path) -> dict[str, pf.Signal]:
    """Return the file's one signal, of cshape (channel,), with the name ""."""
    with _opened(path) as (sound, file):
        samples = _read_samples(sound, file)
        rate = sound.samplerate
        comment = tags.comment(_header(path, sound).texts)
        comment = with_moved_note(comment, file)
    if not np.isfinite(samples).all():
        raise ValueError(
            "The file holds infinite or NaN samples. Export it again."
        )
    return {"": pf.Signal(samples, rate, comment=comment)}


def write(
    source: Path,
    target: Path,
    signals: dict[str, pf.Signal],
    subtype: str | None = None,
    channels: list[int] | None = None,
    loopback: int | None = None,
) -> None:
    """Write the one signal with the metadata of ``source`` that is true of it.

    The further arguments are those of `formats.write_signals`.
    """
    (signal,) = signals.values()
    with _opened(source) as (original, file):
        header = _header(source, original)
        float_subtype = "DOUBLE" if original.subtype == "DOUBLE" else "FLOAT"
        subtype = subtype or float_subtype
        was_rf64 = chunks.signature(file) == b"RF64"
        old_comment = with_moved_note(tags.comment(header.texts), file)
        edit = _edit(original, old_comment, signal, subtype, channels)
    ambisonics = ambisonic_marks.ambisonics_of(
        header, source.suffix, edit.old_n_channels
    )
    if ambisonics:
        ambisonics = ambisonics.beside_loopback(loopback)
    texts = tags.with_comment(header.texts, signal.comment)
    header = edited_header(dataclasses.replace(header, texts=texts), edit)
    header = ambisonic_marks.marked_as_result(
        header, target.suffix, ambisonics, edit
    )
    _write_file(target, signal, header, subtype, was_rf64=was_rf64)


def write_new(path: Path, signal: pf.Signal, subtype: str) -> None:
    """Write a file that has no source, with the comment as its only tag.

    The ``subtype`` is FLOAT, PCM_16 or PCM_24.
    """
    header = AudioHeader("", tags.with_comment([], signal.comment))
    n_channels = math.prod(signal.cshape)
    header = ambisonic_marks.marked_as_new(header, path.suffix, n_channels)
    _write_file(path, signal, header, subtype, was_rf64=False)


def on_steps(samples: Array, subtype: str) -> Array:
    """Round samples between -1 and 1 to the steps of PCM_16 or PCM_24."""
    full_scale = 2 ** (8 * _BYTES_PER_SAMPLE[subtype] - 1)
    steps = np.round(samples * full_scale).clip(-full_scale, full_scale - 1)
    return steps / full_scale


def _edit(
    original: soundfile.SoundFile,
    old_comment: str,
    signal: pf.Signal,
    subtype: str,
    channels: list[int] | None,
) -> Edit:
    """Compare a result with the file that it was made of."""
    n_channels = math.prod(signal.cshape)
    channels = channels or list(range(original.channels))
    start = seconds_cut(old_comment, signal.comment, original.samplerate)
    rate = round(signal.sampling_rate)
    old_times = (0, original.samplerate, original.frames)
    return Edit(
        channels=channels if len(channels) == n_channels else None,
        start=start,
        old_n_channels=original.channels,
        old_rate=original.samplerate,
        n_channels=n_channels,
        rate=rate,
        bits=8 * _BYTES_PER_SAMPLE[subtype],
        keeps_times=(start, rate, signal.n_samples) == old_times,
    )


def _write_file(
    target: Path,
    signal: pf.Signal,
    header: AudioHeader,
    subtype: str,
    *,
    was_rf64: bool,
) -> None:
    """Write the samples and the header; FLAC has 24 bits for floats."""
    samples = signal.time.reshape(-1, signal.n_samples)
    n_bytes = samples.size * _BYTES_PER_SAMPLE[subtype]
    container = _output_container(target, header, n_bytes, was_rf64)
    if container == "FLAC" and len(samples) > _MAX_FLAC_CHANNELS:
        raise ValueError(
            f"FLAC holds at most {_MAX_FLAC_CHANNELS} channels, not "
            f"{len(samples)}. Write a .wav file."
        )
    if len(samples) > _MAX_AUDIO_CHANNELS:
        raise ValueError(
            f"An audio file holds at most {_MAX_AUDIO_CHANNELS} channels, not "
            f"{len(samples)}. Write a .far file."
        )
    if subtype.startswith("PCM"):
        samples = (on_steps(samples, subtype) * 2**31).astype(np.int32)
    elif container == "FLAC":
        samples = _quantise_for_flac(samples)
        subtype = "PCM_24"
    rate = round(signal.sampling_rate)
    _write_samples(target, samples, rate, subtype, container)
    write_header(target, header)


class _SequentialSound(soundfile.SoundFile):  # type: ignore[misc]
    """A sound file that is read from its start to its end."""

    def seekable(self) -> bool:
        """Keep soundfile from seeking after each block that it reads.

        That seek fails in a file that does not state its length.
        """
        return False


def _native_name(path: Path) -> str | bytes:
    """Return the path as libsndfile needs it."""
    # A name in a foreign encoding opens only as bytes, except on Windows,
    # which needs text.
    return str(path) if os.name == "nt" else os.fsencode(path.absolute())


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[_SequentialSound, BinaryIO]]:
    """Yield the file as sound and as bytes, and explain a failure to read."""
    with path.open("rb") as file:
        repaired = chunks.RepairedFile(file)
        # An MP3 file is read through Python, which shows how far it was read.
        # So is a file named *.raw, in which soundfile would expect no header.
        through_python = (
            repaired.needs_repair
            or chunks.signature(file).startswith((b"ID3", b"\xff"))
            or path.suffix.lower() == ".raw"
        )
        file.seek(0)
        source = repaired if through_python else _native_name(path)
        try:
            with _SequentialSound(source) as sound:
                # libsndfile guesses RAW from the suffix if it finds no header.
                if sound.format == "RAW":
                    raise ValueError(
                        f"The file has no header. {_COPY_AGAIN_ADVICE}"
                    )
                yield sound, file
        except soundfile.LibsndfileError as error:
            if error.code == _BAD_MP3_ERROR_CODE:
                raise ValueError(
                    "The suffix or the first bytes say MP3, but the file is "
                    f"damaged or of another kind. {_COPY_AGAIN_ADVICE}"
                ) from error
            raise ValueError(
                "The file is damaged, or its encoding is not supported "
                f"({error.error_string.rstrip('.')}). Copy it again, or "
                "export it as WAV."
            ) from error


def _header(path: Path, sound: _SequentialSound) -> AudioHeader:
    """Return the metadata; for Ogg, MP3 and others, only libsndfile's tags."""
    header = read_header(path)
    if header.family:
        return header
    known = sound.copy_metadata().items()
    return AudioHeader("", [(name, text.encode()) for name, text in known])


def _read_samples(sound: _SequentialSound, file: BinaryIO) -> Array:
    """Return all samples, (channel, sample), or refuse a truncated file."""
    has_length = sound.frames < _UNKNOWN_LENGTH
    if has_length:
        check_limits(sound.channels, sound.frames, "The file")
    block_length = max(_SAMPLES_PER_READ // sound.channels, 1)
    blocks = []
    n_read = 0
    while True:
        n_wanted = min(block_length, sound.frames - n_read)
        block = sound.read(n_wanted, always_2d=True)
        if len(block) == 0:
            break
        blocks.append(block.T)
        n_read += len(block)
        check_limits(sound.channels, n_read, "The file")
    if sound.format == "MP3":
        has_length = _check_mp3_length(file)
    if not n_read or (has_length and n_read < sound.frames):
        raise ValueError(
            f"The file is empty or truncated. {_COPY_AGAIN_ADVICE}"
        )
    if sound.format == "OGG":
        _check_ogg_length(file)
    elif sound.format == "AU":
        _check_au_length(file)
    else:
        _warn_of_outdated_header(file)
    if sound.subtype.startswith(_LOSSY_SUBTYPES):
        warn(
            "The file has lossy compression, which changes the noise and the "
            "quiet part of the decay. Use the original if you have it."
        )
    # With this output array, each channel is contiguous in memory.
    samples = np.empty((sound.channels, n_read))
    return np.concatenate(blocks, axis=1, out=samples)


def _check_mp3_length(file: BinaryIO) -> bool:
    """Tell whether an MP3 file that was just read states its length.

    If it does not, libsndfile guesses the length, and may stop early. Such a
    file is refused.
    """
    stopped_at = file.tell()
    first_frame_at = 0
    if chunks.signature(file).startswith(b"ID3"):
        first_frame_at = id3_length(file)
    file.seek(first_frame_at)
    first_frame = file.read(64)
    if b"Xing" in first_frame or b"Info" in first_frame:
        return True
    if file.seek(0, os.SEEK_END) - stopped_at > _MAX_MP3_FRAME_BYTES:
        raise ValueError(
            "The MP3 file has a variable bit rate and does not state its "
            "length, so only a part of it can be read. Convert it to WAV."
        )
    return False


def _check_ogg_length(file: BinaryIO) -> None:
    """Refuse an Ogg file whose last page is incomplete."""
    end = file.seek(0, os.SEEK_END)
    file.seek(max(end - _MAX_OGG_PAGE_BYTES, 0))
    page = b"OggS\0" + file.read().rpartition(b"OggS\0")[2]
    # Byte 26 counts the segments. Their sizes follow it, and then their data.
    n_segments = page[26] if len(page) > 26 else 0
    data_at = 27 + n_segments
    if len(page) < data_at + sum(page[27:data_at]):
        raise ValueError(f"The file is truncated. {_COPY_AGAIN_ADVICE}")


def _check_au_length(file: BinaryIO) -> None:
    """Refuse an AU file with fewer samples than its header declares."""
    byte_order = ">" if chunks.signature(file) == b".snd" else "<"
    start, declared = struct.unpack(f"{byte_order}II", file.read(8))
    present = file.seek(0, os.SEEK_END) - start
    chunks.refuse_truncated(present, declared)


def _warn_of_outdated_header(file: BinaryIO) -> None:
    """Warn if more samples were read than the header declares."""
    chunk = chunks.first(chunks.index(file), *chunks.SAMPLE_CHUNKS)
    if chunk and chunk.declared_size and chunk.declared_size < chunk.size:
        warn(
            f"The header counts {chunk.declared_size} bytes of samples, but "
            f"{chunk.size} follow, as after an interrupted recording. All "
            "were read. Check that the end of the file belongs to it."
        )


def _output_container(
    target: Path, header: AudioHeader, n_bytes: int, was_rf64: bool
) -> str:
    """Choose libsndfile's format, by the suffix or else as in the source."""
    container = CONTAINERS.get(target.suffix.lower(), header.family or "WAV")
    too_large = n_bytes > _MAX_32_BIT_BYTES
    if container == "AIFF" and too_large:
        raise ValueError("AIFF holds at most 4 GB. Write a .wav file.")
    if container != "WAV":
        return container
    if too_large or was_rf64:
        return "RF64"
    return "WAV" if header.channel_mask is None else "WAVEX"


def _quantise_for_flac(samples: Array) -> Array:
    """Round to 24 bits, and warn if the level or the tail is lost.

    ``samples`` is (channel, sample), with full scale at 1. The result has the
    24 bits at the top of an int32, as libsndfile takes them.
    """
    overload = max(samples.max() / (1 - _STEP_OF_24_BITS), -samples.min(), 1.0)
    if overload > 1:
        warn(
            f"The output was turned down by {20 * np.log10(overload):.3g} dB, "
            "since FLAC would clip it. Write a .wav file to keep its level."
        )
    steps = samples / (overload * _STEP_OF_24_BITS)
    rounded = np.round(steps)
    n_tail = max(samples.shape[-1] // _FLAC_TAIL_PARTS, 1)
    error_energy = np.sum((rounded - steps)[:, -n_tail:] ** 2, axis=-1)
    tail_energy = np.sum(steps[:, -n_tail:] ** 2, axis=-1)
    if np.any(error_energy > _MAX_FLAC_ERROR_SHARE * tail_energy):
        depth = 20 * np.log10(np.abs(steps).max())
        warn(
            "FLAC has no floating-point samples: the tail is lost in 24-bit "
            f"quantisation, {depth:.0f} dB below the peak. Write a .wav file "
            "to keep all of it."
        )
    return rounded.astype(np.int32) << 8


def _write_samples(
    path: Path, samples: Array, rate: int, subtype: str, container: str
) -> None:
    """Write (channel, sample): floats, or int32 for an integer ``subtype``."""
    name = _native_name(path)
    try:
        soundfile.write(name, samples.T, rate, subtype, format=container)
    except soundfile.LibsndfileError as error:
        raise OSError(
            f"The output cannot be written ({error.error_string.rstrip('.')})."
            f" {_DISK_SPACE_ADVICE}"
        ) from error
    # libsndfile ignores a failure to write the last block of a FLAC file.
    if container == "FLAC" and not _holds_samples(path, samples):
        raise OSError(f"The output was cut short. {_DISK_SPACE_ADVICE}")


def _holds_samples(path: Path, samples: Array) -> bool:
    """Tell whether a file reads back as these int32, (channel, sample)."""
    try:
        with _SequentialSound(_native_name(path)) as sound:
            stored = sound.read(samples.shape[1], "int32", always_2d=True)
    except soundfile.LibsndfileError:
        return False
    return np.array_equal(stored.T, samples)
