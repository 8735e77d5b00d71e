"""The tags of FLAC files, of which libsndfile knows only a few."""

from collections.abc import Iterable, Iterator
from typing import BinaryIO

from pyfar_rirflow._app.files.chunks import Chunk

_TAG_BLOCK = 4


def read(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    """Yield each key, in upper case, with its value."""
    block = _tag_block(file)
    content = block.read(file) if block else b""
    position = _count_position(content) + 4
    while position + 4 <= len(content):
        start = position + 4
        position = start + int.from_bytes(content[position:start], "little")
        key, _, value = content[start:position].partition(b"=")
        yield key.upper(), value


def write(file: BinaryIO, tags: Iterable[tuple[bytes, bytes]]) -> None:
    """Set the tags of a file of libsndfile's, which always has a tag block."""
    block = _tag_block(file)
    assert block is not None
    content = block.read(file)
    rest = file.read()
    lines = [key + b"=" + value for key, value in tags]
    content = content[: _count_position(content)]
    content += len(lines).to_bytes(4, "little")
    content += b"".join(len(x).to_bytes(4, "little") + x for x in lines)
    file.seek(block.start - 3)
    file.write(len(content).to_bytes(3, "big") + content + rest)


def _count_position(content: bytes) -> int:
    """Return where the number of tags stands: after the encoder's name."""
    return 4 + int.from_bytes(content[:4], "little")


def _tag_block(file: BinaryIO) -> Chunk | None:
    file.seek(4)
    while len(header := file.read(4)) == 4:
        is_last, kind = divmod(header[0], 128)
        block = Chunk(b"", file.tell(), int.from_bytes(header[1:], "big"))
        if kind == _TAG_BLOCK:
            return block
        if is_last:
            break
        file.seek(block.start + block.size)
    return None
