"""The options that finish each restored file."""

import argparse
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.checks import SAMPLING_RATES
from pyfar_rirflow._api.finishing import Finishing, Subtype, largest_sample
from pyfar_rirflow._cli import values

_SUBTYPES: dict[int, Subtype] = {16: "PCM_16", 24: "PCM_24"}


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options to a command."""
    group = parser.add_argument_group(
        "finishing", "The channels of a file share one shift and one gain."
    )
    low, high = SAMPLING_RATES
    group.add_argument(
        "--trim",
        action="store_true",
        help="remove the lead-in and the inaudible end",
    )
    group.add_argument(
        "--sampling-rate",
        type=values.number(
            int, lambda n: low <= n <= high, f"{low} to {high} Hz"
        ),
        metavar="HZ",
        help="resample to this rate",
    )
    group.add_argument(
        "--length",
        type=values.length,
        metavar="TIME",
        help="the length of the responses, as 2s or 800ms; a longer one "
        "continues the decay (default: from the data)",
    )
    group.add_argument(
        "--fade-out",
        type=values.time,
        default=0,
        metavar="TIME",
        help="fade out the end for this long, as 0.1s or 100ms",
    )
    group.add_argument(
        "--normalize",
        type=values.number(
            float, lambda x: -200 < x <= 0, "a level such as -1"
        ),
        metavar="DB",
        help="scale the peak to this level in dB re full scale, such as -1",
    )
    group.add_argument(
        "--bits",
        type=int,
        choices=_SUBTYPES,
        help="write integer samples, with dither (default: floating point)",
    )
    group.add_argument(
        "--together",
        action="store_true",
        help="with --trim and --normalize: keep the delays and levels between "
        "files",
    )


class Extent(NamedTuple):
    """The shortest lead-in of responses in seconds, and the largest sample."""

    start: float
    largest: float


@dataclass(frozen=True)
class Finisher:
    """Finishes one signal. It travels to the workers.

    Attributes
    ----------
    length, fade_out
        In seconds, since the inputs may differ in their sampling rates.
    shared
        What holds for all files. Without it, each signal has its own.
    """

    steps: Finishing
    length: float | None
    fade_out: float
    shared: Extent | None = None

    @classmethod
    def of(cls, options: argparse.Namespace) -> "Finisher":
        """Return what the options ask for, which may be nothing."""
        level = options.normalize
        if options.together and not options.trim and level is None:
            raise ValueError(
                "--together is for --trim and --normalize. Add one."
            )
        steps = Finishing(
            trim=options.trim,
            sampling_rate=options.sampling_rate,
            peak=None if level is None else 10 ** (level / 20),
            subtype=_SUBTYPES.get(options.bits),
        )
        return cls(steps, options.length, options.fade_out)

    def __call__(self, signal: pf.Signal, seed: int) -> pf.Signal:
        """Return the finished signal."""
        rate = self.steps.sampling_rate or signal.sampling_rate
        steps = replace(
            self.steps,
            n_samples=round(self.length * rate) if self.length else None,
            n_fade_out=round(self.fade_out * rate),
        )
        rng, shared = np.random.default_rng(seed), self.shared
        start = shared.start if shared else steps.start([signal])
        shaped = steps.shaped(signal, start, rng)
        largest = shared.largest if shared else largest_sample([shaped])
        return steps.scaled(shaped, steps.gain(largest), rng)

    def extent(self, signals: list[pf.Signal]) -> Extent:
        """Measure the responses of one file."""
        largest = largest_sample(map(self.steps.resampled, signals))
        return Extent(self.steps.start(signals), largest)

    def sharing(self, extents: list[Extent]) -> "Finisher":
        """Return a finisher with one shift and one gain for these files."""
        starts, peaks = zip(Extent(math.inf, 0), *extents, strict=True)
        return replace(self, shared=Extent(min(starts), max(peaks)))
