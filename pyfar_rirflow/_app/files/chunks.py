"""The chunks of WAV, RF64, BW64, Wave64, AIFF and CAF files.

Such a container is a series of chunks, each with a name, a size and content.
Recorders often leave a wrong size on the chunk of the samples. `index` finds
the true sizes, and `RepairedFile` shows them to libsndfile. All positions and
sizes count bytes.
"""

import io
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, BinaryIO, Literal

# The chunk that holds the samples is SSND in AIFF, and data elsewhere.
SAMPLE_CHUNKS = (b"data", b"SSND")
# A "fmt " chunk that starts with this tag is WAVE_FORMAT_EXTENSIBLE.
EXTENSIBLE_TAG = b"\xfe\xff"
# These bytes of an extensible "fmt " chunk tell PCM from floating point.
_SUB_FORMAT_BYTES = slice(24, 26)
# RF64 stores the sizes of the file and of its samples here, in 8 bytes each.
_RF64_SIZES_AT = 20
# This limit stays below the 8190 bytes of text in one chunk at which
# libsndfile refuses a file.
MAX_TEXT_CHUNK_BYTES = 8000
# These chunks hold text: info in CAF, and the others in AIFF.
_TEXT_CHUNKS = (b"NAME", b"AUTH", b"(c) ", b"ANNO", b"COMT", b"info")
# Programs that write to a pipe cannot seek back. They leave a size of 0 or
# one near the largest number, which SoX rounds down from 0x7F000000.
_UNKNOWN_SIZES = (
    range(0x7EFF0000, 0x80000001),
    range(0xFFFF0000, 2**32),
    range(2**62, 2**64),
)
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
# These names start the metadata after the samples. They are accepted without
# a valid size, since the metadata may be cut short, or may not be a chunk.
_TRAILING_TAG = re.compile(rb"LIST|[iI][dD]3|TAG|APETAGEX|iXML|axml|bext|cue ")
# These bytes are taken for padding if nothing else follows the samples.
_PADDING_BYTES = b"\0\xff\x1a\r\n "
# This much is read at once, and searched for tags at the end of a file. The
# value is chosen by hand.
_SCAN_BYTES = 2**16


@dataclass(frozen=True)
class ChunkLayout:
    """How a container arranges its chunks.

    Attributes
    ----------
    family
        WAV, W64, AIFF or CAF. RF64 and BW64 belong to the family WAV.
    byte_order
        The byte order of the sizes.
    first_chunk_at
        The position of the first chunk in the file.
    name_width, size_width
        The lengths of the two fields before the content of a chunk.
    alignment
        The content is padded to a multiple of this length.
    counted_header
        What the size of a chunk counts in addition to its content.
    """

    family: str
    byte_order: Literal["little", "big"]
    first_chunk_at: int = 12
    name_width: int = 4
    size_width: int = 4
    alignment: int = 2
    counted_header: int = 0

    def size_field(self, size: int) -> bytes:
        """Return the size field of a chunk with this much content."""
        size += self.counted_header
        return size.to_bytes(self.size_width, self.byte_order)

    def pack(self, name: bytes, content: bytes) -> bytes:
        """Return a whole chunk."""
        padding = bytes(-len(content) % self.alignment)
        return name + self.size_field(len(content)) + content + padding


RIFF_LAYOUT = ChunkLayout("WAV", "little")
# The keys are the signatures of the containers.
CHUNK_LAYOUTS = {
    b"RIFF": RIFF_LAYOUT,
    b"RF64": RIFF_LAYOUT,
    b"BW64": RIFF_LAYOUT,
    b"RIFX": ChunkLayout("WAV", "big"),
    b"FORM": ChunkLayout("AIFF", "big"),
    b"riff": ChunkLayout(
        "W64",
        "little",
        first_chunk_at=40,
        name_width=16,
        size_width=8,
        alignment=8,
        counted_header=24,
    ),
    b"caff": ChunkLayout(
        "CAF", "big", first_chunk_at=8, size_width=8, alignment=1
    ),
}


@dataclass(frozen=True)
class Chunk:
    """Where the content of a chunk starts, and its true size.

    Only the chunk of the samples has a ``declared_size``, which is the size
    that the header states.
    """

    name: bytes
    start: int
    size: int
    declared_size: int | None = None

    def read(self, file: BinaryIO) -> bytes:
        """Return the content."""
        file.seek(self.start)
        return file.read(self.size)


def signature(file: BinaryIO) -> bytes:
    """Return the four bytes that name the container, and stop after them."""
    file.seek(0)
    return file.read(4)


