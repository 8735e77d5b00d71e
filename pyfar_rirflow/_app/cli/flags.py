"""The flags that several commands share, and the readers of their values."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from pyfar_rirflow._app.files import formats
from pyfar_rirflow._checks import SAMPLING_RATES

_Number = TypeVar("_Number", int, float)


def _start_again(_: argparse.Namespace) -> str:
    return "Run the command again, with --overwrite if it has left outputs."


class Command(NamedTuple):
    """One command of the program.

    Attributes
    ----------
    summary, examples
        For ``--help`` and the manual. An example holds only the arguments.
    add_flags
        Adds the command's arguments to its parser.
    run
        Takes the parsed options, and tells whether everything succeeded.
    how_to_finish
        Takes the parsed options, and says what to do after an interruption.
    """

    summary: str
    examples: tuple[str, ...]
    add_flags: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], bool]
    how_to_finish: Callable[[argparse.Namespace], str] = _start_again


def number(
    kind: type[_Number], is_valid: Callable[[_Number], bool], wanted: str
) -> Callable[[str], _Number]:
    """Return the reader of a finite number, which ``wanted`` describes."""

    def convert(text: str) -> _Number:
        try:
            value = kind(text)
            if abs(value) < math.inf and is_valid(value):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")

    return convert


def channel(text: str) -> int:
    """Read the number of a channel."""
    return number(int, lambda n: n >= 0, "a channel, counted from 0")(text)


def channels(text: str) -> list[int]:
    """Read channels with commas between them."""
    return [channel(part) for part in text.split(",")]


def sampling_rate(text: str) -> int:
    """Read a sampling rate in Hz."""
    low, high = SAMPLING_RATES
    read = number(int, lambda n: low <= n <= high, f"{low} to {high} Hz")
    return read(text)


def time(text: str) -> float:
    """Read a time with its unit, and return seconds."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d*)?|\.\d+)(m?s)", text)
    if match is None:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time. Write times with their unit, as 0.1s or "
            "100ms"
        )
    return float(match[1]) / (1000 if match[2] == "ms" else 1)


def length(text: str) -> float:
    """Read a time that is not zero, where a bare number is seconds."""
    if text.endswith("s") and time(text) > 0:
        return time(text)
    return number(float, lambda x: x > 0, "a time such as 2s or 800ms")(text)


def seconds(text: str) -> float:
    """Read a time that may be zero, where a bare number is seconds."""
    if text.endswith("s"):
        return time(text)
    read = number(float, lambda x: x >= 0, "a time in seconds, such as 0.5")
    return read(text)


def add_files(parser: argparse.ArgumentParser) -> None:
    """Add the inputs, ``--jobs``, ``--scheduler`` and ``--seed``."""
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help=f"a {formats.NAMES} file, or a folder of them",
    )
    workers = parser.add_mutually_exclusive_group()
    workers.add_argument(
        "-j",
        "--jobs",
        type=number(int, lambda n: n != 0, "a number of workers, or -1"),
        metavar="N",
        help="work on N files at a time; -1 uses all cores (default: 1)",
    )
    workers.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on this Dask cluster; its workers need access to the files",
    )
    add_seed(parser)


def add_seed(parser: argparse.ArgumentParser) -> None:
    """Add ``--seed``."""
    parser.add_argument(
        "--seed",
        type=number(int, lambda n: n >= 0, "a whole number from 0"),
        metavar="N",
        help="the seed of the random numbers; with the same one, a run gives "
        "the same result",
    )


def add_measurement(parser: argparse.ArgumentParser) -> None:
    """Add the flags on the noise, the channels and sudden sounds."""
    parser.add_argument(
        "--noise",
        type=Path,
        metavar="FILE",
        help="a recording of the silent room (default: the noise is measured "
        "in each input)",
    )
    add_channel(parser)
    parser.add_argument(
        "--independent-channels",
        action="store_true",
        help="treat each channel of a file as a separate measurement",
    )
    parser.add_argument(
        "--sudden-sounds",
        choices=("auto", "echo", "disturbance"),
        default="auto",
        help="keep a sudden sound in the tail as an echo, or remove it as a "
        "disturbance (default: auto, which decides for each)",
    )


def add_onset(parser: argparse.ArgumentParser) -> None:
    """Add ``--onset``."""
    parser.add_argument(
        "--onset",
        type=time,
        metavar="TIME",
        help="the time of the direct sound in the responses, as 12ms; what "
        "comes earlier is silenced (default: found from the data)",
    )


def add_channel(parser: argparse.ArgumentParser) -> None:
    """Add ``--channel``."""
    parser.add_argument(
        "--channel",
        type=channels,
        metavar="N",
        help="use only this channel, counted from 0, or several: 0,2",
    )


def add_excitation(
    parser: argparse.ArgumentParser, meaning: str, *, required: bool = False
) -> None:
    """Add the flags that say what was played; ``meaning`` explains ``-x``."""
    played = parser.add_mutually_exclusive_group(required=required)
    played.add_argument(
        "-x", "--excitation", type=Path, metavar="FILE", help=meaning
    )
    played.add_argument(
        "--loopback",
        type=channel,
        metavar="N",
        help="in place of -x: this channel of each recording holds the "
        "excitation, counted from 0",
    )
    parser.add_argument(
        "--excitation-channel",
        type=channel,
        metavar="N",
        help="the channel of -x that was played, counted from 0",
    )


def add_deconvolution(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how to deconvolve."""
    parser.add_argument(
        "--robust",
        action="store_true",
        help="always do the full search for disturbances, such as a door "
        "slam (default: only if a quick test finds one)",
    )
    parser.add_argument(
        "--clipped",
        action="store_true",
        help="the recordings are clipped; needed only for --threshold and "
        "for the paper's method",
    )
    parser.add_argument(
        "--threshold",
        type=number(float, lambda x: x > 0, "a positive number"),
        metavar="LEVEL",
        help="with --clipped: the level of clipping, where 1 is full "
        "scale (default: found from the data)",
    )
    add_frequency_range(
        parser, "the band to restore", "that of the excitation"
    )


def add_frequency_range(
    parser: argparse.ArgumentParser, meaning: str, default: str
) -> None:
    """Add ``--frequency-range``."""
    parser.add_argument(
        "--frequency-range",
        nargs=2,
        type=number(float, lambda x: x >= 0, "a frequency in Hz"),
        metavar=("LOW", "HIGH"),
        help=f"{meaning}, in Hz (default: {default})",
    )
