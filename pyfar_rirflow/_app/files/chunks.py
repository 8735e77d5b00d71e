"""The chunks of WAV, RF64, BW64, Wave64, AIFF and CAF files."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import BinaryIO, Literal


@dataclass(frozen=True)
class Layout:
    """How a container arranges its chunks; all numbers count bytes."""

    family: str
    order: Literal["little", "big"]
    first: int = 12
    name_width: int = 4
    size_width: int = 4
    alignment: int = 2
    counted_header: int = 0  # what a chunk's size counts beside its content

    def encode(self, size: int) -> bytes:
        """Return the size field of a chunk with this much content."""
        size += self.counted_header
        return size.to_bytes(self.size_width, self.order)

    def pack(self, name: bytes, content: bytes) -> bytes:
        """Return a whole chunk."""
        padding = bytes(-len(content) % self.alignment)
        return name + self.encode(len(content)) + content + padding


RIFF = Layout("WAV", "little")
LAYOUTS = {
    b"RIFF": RIFF,
    b"RF64": RIFF,
    b"BW64": RIFF,
    b"RIFX": Layout("WAV", "big"),
    b"FORM": Layout("AIFF", "big"),
    b"riff": Layout("W64", "little", 40, 16, 8, 8, 24),
    b"caff": Layout("CAF", "big", 8, 4, 8, 1),
}
SAMPLES = (b"data", b"SSND")
RF64_SIZES_AT = 20  # those of the file and of its samples, 8 bytes each
# Programs that write to a pipe cannot seek back. They leave a size of 0 or
# one near the largest number, which SoX rounds down from 0x7F000000.
_UNKNOWN_SIZES = (
    range(0x7EFF0000, 0x80000001),
    range(0xFFFF0000, 2**32),
    range(2**62, 2**64),
)
_NAME = re.compile(rb"[\w ]{4}")
# What follows the samples even if it is cut short, or is no chunk at all.
_TRAILER = re.compile(rb"LIST|[iI][dD]3|TAG|APETAGEX|iXML|axml|bext|cue ")
_FILLERS = b"\0\xff\x1a\r\n "
_BLOCK = 2**16


@dataclass(frozen=True)
class Chunk:
    """Where the content of a chunk lies, and the size that the file gives."""

    name: bytes
    start: int
    size: int
    declared: int | None = None

    def read(self, file: BinaryIO) -> bytes:
        """Return the content."""
        file.seek(self.start)
        return file.read(self.size)


def signature(file: BinaryIO) -> bytes:
    """Return the four bytes that name the container."""
    file.seek(0)
    return file.read(4)


def index(file: BinaryIO) -> list[Chunk]:
    """Return the chunks with their true sizes; none for other containers.

    Refuses a file whose samples are cut short, which libsndfile would read
    without a word.
    """
    layout = LAYOUTS.get(signature(file))
    if layout is None:
        return []
    found: list[Chunk] = []
    position, end = layout.first, file.seek(0, os.SEEK_END)
    while (chunk := _chunk_at(file, layout, position)).start <= end:
        if chunk.name in SAMPLES and not first(found, *SAMPLES):
            chunk = _samples(file, layout, chunk, first(found, b"ds64"), end)
        elif not _fits(chunk, end) or not chunk.name.strip(b"\0"):
            break
        found.append(chunk)
        position = chunk.start + chunk.size
        padded = position + -chunk.size % layout.alignment
        # Some programs forget the padding.
        if not _is_chunk(file, layout, position, end):
            position = padded
    return found


def first(found: Iterable[Chunk], *names: bytes) -> Chunk | None:
    """Return the first chunk that has one of these names."""
    return next((chunk for chunk in found if chunk.name in names), None)


def add(file: BinaryIO, chunks: Iterable[tuple[bytes, bytes]]) -> None:
    """Add chunks, as (name, content), to a file of libsndfile's."""
    container = signature(file)
    layout = LAYOUTS[container]
    packed = b"".join(layout.pack(name, content) for name, content in chunks)
    if layout.family in ("CAF", "W64"):
        # The chunks go before the samples, since some programs read all the
        # rest of a file as samples.
        position = (
            index(file)[-1].start - layout.name_width - layout.size_width
        )
        file.seek(position)
        rest = file.read()
        file.seek(position)
        file.writelines((packed, rest))
    else:
        file.write(bytes(file.seek(0, os.SEEK_END) % 2) + packed)
    if layout.family == "CAF":  # which does not state its size
        return
    position, width = layout.name_width, layout.size_width
    total = file.tell() - position - width + layout.counted_header
    if container == b"RF64":
        position, width = RF64_SIZES_AT, 8
    file.seek(position)
    file.write(total.to_bytes(width, layout.order))


def truncated(present: int, declared: int) -> ValueError:
    """Return the error for a file that has lost its end."""
    return ValueError(
        f"The file is truncated: it holds {present} of {declared} bytes of "
        "samples. Copy or export it again."
    )


def is_unknown(size: int) -> bool:
    """Tell whether a size stands for "up to the end of the file"."""
    return any(size in sizes for sizes in _UNKNOWN_SIZES)


def _chunk_at(file: BinaryIO, layout: Layout, position: int) -> Chunk:
    file.seek(position)
    name = file.read(layout.name_width)[:4]
    size = int.from_bytes(file.read(layout.size_width), layout.order)
    start = position + layout.name_width + layout.size_width
    return Chunk(name, start, size - layout.counted_header)


def _fits(chunk: Chunk, end: int) -> bool:
    return 0 <= chunk.size <= end - chunk.start


def _is_chunk(file: BinaryIO, layout: Layout, position: int, end: int) -> bool:
    chunk = _chunk_at(file, layout, position)
    is_named = layout.family == "W64" or _NAME.fullmatch(chunk.name)
    return bool(is_named) and _fits(chunk, end)


def _samples(
    file: BinaryIO, layout: Layout, chunk: Chunk, ds64: Chunk | None, end: int
) -> Chunk:
    """Find where the samples end, whatever the header says."""
    declared, present = max(chunk.size, 0), end - chunk.start
    if ds64 and declared == 0xFFFFFFFF:
        declared = int.from_bytes(ds64.read(file)[8:16], "little")
    if declared > present and not is_unknown(declared):
        raise truncated(present, declared)
    size = declared
    if size > present or _samples_go_on(file, layout, chunk.start + size, end):
        size = _start_of_last_tags(file, layout, chunk.start, end)
        size -= chunk.start
    return Chunk(chunk.name, chunk.start, size, declared)


def _samples_go_on(
    file: BinaryIO, layout: Layout, position: int, end: int
) -> bool:
    """Tell whether what follows is neither a chunk, a tag nor padding."""
    file.seek(position)
    n_zeros = 8 - len(file.read(8).lstrip(b"\0"))  # padding may be too wide
    for start in range(
        position, position + max(n_zeros + 1, layout.alignment)
    ):
        file.seek(start)
        if _TRAILER.match(file.read(8)) or _is_chunk(file, layout, start, end):
            return False
    file.seek(position + position % 2)
    blocks = iter(lambda: file.read(_BLOCK), b"")
    return any(block.strip(_FILLERS) for block in blocks)


def _start_of_last_tags(
    file: BinaryIO, layout: Layout, start: int, end: int
) -> int:
    """Return where the tags at the end of the file begin, or else its end."""
    offset = file.seek(max(start, end - _BLOCK))
    for match in _TRAILER.finditer(file.read()):
        chunk = _chunk_at(file, layout, offset + match.start())
        if end - chunk.start - chunk.size in range(layout.alignment):
            return offset + match.start()
    return end
