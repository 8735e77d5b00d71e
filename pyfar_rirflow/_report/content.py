"""What a report on room parameters holds, whatever its format."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pyfar_rirflow._api.positions import (
    count_positions,
    mean_over_positions,
    outliers,
)
from pyfar_rirflow._api.table import Table, from_records, records
from pyfar_rirflow._fast.summary import Summary
from pyfar_rirflow._report.decays import Decays

TITLE = "Room acoustic parameters"
NOTES = {
    "What is synthetic": (
        "Noise hides the end of a measured decay. That part was replaced by "
        "many plausible continuations, called draws, of the decay above the "
        "noise. Each value is the median over the draws. An echo or a slower "
        "decay that lies wholly under the noise cannot be seen."
    ),
    "Measured or extrapolated": (
        "ISO 3382 needs the noise 10 dB under the evaluated part of the "
        "decay: a range of 45 dB for T30, 35 dB for T20 and 20 dB for EDT. "
        "The other parameters are held to 20 dB, and to 10 dB under the start "
        "of their late part. With less range a value is extrapolated: an "
        "estimate, and no measurement after the standard."
    ),
    "Doubtful": (
        "A finding, such as clipping or a disturbance, puts the value in "
        "doubt. The mean leaves such values out, and says how many positions "
        "it holds. If all are doubtful, so is the mean."
    ),
    "Intervals": (
        "The interval of one position holds what the noise leaves unknown. "
        "The interval of the mean also holds the variation between positions "
        "(Student's t). Neither holds the errors of the equipment."
    ),
    "Single numbers": (
        "The column Mid is the mean of the octaves at 500 and 1000 Hz, or of "
        "their thirds. JLF uses 125 to 1000 Hz, and IACC 500 to 2000 Hz. STI "
        "has no bands, and leaves out noise and masking."
    ),
    "Procedure": (
        "Each response is evaluated from its onset by backward integration, "
        "in Butterworth bands of order 3. Decays are filtered in reversed "
        "time. Early and late parts are cut before they are filtered. The "
        "conventional decay time is that of the untreated response, by "
        "Lundeby's method."
    ),
}


@dataclass(frozen=True)
class Measurement:
    """One signal of a file, with its results."""

    table: Table
    summary: Summary
    sampling_rate: float
    seconds: float
    comment: str
    decays: dict[str, Decays]  # by the channel's name
    notes: list[str]  # the findings that are no warnings
    name: str = ""
    axes: tuple[str, ...] = ()  # what the axes of a SOFA file count
    warnings: Sequence[str] = ()  # those of its whole file


@dataclass(frozen=True)
class Report:
    """All measurements of a room.

    Attributes
    ----------
    failures
        The files that gave no result, each with the cause.
    settings
        What it takes to get the same numbers again.
    """

    measurements: list[Measurement]
    failures: dict[str, str]
    settings: dict[str, str]
    joint_axis: int | None

    @cached_property
    def average(self) -> Table:
        """The mean over the positions."""
        return mean_over_positions(self._tables, self.joint_axis)

    @cached_property
    def values(self) -> Table:
        """All rows, with their file, and the indices along SOFA's axes."""
        axes = dict.fromkeys(
            x for each in self.measurements for x in each.axes
        )
        rows = []
        for each in self.measurements:
            for row in records(each.table):
                index = map(int, row["channel"].split(","))
                own = dict(zip(each.axes, index, strict=False))
                # The columns of the axes are older, and so keep their place.
                last = {"cause": row.pop("cause")}
                rows.append({"file": each.name} | row | axes | own | last)
        return from_records(rows)

    @cached_property
    def outliers(self) -> list[str]:
        """A sentence on each measurement that is unlike the rest."""
        return [
            f"{self.measurements[index].name}: {sentence}"
            for index, sentence in outliers(self._tables).items()
        ]

    @cached_property
    def n_positions(self) -> int:
        """How many positions were measured."""
        return sum(count_positions(x, self.joint_axis) for x in self._tables)

    @property
    def title_of_mean(self) -> str:
        """The heading of the summary."""
        count = self.n_positions
        return f"Mean of {count} positions" if count > 1 else "One position"

    @property
    def _tables(self) -> list[Table]:
        return [each.table for each in self.measurements]
