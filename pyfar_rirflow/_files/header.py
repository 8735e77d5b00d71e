"""What an audio file says about its channels, carried to the result.

libsndfile drops all of this, and invents a channel mask of its own.
"""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from pyfar_rirflow._core.doubts import warn
from pyfar_rirflow._files import chunks, flac_tags

_FAMILIES = {b"RIFF": "WAV", b"RF64": "WAV", b"FORM": "AIFF", b"fLaC": "FLAC"}
# Broadcast description, track names, ADM objects and channel layout.
_CARRIED = {"WAV": (b"bext", b"iXML", b"axml", b"chna"), "AIFF": (b"CHAN",)}
_EXTENSIBLE = b"\xfe\xff"
_MASK = slice(20, 24)
# The sub-format's GUID after its first field, which tells PCM from float.
_GUID_TAIL = slice(28, 40)
_AMBISONIC = bytes.fromhex("2107d3118644c8c1ca000000")
_MASK_TAG = "WAVEFORMATEXTENSIBLE_CHANNEL_MASK"


@dataclass(frozen=True)
class Header:
    """The meaning of a file's channels."""

    family: str = ""
    channel_mask: int | None = None
    ambisonic: bool = False
    carried: dict[bytes, bytes] = field(default_factory=dict)


def read_header(path: Path) -> Header:
    """Read the header, and refuse a file that is truncated."""
    with path.open("rb") as file:
        family = _FAMILIES.get(chunks.signature(file), "")
        if family == "FLAC":
            return Header(family, _flac_mask(file))
        found = chunks.index(file)
        carried = {
            name: found[name].read(file)
            for name in _CARRIED.get(family, ())
            if name in found
        }
        layout = found[b"fmt "].read(file) if b"fmt " in found else b""
    if family != "WAV" or not layout.startswith(_EXTENSIBLE):
        return Header(family, carried=carried)
    mask = int.from_bytes(layout[_MASK], "little")
    return Header(family, mask, layout[_GUID_TAIL] == _AMBISONIC, carried)


def write_header(path: Path, header: Header) -> None:
    """Give the header to a file that libsndfile has just written."""
    with path.open("r+b") as file:
        family = _FAMILIES[chunks.signature(file)]
        _warn_of_losses(header, family)
        if family == "FLAC":
            if header.channel_mask is not None:
                flac_tags.add(file, _MASK_TAG, f"0x{header.channel_mask:04X}")
            return
        found = chunks.index(file)
        if b"PEAK" in found:
            # Without its time stamp, the same seed gives the same bytes.
            file.seek(found[b"PEAK"].start + 4)
            file.write(bytes(4))
        if family == "WAV":
            _write_layout(file, found[b"fmt "], header)
        if family == header.family:
            chunks.append(file, header.carried.items())


def _flac_mask(file: BinaryIO) -> int | None:
    with contextlib.suppress(ValueError):
        return int(flac_tags.read(file, _MASK_TAG) or b"", 16) & 0xFFFFFFFF
    return None


def _write_layout(file: BinaryIO, chunk: chunks.Chunk, header: Header) -> None:
    layout = bytearray(chunk.read(file))
    if layout.startswith(_EXTENSIBLE):
        layout[_MASK] = (header.channel_mask or 0).to_bytes(4, "little")
        if header.ambisonic:
            layout[_GUID_TAIL] = _AMBISONIC
        file.seek(chunk.start)
        file.write(layout)


def _warn_of_losses(header: Header, family: str) -> None:
    if family == header.family:
        return
    lost = [f"{name.decode()} chunk" for name in header.carried]
    if header.ambisonic:
        lost.append("ambisonic header")
    if header.channel_mask and family == "AIFF":
        lost.append("channel mask")
    if lost:
        warn(
            f"The {family} output lacks the input's {', '.join(lost)}. "
            f"Write {header.family} to keep it."
        )
