"""The command ``split``."""

import argparse
import functools
import os
from pathlib import Path

import pyfar as pf

from pyfar_rirflow._api import takes
from pyfar_rirflow._app.batch import sources
from pyfar_rirflow._app.cli import excitation, inputs, manifest, terminal
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._takes.playbacks import one_playback

SUMMARY = "cut a recording into its takes"
EXAMPLES = (
    "recording.wav -x sweep.wav -o takes/",
    "stereo.wav --loopback 1 -o takes/",
    "claps.wav -o takes/",
)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of the command."""
    parser.add_argument(
        "recording",
        type=Path,
        metavar="INPUT",
        help="a file that holds several playbacks or claps",
    )
    excitation.add_options(
        parser,
        "the signal that was played each time (default: look for claps)",
    )
    inputs.add_channel(parser)
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="FOLDER",
        help="the folder for the numbered takes",
    )
    manifest.add_options(parser)


def run(options: argparse.Namespace) -> bool:
    """Write each take of the recording to a file of its own."""
    source, folder = options.recording, options.output
    if not folder.is_dir() and (folder.exists() or formats.kind_of(folder)):
        raise ValueError(
            f"The output {folder} names a file, but each take gets its own. "
            "Name a folder as the output."
        )
    playback = excitation.read(options)
    with manifest.of_one_step(options, [source]):
        name, recording = inputs.read_one(source)
        pieces = terminal.needed(
            source, lambda _: _pieces(recording, playback, options)
        )
        usual = Path(formats.output_name(source.name))
        digits = max(len(str(len(pieces))), 2)
        *targets, further = (
            folder / f"{usual.stem}-{number:0{digits}}{usual.suffix}"
            for number in range(1, len(pieces) + 2)
        )
        read = [source, *inputs.further_files(options)]
        sources.check_outputs(targets, read, overwrite=options.overwrite)
        write = functools.partial(
            formats.write_signals, source, overwrite=options.overwrite
        )
        for target, piece in zip(targets, pieces, strict=True):
            terminal.needed(
                target, functools.partial(write, signals={name: piece})
            )
    if os.path.lexists(further):
        terminal.log.warning(
            f"{further} and any that follow are from an earlier run, not from "
            "this one."
        )
    if options.channel and options.loopback is not None:
        terminal.log.info(
            "note: In the takes, the loopback is channel "
            f"{len(options.channel)}."
        )
    terminal.log.info(f"{len(pieces)} written to {folder}")
    return True


def _pieces(
    recording: pf.Signal,
    playback: pf.Signal | None,
    options: argparse.Namespace,
) -> list[pf.Signal]:
    """Keep a loopback in the takes, since ``deconvolve`` needs it."""
    loopback = [] if options.loopback is None else [options.loopback]
    if loopback:
        playback = one_playback(inputs.pick(recording, loopback, "--loopback"))
    elif playback is not None:
        playback = excitation.at_rate_of(recording, playback)
    if options.channel:
        kept = [*options.channel, *loopback]
        recording = inputs.pick(recording, kept, "--channel")
    return takes.split(recording, playback)