def index(file: BinaryIO) -> list[Chunk]:
    """Return the chunks with their true sizes; none for other containers.

    A file whose samples are cut short is refused, since libsndfile would read
    it without a warning.
    """
    layout = CHUNK_LAYOUTS.get(signature(file))
    if layout is None:
        return []
    found: list[Chunk] = []
    position = layout.first_chunk_at
    end = file.seek(0, os.SEEK_END)
    while (chunk := _chunk_at(file, layout, position)).start <= end:
        if chunk.name in SAMPLE_CHUNKS and not first(found, *SAMPLE_CHUNKS):
            ds64 = first(found, b"ds64")
            chunk = _with_true_size(file, layout, chunk, ds64, end)
        elif not _fits(chunk, end) or not chunk.name.strip(b"\0"):
            break
        found.append(chunk)
        position = chunk.start + chunk.size
        # Some programs forget the padding, so a chunk may follow at once.
        if not _is_chunk(file, layout, position, end):
            position += -chunk.size % layout.alignment
    return found


def first(found: Iterable[Chunk], *names: bytes) -> Chunk | None:
    """Return the first chunk that has one of these names."""
    return next((chunk for chunk in found if chunk.name in names), None)


def add(file: BinaryIO, chunks: Iterable[tuple[bytes, bytes]]) -> None:
    """Add chunks, as (name, content), to a file that libsndfile wrote."""
    container = signature(file)
    layout = CHUNK_LAYOUTS[container]
    packed = b"".join(layout.pack(name, content) for name, content in chunks)
    header_width = layout.name_width + layout.size_width
    if layout.family in ("CAF", "W64"):
        # The chunks go before the samples, since some programs read all the
        # rest of a file as samples.
        position = index(file)[-1].start - header_width
        file.seek(position)
        rest = file.read()
        file.seek(position)
        file.writelines((packed, rest))
    else:
        end = file.seek(0, os.SEEK_END)
        padding = bytes(end % 2)
        file.write(padding + packed)
    if layout.family == "CAF":  # A CAF file does not state its total size.
        return
    total = file.tell() - header_width + layout.counted_header
    if container == b"RF64":
        file.seek(_RF64_SIZES_AT)
        file.write(total.to_bytes(8, layout.byte_order))
    else:
        file.seek(layout.name_width)
        file.write(total.to_bytes(layout.size_width, layout.byte_order))


def refuse_truncated(present: int, declared: int) -> None:
    """Raise if fewer bytes of samples are present than the header declares."""
    is_unknown = any(declared in sizes for sizes in _UNKNOWN_SIZES)
    if present < declared and not is_unknown:
        raise ValueError(
            f"The file is truncated: it holds {present} of {declared} bytes "
            "of samples. Copy or export it again."
        )


def _chunk_at(file: BinaryIO, layout: ChunkLayout, position: int) -> Chunk:
    """Read the bytes at a position as a chunk, whether or not they are one."""
    file.seek(position)
    name = file.read(layout.name_width)[:4]
    size = int.from_bytes(file.read(layout.size_width), layout.byte_order)
    start = position + layout.name_width + layout.size_width
    return Chunk(name, start, size - layout.counted_header)


def _fits(chunk: Chunk, end: int) -> bool:
    """Tell whether the content of a chunk ends within the file."""
    return 0 <= chunk.size <= end - chunk.start


def _is_chunk(
    file: BinaryIO, layout: ChunkLayout, position: int, end: int
) -> bool:
    """Tell whether a plausible name and size stand at a position."""
    chunk = _chunk_at(file, layout, position)
    # The names of Wave64 are GUIDs, which may hold any bytes.
    is_named = layout.family == "W64" or _CHUNK_NAME.fullmatch(chunk.name)
    return bool(is_named) and _fits(chunk, end)


def _with_true_size(
    file: BinaryIO,
    layout: ChunkLayout,
    samples: Chunk,
    ds64: Chunk | None,
    end: int,
) -> Chunk:
    """Find where the samples end, whatever the header says."""
    declared = max(samples.size, 0)
    present = end - samples.start
    if ds64 and declared == 0xFFFFFFFF:
        # RF64 and BW64 keep the 64-bit size in their ds64 chunk.
        declared = int.from_bytes(ds64.read(file)[8:16], "little")
    refuse_truncated(present, declared)
    stop = samples.start + declared
    if stop > end or _samples_go_on(file, layout, stop, end):
        stop = _start_of_last_tags(file, layout, samples.start, end)
    return Chunk(samples.name, samples.start, stop - samples.start, declared)


