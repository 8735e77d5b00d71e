"""Run a command, and turn what goes wrong into a message and a status."""

import argparse
import os
import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from pyfar_rirflow import __version__
from pyfar_rirflow._app.cli import analyze, demo, restore, takes, terminal
from pyfar_rirflow._app.cli.terminal import PROGRAM, log

COMMANDS = {
    "denoise": restore.DENOISE_COMMAND,
    "deconvolve": restore.DECONVOLVE_COMMAND,
    "inpaint": restore.INPAINT_COMMAND,
    "analyze": analyze.ANALYZE_COMMAND,
    "sweep": takes.SWEEP_COMMAND,
    "finish": restore.FINISH_COMMAND,
    "split": takes.SPLIT_COMMAND,
    "combine": takes.COMBINE_COMMAND,
    "demo": demo.DEMO_COMMAND,
}
_EXIT_FAILED = 1  # The command ran, but not everything succeeded.
_EXIT_REFUSED = 2  # as argparse has it for wrong arguments
_EXIT_INTERRUPTED = 130  # as shells have it for Ctrl-C: 128 + SIGINT


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    options = build_parser().parse_args(arguments)
    terminal.set_up(quiet=options.quiet)
    command = COMMANDS[options.command]
    try:
        succeeded = command.run(options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        log.error(f"It was interrupted. {command.how_to_finish(options)}")
        return _EXIT_INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has left; Python would complain at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_FAILED
    except BrokenExecutor:
        log.error(
            "The worker processes stopped working. "
            f"{command.how_to_finish(options)} Leave out --jobs if it happens "
            "again."
        )
        return _EXIT_FAILED
    except (OSError, ValueError) as error:
        log.error(terminal.describe(error))
        return _EXIT_REFUSED
    return 0 if succeeded else _EXIT_FAILED


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    first_examples = [
        f"{name} {command.examples[0]}" for name, command in COMMANDS.items()
    ]
    parser = argparse.ArgumentParser(
        prog=PROGRAM,
        description="Measure rooms, restore their impulse responses, and "
        "report their parameters.",
        **_layout(first_examples),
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
            help=command.summary,
            description=f"{command.summary.capitalize()}.",
            **_layout([f"{name} {use}" for use in command.examples]),
        )
        command.add_flags(own)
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
    """Return the keywords of a parser whose help ends with these examples."""
    return {
        "epilog": f"\n  {PROGRAM} ".join(["examples:", *examples]),
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        # An abbreviation would break when an option is added.
        "allow_abbrev": False,
    }
