"""The tags of FLAC files that libsndfile neither reads nor writes."""

from typing import BinaryIO

from pyfar_rirflow._files.chunks import Chunk

_TAG_BLOCK = 4


def read(file: BinaryIO, key: str) -> bytes | None:
    """Return the value of a tag, whose key is in upper case."""
    block = _tag_block(file)
    content = block.read(file) if block else b""
    position = _count_position(content) + 4
    while position + 4 <= len(content):
        start = position + 4
        position = start + int.from_bytes(content[position:start], "little")
        name, _, value = content[start:position].partition(b"=")
        if name.upper() == key.encode():
            return value
    return None


def add(file: BinaryIO, key: str, value: str) -> None:
    """Add a tag to a file of libsndfile's, which always has a tag block."""
    block = _tag_block(file)
    assert block is not None
    content = bytearray(block.read(file))
    rest = file.read()
    count = slice(_count_position(content), _count_position(content) + 4)
    n_tags = int.from_bytes(content[count], "little")
    content[count] = (n_tags + 1).to_bytes(4, "little")
    tag = f"{key}={value}".encode()
    content += len(tag).to_bytes(4, "little") + tag
    file.seek(block.start - 3)
    file.write(len(content).to_bytes(3, "big") + content + rest)


def _count_position(content: bytes | bytearray) -> int:
    """Return where the number of tags stands: after the encoder's name."""
    return 4 + int.from_bytes(content[:4], "little")


def _tag_block(file: BinaryIO) -> Chunk | None:
    file.seek(4)
    while len(header := file.read(4)) == 4:
        is_last, kind = divmod(header[0], 128)
        block = Chunk(file.tell(), int.from_bytes(header[1:], "big"))
        if kind == _TAG_BLOCK:
            return block
        if is_last:
            break
        file.seek(block.start + block.size)
    return None
