"""Run a command, and turn what goes wrong into a message and a status."""

import argparse
import os
import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from pyfar_rirflow import __version__
from pyfar_rirflow._app.cli import (
    analyze,
    combine,
    deconvolve,
    demo,
    denoise,
    finish,
    inpaint,
    split,
    sweep,
    terminal,
)
from pyfar_rirflow._app.cli.terminal import PROGRAM, log

# Each has a SUMMARY, EXAMPLES, add_options(parser) and run(options).
COMMANDS = {
    "denoise": denoise,
    "deconvolve": deconvolve,
    "inpaint": inpaint,
    "analyze": analyze,
    "sweep": sweep,
    "finish": finish,
    "split": split,
    "combine": combine,
    "demo": demo,
}
_FAILED, _REFUSED, _INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    options = build_parser().parse_args(arguments)
    terminal.set_up(quiet=options.quiet)
    try:
        succeeded = COMMANDS[options.command].run(options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        log.error("It was interrupted. Run the same command again to finish.")
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has left; Python would complain at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except BrokenExecutor:
        log.error(
            "The worker processes stopped working. Run the command again to "
            "finish, without --jobs if it happens again."
        )
        return _FAILED
    except (OSError, ValueError) as error:
        log.error(terminal.describe(error))
        return _REFUSED
    return 0 if succeeded else _FAILED


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    parser = argparse.ArgumentParser(
        prog=PROGRAM,
        description="Measure rooms, restore their impulse responses, and "
        "report their parameters.",
        **_layout([f"{k} {x.EXAMPLES[0]}" for k, x in COMMANDS.items()]),
    )
    parser.add_argument(
        "--version", action="version", version=f"{PROGRAM} {__version__}"
    )
    parsers = parser.add_subparsers(
        dest="command", metavar="COMMAND", required=True
    )
    for name, command in COMMANDS.items():
        own = parsers.add_parser(
            name,
            help=command.SUMMARY,
            description=f"{command.SUMMARY.capitalize()}.",
            **_layout([f"{name} {use}" for use in command.EXAMPLES]),
        )
        command.add_options(own)
        own.add_argument(
            "--overwrite", action="store_true", help="replace existing outputs"
        )
        own.add_argument(
            "-q",
            "--quiet",
            action="store_true",
            help="print no messages but errors and warnings",
        )
    return parser


def _layout(examples: list[str]) -> dict[str, Any]:
    return {
        "epilog": f"\n  {PROGRAM} ".join(["examples:", *examples]),
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        # An abbreviation would break when an option is added.
        "allow_abbrev": False,
    }
