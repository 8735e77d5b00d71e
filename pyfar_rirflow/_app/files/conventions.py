"""What a file says about the meaning of its channels.

An ambisonic file holds the sound pressure W and the figures of eight X, Y and
Z, which point to the front, to the left and upwards. The formats differ in the
order and in the levels of these *components*:

FuMa         W X Y Z, and W is 3 dB down.
ACN, SN3D    W Y Z X, all equally sensitive. This is AmbiX.
ACN, N3D     W Y Z X, and the figures of eight are 4.8 dB up.
"""

import math
from dataclasses import dataclass, replace

from pyfar_rirflow._dsp.types import Array

# These factors make W, and each figure of eight, as sensitive as an
# omnidirectional microphone. They follow from the normalizations.
_PRESSURE_AND_EIGHT_GAINS = {
    "SN3D": (1.0, 1.0),
    "N3D": (1.0, 1 / math.sqrt(3)),
    "FuMa": (math.sqrt(2), 1.0),
}
# In the .amb format, the number of channels tells which components they are
# (Leese, "File format for B-format").
FUMA_ORDERS = {
    3: "WXY",
    4: "WXYZ",
    5: "WXYUV",
    6: "WXYZUV",
    7: "WXYUVPQ",
    8: "WXYZUVPQ",
    9: "WXYZRSTUV",
    11: "WXYZRSTUVPQ",
    16: "WXYZRSTUVKLMNOPQ",
}
ACN_ORDER = "WYZX"
FIRST_ORDER = "WXYZ"
# In an order, this stands for a channel that is no known component.
OTHER_CHANNEL = "-"


@dataclass(frozen=True)
class Ambisonics:
    """Which channels are which ambisonic components, and at which levels.

    Attributes
    ----------
    order
        A letter for each channel. One of them is W.
    gains
        For each of W, X, Y and Z, the factor that converts it to SN3D.
    normalization
        "FuMa", "SN3D" or "N3D".
    is_stated
        Whether the file states that normalization, or it is only the usual
        one for such a file.
    """

    order: str
    gains: dict[str, float]
    normalization: str
    is_stated: bool

    @classmethod
    def of(
        cls, order: str, n_channels: int, normalization: str, is_stated: bool
    ) -> "Ambisonics":
        """Describe a file whose first channels have this ``order``."""
        pressure, eight = _PRESSURE_AND_EIGHT_GAINS[normalization]
        gains = {"W": pressure, "X": eight, "Y": eight, "Z": eight}
        order = order[:n_channels].ljust(n_channels, OTHER_CHANNEL)
        return cls(order, gains, normalization, is_stated)

    @property
    def first_order(self) -> str:
        """Those of W, X, Y and Z that the file has, in this order."""
        return "".join(x for x in FIRST_ORDER if x in self.order)

    @property
    def is_fuma(self) -> bool:
        """Whether the first channels have the order and levels of FuMa."""
        return self.normalization == "FuMa" and self.order.startswith("WXY")

    @property
    def channel_gains(self) -> list[float]:
        """The factor of each channel; it is 1 beyond the first order."""
        return [self.gains.get(component, 1.0) for component in self.order]

    def beside_loopback(self, loopback: int | None) -> "Ambisonics":
        """Move the components to the other channels, if one is a loopback."""
        n_channels = len(self.order)
        if loopback is None or loopback >= n_channels or n_channels == 1:
            return self
        if self.order[loopback] == OTHER_CHANNEL:
            return self
        others = self.order[:-1]
        if self.order == FUMA_ORDERS.get(n_channels):
            others = FUMA_ORDERS.get(n_channels - 1, others)
        order = others[:loopback] + OTHER_CHANNEL + others[loopback:]
        if "W" not in order:
            return self
        return replace(self, order=order)

    def of_unmarked(
        self, n_channels: int, loopback: int | None
    ) -> "Ambisonics | None":
        """Describe a further file of the same microphone, if its size fits.

        It may lack the channel of the ``loopback``.
        """
        order = self.order
        if loopback is not None and n_channels < len(order):
            order = order[:loopback] + order[loopback + 1 :]
        return replace(self, order=order) if len(order) == n_channels else None

    def channel_like(self, other: "Ambisonics", channel: int) -> int | None:
        """Return the channel here that holds a channel of another file."""
        component = other.order[channel]
        if component != OTHER_CHANNEL:
            return (
                self.order.index(component)
                if component in self.order
                else None
            )
        # Other channels correspond by their distance from W, in one format.
        own = channel + self.order.index("W") - other.order.index("W")
        is_other = self.order[own : own + 1] == OTHER_CHANNEL
        is_alike = self.normalization == other.normalization
        return own if own >= 0 and is_other and is_alike else None


@dataclass(frozen=True)
class Conventions:
    """What the channels of a file's signal are.

    Attributes
    ----------
    axes
        For a SOFA file, the names of the axes of the ``cshape``.
    ambisonics
        The components along the last axis, if the file is ambisonic.
    has_harmonic_emitters
        Whether the axis "emitter" counts the spherical harmonics of one
        source. The first of them is omnidirectional.
    delays
        The samples by which each response is later than it is stored, in the
        ``cshape``. They are NaN if the file's delays do not fit its responses.
    """

    axes: tuple[str, ...] = ()
    ambisonics: Ambisonics | None = None
    has_harmonic_emitters: bool = False
    delays: Array | None = None
