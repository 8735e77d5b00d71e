"""The command ``denoise``."""

import argparse

from pyfar_rirflow._cli import restore
from pyfar_rirflow._cli.inputs import Responses

SUMMARY = "continue the decay below the noise floor"
EXAMPLES = (
    "noisy.wav -o restored.wav --plot",
    "measured/ -o restored/ --jobs 4 --seed 1 --manifest runs.json",
    "measured/ -o ready/ --trim --normalize -1 --bits 24 --together",
)
add_options = restore.add_options


def run(options: argparse.Namespace) -> bool:
    """Denoise the input files; tell whether all of them succeeded."""
    return restore.restore_files(options, Responses(options))
