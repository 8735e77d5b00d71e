"""Carry the metadata of an audio file over to its result.

These are the tags, the channel layout, and chunks such as the broadcast
description. libsndfile drops most of them, and invents a channel mask of its
own. What describes the samples is corrected for the result, or left out.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

from pyfar_rirflow._app.files import broadcast, chunks, ixml, layouts, tags
from pyfar_rirflow._app.files.edit import Edit
from pyfar_rirflow._findings.messages import warn

# These chunks go from a source to its result. They hold the broadcast
# description, track names, ADM objects, channel layouts, AmbiX's adaptor
# matrix, and tags that are not plain text.
_COPIED_CHUNKS = {
    "WAV": (b"bext", b"iXML", b"axml", b"chna", b"id3 ", b"ID3 "),
    "AIFF": (b"CHAN", b"COMT", b"ID3 "),
    "CAF": (b"chan", b"uuid"),
}
# These are fields of the "fmt " chunk of WAVE_FORMAT_EXTENSIBLE.
_CHANNEL_MASK_BYTES = slice(20, 24)
_GUID_TAIL_BYTES = slice(28, 40)
# The GUID of the sample format ends in these bytes in a B-format file.
_AMBISONIC_GUID_TAIL = bytes.fromhex("2107d3118644c8c1ca000000")
# FLAC stores the channel mask as a tag with this key.
_FLAC_MASK_KEY = b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK"
# These layouts are absent, mono or stereo. Their loss needs no warning, since
# a file without a layout is taken for mono or stereo anyway.
_PLAIN_CHANNEL_MASKS = (None, 0, 0x4, 0x3)
_PLAIN_APPLE_LAYOUTS = (b"\0\x64\0\1", b"\0\x65\0\2")


@dataclass(frozen=True)
class AudioHeader:
    """The metadata of an audio file.

    Attributes
    ----------
    family
        The family of formats, from `family_of`.
    texts
        The text tags.
    channel_mask
        The loudspeaker positions, as the bits of WAVE_FORMAT_EXTENSIBLE.
    has_ambisonic_guid
        Whether the sample format is marked as B-format.
    copied_chunks
        The content of the chunks that go to the result, by name.
    """

    family: str
    texts: tags.Tags
    channel_mask: int | None = None
    has_ambisonic_guid: bool = False
    copied_chunks: dict[bytes, bytes] = field(default_factory=dict)


def family_of(file: BinaryIO) -> str:
    """Return "WAV", "W64", "AIFF", "CAF", "FLAC" or "", by the first bytes."""
    container = chunks.signature(file)
    form_type = file.read(8)[4:]
    if container == b"fLaC":
        return "FLAC"
    if container not in chunks.CHUNK_LAYOUTS:
        return ""
    family = chunks.CHUNK_LAYOUTS[container].family
    # Video and images use the containers of WAV and AIFF too.
    audio_type = {"WAV": b"WAVE", "AIFF": b"AIF"}.get(family, b"")
    return family if form_type.startswith(audio_type) else ""


def read_header(path: Path) -> AudioHeader:
    """Read the metadata, and refuse a file that is truncated."""
    with path.open("rb") as file:
        family = family_of(file)
        texts = tags.read(file, family)
        if family == "FLAC":
            texts = [tag for tag in texts if tag[0] != _FLAC_MASK_KEY]
            return AudioHeader(family, texts, _flac_channel_mask(file))
        found = chunks.index(file)
        copied = {
            chunk.name: chunk.read(file)
            for chunk in found
            if chunk.name in _COPIED_CHUNKS.get(family, ())
        }
        fmt_chunk = chunks.first(found, b"fmt ")
        fmt = fmt_chunk.read(file) if fmt_chunk else b""
    if not fmt.startswith(chunks.EXTENSIBLE_TAG):
        return AudioHeader(family, texts, copied_chunks=copied)
    return AudioHeader(
        family,
        texts,
        channel_mask=int.from_bytes(fmt[_CHANNEL_MASK_BYTES], "little"),
        has_ambisonic_guid=fmt[_GUID_TAIL_BYTES] == _AMBISONIC_GUID_TAIL,
        copied_chunks=copied,
    )


def edited_header(header: AudioHeader, edit: Edit) -> AudioHeader:
    """Correct the layouts and the chunks of a source for its result."""
    copied = dict(header.copied_chunks)
    if b"bext" in copied:
        copied[b"bext"] = broadcast.edited_bext(copied[b"bext"], edit)
    if b"iXML" in copied:
        copied[b"iXML"] = ixml.edited_ixml(copied[b"iXML"], edit)
    old_adm = copied.get(b"chna", b""), copied.get(b"axml", b"")
    adm = broadcast.edited_adm(*old_adm, edit)
    copied[b"chna"], copied[b"axml"] = adm
    if any(old_adm) and not any(adm):
        warn(
            "The output lacks the input's ADM metadata, which describes other "
            "channels or times. Add it again in an ADM editor."
        )
    mask = header.channel_mask
    if not edit.keeps_channels:
        mask = _edited_mask(mask, edit)
        copied.pop(b"uuid", None)
        for name in copied.keys() & {b"chan", b"CHAN"}:
            copied[name] = layouts.apple_layout_of_channels(
                copied[name], edit.channels or []
            )
    copied = {name: content for name, content in copied.items() if content}
    return replace(header, channel_mask=mask, copied_chunks=copied)


def _edited_mask(mask: int | None, edit: Edit) -> int | None:
    """Return the mask of a choice of channels; a single one is plain mono."""
    if mask is None or edit.n_channels == 1:
        return None
    return layouts.mask_of_channels(mask, edit.channels or [])


def write_header(path: Path, header: AudioHeader) -> None:
    """Add the metadata to a file that libsndfile has just written."""
    with path.open("r+b") as file:
        family = family_of(file)
        _warn_of_losses(header, family)
        if family != header.family:
            # Only the common tags have a meaning in another family.
            common = [tag for tag in header.texts if isinstance(tag[0], str)]
            header = replace(header, texts=common, copied_chunks={})
        texts = header.texts
        if family == "FLAC" and header.channel_mask is not None:
            texts = [*texts, (_FLAC_MASK_KEY, b"0x%04X" % header.channel_mask)]
        for chunk in chunks.index(file):
            if chunk.name == b"PEAK":
                # Clear the time stamp, so that one seed gives the same bytes.
                file.seek(chunk.start + 4)
                file.write(bytes(4))
            elif chunk.name == b"fmt ":
                _write_channel_layout(file, chunk, header)
        tags.write(file, family, texts)
        if header.copied_chunks:
            chunks.add(file, header.copied_chunks.items())


def _flac_channel_mask(file: BinaryIO) -> int | None:
    text = dict(tags.read_flac(file)).get(_FLAC_MASK_KEY, b"")
    try:
        return int(text, 16) & 0xFFFFFFFF
    except ValueError:
        return None


def _write_channel_layout(
    file: BinaryIO, fmt_chunk: chunks.Chunk, header: AudioHeader
) -> None:
    """Replace the channel mask that libsndfile invents, and mark B-format."""
    fmt = bytearray(fmt_chunk.read(file))
    if fmt.startswith(chunks.EXTENSIBLE_TAG):
        mask = header.channel_mask or 0
        fmt[_CHANNEL_MASK_BYTES] = mask.to_bytes(4, "little")
        if header.has_ambisonic_guid:
            fmt[_GUID_TAIL_BYTES] = _AMBISONIC_GUID_TAIL
        file.seek(fmt_chunk.start)
        file.write(fmt)


def _warn_of_losses(header: AudioHeader, family: str) -> None:
    """Name the metadata that an output of this family cannot hold."""
    lost = []
    if family != header.family:
        lost = [
            f"{name.decode().strip()} chunk"
            for name, content in header.copied_chunks.items()
            if not content.startswith(_PLAIN_APPLE_LAYOUTS)
        ]
    better_family = header.family if lost else "WAV"
    if header.has_ambisonic_guid and family != "WAV":
        lost.append("ambisonic header")
    needs_mask = header.channel_mask not in _PLAIN_CHANNEL_MASKS
    if needs_mask and family not in ("WAV", "FLAC"):
        lost.append("channel mask")
    if lost:
        warn(
            f"The {family} output lacks the input's {', '.join(lost)}. "
            f"Write {better_family} to keep it."
        )
