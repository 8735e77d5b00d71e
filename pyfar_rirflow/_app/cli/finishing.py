"""The flags that finish each file for a convolver, and what they do.

Files that belong together get one shift and one gain. So each is measured
first, by `measure_signal`, and then finished with the values of its group.
"""

import argparse
import re
from collections import defaultdict
from collections.abc import Collection
from typing import TypeAlias

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.finish import Finishing, Subtype
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli import flags
from pyfar_rirflow._app.cli.terminal import log

# The lead-in of a response in seconds, and its size. The size is its peak or,
# with --normalize-energy, the root of its energy.
StartAndSize: TypeAlias = tuple[float, float]

SUBTYPE_BY_BITS: dict[int, Subtype] = {16: "PCM_16", 24: "PCM_24"}
# The end of the name of a true-stereo file, as in "Hall L.wav" or "HallR.wav".
_STEREO_SIDE = re.compile(
    r"((?<![a-zA-Z])(?i:l|r|left|right)|(?<=[a-z])(L|R|Left|Right))"
    r"(?=\)?\.\w+$)"
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags to a command."""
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
        type=flags.sampling_rate,
        metavar="HZ",
        help="resample to this rate",
    )
    group.add_argument(
        "--length",
        type=flags.length,
        metavar="TIME",
        help="the length of the responses, as 2s or 800ms; a longer one "
        "continues the decay (default: from the data)",
    )
    group.add_argument(
        "--fade-out",
        type=flags.time,
        default=0,
        metavar="TIME",
        help="fade out the end for this long, as 0.1s or 100ms",
    )
    level = group.add_mutually_exclusive_group()
    level.add_argument(
        "--normalize",
        type=flags.number(
            float, lambda x: -200 < x <= 0, "a level such as -1"
        ),
        metavar="DB",
        help="scale the peak to this level in dB re full scale, such as -1",
    )
    level.add_argument(
        "--normalize-energy",
        type=flags.number(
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
        choices=SUBTYPE_BY_BITS,
        help="write integer samples, with dither (default: floating point)",
    )
    sharing = group.add_mutually_exclusive_group()
    sharing.add_argument(
        "--together",
        action="store_true",
        help="take all files as one set: they keep their relative delays and "
        "levels, and those of one sampling rate are restored jointly",
    )
    sharing.add_argument(
        "--pairs",
        action="store_true",
        help="do that for each true-stereo pair: two files whose names differ "
        "only in a final L and R, or Left and Right",
    )


def finish_signal(
    options: argparse.Namespace,
    shared: StartAndSize | None,
    signal: pf.Signal,
    seed: int,
) -> pf.Signal:
    """Finish a signal, by its own start and size or by ``shared`` ones."""
    steps = _steps(options, signal)
    rng = np.random.default_rng(seed)
    if shared:
        start, size = shared
        shaped = steps.shaped(signal, start, rng)
    else:
        shaped = steps.shaped(signal, steps.start([signal]), rng)
        size = steps.size([shaped])
    return steps.scaled(shaped, steps.gain(size), rng)


def measure_signal(
    options: argparse.Namespace, signal: pf.Signal, seed: int
) -> StartAndSize:
    """Return the start and the size that a signal would be finished by."""
    steps = _steps(options, signal)
    start = steps.start([signal])
    shaped = steps.shaped(signal, start, np.random.default_rng(seed))
    return start, steps.size([shaped])


def shared_by(measured: Collection[StartAndSize]) -> StartAndSize | None:
    """Return the earliest start and the largest size, if there are any."""
    if not measured:
        return None
    earliest = min(start for start, _ in measured)
    largest = max(size for _, size in measured)
    return earliest, largest


def _steps(options: argparse.Namespace, signal: pf.Signal) -> Finishing:
    """Convert the flags from seconds and dB to samples and linear values."""
    rate = options.sampling_rate or signal.sampling_rate
    peak_db = options.normalize
    energy_db = options.normalize_energy
    return Finishing(
        trim=options.trim,
        sampling_rate=options.sampling_rate,
        peak=None if peak_db is None else 10 ** (peak_db / 20),
        energy=None if energy_db is None else 10 ** (energy_db / 10),
        subtype=SUBTYPE_BY_BITS.get(options.bits),
        n_samples=round(options.length * rate) if options.length else None,
        n_fade_out=round(options.fade_out * rate),
    )


def depends_on_group(options: argparse.Namespace) -> bool:
    """Tell whether there is a shift or a gain that files could share."""
    levels = options.normalize, options.normalize_energy
    return options.trim or levels != (None, None)


def groups_of(
    options: argparse.Namespace, files: list[InputFile]
) -> list[list[InputFile]]:
    """Return the groups that ``--together`` or ``--pairs`` makes of files."""
    if not depends_on_group(options):
        if not (options.together or options.pairs):
            return []
        if options.command == "finish":
            raise ValueError(
                f"{'--pairs' if options.pairs else '--together'} is for "
                "--trim and --normalize, or --normalize-energy. Add one."
            )
    if options.together:
        return [files]
    by_name = defaultdict(list)
    for file in files:
        without_side = _STEREO_SIDE.sub("*", file.path.name)
        by_name[file.path.parent, without_side].append(file)
    pairs = [alike for alike in by_name.values() if len(alike) > 1]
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
