"""What a report on room parameters holds, whatever its format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version

import pyfar as pf

import pyfar_rirflow
from pyfar_rirflow._api.posterior import Posterior, result_of
from pyfar_rirflow._app.report.decays import Decays, decay_curves
from pyfar_rirflow._app.report.front import Front
from pyfar_rirflow._app.report.grid import Grid, is_broadband, mean_grid
from pyfar_rirflow._findings.finding import by_kind, sentences
from pyfar_rirflow._findings.kinds import KINDS
from pyfar_rirflow._findings.messages import printable, printable_lines
from pyfar_rirflow._parameters.positions import (
    count_positions,
    mean_over_positions,
    outliers,
)
from pyfar_rirflow._parameters.table import Table, from_records, records
from pyfar_rirflow._result.note import without_note
from pyfar_rirflow._result.summary import Summary

SEEDS = 10**6  # a seed that is chosen for the user is short enough to type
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
        "has no bands, and leaves out noise and masking. The single number "
        "of DRR, and a column Broad, cover all frequencies."
    ),
    "Just-noticeable differences": (
        "They are those of ISO 3382-1. T20 and T30 are given that of EDT, and "
        "C50 that of C80. A smaller difference is hardly audible."
    ),
    "Non-linearity": (
        "It is 1000 (1 - r²), with the correlation r between the decay curve "
        "and the line of T30 (ISO 3382-2, annex B). Over 10 ‰, the decay is "
        "not straight, and one reverberation time describes it badly."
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
    findings: dict[str, str]  # the sentence of each kind
    name: str
    warnings: Sequence[str]  # those of its whole file
    axes: tuple[str, ...] = ()  # what the axes of a SOFA file count

    @property
    def notes(self) -> list[str]:
        """The findings that are no warnings."""
        return [
            x for kind, x in self.findings.items() if not KINDS[kind].advice
        ]


@dataclass(frozen=True)
class Analysis:
    """The arguments of ``Posterior.parameters`` for all positions."""

    num_fractions: int
    include: list[str]
    reference: pf.Signal | None
    n_draws: int
    level: float
    for_page: bool
    progress: bool = False

    def measure(
        self,
        posterior: Posterior,
        seed: int,
        spell: Callable[[str], str] = printable,
    ) -> Measurement:
        """Evaluate one position. ``spell`` words a message for the reader."""
        summary = result_of(posterior).summary
        if summary.is_no_response and posterior.dynamic_range.any():
            raise ValueError(
                "It is no impulse response, so it has no room parameters."
            )
        table = posterior.parameters(
            num_fractions=self.num_fractions,
            include=[*self.include, *["nonlinearity"] * self.for_page],
            reference=self.reference,
            n_draws=self.n_draws,
            level=self.level,
            seed=seed,
            progress=self.progress,
        )
        findings = {
            kind: spell(sentences(alike, summary.onsets.size)[0])
            for kind, alike in by_kind(summary.notable_findings).items()
        }
        return Measurement(
            table,
            summary,
            posterior.sampling_rate,
            posterior.n_samples / posterior.sampling_rate,
            printable_lines(without_note(result_of(posterior).comment)),
            decay_curves(posterior, table, seed) if self.for_page else {},
            findings,
            "",
            [text for kind, text in findings.items() if KINDS[kind].advice],
        )

    def described(self, seed: int) -> dict[str, str]:
        """Return what it takes to get the same numbers again."""
        hosts = " and ".join(f"{x} {version(x)}" for x in ("pyfar", "pyrato"))
        ours = f"pyfar_rirflow {pyfar_rirflow.__version__}"
        entries = {
            "Software": f"{ours}, with {hosts}",
            "Bands": "octaves" if self.num_fractions == 1 else "third octaves",
            "Positions": "each measurement is one; its channels are averaged",
            "Intervals": f"{100 * self.level:g} %, from {self.n_draws} draws",
            "Seed": str(seed),
            "Further measures": ", ".join(self.include),
        }
        return {name: text for name, text in entries.items() if text}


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
    front: Front
    settings: dict[str, str]
    joint_axis: int | None

    @cached_property
    def average(self) -> Table:
        """The mean over the positions."""
        return mean_over_positions(self._tables, self.joint_axis)

    @cached_property
    def mean_grid(self) -> Grid:
        """The same, with the bands as columns."""
        return mean_grid(self.average, is_broadband(self._tables[0]))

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
    def unusual(self) -> dict[str, str]:
        """The measurements that are unlike the rest, each with a sentence."""
        return {
            self.measurements[index].name: sentence
            for index, sentence in outliers(self._tables).items()
        }

    @property
    def outliers(self) -> list[str]:
        """Those sentences, each after the name of its measurement."""
        return [f"{name}: {text}" for name, text in self.unusual.items()]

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
