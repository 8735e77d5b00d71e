"""What an audio file says about itself, carried to the result.

libsndfile drops most of this, and invents a channel mask of its own.
"""

import contextlib
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

from pyfar_rirflow._app.files import chunks, flac_tags, tags
from pyfar_rirflow._findings.messages import warn

# Broadcast description, track names, ADM objects, channel layouts, AmbiX's
# adaptor matrix, and tags that are not plain text.
_CARRIED = {
    "WAV": (b"bext", b"iXML", b"axml", b"chna", b"id3 ", b"ID3 "),
    "AIFF": (b"CHAN", b"COMT", b"ID3 "),
    "CAF": (b"chan", b"uuid"),
}
EXTENSIBLE = b"\xfe\xff"
SUB_FORMAT = slice(24, 26)  # tells PCM from float
_MASK = slice(20, 24)
_GUID_TAIL = slice(28, 40)
_AMBISONIC = bytes.fromhex("2107d3118644c8c1ca000000")
_MASK_TAG = b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK"
# Mono and stereo, which a file without a layout is taken for anyway.
_PLAIN_MASKS = (None, 0, 0x4, 0x3)
_PLAIN_APPLE_LAYOUTS = (b"\0\x64\0\1", b"\0\x65\0\2")
# B-format, and higher orders in ACN order with SN3D or N3D
_AMBISONIC_APPLE_LAYOUTS = (b"\0\x6b", b"\0\xbe", b"\0\xbf")
_TRACK_NAME = re.compile(rb"<NAME>\s*([^<]*?)\s*</NAME>")


@dataclass(frozen=True)
class Header:
    """A file's tags, and the meaning of its channels."""

    family: str
    texts: tags.Tags
    channel_mask: int | None = None
    ambisonic: bool = False
    carried: dict[bytes, bytes] = field(default_factory=dict)

    @property
    def is_ambisonic(self) -> bool:
        """Whether the format, Apple's layout or the track names say so."""
        layout = self.carried.get(b"chan") or self.carried.get(b"CHAN", b"")
        tracks = _TRACK_NAME.findall(self.carried.get(b"iXML", b""))
        return (
            self.ambisonic
            or layout.startswith(_AMBISONIC_APPLE_LAYOUTS)
            or tracks[:4]
            in ([b"W", b"X", b"Y", b"Z"], [b"W", b"Y", b"Z", b"X"])
        )


def family_of(file: BinaryIO) -> str:
    """Return WAV, W64, AIFF, CAF, FLAC, or nothing, by the first bytes."""
    container = chunks.signature(file)
    kind = file.read(8)[4:]
    if container == b"fLaC":
        return "FLAC"
    family = getattr(chunks.LAYOUTS.get(container), "family", "")
    # Video and images have these containers too.
    needed = {"WAV": b"WAVE", "AIFF": b"AIF"}.get(family, b"")
    return family if kind.startswith(needed) else ""


def read_header(path: Path) -> Header:
    """Read the header, and refuse a file that is truncated."""
    with path.open("rb") as file:
        family = family_of(file)
        texts = tags.read(file, family)
        if family == "FLAC":
            others = [tag for tag in texts if tag[0] != _MASK_TAG]
            return Header(family, others, _flac_mask(file))
        found = chunks.index(file)
        carried = {
            chunk.name: chunk.read(file)
            for chunk in found
            if chunk.name in _CARRIED.get(family, ())
        }
        chunk = chunks.first(found, b"fmt ")
        layout = chunk.read(file) if chunk else b""
    if not layout.startswith(EXTENSIBLE):
        return Header(family, texts, carried=carried)
    mask = int.from_bytes(layout[_MASK], "little")
    ambisonic = layout[_GUID_TAIL] == _AMBISONIC
    return Header(family, texts, mask, ambisonic, carried)


def write_header(path: Path, header: Header) -> None:
    """Give the header to a file that libsndfile has just written."""
    with path.open("r+b") as file:
        family = family_of(file)
        _warn_of_losses(header, family)
        if family != header.family:
            common = [tag for tag in header.texts if isinstance(tag[0], str)]
            header = replace(header, texts=common, carried={})
        texts = header.texts
        if family == "FLAC" and header.channel_mask is not None:
            texts = [*texts, (_MASK_TAG, b"0x%04X" % header.channel_mask)]
        for chunk in chunks.index(file):
            if chunk.name == b"PEAK":
                # Without its time stamp, the same seed gives the same bytes.
                file.seek(chunk.start + 4)
                file.write(bytes(4))
            elif chunk.name == b"fmt ":
                _write_layout(file, chunk, header)
        tags.write(file, family, texts)
        if header.carried:
            chunks.add(file, header.carried.items())


def _flac_mask(file: BinaryIO) -> int | None:
    text = dict(flac_tags.read(file)).get(_MASK_TAG, b"")
    with contextlib.suppress(ValueError):
        return int(text, 16) & 0xFFFFFFFF
    return None


def _write_layout(file: BinaryIO, chunk: chunks.Chunk, header: Header) -> None:
    layout = bytearray(chunk.read(file))
    if layout.startswith(EXTENSIBLE):
        layout[_MASK] = (header.channel_mask or 0).to_bytes(4, "little")
        if header.ambisonic:
            layout[_GUID_TAIL] = _AMBISONIC
        file.seek(chunk.start)
        file.write(layout)


def _warn_of_losses(header: Header, family: str) -> None:
    lost = [
        f"{name.decode().strip()} chunk"
        for name, content in header.carried.items()
        if family != header.family
        and not content.startswith(_PLAIN_APPLE_LAYOUTS)
    ]
    keeper = header.family if lost else "WAV"
    if header.ambisonic and family != "WAV":
        lost.append("ambisonic header")
    if header.channel_mask not in _PLAIN_MASKS and family not in (
        "WAV",
        "FLAC",
    ):
        lost.append("channel mask")
    if lost:
        warn(
            f"The {family} output lacks the input's {', '.join(lost)}. "
            f"Write {keeper} to keep it."
        )
