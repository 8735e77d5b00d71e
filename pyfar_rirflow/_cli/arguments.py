"""The commands, their options and their help."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from pyfar_rirflow import __version__
from pyfar_rirflow._api.checks import SAMPLING_RATES
from pyfar_rirflow._cli.messages import PROGRAM
from pyfar_rirflow._files.formats import NAMES
from pyfar_rirflow._parameters.catalogue import ON_REQUEST

Number = TypeVar("Number", int, float)

_EXAMPLES = {
    "denoise": [
        "noisy.wav -o restored.wav --plot",
        "measured/ -o restored/ --jobs 4 --seed 1",
        "measured/ -o ready/ --trim --normalize -1 --bits 24 --together",
    ],
    "deconvolve": [
        "recording.wav -x sweep.wav -o response.wav",
        "recordings/ -x sweep.wav -o responses/ --report page.html",
        "stereo.wav --loopback 1 --length 2s -o response.wav",
    ],
    "inpaint": [
        "clap.wav --gap 0.31s 0.33s -o repaired.wav",
        "clap.wav --labels labels.txt -o repaired.wav",
    ],
    "analyze": [
        "measured/ -o report.html",
        "hall.wav --thirds",
        "recordings/ -x sweep.wav -o report.xlsx --include STI",
        "measured/ --average -o mean.csv",
    ],
    "split": [
        "recording.wav -x sweep.wav -o takes/",
        "stereo.wav --loopback 1 -o takes/",
        "claps.wav -o takes/",
    ],
    "combine": ["first.wav second.wav third.wav -o combined.wav"],
    "demo": ["-o decay.png"],
}


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    parser = argparse.ArgumentParser(
        prog=PROGRAM,
        description="Restore measured room impulse responses.",
        **_layout([f"{name} {uses[0]}" for name, uses in _EXAMPLES.items()]),
    )
    parser.add_argument(
        "--version", action="version", version=f"{PROGRAM} {__version__}"
    )
    commands = parser.add_subparsers(
        dest="command", metavar="COMMAND", required=True
    )
    for name, summary, groups in (
        ("denoise", "continue the decay below the noise floor", _RESTORE),
        (
            "deconvolve",
            "turn recordings of an excitation into responses",
            (_add_excitation, *_RESTORE),
        ),
        ("inpaint", "fill gaps in responses", (_add_gaps, *_RESTORE)),
        (
            "analyze",
            "report room parameters with their uncertainty",
            (
                _add_table,
                _add_measures,
                _add_optional_excitation,
                _add_inputs,
                _add_common,
            ),
        ),
        ("split", "cut a recording into its takes", (_add_split,)),
        ("combine", "join responses of one position", (_add_combine,)),
        ("demo", "restore a synthetic room", (_add_picture, _add_common)),
    ):
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            **_layout([f"{name} {use}" for use in _EXAMPLES[name]]),
        )
        for add_options in groups:
            add_options(command)
    return parser


def _layout(examples: list[str]) -> dict[str, Any]:
    return {
        "epilog": f"\n  {PROGRAM} ".join(["examples:", *examples]),
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        # An abbreviation would break when an option is added.
        "allow_abbrev": False,
    }


def _add_common(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--seed",
        type=_number(int, lambda n: n >= 0, "a whole number from 0"),
        metavar="N",
        help="the same seed gives the same result",
    )
    _add_overwrite(command)


def _add_overwrite(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--overwrite", action="store_true", help="replace existing outputs"
    )


def _add_channel(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--channel",
        type=_channels,
        metavar="N",
        help="use only this channel, counted from 0, or several: 0,2",
    )


def _add_inputs(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help=f"a {NAMES} file, or a folder of them",
    )
    command.add_argument(
        "--noise",
        type=Path,
        metavar="FILE",
        help="a recording of the noise alone (default: estimate the noise)",
    )
    _add_channel(command)
    command.add_argument(
        "--independent-channels",
        action="store_true",
        help="treat each channel of a file as a separate measurement",
    )
    command.add_argument(
        "--sudden-sounds",
        choices=("auto", "echo", "disturbance"),
        default="auto",
        help="keep a sudden sound in the tail as an echo, or remove it as a "
        "disturbance (default: auto, which decides for each)",
    )
    workers = command.add_mutually_exclusive_group()
    workers.add_argument(
        "-j",
        "--jobs",
        type=_number(int, bool, "a number of workers, or -1"),
        metavar="N",
        help="work on N files at a time; -1 uses all cores (default: 1)",
    )
    workers.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on this Dask cluster; its workers need access to the files",
    )


def _add_output(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-o",
        "--output",
        required=True,
        help="the folder for the results, or a file name for one input",
    )
    command.add_argument(
        "--method",
        choices=("fast", "paper"),
        default="fast",
        help="'paper' is the slow, published algorithm (default: fast)",
    )
    command.add_argument(
        "--plot",
        action="store_true",
        help="save a plot beside each output, with .png added to its name",
    )
    command.add_argument(
        "--report",
        type=Path,
        metavar="FILE",
        help="write an .html page with each file's findings, its plot, and "
        "players for before and after",
    )
    command.add_argument(
        "--dry",
        type=Path,
        metavar="FILE",
        help="the dry sound that the report plays (default: a built-in one)",
    )


def _add_length(command: argparse._ActionsContainer, meaning: str) -> None:
    command.add_argument(
        "--length",
        type=_length,
        metavar="TIME",
        help=f"the length of the responses, as 2s or 800ms{meaning}",
    )


def _add_finishing(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group(
        "finishing", "The channels of a file share one shift and one gain."
    )
    low, high = SAMPLING_RATES
    group.add_argument(
        "--trim",
        action="store_true",
        help="remove the lead-in and the inaudible end",
    )
    group.add_argument(
        "--sampling-rate",
        type=_number(int, lambda n: low <= n <= high, f"{low} to {high} Hz"),
        metavar="HZ",
        help="resample to this rate",
    )
    _add_length(
        group, "; a longer one continues the decay (default: from the data)"
    )
    group.add_argument(
        "--fade-out",
        type=_time,
        metavar="TIME",
        help="fade out the end for this long, as 0.1s or 100ms",
    )
    group.add_argument(
        "--normalize",
        type=_number(float, lambda x: -200 < x <= 0, "a level such as -1"),
        metavar="DB",
        help="scale the peak to this level in dB re full scale, such as -1",
    )
    group.add_argument(
        "--bits",
        type=int,
        choices=(16, 24),
        help="write integer samples, with dither (default: floating point)",
    )
    group.add_argument(
        "--together",
        action="store_true",
        help="with --trim and --normalize: keep the delays and levels between "
        "files",
    )


_RESTORE = (_add_output, _add_inputs, _add_common, _add_finishing)


def _add_played(
    command: argparse.ArgumentParser, meaning: str, required: bool = False
) -> None:
    played = command.add_mutually_exclusive_group(required=required)
    played.add_argument(
        "-x",
        "--excitation",
        type=Path,
        metavar="FILE",
        help=meaning,
    )
    played.add_argument(
        "--loopback",
        type=_channel,
        metavar="N",
        help="in place of -x: this channel of each recording holds the "
        "excitation, counted from 0",
    )
    command.add_argument(
        "--excitation-channel",
        type=_channel,
        metavar="N",
        help="the channel of -x that was played, counted from 0",
    )


def _add_excitation(
    command: argparse.ArgumentParser, required: bool = True
) -> None:
    _add_played(
        command,
        "the signal that was played, or its loopback recording"
        + ("" if required else "; with it, the inputs are raw recordings"),
        required,
    )
    command.add_argument(
        "--robust",
        action="store_true",
        help="always do the full search for disturbances, such as a door slam "
        "(default: only if a quick test finds one)",
    )
    command.add_argument(
        "--clipped",
        action="store_true",
        help="the recordings are clipped; needed only for --threshold and for "
        "the paper's method",
    )
    command.add_argument(
        "--threshold",
        type=_number(float, lambda x: x > 0, "a positive number"),
        metavar="LEVEL",
        help="with --clipped: the level of clipping, where 1 is full scale "
        "(default: found from the data)",
    )
    command.add_argument(
        "--frequency-range",
        nargs=2,
        type=_number(float, lambda x: x >= 0, "a frequency in Hz"),
        metavar=("LOW", "HIGH"),
        help="the band to restore, in Hz (default: that of the excitation)",
    )


def _add_optional_excitation(command: argparse.ArgumentParser) -> None:
    _add_excitation(command, required=False)
    _add_length(command, " (default: found from the data)")


def _add_gaps(command: argparse.ArgumentParser) -> None:
    gaps = command.add_mutually_exclusive_group(required=True)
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


def _add_table(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write a report (.html, .xlsx) or a table (.csv, .json, .txt) "
        "(default: print a table)",
    )
    command.add_argument(
        "--format",
        choices=("table", "csv", "json"),
        help="the kind of table (default: by the output's suffix)",
    )
    command.add_argument(
        "--average",
        action="store_true",
        help="write only the mean over the positions into a table, with the "
        "single-number values",
    )


def _add_measures(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--thirds", action="store_true", help="third octaves, not octaves"
    )
    command.add_argument(
        "--include",
        type=_measures,
        action="extend",
        default=[],
        metavar="NAMES",
        help="further measures, separated by commas: curvature, STI, IACC "
        "(two ears) or JLF (omnidirectional, then figure of eight)",
    )
    command.add_argument(
        "--reference",
        type=Path,
        metavar="FILE",
        help="add the strength G, against this measurement of the source at "
        "10 m in the free field",
    )
    command.add_argument(
        "--draws",
        type=_number(int, lambda n: n > 1, "a whole number from 2"),
        default=50,
        metavar="N",
        help="the number of random continuations of the decay from which each "
        "interval is found (default: 50)",
    )
    command.add_argument(
        "--level",
        type=_number(float, lambda x: 0 < x < 1, "between 0 and 1"),
        default=0.9,
        metavar="P",
        help="the probability that the true value lies in its interval "
        "(default: 0.9)",
    )


def _add_split(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "recording",
        type=Path,
        metavar="INPUT",
        help="a file that holds several playbacks or claps",
    )
    _add_played(
        command,
        "the signal that was played each time (default: look for claps)",
    )
    _add_channel(command)
    _add_takes_output(command, "FOLDER", "the folder for the numbered takes")


def _add_combine(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="the responses of one position, or a folder of them; the first "
        "sets the timing and the level",
    )
    _add_takes_output(command, "FILE", "the combined response")


def _add_takes_output(
    command: argparse.ArgumentParser, kind: str, meaning: str
) -> None:
    command.add_argument(
        "-o", "--output", required=True, type=Path, metavar=kind, help=meaning
    )
    _add_overwrite(command)


def _add_picture(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help=f"the plot, as PNG, PDF or SVG (default: {PROGRAM}-demo.png)",
    )


def _number(
    kind: type[Number], is_valid: Callable[[Number], bool], wanted: str
) -> Callable[[str], Number]:
    def convert(text: str) -> Number:
        try:
            value = kind(text)
            if abs(value) < math.inf and is_valid(value):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")

    return convert


def _channel(text: str) -> int:
    return _number(int, lambda n: n >= 0, "a channel, counted from 0")(text)


def _channels(text: str) -> list[int]:
    return [_channel(number) for number in text.split(",")]


def _measures(text: str) -> list[str]:
    known = {name.lower(): name for name in ON_REQUEST}
    try:
        return [known[name.strip().lower()] for name in text.split(",")]
    except KeyError as error:
        raise argparse.ArgumentTypeError(
            f"{error} is not one of {', '.join(ON_REQUEST)}. For G, use "
            "--reference"
        ) from None


def _seconds(text: str) -> float | None:
    """Read a time with its unit, as every option writes it."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d*)?|\.\d+)(m?s)", text)
    if match is None:
        return None
    return float(match[1]) / (1000 if match[2] == "ms" else 1)


def _time(text: str) -> float:
    if (seconds := _seconds(text)) is None:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time. Write it with its unit, as 0.1s or 100ms"
        )
    return seconds


def _length(text: str) -> float:
    """Read a time, where a bare number is seconds."""
    bare = _number(float, lambda x: x > 0, "a time such as 2s or 800ms")
    return _seconds(text) or bare(text)


def _position(text: str) -> tuple[float, str]:
    """Return a limit of a gap, and its unit as ``inpaint`` names it."""
    if text.isdecimal():
        return int(text), "samples"
    if (seconds := _seconds(text)) is not None:
        return seconds, "s"
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a position. Write whole samples as 4800, and times "
        "with their unit, as 0.1s or 100ms"
    )
