"""The command ``finish``."""

import argparse

from pyfar_rirflow._app.cli import finishing, inputs, manifest, restore

SUMMARY = "trim, normalise and convert responses without restoring them"
EXAMPLES = (
    "clean/ -o ready/ --trim --normalize-energy -10 --file-format wav",
    "hall_L.wav hall_R.wav -o ready/ --trim --normalize -1 --pairs",
)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of the command."""
    inputs.add_files(parser)
    restore.add_output(parser)
    manifest.add_options(parser)
    finishing.add_options(parser)
    parser.set_defaults(report=None)


def run(options: argparse.Namespace) -> bool:
    """Finish the input files; tell whether all of them succeeded."""
    return restore.restore_files(options, None)
