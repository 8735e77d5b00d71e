"""The command ``deconvolve``, whose options ``analyze`` has too."""

import argparse

import pyfar as pf

from pyfar_rirflow._api.problem import Problem, deconvolution
from pyfar_rirflow._app.cli import excitation, restore, values
from pyfar_rirflow._app.cli.inputs import Responses, pick

SUMMARY = "turn recordings of an excitation into responses"
EXAMPLES = (
    "recording.wav -x sweep.wav -o response.wav",
    "recordings/ -x sweep.wav -o responses/ --report page.html",
    "stereo.wav --loopback 1 --length 2s -o response.wav",
)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of the command."""
    meaning = "the signal that was played, or its loopback recording"
    excitation.add_options(parser, meaning, required=True)
    add_recording_options(parser)
    restore.add_options(parser)


def add_recording_options(
    parser: argparse.ArgumentParser,
) -> list[argparse.Action]:
    """Add the options that say how to deconvolve."""
    return [
        parser.add_argument(
            "--robust",
            action="store_true",
            help="always do the full search for disturbances, such as a door "
            "slam (default: only if a quick test finds one)",
        ),
        parser.add_argument(
            "--clipped",
            action="store_true",
            help="the recordings are clipped; needed only for --threshold and "
            "for the paper's method",
        ),
        parser.add_argument(
            "--threshold",
            type=values.number(float, lambda x: x > 0, "a positive number"),
            metavar="LEVEL",
            help="with --clipped: the level of clipping, where 1 is full "
            "scale (default: found from the data)",
        ),
        values.add_frequency_range(
            parser, "the band to restore", "that of the excitation"
        ),
    ]


def run(options: argparse.Namespace) -> bool:
    """Deconvolve the input files; tell whether all of them succeeded."""
    return restore.restore_files(options, Recordings(options))


class Recordings(Responses):
    """Makes a deconvolution of each input signal."""

    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__(options)
        if options.threshold is not None and not options.clipped:
            raise ValueError("--threshold is for clipping. Add --clipped.")
        if options.robust and options.clipped and self.method == "paper":
            raise ValueError(
                "--method paper has no model for --robust and --clipped "
                "together. Leave out --method, or one of the two."
            )
        self.given_excitation = excitation.read(options)

    def problem(self, signal: pf.Signal) -> Problem:
        """Return what there is to solve for a signal of a file."""
        options = self.options
        # This length includes the latency, which --trim removes later.
        seconds = None if vars(options).get("trim") else options.length
        return deconvolution(
            self.measured(signal),
            self.excitation(signal),
            seconds and round(seconds * signal.sampling_rate),
            options.frequency_range,
            self.matched(self.noise, signal),
            self.joint_axis,
            options.threshold,
            robust=options.robust,
            clipped=options.clipped,
        )

    def measured(self, signal: pf.Signal) -> pf.Signal:
        """Return the chosen channels, or else all but the loopback."""
        loopback = self.options.loopback
        if self.channels or loopback is None:
            return super().measured(signal)
        others = [n for n in range(signal.cshape[0]) if n != loopback]
        if not others:
            raise ValueError(
                "The file holds only the loopback. Pass a recording with the "
                "microphone on another channel, or pass the loopback with -x."
            )
        return pick(signal, others, "--loopback")

    def excitation(self, signal: pf.Signal) -> pf.Signal:
        """Return what was played for this recording."""
        if self.given_excitation is None:
            return pick(signal, [self.options.loopback], "--loopback")
        return excitation.at_rate_of(
            signal, self.matched(self.given_excitation, signal)
        )
