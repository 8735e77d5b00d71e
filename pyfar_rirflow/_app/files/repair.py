"""Show libsndfile a header that it reads correctly. The file stays as it is.

On its own, libsndfile refuses BW64, piped CAF and long comments,
stops where a stale header ends, and takes Wave64's floats for integers.
"""

import io
import os
from typing import Any, BinaryIO

from pyfar_rirflow._app.files import chunks, tags
from pyfar_rirflow._app.files.header import EXTENSIBLE, SUB_FORMAT

_TEXTS = (b"NAME", b"AUTH", b"(c) ", b"ANNO", b"COMT", b"info")


class Repaired(io.RawIOBase):
    """A file that is read with some of its bytes replaced."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._patches = file, dict[int, bytes]()
        self._end = self._true_end = file.seek(0, os.SEEK_END)
        found = chunks.index(file)
        if samples := chunks.first(found, *chunks.SAMPLES):
            self._repair_sizes(samples)
            self._repair_descriptions(found, samples)
        file.seek(0)

    @property
    def differs(self) -> bool:
        """Tell whether anything needed repair."""
        return bool(self._patches) or self._end != self._true_end

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        """Move to a position within the file."""
        position = offset + (0, self.tell(), self._end)[whence]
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

    def _repair_sizes(self, samples: chunks.Chunk) -> None:
        container = chunks.signature(self._file)
        layout = chunks.LAYOUTS[container]
        if container == b"BW64":
            self._patches[0] = b"RF64"
        if samples.size == samples.declared:
            return
        if container in (b"RF64", b"BW64"):
            self._patches[chunks.RF64_SIZES_AT] = b"".join(
                size.to_bytes(8, "little")
                for size in (self._end - 8, samples.size)
            )
            return
        if self._end >= 256**layout.size_width:
            raise ValueError(
                "The file is larger than the 4 GB that its header can "
                "describe. Export it as RF64 or Wave64."
            )
        size_at = samples.start - layout.size_width
        self._patches[size_at] = layout.encode(samples.size)
        if layout.family in ("WAV", "AIFF"):
            self._patches[4] = layout.encode(self._end - 8)

    def _repair_descriptions(
        self, found: list[chunks.Chunk], samples: chunks.Chunk
    ) -> None:
        container = chunks.signature(self._file)
        self._file.seek(samples.start)
        if container in self._file.read(8) and container in (b"riff", b"caff"):
            raise ValueError(
                "The file was written to a pipe, which mixed copies of its "
                "header into its samples. Export it straight to a file."
            )
        for chunk in found:
            if chunk.name in _TEXTS and chunk.size > tags.MAX_AIFF_TEXT:
                width = chunks.LAYOUTS[container].size_width
                self._patches[chunk.start - width - 4] = b"free"
            if chunk.name == b"fmt " and container == b"riff":
                layout = chunk.read(self._file)
                if layout.startswith(EXTENSIBLE):
                    self._patches[chunk.start] = layout[SUB_FORMAT]
        if container == b"riff":  # all that follows would pass for samples
            self._end = samples.start + samples.size
