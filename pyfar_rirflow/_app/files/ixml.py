"""The iXML chunk, in which field recorders name their tracks and times.

Its elements are replaced within the bytes. Recorders write XML that no parser
takes, and all that is still true should stay exactly as it is.
"""

import re

from pyfar_rirflow._app.files.edit import Edit

_IXML_TRACK = re.compile(rb"<TRACK>.*?</TRACK>", re.DOTALL)
# A time stamp counts samples since midnight, in a high and a low half.
_HALF_STAMP_RANGE = 2**32
_SPEED_STAMP_TAGS = (
    b"TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI",
    b"TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO",
)
_BEXT_STAMP_TAGS = (b"BWF_TIME_REFERENCE_HIGH", b"BWF_TIME_REFERENCE_LOW")
# These elements describe the old samples, or repeat the old bext chunk.
_OUTDATED_TAGS = rb"LOUDNESS|BWF_LOUDNESS_\w+|BWF_MAX_\w+|BWF_CODING_HISTORY"


def track_names(ixml: bytes, n_channels: int) -> list[str]:
    """Return the name of each channel, or "" where it has none."""
    tracks = _tracks_by_channel(ixml)
    names = [_text(tracks.get(x, b""), b"NAME") for x in range(n_channels)]
    return [name.decode(errors="replace") for name in names]


def with_longer_names(ixml: bytes, names: str, addition: str) -> bytes:
    """Add a text to the name of each track that is one of these letters."""
    pattern = rb"(<NAME>\s*[%s])(?=\s*</NAME>)" % names.encode()
    return re.sub(pattern, rb"\1" + addition.encode(), ixml, flags=re.I)


def edited_ixml(ixml: bytes, edit: Edit) -> bytes:
    """Return the chunk of the result; it is empty if the chunk has to go."""
    if b"\0" in ixml.strip(b"\0"):  # UTF-16 is not edited.
        return ixml if edit.keeps_channels and edit.keeps_times else b""
    ixml = _without(ixml, _OUTDATED_TAGS)
    ixml = _with_number(ixml, b"AUDIO_BIT_DEPTH", edit.bits)
    if not edit.keeps_channels:
        ixml = _with_tracks(ixml, edit.channels or [])
    if not edit.keeps_times:
        ixml = _with_times(ixml, edit)
    return ixml


def _tracks_by_channel(ixml: bytes) -> dict[int, bytes]:
    """Return the elements of the tracks; the channels count from 0."""
    tracks = {}
    for place, track in enumerate(_IXML_TRACK.findall(ixml), start=1):
        number = _number(track, b"INTERLEAVE_INDEX") or place
        tracks[number - 1] = track
    return tracks


def _with_tracks(ixml: bytes, channels: list[int]) -> bytes:
    """List only the tracks of these channels, in their new order.

    CHANNEL_INDEX stays, since it names the input of the recorder.
    """
    # The copy of the bext chunk's description may list the tracks too.
    ixml = _without(ixml, b"BWF_DESCRIPTION")
    old = _tracks_by_channel(ixml)
    new = [
        _without(old[channel], b"INTERLEAVE_INDEX").replace(
            b"<TRACK>",
            b"<TRACK><INTERLEAVE_INDEX>%d</INTERLEAVE_INDEX>" % number,
        )
        for number, channel in enumerate(channels, start=1)
        if channel in old
    ]
    found = list(_IXML_TRACK.finditer(ixml))
    if found:
        before = ixml[: found[0].start()]
        after = ixml[found[-1].end() :]
        ixml = before + b"\n".join(new) + after
    if not new:
        return _without(ixml, b"TRACK_LIST")
    return _with_number(ixml, b"TRACK_COUNT", len(new))


def _with_times(ixml: bytes, edit: Edit) -> bytes:
    """Give the rates and the time stamps of the result, and no sync points."""
    ixml = _without(ixml, b"SYNC_POINT_LIST")
    old_stamp_rate = _number(ixml, b"TIMESTAMP_SAMPLE_RATE") or edit.old_rate
    stamp_rate = old_stamp_rate
    if edit.rate != edit.old_rate:
        stamp_rate = edit.rate
        ixml = _with_number(ixml, b"FILE_SAMPLE_RATE", edit.rate)
        ixml = _with_number(ixml, b"TIMESTAMP_SAMPLE_RATE", edit.rate)
        # Editors compare this with the file's rate to correct its speed.
        ixml = _without(ixml, b"DIGITIZER_SAMPLE_RATE")
    stamps = (
        (_SPEED_STAMP_TAGS, old_stamp_rate, stamp_rate),
        (_BEXT_STAMP_TAGS, edit.old_rate, edit.rate),
    )
    for (high_tag, low_tag), old_rate, rate in stamps:
        old = _number(ixml, high_tag) * _HALF_STAMP_RANGE
        old += _number(ixml, low_tag)
        new = edit.time_stamp(old, old_rate, rate)
        high, low = divmod(new, _HALF_STAMP_RANGE)
        if high and not _text(ixml, high_tag):  # The low half cannot hold it.
            ixml = _without(ixml, low_tag)
        ixml = _with_number(ixml, high_tag, high)
        ixml = _with_number(ixml, low_tag, low)
    return ixml


def _element(tag: bytes) -> re.Pattern[bytes]:
    """Return a pattern whose groups are the tag and the content."""
    return re.compile(rb"<(%s)>(.*?)</\1>" % tag, re.DOTALL)


def _text(xml: bytes, tag: bytes) -> bytes:
    match = _element(tag).search(xml)
    return match[2].strip() if match else b""


def _number(xml: bytes, tag: bytes) -> int:
    """Return the whole number in an element, or 0 if there is none."""
    digits = re.match(rb"\d{1,20}", _text(xml, tag))
    return int(digits[0]) if digits else 0


def _with_number(xml: bytes, tag: bytes, number: int) -> bytes:
    return _element(tag).sub(rb"<\1>%d</\1>" % number, xml)


def _without(xml: bytes, tag: bytes) -> bytes:
    return _element(tag).sub(b"", xml)
