"""Read the values of options: numbers, channels and times."""

import argparse
import math
import re
from collections.abc import Callable
from typing import TypeVar

from pyfar_rirflow._checks import SAMPLING_RATES

Number = TypeVar("Number", int, float)


def number(
    kind: type[Number], is_valid: Callable[[Number], bool], wanted: str
) -> Callable[[str], Number]:
    """Return the reader of a finite number, which ``wanted`` describes."""

    def convert(text: str) -> Number:
        try:
            value = kind(text)
            if abs(value) < math.inf and is_valid(value):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")

    return convert


channel = number(int, lambda n: n >= 0, "a channel, counted from 0")
sampling_rate = number(
    int,
    lambda n: SAMPLING_RATES[0] <= n <= SAMPLING_RATES[1],
    "{} to {} Hz".format(*SAMPLING_RATES),
)


def channels(text: str) -> list[int]:
    """Read channels with commas between them."""
    return list(map(channel, text.split(",")))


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
    bare = number(float, lambda x: x > 0, "a time such as 2s or 800ms")
    return (text.endswith("s") and time(text)) or bare(text)


def seconds(text: str) -> float:
    """Read a time that may be zero, where a bare number is seconds."""
    bare = number(float, lambda x: x >= 0, "a time in seconds, such as 0.5")
    return time(text) if text.endswith("s") else bare(text)


def add_frequency_range(
    parser: argparse.ArgumentParser, meaning: str, default: str
) -> argparse.Action:
    """Add ``--frequency-range``."""
    return parser.add_argument(
        "--frequency-range",
        nargs=2,
        type=number(float, lambda x: x >= 0, "a frequency in Hz"),
        metavar=("LOW", "HIGH"),
        help=f"{meaning}, in Hz (default: {default})",
    )


def add_seed(parser: argparse.ArgumentParser) -> None:
    """Add ``--seed``."""
    parser.add_argument(
        "--seed",
        type=number(int, lambda n: n >= 0, "a whole number from 0"),
        metavar="N",
        help="the seed of the random numbers; with the same one, a run gives "
        "the same result",
    )
