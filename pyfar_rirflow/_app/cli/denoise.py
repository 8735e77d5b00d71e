"""The command ``denoise``."""

import argparse

from pyfar_rirflow._app.cli import inputs, restore

SUMMARY = "remove the noise floor, and continue the decay under it"
EXAMPLES = (
    "noisy.wav -o restored.wav --plot",
    "measured/ -o restored/ --jobs 4 --seed 1 --manifest runs.json",
    "measured/ -o ready/ --trim --normalize -1 --bits 24 --together",
)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of the command."""
    restore.add_options(parser)
    inputs.add_onset(parser)


def run(options: argparse.Namespace) -> bool:
    """Denoise the input files; tell whether all of them succeeded."""
    return restore.restore_files(options, inputs.Responses(options))
