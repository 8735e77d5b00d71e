"""The input files, and the options that say how to take them."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyfar as pf

import pyfar_rirflow as rf
from pyfar_rirflow._api.arguments import Method
from pyfar_rirflow._api.problem import Problem, denoising
from pyfar_rirflow._app.cli import terminal, values, workers
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._checks import counted
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._result.note import for_channels


def add_files(parser: argparse.ArgumentParser) -> None:
    """Add the inputs, the options of the workers, and the seed."""
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help=f"a {formats.NAMES} file, or a folder of them",
    )
    workers.add_options(parser)
    values.add_seed(parser)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add those of `add_files`, and the options of `Responses`."""
    add_files(parser)
    parser.add_argument(
        "--noise",
        type=Path,
        metavar="FILE",
        help="a recording of the silent room (default: the noise is measured "
        "in each input)",
    )
    add_channel(parser)
    parser.add_argument(
        "--independent-channels",
        action="store_true",
        help="treat each channel of a file as a separate measurement",
    )
    parser.add_argument(
        "--sudden-sounds",
        choices=("auto", "echo", "disturbance"),
        default="auto",
        help="keep a sudden sound in the tail as an echo, or remove it as a "
        "disturbance (default: auto, which decides for each)",
    )


def add_onset(parser: argparse.ArgumentParser) -> None:
    """Add ``--onset``."""
    parser.add_argument(
        "--onset",
        type=values.time,
        metavar="TIME",
        help="the time of the direct sound in the responses, as 12ms; what "
        "comes earlier is silenced (default: found from the data)",
    )


def add_channel(parser: argparse.ArgumentParser) -> None:
    """Add ``--channel``."""
    parser.add_argument(
        "--channel",
        type=values.channels,
        metavar="N",
        help="use only this channel, counted from 0, or several: 0,2",
    )


class Responses:
    """Makes a problem of each input signal. It is sent to the workers."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.channels = options, options.channel
        self.only_first = False  # of the last axis, which is W if ambisonic
        self.joint_axis = None if options.independent_channels else -1
        self.noise = options.noise and terminal.needed(
            options.noise, formats.read_signal
        )
        self.method: Method = rf.Fast(sudden_sounds=options.sudden_sounds)
        if vars(options).get("method") == "paper":
            self.method = "paper"
            if options.sudden_sounds != "auto":
                raise ValueError(
                    "--method paper has no --sudden-sounds. Leave out one of "
                    "them."
                )

    def problem(self, signal: pf.Signal) -> Problem:
        """Return what there is to solve for a signal of a file."""
        return denoising(
            self.measured(signal),
            self.matched(self.noise, signal),
            self.joint_axis,
            onset=vars(self.options).get("onset"),
            measured_only=self.options.command == "analyze",
        )

    def measured(self, signal: pf.Signal) -> pf.Signal:
        """Return the channels to restore."""
        if self.channels:
            return pick(signal, self.channels, "--channel")
        if self.only_first:
            indices = np.arange(math.prod(signal.cshape))
            return _with_channels(
                signal, indices.reshape(signal.cshape)[..., :1]
            )
        return signal

    def excitation(self, signal: pf.Signal) -> pf.Signal | None:
        """Return what was played, if the signal is a recording."""
        del signal
        return None

    def matched(self, other: pf.Signal | None, signal: pf.Signal) -> pf.Signal:
        """Choose the same channels of a file that has as many as the input."""
        is_alike = other is not None and other.cshape == signal.cshape
        return self.measured(other) if is_alike else other


def further_files(options: argparse.Namespace) -> list[Path]:
    """Return the files that are read beside the inputs."""
    names = "excitation", "noise", "labels", "reference", "dry"
    return [path for path in map(vars(options).get, names) if path]


def pick(signal: pf.Signal, numbers: Sequence[int], flag: str) -> pf.Signal:
    """Return these channels, in this order."""
    if len(signal.cshape) > 1:
        raise ValueError(
            f"{flag} needs one row of channels, but the file holds "
            f"{counted(signal.cshape)}. Leave it out."
        )
    if max(numbers) >= signal.cshape[0]:
        raise ValueError(
            f"There is no channel {max(numbers)}. {flag} counts from 0, so "
            f"the file's last channel is {signal.cshape[0] - 1}."
        )
    return _with_channels(signal, np.array(numbers))


def _with_channels(signal: pf.Signal, indices: Array) -> pf.Signal:
    """Return the channels of these flat indices, in their shape."""
    return pf.Signal(
        signal.time.reshape(-1, signal.n_samples)[indices],
        signal.sampling_rate,
        fft_norm=signal.fft_norm,
        comment=for_channels(signal.comment, indices.ravel().tolist()),
    )


def read_one(path: Path) -> tuple[str, pf.Signal]:
    """Return a file's one signal, and the name that it has in an archive."""
    signals = terminal.needed(path, formats.read_signals)
    if len(signals) > 1:
        raise ValueError(
            f"{path} holds several signals ({', '.join(signals)}). Save each "
            "in a file of its own."
        )
    return next(iter(signals.items()))
