"""The marks by which an audio file says that it is ambisonic.

They are, from the surest to the least sure: the GUID of B-format, the adaptor
matrix of AmbiX, Apple's layout, the names of the tracks, and the suffix .amb.
"""

import struct
from dataclasses import replace

import numpy as np

from pyfar_rirflow._app.files import ixml, layouts, tags
from pyfar_rirflow._app.files.conventions import (
    ACN_ORDER,
    FIRST_ORDER,
    FUMA_ORDERS,
    OTHER_CHANNEL,
    Ambisonics,
)
from pyfar_rirflow._app.files.edit import Edit
from pyfar_rirflow._app.files.header import AudioHeader
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import warn

B_FORMAT_SUFFIX = ".amb"
# This line in a comment keeps the suffix from making FuMa of other channels.
_NOT_FUMA_LINE = "pyfar_rirflow: the channels are not FuMa B-format."
# These orders of track names have the normalization that recorders give them.
_NORMALIZATION_OF_NAMES = {"WXYZ": "FuMa", "WXY": "FuMa", "WYZX": "SN3D"}
# The chunk of the adaptor matrix starts with one of these (libambix).
_AMBIX_UUIDS = (
    bytes.fromhex("1ad318c300e55576be2d0dca2460bc89"),
    b"IEM.AT/AMBIX/XML",
)
# The numbers of rows and columns follow the UUID, and then 32-bit floats.
_AMBIX_SHAPE_AT = 16
_AMBIX_MATRIX_AT = 24


def ambisonics_of(
    header: AudioHeader, suffix: str, n_channels: int
) -> Ambisonics | None:
    """Return the ambisonic components of a file, if it says that it has W."""
    copied = header.copied_chunks
    named = _named_components(copied.get(b"iXML", b""), n_channels)
    # With another number of channels, only the first ones are sure.
    order = FUMA_ORDERS.get(n_channels, "WXY" if n_channels > 2 else "W")
    if header.has_ambisonic_guid:
        is_agreed = named is None or named.normalization == "FuMa"
        return Ambisonics.of(order, n_channels, "FuMa", is_stated=is_agreed)
    if (matrix := _adaptor_matrix(header)) is not None:
        return _adapted_components(matrix, n_channels)
    layout = copied.get(b"chan") or copied.get(b"CHAN", b"")
    if found := layouts.apple_ambisonics(layout, n_channels) or named:
        return found
    if suffix.lower() == B_FORMAT_SUFFIX and not _is_denied(header):
        return Ambisonics.of(order, n_channels, "FuMa", is_stated=False)
    return None


def with_denial_of_fuma(comment: str) -> str:
    """Add to a comment that its signal must not be marked as B-format."""
    if _NOT_FUMA_LINE in comment:
        return comment
    return f"{comment}\n{_NOT_FUMA_LINE}" if comment else _NOT_FUMA_LINE


def marked_as_new(
    header: AudioHeader, suffix: str, n_channels: int
) -> AudioHeader:
    """Mark a file of unknown channels as B-format, if it is named so."""
    if suffix.lower() != B_FORMAT_SUFFIX:
        return header
    # The ADM says itself what its channels are.
    is_other = _is_denied(header) or b"chna" in header.copied_chunks
    if n_channels in FUMA_ORDERS and not is_other:
        return _with_guid(header)
    return _denied(header)


def marked_as_result(
    header: AudioHeader, suffix: str, source: Ambisonics | None, edit: Edit
) -> AudioHeader:
    """Keep, add or remove the marks, so that they are true of the result.

    ``source`` holds the components of the input, and ``suffix`` is the
    output's. The other chunks of ``header`` are those of the result already.
    """
    if source is None:
        header = marked_as_new(header, suffix, edit.n_channels)
        if header.has_ambisonic_guid:
            warn(
                "The input does not say that it is ambisonic. The output is "
                "marked as FuMa, as its suffix .amb asks, but the channels "
                "were not converted. If they are not FuMa, write a .wav file."
            )
        return header

    order = "".join(source.order[x] for x in edit.channels or [])
    is_b_format = source.normalization == "FuMa" and (
        order == FUMA_ORDERS.get(edit.n_channels)
    )
    is_named_amb = suffix.lower() == B_FORMAT_SUFFIX
    if header.has_ambisonic_guid and edit.keeps_channels:
        return header
    if is_b_format and (is_named_amb or header.has_ambisonic_guid):
        return _with_guid(header)
    header = replace(header, has_ambisonic_guid=False)
    header = _with_true_names(header, source, edit.n_channels)
    if is_named_amb:
        return _denied(header)
    has_other_levels = any(source.gains.get(x, 1) != 1 for x in order)
    if has_other_levels and not ambisonics_of(header, suffix, edit.n_channels):
        warn(
            "The output no longer says that it is ambisonic, but its channels "
            "keep the levels of that format. Take G and JLF from the input."
        )
    return header


