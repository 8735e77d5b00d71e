"""The parameters: their units, and what each needs of a measurement."""

import math
from typing import NamedTuple

from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.kinds import Part
from pyfar_rirflow._parameters.decay_times import LOWEST_DB
from pyfar_rirflow._parameters.measures import DIRECT_SECONDS, EARLY_SECONDS

# ISO 3382-1 wants the noise this far under the end of a regression.
MARGIN_DB = 10
NO_BAND = 0  # the frequency of a value that belongs to no single band
# A decay time must be this many periods of the bandwidth. Filters in reversed
# time need 4 (Jacobsen and Rindel, 1987). At that, their delay covers the
# whole range of EDT, and at 8 half of it.
_PERIODS, _EDT_PERIODS = 4, 8


class Parameter(NamedTuple):
    """A row of the catalogue.

    Attributes
    ----------
    noticeable
        The just-noticeable difference, after ISO 3382-1. T20 and T30 get that
        of EDT, and C50 that of C80. Bradley et al. (1999) give that of STI,
        and Larsen et al. (2008) that of DRR.
    needed_db
        The range that makes it a measurement. ISO 3382 gives it for decay
        times. The others get that of EDT, which leaves 1 % of the energy.
    late_from
        Where its late part starts, in seconds.
    least_periods
        The least product of bandwidth and value, for a decay time.
    mid_octaves
        The first and last octave of its single number.
    rests_on
        A finding that puts this part in doubt makes the value doubtful.
    """

    unit: str
    description: str
    noticeable: str
    needed_db: float = MARGIN_DB - LOWEST_DB["EDT"]
    late_from: float = 0
    least_periods: float = 0
    mid_octaves: tuple[int, int] = (500, 1000)
    is_of_pair: bool = False
    rests_on: Part = Part.EARLY

    def is_mid(self, centres: Array) -> Array:
        """Tell which of these bands make up its single number."""
        low, high = self.mid_octaves
        is_inside: Array = (centres > low / 2**0.5) & (centres < high * 2**0.5)
        return is_inside

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that has a meaning."""
        limits = {"s": (0, math.inf), "1": (0, 1), "permille": (0, 1000)}
        return limits.get(self.unit, (-math.inf, math.inf))


PARAMETERS = {
    "T20": Parameter(
        "s",
        "reverberation time from -5 to -25 dB",
        "5 %",
        MARGIN_DB - LOWEST_DB["T20"],
        least_periods=_PERIODS,
        rests_on=Part.MIDDLE,
    ),
    "T30": Parameter(
        "s",
        "reverberation time from -5 to -35 dB",
        "5 %",
        MARGIN_DB - LOWEST_DB["T30"],
        least_periods=_PERIODS,
        rests_on=Part.DECAY,
    ),
    "EDT": Parameter(
        "s", "early decay time", "5 %", least_periods=_EDT_PERIODS
    ),
    "C50": Parameter("dB", "clarity for speech", "1 dB", late_from=0.05),
    "C80": Parameter("dB", "clarity for music", "1 dB", late_from=0.08),
    "D50": Parameter("1", "definition", "0.05"),
    "Ts": Parameter("s", "centre time", "10 ms"),
    "curvature": Parameter(
        "%",
        "how much longer T30 is than T20",
        "",
        MARGIN_DB - LOWEST_DB["T30"],
        rests_on=Part.DECAY,
    ),
    "G": Parameter(
        "dB", "strength", "1 dB", rests_on=Part.EARLY | Part.REFERENCE
    ),
    "JLF": Parameter(
        "1",
        "early lateral energy fraction",
        "0.05",
        mid_octaves=(125, 1000),
        is_of_pair=True,
    ),
    "IACC_early": Parameter(
        "1",
        "interaural cross-correlation up to 80 ms",
        "0.075",
        mid_octaves=(500, 2000),
        is_of_pair=True,
    ),
    "IACC_late": Parameter(
        "1",
        "interaural cross-correlation after 80 ms",
        "0.075",
        late_from=EARLY_SECONDS,
        rests_on=Part.MIDDLE,
        mid_octaves=(500, 2000),
        is_of_pair=True,
    ),
    "STI": Parameter(
        "1", "speech transmission index of the room alone", "0.03"
    ),
    "DRR": Parameter(
        "dB",
        "direct-to-reverberant ratio",
        "2 dB or more",
        late_from=DIRECT_SECONDS,
    ),
    "nonlinearity": Parameter(
        "permille",
        "non-linearity of the decay curve after ISO 3382-2",
        "",
        MARGIN_DB - LOWEST_DB["T30"],
        rests_on=Part.DECAY,
    ),
}
USUAL = "T20", "T30", "EDT", "C50", "C80", "D50", "Ts"
# These have a broadband value on request.
BROADBAND = *USUAL, "curvature", "DRR", "nonlinearity"
# What a user can ask for, and the parameters that it adds.
ON_REQUEST = {
    "curvature": ("curvature",),
    "JLF": ("JLF",),
    "IACC": ("IACC_early", "IACC_late"),
    "STI": ("STI",),
    "DRR": ("DRR",),
    "nonlinearity": ("nonlinearity",),
    "broadband": (),  # it adds rows to the usual parameters
}
