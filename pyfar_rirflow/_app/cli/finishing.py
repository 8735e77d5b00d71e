"""The options that finish each file for a convolver."""

import argparse
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.finish import Finishing, Subtype
from pyfar_rirflow._app.batch.sources import Source
from pyfar_rirflow._app.cli import values
from pyfar_rirflow._app.cli.terminal import log

_SUBTYPES: dict[int, Subtype] = {16: "PCM_16", 24: "PCM_24"}
# The end of the name of a true-stereo file, as in "Hall L.wav" or "HallR.wav".
_SIDE = re.compile(
    r"((?<![a-zA-Z])(?i:l|r|left|right)|(?<=[a-z])(L|R|Left|Right))"
    r"(?=\)?\.\w+$)"
)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options to a command."""
    group = parser.add_argument_group(
        "finishing", "The channels of a file share one shift and one gain."
    )
    group.add_argument(
        "--trim",
        action="store_true",
        help="remove the lead-in and the inaudible end",
    )
    group.add_argument(
        "--sampling-rate",
        type=values.sampling_rate,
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
    level = group.add_mutually_exclusive_group()
    level.add_argument(
        "--normalize",
        type=values.number(
            float, lambda x: -200 < x <= 0, "a level such as -1"
        ),
        metavar="DB",
        help="scale the peak to this level in dB re full scale, such as -1",
    )
    level.add_argument(
        "--normalize-energy",
        type=values.number(
            float, lambda x: -200 < x <= 60, "a level such as -10"
        ),
        metavar="DB",
        help="scale the sum of the squared samples to this level, such as "
        "-10, so that all responses sound about equally loud",
    )
    group.add_argument(
        "--file-format",
        type=str.lower,
        choices=("wav", "flac", "aiff", "caf", "w64"),
        help="write all outputs in this format (default: that of each input)",
    )
    group.add_argument(
        "--bits",
        type=int,
        choices=_SUBTYPES,
        help="write integer samples, with dither (default: floating point)",
    )
    sharing = group.add_mutually_exclusive_group()
    sharing.add_argument(
        "--together",
        action="store_true",
        help="trim and normalise all files as one, so that they keep their "
        "relative delays and levels",
    )
    sharing.add_argument(
        "--pairs",
        action="store_true",
        help="do that for each true-stereo pair: two files whose names differ "
        "only in a final L and R, or Left and Right",
    )


class Extent(NamedTuple):
    """The shortest lead-in of responses in seconds, and the largest size."""

    start: float
    size: float

    @classmethod
    def joined(cls, extents: list["Extent"]) -> "Extent":
        """Return the one that holds for several files."""
        return cls(min(x.start for x in extents), max(x.size for x in extents))


@dataclass(frozen=True)
class Finisher:
    """Finishes one signal. It is sent to the workers.

    ``length`` and ``fade_out`` are seconds, since the inputs may differ in
    their sampling rates.
    """

    steps: Finishing
    length: float | None
    fade_out: float

    @classmethod
    def of(cls, options: argparse.Namespace) -> "Finisher":
        """Return what the options ask for, which may be nothing."""
        peak, energy = options.normalize, options.normalize_energy
        steps = Finishing(
            trim=options.trim,
            sampling_rate=options.sampling_rate,
            peak=None if peak is None else 10 ** (peak / 20),
            energy=None if energy is None else 10 ** (energy / 10),
            subtype=_SUBTYPES.get(options.bits),
        )
        return cls(steps, options.length, options.fade_out)

    def __call__(
        self, signal: pf.Signal, seed: int, shared: Extent | None
    ) -> pf.Signal:
        """Return the finished signal, with its own extent or a shared one."""
        rng = np.random.default_rng(seed)
        start = shared.start if shared else self.steps.start([signal])
        shaped = self._shaped(signal, start, rng)
        size = shared.size if shared else self.steps.size([shaped])
        return self.steps.scaled(shaped, self.steps.gain(size), rng)

    def extent(self, signal: pf.Signal, seed: int) -> Extent:
        """Measure a signal as it will be finished."""
        start = self.steps.start([signal])
        shaped = self._shaped(signal, start, np.random.default_rng(seed))
        return Extent(start, self.steps.size([shaped]))

    def _shaped(
        self, signal: pf.Signal, start: float, rng: np.random.Generator
    ) -> pf.Signal:
        rate = self.steps.sampling_rate or signal.sampling_rate
        steps = replace(
            self.steps,
            n_samples=round(self.length * rate) if self.length else None,
            n_fade_out=round(self.fade_out * rate),
        )
        return steps.shaped(signal, start, rng)


def groups(
    options: argparse.Namespace, sources: Iterable[Source]
) -> list[list[Source]]:
    """Return the sets of files that share one shift and one gain."""
    levels = options.normalize, options.normalize_energy
    if not options.trim and levels == (None, None):
        if options.together or options.pairs:
            raise ValueError(
                f"{'--pairs' if options.pairs else '--together'} is for "
                "--trim and --normalize, or --normalize-energy. Add one."
            )
        return []
    if options.together:
        return [list(sources)]
    by_name = defaultdict(list)
    for source in sources:
        by_name[source.path.parent, _SIDE.sub("*", source.path.name)].append(
            source
        )
    pairs = [each for each in by_name.values() if len(each) > 1]
    if options.pairs and not pairs:
        raise ValueError(
            "--pairs finds no two names that differ only in a final L and R, "
            "or Left and Right. Pass the files of one pair with --together."
        )
    if pairs and not options.pairs:
        log.warning(
            f"{pairs[0][0].path} and {pairs[0][1].path} look like a "
            "true-stereo pair. Add --pairs to keep their relative delay and "
            "level."
        )
    return pairs if options.pairs else []
