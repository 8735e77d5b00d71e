"""The command ``combine``."""

import argparse
from pathlib import Path

from pyfar_rirflow._api import takes
from pyfar_rirflow._app.batch import sources
from pyfar_rirflow._app.cli import inputs, manifest, terminal
from pyfar_rirflow._app.files import atomic, formats

SUMMARY = "join responses of one position"
EXAMPLES = ("first.wav second.wav third.wav -o combined.wav",)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of the command."""
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="the responses of one position, or a folder of them; the first "
        "sets the timing and the level",
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="FILE",
        help="the combined response",
    )
    manifest.add_options(parser)


def run(options: argparse.Namespace) -> bool:
    """Join the input files into one response."""
    target, overwrite = options.output, options.overwrite
    if target.is_dir() or not (target.suffix or atomic.is_stream(target)):
        raise ValueError(
            f"The output {target} names a folder, but the takes become one "
            "file. Name a file, such as combined.wav."
        )
    found, passed_over = sources.find_sources(options.inputs, [target])
    paths = [source.path for source in found]
    # This refuses, before any work, an output that must not be written.
    sources.plan(paths[:1], target, overwrite=overwrite, protected=paths)
    terminal.name_passed_over(passed_over)
    with manifest.of_one_step(options, paths):
        names, signals = zip(*map(inputs.read_one, paths), strict=True)
        for number, path in enumerate(paths, start=1):
            terminal.log.info(f"take {number} is {path}")
        terminal.needed(
            target,
            lambda _: formats.write_signals(
                paths[0],
                target,
                {names[0]: takes.combine(signals)},
                overwrite=overwrite,
            ),
        )
    terminal.log.info(f"{len(paths)} combined to {target}")
    return True
