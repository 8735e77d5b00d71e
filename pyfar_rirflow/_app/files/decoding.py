"""Read all samples of an audio file, or say why that cannot be done."""

import contextlib
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from pyfar_rirflow._app.files import chunks
from pyfar_rirflow._app.files.repair import Repaired
from pyfar_rirflow._checks import check_limits
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import warn

_LOSSY = ("MPEG", "VORBIS", "OPUS")
_BLOCK_SAMPLES = 2**20
_NO_LENGTH = 2**63 - 1  # the length that libsndfile gives if it knows none
_MAX_OGG_PAGE = 65307  # bytes, by RFC 3533
_MAX_MP3_FRAME = 2881  # bytes: MPEG 2.5 at 8 kHz and 160 kbit/s
_NOT_MP3 = 7  # an error code of libsndfile, which blames a missing file
_AGAIN = "Copy or export it again."


class Stream(soundfile.SoundFile):  # type: ignore[misc]
    """A sound file that is read or written from its start to its end."""

    def seekable(self) -> bool:
        """Forbid the seek after each block, which fails without a length."""
        return False


def native_name(path: Path) -> str | bytes:
    """Return the path as libsndfile needs it."""
    # A name in a foreign encoding opens only as bytes, except on Windows,
    # which needs text.
    return str(path) if os.name == "nt" else os.fsencode(path.absolute())


@contextlib.contextmanager
def opened(path: Path) -> Iterator[tuple[Stream, BinaryIO]]:
    """Yield the file as sound and as bytes."""
    with path.open("rb") as file:
        repaired = Repaired(file)
        # An MP3 goes through Python, so that we see how far it was read.
        # Under the name *.raw, soundfile would not look for a header.
        is_plain = not (
            repaired.differs or _is_mp3(file) or path.suffix.lower() == ".raw"
        )
        file.seek(0)
        try:
            with Stream(native_name(path) if is_plain else repaired) as sound:
                if sound.format == "RAW":  # guessed from the suffix
                    raise ValueError(f"The file has no header. {_AGAIN}")
                yield sound, file
        except soundfile.LibsndfileError as error:
            if error.code == _NOT_MP3:
                raise ValueError(
                    "The suffix or the first bytes say MP3, but the file is "
                    f"damaged or of another kind. {_AGAIN}"
                ) from error
            raise ValueError(
                "The file is damaged, or its encoding is not supported "
                f"({error.error_string.rstrip('.')}). Copy it again, or "
                "export it as WAV."
            ) from error


def read_whole(sound: Stream, file: BinaryIO) -> Array:
    """Return the samples of an opened file, as (channel, sample)."""
    has_length = sound.frames < _NO_LENGTH
    if has_length:
        check_limits(sound.channels, sound.frames, "The file")
    blocks, n_read = [], 0
    n_block = max(_BLOCK_SAMPLES // sound.channels, 1)
    while len(
        block := sound.read(
            min(n_block, sound.frames - n_read), always_2d=True
        )
    ):
        blocks.append(block.T)
        n_read += len(block)
        check_limits(sound.channels, n_read, "The file")
    if sound.format == "MP3":
        has_length = _check_mp3(file)
    if not n_read or (has_length and n_read < sound.frames):
        raise ValueError(f"The file is empty or truncated. {_AGAIN}")
    {"OGG": _check_ogg, "AU": _check_au}.get(sound.format, _check_chunks)(file)
    if sound.subtype.startswith(_LOSSY):
        warn(
            "The file has lossy compression, which changes the noise and the "
            "quiet part of the decay. Use the original if you have it."
        )
    samples = np.empty((sound.channels, n_read))
    return np.concatenate(blocks, axis=1, out=samples)


def _check_chunks(file: BinaryIO) -> None:
    samples = chunks.first(chunks.index(file), *chunks.SAMPLES)
    if samples and samples.declared and samples.declared < samples.size:
        warn(
            f"The header counts {samples.declared} bytes of samples, but "
            f"{samples.size} follow, as after an interrupted recording. All "
            "were read. Check that the end of the file belongs to it."
        )


def _check_au(file: BinaryIO) -> None:
    order = ">" if chunks.signature(file) == b".snd" else "<"
    start, declared = struct.unpack(f"{order}II", file.read(8))
    present = file.seek(0, os.SEEK_END) - start
    if present < declared and not chunks.is_unknown(declared):
        raise chunks.truncated(present, declared)


def _check_ogg(file: BinaryIO) -> None:
    file.seek(max(file.seek(0, os.SEEK_END) - _MAX_OGG_PAGE, 0))
    page = b"OggS\0" + file.read().rpartition(b"OggS\0")[2]
    # Byte 26 counts the segments, whose sizes follow it.
    body = 27 + sum(page[26:27])
    if len(page) < body + sum(page[27:body]):
        raise ValueError(f"The file is truncated. {_AGAIN}")


def _is_mp3(file: BinaryIO) -> bool:
    return chunks.signature(file).startswith((b"ID3", b"\xff"))


def _check_mp3(file: BinaryIO) -> bool:
    """Tell whether the file states its length. Else libsndfile guesses it."""
    stopped = file.tell()
    start = 0
    if chunks.signature(file).startswith(b"ID3"):
        size = file.read(6)[2:]  # 7 bits in each byte
        start = 10 + sum(byte << 7 * (3 - i) for i, byte in enumerate(size))
    file.seek(start)
    first_frame = file.read(64)
    if b"Xing" in first_frame or b"Info" in first_frame:
        return True
    if file.seek(0, os.SEEK_END) - stopped > _MAX_MP3_FRAME:
        raise ValueError(
            "The MP3 file has a variable bit rate and does not state its "
            "length, so only a part of it can be read. Convert it to WAV."
        )
    return False
