"""Text tags, as bytes: libsndfile drops long ones and expects UTF-8.

WAV and AIFF do not state their code page. Between them the bytes are copied,
which is right for any code page. Elsewhere, what is not UTF-8 is taken for
Windows-1252.
"""

from collections.abc import Iterable, Iterator
from typing import BinaryIO, TypeAlias

from pyfar_rirflow._app.files import chunks, flac_tags
from pyfar_rirflow._findings.messages import warn

# The key is a name of libsndfile's, or else the bytes of the file's own key.
Tags: TypeAlias = list[tuple[str | bytes, bytes]]

MAX_AIFF_TEXT = 8000  # bytes; libsndfile refuses a file with 8190 in a chunk
_MAX_CAF_TEXT = 30000  # bytes; its buffer for the header holds twice that
_WAV_KEYS = {
    "title": b"INAM",
    "artist": b"IART",
    "album": b"IPRD",
    "tracknumber": b"ITRK",
    "genre": b"IGNR",
    "date": b"ICRD",
    "copyright": b"ICOP",
    "software": b"ISFT",
    "comment": b"ICMT",
}
_KEYS = {
    "WAV": _WAV_KEYS,
    "W64": _WAV_KEYS,
    "AIFF": {
        "title": b"NAME",
        "artist": b"AUTH",
        "copyright": b"(c) ",
        "comment": b"ANNO",
    },
    "FLAC": {name: name.upper().encode() for name in _WAV_KEYS},
    "CAF": {name: name.encode() for name in _WAV_KEYS},
}
# The name of the chunk in which Wave64 keeps its tags, as UTF-16.
_W64_SUMMARY = bytes.fromhex("bc945f925a52d21186dc00c04f8edb8a")
_OTHER_COMMENT_KEYS = {b"DESCRIPTION": "comment", b"comments": "comment"}


def read(file: BinaryIO, family: str) -> Tags:
    """Return the tags of a file; none if its family has no keys."""
    if family not in _KEYS:
        return []
    names = {key: name for name, key in _KEYS[family].items()}
    names |= _OTHER_COMMENT_KEYS
    reader = {
        "WAV": _read_wav,
        "W64": _read_w64,
        "AIFF": _read_aiff,
        "CAF": _read_caf,
    }
    stored = reader.get(family, flac_tags.read)(file)
    return [(names.get(key, key), text) for key, text in stored if text]


def write(file: BinaryIO, family: str, tags: Tags) -> None:
    """Add those tags that the family has a key for."""
    keys = _KEYS.get(family, {})
    stored = [
        (key if isinstance(key, bytes) else keys[key], text)
        for key, text in tags
        if text and (isinstance(key, bytes) or key in keys)
    ]
    if not stored:
        return
    if family in ("FLAC", "CAF"):
        stored = [(key, decode(text).encode()) for key, text in stored]
    if family == "FLAC":
        flac_tags.write(file, stored)
    elif family == "CAF":
        chunks.add(file, [(b"info", _pack_caf(stored))])
    elif family == "W64":
        chunks.add(file, [(_W64_SUMMARY, _pack_w64(stored))])
    elif family == "AIFF":
        chunks.add(file, _in_pieces(stored))
    else:
        entries = (chunks.RIFF.pack(key, text + b"\0") for key, text in stored)
        chunks.add(file, [(b"LIST", b"INFO" + b"".join(entries))])


def comment(tags: Tags) -> str:
    """Return the comment as text."""
    return decode(_comment(tags))


def with_comment(tags: Tags, text: str) -> Tags:
    """Replace the comment. What it keeps of the old one keeps its bytes."""
    old = _comment(tags)
    if text.startswith(decode(old)):
        added = text.removeprefix(decode(old))
        new = old + added.encode(_encoding(old), errors="replace")
    else:
        new = text.encode(errors="replace")
    # Last, because libsndfile stops reading at a tag that is too long.
    return [*(tag for tag in tags if tag[0] != "comment"), ("comment", new)]


def decode(text: bytes) -> str:
    """Return a tag as text."""
    return text.decode(_encoding(text), errors="replace")


def _encoding(text: bytes) -> str:
    is_utf_8 = text.decode(errors="ignore").encode() == text
    return "utf-8" if is_utf_8 else "cp1252"


def _comment(tags: Tags) -> bytes:
    return b"\n".join(text for key, text in tags if key == "comment")


def _read_wav(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    order = chunks.LAYOUTS[chunks.signature(file)].order
    for chunk in chunks.index(file):
        content = chunk.read(file) if chunk.name == b"LIST" else b""
        position = 4 if content.startswith(b"INFO") else len(content)
        while (start := position + 8) <= len(content):
            key = content[position : position + 4]
            position = start + int.from_bytes(
                content[start - 4 : start], order
            )
            yield key, content[start:position].partition(b"\0")[0]
            # Some programs forget the padding.
            position += position % 2 and not any(content[position:][:1])


def _pack_w64(stored: list[tuple[bytes, bytes]]) -> bytes:
    return len(stored).to_bytes(4, "little") + b"".join(
        chunks.RIFF.pack(key, f"{decode(text)}\0".encode("utf-16-le"))
        for key, text in stored
    )


def _read_w64(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    chunk = chunks.first(chunks.index(file), _W64_SUMMARY[:4])
    content, position = chunk.read(file) if chunk else b"", 4
    while (start := position + 8) <= len(content):
        key = content[position : position + 4]
        position = start + int.from_bytes(content[start - 4 : start], "little")
        text = content[start:position].decode("utf-16-le", errors="replace")
        yield key, text.rstrip("\0").encode()


def _read_aiff(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    text = b""
    for chunk in chunks.index(file):
        if chunk.name in _KEYS["AIFF"].values():
            text += chunk.read(file)
            if chunk.size != MAX_AIFF_TEXT:  # else the next piece follows
                yield chunk.name, text.rstrip(b"\0")
                text = b""
    yield b"ANNO", text


def _in_pieces(
    stored: Iterable[tuple[bytes, bytes]],
) -> Iterator[tuple[bytes, bytes]]:
    for key, text in stored:
        for start in range(0, len(text) + 1, MAX_AIFF_TEXT):
            yield key, text[start : start + MAX_AIFF_TEXT]


def _pack_caf(stored: list[tuple[bytes, bytes]]) -> bytes:
    if any(len(text) > _MAX_CAF_TEXT for _, text in stored):
        warn(
            f"A tag was cut to {_MAX_CAF_TEXT} bytes, since pyfar could not "
            "open the CAF file otherwise. Write a .wav file to keep all of it."
        )
    return len(stored).to_bytes(4, "big") + b"".join(
        b"%s\0%s\0"
        % (key, text[:_MAX_CAF_TEXT].decode(errors="ignore").encode())
        for key, text in stored
    )


def _read_caf(file: BinaryIO) -> Iterable[tuple[bytes, bytes]]:
    chunk = chunks.first(chunks.index(file), b"info")
    words = chunk.read(file)[4:].split(b"\0") if chunk else []
    return zip(words[::2], words[1::2], strict=False)
