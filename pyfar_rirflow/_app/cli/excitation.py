"""The options that say what was played: ``-x`` or ``--loopback``."""

import argparse
from pathlib import Path

import pyfar as pf

from pyfar_rirflow._app.cli import terminal, values
from pyfar_rirflow._app.cli.inputs import pick
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._dsp.resampling import resample
from pyfar_rirflow._findings.messages import warn


def add_options(
    parser: argparse.ArgumentParser, meaning: str, *, required: bool = False
) -> list[argparse.Action]:
    """Add the options to a command, with this help for ``-x``."""
    group = parser.add_mutually_exclusive_group(required=required)
    return [
        group.add_argument(
            "-x", "--excitation", type=Path, metavar="FILE", help=meaning
        ),
        group.add_argument(
            "--loopback",
            type=values.channel,
            metavar="N",
            help="in place of -x: this channel of each recording holds the "
            "excitation, counted from 0",
        ),
        parser.add_argument(
            "--excitation-channel",
            type=values.channel,
            metavar="N",
            help="the channel of -x that was played, counted from 0",
        ),
    ]


def read(options: argparse.Namespace) -> pf.Signal | None:
    """Check the options, and return the file of ``-x`` or its channel."""
    if options.loopback in (options.channel or ()):
        raise ValueError(
            f"Channel {options.loopback} is the loopback. Give --channel the "
            "microphones, or leave it out to use all other channels."
        )
    number = options.excitation_channel
    if not options.excitation:
        if number is not None:
            raise ValueError("--excitation-channel is for -x. Leave it out.")
        return None
    excitation = terminal.needed(options.excitation, formats.read_signal)
    if number is None:
        return excitation
    return pick(excitation, [number], "--excitation-channel")


def at_rate_of(recording: pf.Signal, excitation: pf.Signal) -> pf.Signal:
    """Resample an excitation if the recording has another sampling rate."""
    rate = recording.sampling_rate
    if excitation.sampling_rate != rate:
        warn(
            f"The excitation was resampled from {excitation.sampling_rate:g} "
            f"to {rate:g} Hz, the rate of the recording."
        )
    return resample(excitation, rate, "time")
