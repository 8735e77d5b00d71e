"""The command ``inpaint``."""

import argparse
from pathlib import Path

import pyfar as pf

from pyfar_rirflow._api.problem import Problem, inpainting
from pyfar_rirflow._app.cli import restore, terminal, values
from pyfar_rirflow._app.cli.inputs import Responses
from pyfar_rirflow._app.files.labels import read_gaps

SUMMARY = "fill gaps in responses"
EXAMPLES = (
    "clap.wav --gap 0.31s 0.33s -o repaired.wav",
    "clap.wav --labels labels.txt -o repaired.wav",
)
# A response lasts under a minute, and its first 60 samples are rarely damaged.
# So limits up to this number, without a unit, were probably meant as seconds.
_LIKE_SECONDS = 60


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of the command."""
    gaps = parser.add_mutually_exclusive_group(required=True)
    gaps.add_argument(
        "--gap",
        nargs=2,
        type=_position,
        action="append",
        metavar=("START", "STOP"),
        help="a gap in samples (4800), seconds (0.1s) or milliseconds "
        "(100ms), without STOP itself; repeat it for more gaps",
    )
    gaps.add_argument(
        "--labels",
        type=Path,
        metavar="FILE",
        help="an Audacity label file whose regions are the gaps",
    )
    restore.add_options(parser)


def run(options: argparse.Namespace) -> bool:
    """Fill the gaps of the input files; tell whether all succeeded."""
    return restore.restore_files(options, _ResponsesWithGaps(options))


class _ResponsesWithGaps(Responses):
    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__(options)
        if options.labels:
            self.gaps = terminal.needed(options.labels, read_gaps)
            self.unit = "s"
        else:
            self.gaps, self.unit = options.gap, _unit(options.gap)

    def problem(self, signal: pf.Signal) -> Problem:
        return inpainting(
            self.measured(signal),
            self.gaps,
            self.unit,
            self.matched(self.noise, signal),
            self.joint_axis,
        )


def _position(text: str) -> int | float:
    """Return samples as an integer, and seconds as a float."""
    return int(text) if text.isdecimal() else values.time(text)


def _unit(gaps: list[list[int | float]]) -> str:
    # Zero is the same in any unit.
    kinds = {type(limit) for gap in gaps for limit in gap if limit}
    if len(kinds) > 1:
        raise ValueError(
            "--gap mixes samples and times. Give every limit in samples, or "
            "end every limit with s or ms."
        )
    if float in kinds:
        return "s"
    for start, stop in gaps:
        if start < stop <= _LIKE_SECONDS:
            terminal.log.warning(
                f"--gap {start:g} {stop:g} counts samples. For seconds, write "
                f"--gap {start:g}s {stop:g}s."
            )
    return "samples"