def _samples_go_on(
    file: BinaryIO, layout: ChunkLayout, position: int, end: int
) -> bool:
    """Tell whether what follows is neither a chunk, a tag nor padding."""
    file.seek(position)
    # Some programs pad with too many zeros, so up to 8 are passed over.
    n_zeros = 8 - len(file.read(8).lstrip(b"\0"))
    n_starts = max(n_zeros + 1, layout.alignment)
    for start in range(position, position + n_starts):
        file.seek(start)
        is_tag = _TRAILING_TAG.match(file.read(8))
        if is_tag or _is_chunk(file, layout, start, end):
            return False
    file.seek(position + position % 2)
    while block := file.read(_SCAN_BYTES):
        if block.strip(_PADDING_BYTES):
            return True
    return False


def _start_of_last_tags(
    file: BinaryIO, layout: ChunkLayout, start: int, end: int
) -> int:
    """Return where the tags at the end of the file begin, or else its end."""
    offset = file.seek(max(start, end - _SCAN_BYTES))
    for match in _TRAILING_TAG.finditer(file.read()):
        position = offset + match.start()
        chunk = _chunk_at(file, layout, position)
        n_left = end - chunk.start - chunk.size
        if 0 <= n_left < layout.alignment:
            return position
    return end


class RepairedFile(io.RawIOBase):
    """A view of a file, with a header that libsndfile reads correctly.

    On its own, libsndfile refuses BW64, CAF from a pipe, and long comments.
    It stops where an outdated header says that the samples end, and it takes
    the floats of Wave64 for integers. So some bytes are replaced while they
    are read. The file itself stays as it is.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        # Each patch replaces the bytes that start at its position.
        self._patches: dict[int, bytes] = {}
        self._true_end = file.seek(0, os.SEEK_END)
        self._end = self._true_end
        found = index(file)
        if samples := first(found, *SAMPLE_CHUNKS):
            self._repair_sizes(samples)
            self._repair_other_chunks(found, samples)
        file.seek(0)

    @property
    def needs_repair(self) -> bool:
        """Whether this view differs from the file."""
        return bool(self._patches) or self._end != self._true_end

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        """Move to a position within the file."""
        origins = {
            os.SEEK_SET: 0,
            os.SEEK_CUR: self.tell(),
            os.SEEK_END: self._end,
        }
        position = origins[whence] + offset
        return self._file.seek(min(max(position, 0), self._end))

    def tell(self) -> int:
        """Return the position."""
        return self._file.tell()

    def readinto(self, buffer: Any) -> int:
        """Fill the buffer, and return the number of bytes."""
        start = self.tell()
        data = bytearray(self._file.read(min(len(buffer), self._end - start)))
        for position, patch in self._patches.items():
            for place, byte in enumerate(patch, position - start):
                if 0 <= place < len(data):
                    data[place] = byte
        buffer[0 : len(data)] = data
        return len(data)

    def _repair_sizes(self, samples: Chunk) -> None:
        """Show BW64 as RF64, and show the true size of the samples."""
        container = signature(self._file)
        layout = CHUNK_LAYOUTS[container]
        if container == b"BW64":
            self._patches[0] = b"RF64"
        if samples.size == samples.declared_size:
            return
        # The total size leaves out the signature and its own field.
        total = self._end - 8
        if container in (b"RF64", b"BW64"):
            self._patches[_RF64_SIZES_AT] = b"".join(
                size.to_bytes(8, "little") for size in (total, samples.size)
            )
            return
        if self._end >= 256**layout.size_width:
            raise ValueError(
                "The file is larger than the 4 GB that its header can "
                "describe. Export it as RF64 or Wave64."
            )
        size_at = samples.start - layout.size_width
        self._patches[size_at] = layout.size_field(samples.size)
        if layout.family in ("WAV", "AIFF"):
            self._patches[layout.name_width] = layout.size_field(total)

    def _repair_other_chunks(self, found: list[Chunk], samples: Chunk) -> None:
        """Hide long texts, and simplify the sample format of Wave64."""
        container = signature(self._file)
        layout = CHUNK_LAYOUTS[container]
        self._file.seek(samples.start)
        starts_with_header = container in self._file.read(8)
        if starts_with_header and layout.family in ("W64", "CAF"):
            raise ValueError(
                "The file was written to a pipe, which mixed copies of its "
                "header into its samples. Export it straight to a file."
            )
        for chunk in found:
            is_text = chunk.name in _TEXT_CHUNKS
            if is_text and chunk.size > MAX_TEXT_CHUNK_BYTES:
                # Under the name "free", libsndfile passes over the chunk.
                name_at = chunk.start - layout.size_width - 4
                self._patches[name_at] = b"free"
            if chunk.name == b"fmt " and layout.family == "W64":
                content = chunk.read(self._file)
                if content.startswith(EXTENSIBLE_TAG):
                    self._patches[chunk.start] = content[_SUB_FORMAT_BYTES]
        if layout.family == "W64":
            # libsndfile would read all later chunks as samples.
            self._end = samples.start + samples.size
