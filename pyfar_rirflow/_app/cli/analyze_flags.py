"""The flags of the command ``analyze``."""

import argparse
from pathlib import Path

from pyfar_rirflow._app.cli import flags, manifest
from pyfar_rirflow._app.report.write import TABLE_FORMATS
from pyfar_rirflow._parameters.definitions import ON_REQUEST


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags to the command."""
    _add_output_flags(parser)
    _add_parameter_flags(parser)
    flags.add_excitation(
        parser,
        "the signal that was played, or its loopback recording; with it, the "
        "inputs are raw recordings",
    )
    parser.add_argument(
        "--length",
        type=flags.length,
        metavar="TIME",
        help="the length of the responses, as 2s or 800ms (default: found "
        "from the data)",
    )
    flags.add_deconvolution(parser)
    manifest.add_flags(parser)
    flags.add_files(parser)
    flags.add_measurement(parser)
    flags.add_onset(parser)
    parser.add_argument(
        "--together",
        action="store_true",
        help="take the files of one sampling rate as one set, so that the "
        "positions in a room share their evidence on its decay",
    )


def _add_output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write a report (.html, .xlsx) or a table (.csv, .json, .txt) "
        "(default: print a table)",
    )
    parser.add_argument(
        "--format",
        choices=TABLE_FORMATS,
        help="the kind of table (default: by the output's suffix)",
    )
    parser.add_argument(
        "--average",
        action="store_true",
        help="write only the mean over the positions into a table, with the "
        "single-number values",
    )
    parser.add_argument(
        "--wide",
        action="store_true",
        help="write one row for each response into a CSV or JSON table, with "
        "columns such as T30_1000",
    )
    header = parser.add_argument_group("the top of a report")
    header.add_argument(
        "--title", metavar="TEXT", help="such as the room's name"
    )
    header.add_argument("--date", metavar="TEXT", help="(default: today's)")
    header.add_argument(
        "--notes",
        metavar="TEXT",
        help="such as the equipment that was used",
    )
    header.add_argument(
        "--target",
        nargs=2,
        type=flags.seconds,
        metavar=("LOW", "HIGH"),
        help="the range in seconds in which the mid-band reverberation time "
        "should lie",
    )


def _add_parameter_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--thirds", action="store_true", help="third octaves, not octaves"
    )
    parser.add_argument(
        "--include",
        type=_measure_names,
        action="extend",
        default=[],
        metavar="NAMES",
        help="further measures, separated by commas: DRR, STI, curvature, "
        "nonlinearity, broadband, IACC (of two ears) or JLF (of an ambisonic "
        "file, or of an omnidirectional and then a figure-of-eight "
        "microphone)",
    )
    parser.add_argument(
        "--reference",
        type=Path,
        metavar="FILE",
        help="add the strength G, against this measurement of the source at "
        "10 m in the free field",
    )
    parser.add_argument(
        "--draws",
        type=flags.number(int, lambda n: n > 1, "a whole number from 2"),
        default=50,
        metavar="N",
        help="the number of random continuations of the decay from which each "
        "interval is found (default: 50)",
    )
    parser.add_argument(
        "--level",
        type=flags.number(float, lambda x: 0 < x < 1, "between 0 and 1"),
        default=0.9,
        metavar="P",
        help="the probability that the true value lies in its interval "
        "(default: 0.9)",
    )


def _measure_names(text: str) -> list[str]:
    """Read the value of ``--include``, in any letter case."""
    known = {name.lower(): name for name in ON_REQUEST}
    try:
        return [known[name.strip().lower()] for name in text.split(",")]
    except KeyError as error:
        raise argparse.ArgumentTypeError(
            f"{error} is not one of {', '.join(ON_REQUEST)}. For G, use "
            "--reference"
        ) from None
