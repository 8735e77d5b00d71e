"""The chunks of WAV, RF64 and AIFF files."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import BinaryIO, Literal

_BYTE_ORDERS: dict[bytes, Literal["little", "big"]] = {
    b"RIFF": "little",
    b"RF64": "little",
    b"RIFX": "big",
    b"FORM": "big",
}
_SAMPLE_CHUNKS = (b"data", b"SSND")
# Programs that write to a pipe cannot seek back, and leave one of these sizes.
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x80000000)
_SOX_UNKNOWN_SIZES = range(0x7FFFE000, 0x7FFFF001)
_RF64_SIZE_AT = 20


@dataclass(frozen=True)
class Chunk:
    """Where the content of a chunk lies in its file."""

    start: int
    size: int

    def read(self, file: BinaryIO) -> bytes:
        """Return the content."""
        file.seek(self.start)
        return file.read(self.size)


def signature(file: BinaryIO) -> bytes:
    """Return the four bytes that name the container."""
    file.seek(0)
    return file.read(4)


def index(file: BinaryIO) -> dict[bytes, Chunk]:
    """Return the first chunk of each name; none for other containers.

    Refuses a file whose samples are cut short, which libsndfile would read
    without a word.
    """
    container = signature(file)
    if container not in _BYTE_ORDERS:
        return {}
    found: dict[bytes, Chunk] = {}
    position, end = 12, file.seek(0, os.SEEK_END)
    while position + 8 <= end:
        file.seek(position)
        name, start = file.read(4), position + 8
        size = int.from_bytes(file.read(4), _BYTE_ORDERS[container])
        if name == b"data" and container == b"RF64" and b"ds64" in found:
            size = int.from_bytes(found[b"ds64"].read(file)[8:16], "little")
        if start + size > end:
            if name in _SAMPLE_CHUNKS:
                _refuse_truncated(size, end - start)
            break
        if not name.strip(b"\0"):
            break
        found.setdefault(name, Chunk(start, size))
        position = start + size + size % 2
    return found


def append(file: BinaryIO, chunks: Iterable[tuple[bytes, bytes]]) -> None:
    """Add chunks, as (name, content), to the end of the file."""
    container = signature(file)
    order = _BYTE_ORDERS[container]
    file.write(bytes(file.seek(0, os.SEEK_END) % 2))
    for name, content in chunks:
        size = len(content)
        file.write(name + size.to_bytes(4, order) + content + bytes(size % 2))
    total = file.tell() - 8
    position, width = (_RF64_SIZE_AT, 8) if container == b"RF64" else (4, 4)
    file.seek(position)
    file.write(total.to_bytes(width, order))


def _refuse_truncated(declared: int, present: int) -> None:
    if declared not in _UNKNOWN_SIZES and declared not in _SOX_UNKNOWN_SIZES:
        raise ValueError(
            f"The file is truncated: it holds {present} of {declared} bytes "
            "of samples. Copy or export it again."
        )