def _with_guid(header: AudioHeader) -> AudioHeader:
    """Mark B-format, which has no loudspeakers and no other layout."""
    copied = {
        name: content
        for name, content in header.copied_chunks.items()
        if name.lower() != b"chan"
    }
    return replace(
        header, has_ambisonic_guid=True, channel_mask=0, copied_chunks=copied
    )


def _denied(header: AudioHeader) -> AudioHeader:
    """Say in a file named .amb, and to the user, that it is no B-format."""
    warn(
        "The suffix .amb stands for B-format with the order and the levels of "
        "FuMa, which these channels do not have. So the file is not marked as "
        "B-format. End its name with .wav."
    )
    comment = with_denial_of_fuma(tags.comment(header.texts))
    return replace(header, texts=tags.with_comment(header.texts, comment))


def _is_denied(header: AudioHeader) -> bool:
    return _NOT_FUMA_LINE in tags.comment(header.texts)


def _named_components(chunk: bytes, n_channels: int) -> Ambisonics | None:
    """Find the components among the tracks, which may follow a mix."""
    names = [name.upper() for name in ixml.track_names(chunk, n_channels)]
    letters = "".join(x if len(x) == 1 else OTHER_CHANNEL for x in names)
    for order, normalization in _NORMALIZATION_OF_NAMES.items():
        if order in letters:
            order = OTHER_CHANNEL * letters.index(order) + order
            return Ambisonics.of(
                order, n_channels, normalization, is_stated=False
            )
    return None


def _with_true_names(
    header: AudioHeader, source: Ambisonics, n_channels: int
) -> AudioHeader:
    """Keep reordered track names from suggesting another normalization."""
    chunk = header.copied_chunks.get(b"iXML", b"")
    named = _named_components(chunk, n_channels)
    if named is None or named.normalization == source.normalization:
        return header
    addition = f" ({source.normalization})"
    chunk = ixml.with_longer_names(chunk, FIRST_ORDER, addition)
    copied = header.copied_chunks | {b"iXML": chunk}
    return replace(header, copied_chunks=copied)


def _adaptor_matrix(header: AudioHeader) -> Array | None:
    """Return the matrix of extended AmbiX, (ACN, channel), if there is one."""
    chunk = header.copied_chunks.get(b"uuid", b"")
    if not chunk.startswith(_AMBIX_UUIDS) or len(chunk) < _AMBIX_MATRIX_AT:
        return None
    n_values = (len(chunk) - _AMBIX_MATRIX_AT) // 4
    # The matrix has the byte order of the samples, and only one order fits.
    for byte_order in "><":
        shape = struct.unpack_from(f"{byte_order}II", chunk, _AMBIX_SHAPE_AT)
        count = shape[0] * shape[1]
        if 0 < count <= n_values:
            kind = f"{byte_order}f4"
            values = np.frombuffer(chunk, kind, count, _AMBIX_MATRIX_AT)
            return values.reshape(shape)
    return None


def _adapted_components(matrix: Array, n_channels: int) -> Ambisonics | None:
    """Find the components that an adaptor matrix takes from single channels.

    A component that it mixes from several channels is left out.
    """
    order = [OTHER_CHANNEL] * n_channels
    gains = {}
    for component, row in zip(ACN_ORDER, matrix, strict=False):
        channels = np.flatnonzero(row)
        if channels.size == 1 and channels[0] < n_channels:
            order[channels[0]] = component
            gains[component] = float(row[channels[0]])
    if "W" not in order:
        return None
    return Ambisonics("".join(order), gains, "SN3D", is_stated=True)
