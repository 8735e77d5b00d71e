"""The chunks of broadcast WAV: the description, and the ADM metadata.

The description is the chunk bext (EBU Tech 3285). In the Audio Definition
Model, chna gives each channel an ID, which axml describes (ITU-R BS.2088).
"""

import re
import struct

from pyfar_rirflow._app.files.edit import Edit

# These are fields of the bext chunk. Its coding history follows the others.
_BEXT_DESCRIPTION_BYTES = slice(0, 256)
_BEXT_TIME_REFERENCE_BYTES = slice(338, 346)
_BEXT_VERSION_BYTES = slice(346, 348)
_BEXT_LOUDNESS_BYTES = slice(412, 422)
_BEXT_HISTORY_AT = 602
# From this version on, there are five loudness values, which may be unknown.
_BEXT_LOUDNESS_VERSION = 2
_UNKNOWN_LOUDNESS = struct.pack("<5h", *[0x7FFF] * 5)
# Field recorders list their tracks in the description, as in "zTRK1=W".
_DESCRIBED_TRACK = re.compile(rb"(?m)^[a-z]TRK\w+=.*\n?")
_CODING_MODES = {1: "M=mono,", 2: "M=stereo,"}

# The chna chunk counts its tracks and its IDs, and then lists the IDs. Each
# starts with the number of its track, which counts from 1.
_CHNA_COUNTS_BYTES = 4
_CHNA_ID_BYTES = 40
_ADM_TIME = re.compile(rb"""\s(start|end|rtime|duration)=["']""")
_ADM_RATE = re.compile(rb"""(\ssampleRate=["'])\d+""")
_ADM_BITS = re.compile(rb"""(\sbitDepth=["'])\d+""")


def edited_bext(bext: bytes, edit: Edit) -> bytes:
    """Return the description of the result; a damaged one becomes empty."""
    if len(bext) < _BEXT_TIME_REFERENCE_BYTES.stop:
        return b""
    fields = bytearray(bext[:_BEXT_HISTORY_AT].ljust(_BEXT_HISTORY_AT, b"\0"))
    if not edit.keeps_times:
        old = int.from_bytes(fields[_BEXT_TIME_REFERENCE_BYTES], "little")
        new = edit.time_stamp(old, edit.old_rate, edit.rate) % 2**64
        fields[_BEXT_TIME_REFERENCE_BYTES] = new.to_bytes(8, "little")
    if not edit.keeps_channels:
        text = bytes(fields[_BEXT_DESCRIPTION_BYTES])
        shorter = _DESCRIBED_TRACK.sub(b"", text)
        fields[_BEXT_DESCRIPTION_BYTES] = shorter.ljust(len(text), b"\0")
    version = int.from_bytes(fields[_BEXT_VERSION_BYTES], "little")
    if version >= _BEXT_LOUDNESS_VERSION:
        fields[_BEXT_LOUDNESS_BYTES] = _UNKNOWN_LOUDNESS
    return bytes(fields) + _coding_history(bext[_BEXT_HISTORY_AT:], edit)


def _coding_history(stored: bytes, edit: Edit) -> bytes:
    """Add a line to a history, whose last line tells the file's format."""
    history = stored.partition(b"\0")[0].rstrip()
    if not history:
        return stored
    mode = _CODING_MODES.get(edit.n_channels, "")
    line = f"A=PCM,F={edit.rate},W={edit.bits},{mode}T=pyfar_rirflow"
    return b"%s\r\n%s\r\n" % (history, line.encode())


def edited_adm(chna: bytes, axml: bytes, edit: Edit) -> tuple[bytes, bytes]:
    """Return chna and axml of the result; both are empty if they have to go.

    They go if a channel is gone, or if the times of their objects are wrong.
    """
    if not chna and b"audioFormatExtended" not in axml:
        return chna, axml  # This XML is no ADM.
    channels = edit.channels or []
    if sorted(channels) != list(range(edit.old_n_channels)):
        return b"", b""
    if not edit.keeps_times and _ADM_TIME.search(axml):
        return b"", b""
    renumbered = bytearray(chna)
    last_start = len(chna) - _CHNA_ID_BYTES
    for start in range(_CHNA_COUNTS_BYTES, last_start + 1, _CHNA_ID_BYTES):
        (track,) = struct.unpack_from("<H", chna, start)
        if track - 1 in channels:  # An unused ID has the track 0.
            new_track = channels.index(track - 1) + 1
            struct.pack_into("<H", renumbered, start, new_track)
    axml = _ADM_RATE.sub(rb"\g<1>%d" % edit.rate, axml)
    axml = _ADM_BITS.sub(rb"\g<1>%d" % edit.bits, axml)
    return bytes(renumbered), axml
