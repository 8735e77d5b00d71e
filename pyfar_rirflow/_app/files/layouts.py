"""The channel mask of WAV and FLAC, and Apple's layout in CAF and AIFF.

Apple's layout starts with three numbers: a tag, a channel mask and a count of
descriptions. The tag names a whole layout, or says that the mask or the
descriptions apply. The values here are those of Apple's CoreAudioTypes.h.
"""

import math
import struct

from pyfar_rirflow._app.files.conventions import (
    ACN_ORDER,
    FIRST_ORDER,
    OTHER_CHANNEL,
    Ambisonics,
)

_APPLE_HEAD = struct.Struct(">HHII")  # The tag is a kind and a channel count.
# A description is a label, flags and three coordinates.
_APPLE_DESCRIPTION_BYTES = 20
_KIND_OF_DESCRIPTIONS = 0
_KIND_OF_MASK = 1
_KIND_OF_B_FORMAT = 107
_NORMALIZATION_OF_ACN_KIND = {190: "SN3D", 191: "N3D"}
_B_FORMAT_LABELS = dict(enumerate(FIRST_ORDER, start=200))
_SN3D_LABELS = dict(enumerate(ACN_ORDER, start=2 << 16))


def mask_of_channels(mask: int, channels: list[int]) -> int:
    """Return the mask of these channels, or 0 if no mask describes them.

    The channels of a file always have the order of the mask's bits.
    """
    bits = [1 << x for x in range(mask.bit_length()) if mask & (1 << x)]
    is_rising = channels == sorted(set(channels))
    if not is_rising or any(channel >= len(bits) for channel in channels):
        return 0
    return sum(bits[channel] for channel in channels)


def apple_layout_of_channels(layout: bytes, channels: list[int]) -> bytes:
    """Return the layout of these channels; it is empty if none is known."""
    if len(layout) < _APPLE_HEAD.size or not channels:
        return b""
    kind, _, mask, _ = _APPLE_HEAD.unpack_from(layout)
    count = len(channels)
    descriptions = _descriptions(layout)
    if kind == _KIND_OF_DESCRIPTIONS and max(channels) < len(descriptions):
        chosen = b"".join(descriptions[channel] for channel in channels)
        return _APPLE_HEAD.pack(kind, 0, 0, count) + chosen
    if kind == _KIND_OF_MASK and (mask := mask_of_channels(mask, channels)):
        return _APPLE_HEAD.pack(kind, 0, mask, 0)
    is_lower_order = channels == list(range(math.isqrt(count) ** 2))
    if kind in _NORMALIZATION_OF_ACN_KIND and is_lower_order:
        return _APPLE_HEAD.pack(kind, count, 0, 0)
    return b""


def apple_ambisonics(layout: bytes, n_channels: int) -> Ambisonics | None:
    """Return the ambisonic components that a layout names, if it has W.

    Apple gives B-format no normalization, so the usual FuMa is assumed.
    """
    kind = int.from_bytes(layout[:2], "big")
    if kind == _KIND_OF_B_FORMAT:
        return Ambisonics.of(FIRST_ORDER, n_channels, "FuMa", is_stated=False)
    if normalization := _NORMALIZATION_OF_ACN_KIND.get(kind):
        return Ambisonics.of(
            ACN_ORDER, n_channels, normalization, is_stated=True
        )
    if kind != _KIND_OF_DESCRIPTIONS:
        return None
    descriptions = _descriptions(layout)[:n_channels]
    labels = [int.from_bytes(x[:4], "big") for x in descriptions]
    order = "".join(_SN3D_LABELS.get(x, OTHER_CHANNEL) for x in labels)
    if "W" in order:
        return Ambisonics.of(order, n_channels, "SN3D", is_stated=True)
    order = "".join(_B_FORMAT_LABELS.get(x, OTHER_CHANNEL) for x in labels)
    if "W" in order:
        return Ambisonics.of(order, n_channels, "FuMa", is_stated=False)
    return None


def _descriptions(layout: bytes) -> list[bytes]:
    size = _APPLE_DESCRIPTION_BYTES
    starts = range(_APPLE_HEAD.size, len(layout) - size + 1, size)
    return [layout[start : start + size] for start in starts]
