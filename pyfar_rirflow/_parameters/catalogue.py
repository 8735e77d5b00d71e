"""The parameters: their units, and what each needs of a measurement."""

import math
from typing import NamedTuple

from pyfar_rirflow._core.kinds import Part
from pyfar_rirflow._parameters.decay_times import LOWEST_DB
from pyfar_rirflow._parameters.measures import EARLY_SECONDS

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
    needed_db: float = MARGIN_DB - LOWEST_DB["EDT"]
    late_from: float = 0
    least_periods: float = 0
    mid_octaves: tuple[int, int] = (500, 1000)
    is_of_pair: bool = False
    rests_on: Part = Part.EARLY

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that has a meaning."""
        return {"s": (0, math.inf), "1": (0, 1)}.get(
            self.unit, (-math.inf, math.inf)
        )


PARAMETERS = {
    "T20": Parameter(
        "s",
        "reverberation time from -5 to -25 dB",
        MARGIN_DB - LOWEST_DB["T20"],
        least_periods=_PERIODS,
        rests_on=Part.MIDDLE,
    ),
    "T30": Parameter(
        "s",
        "reverberation time from -5 to -35 dB",
        MARGIN_DB - LOWEST_DB["T30"],
        least_periods=_PERIODS,
        rests_on=Part.DECAY,
    ),
    "EDT": Parameter("s", "early decay time", least_periods=_EDT_PERIODS),
    "C50": Parameter("dB", "clarity for speech", late_from=0.05),
    "C80": Parameter("dB", "clarity for music", late_from=0.08),
    "D50": Parameter("1", "definition"),
    "Ts": Parameter("s", "centre time"),
    "curvature": Parameter(
        "%",
        "how much longer T30 is than T20",
        MARGIN_DB - LOWEST_DB["T30"],
        rests_on=Part.DECAY,
    ),
    "G": Parameter("dB", "strength", rests_on=Part.EARLY | Part.REFERENCE),
    "JLF": Parameter(
        "1",
        "early lateral energy fraction",
        mid_octaves=(125, 1000),
        is_of_pair=True,
    ),
    "IACC_early": Parameter(
        "1",
        "interaural cross-correlation up to 80 ms",
        mid_octaves=(500, 2000),
        is_of_pair=True,
    ),
    "IACC_late": Parameter(
        "1",
        "interaural cross-correlation after 80 ms",
        late_from=EARLY_SECONDS,
        rests_on=Part.MIDDLE,
        mid_octaves=(500, 2000),
        is_of_pair=True,
    ),
    "STI": Parameter("1", "speech transmission index of the room alone"),
}
USUAL = "T20", "T30", "EDT", "C50", "C80", "D50", "Ts"
# What a user can ask for, and the parameters that it adds.
ON_REQUEST = {
    "curvature": ("curvature",),
    "JLF": ("JLF",),
    "IACC": ("IACC_early", "IACC_late"),
    "STI": ("STI",),
}
