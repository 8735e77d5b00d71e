"""Which files are one set, by ``--together`` and ``--pairs``.

The flags make *groups* of files, which share their finishing and are written
as a whole. A *set* holds those files of a group that one worker fits jointly.
Any other file is a set of one.
"""

import argparse
import functools
import math
from collections import defaultdict
from typing import Any, NamedTuple

from pyfar_rirflow._api.arguments import excess_of_set
from pyfar_rirflow._app.batch import loop
from pyfar_rirflow._app.batch.order import natural_key
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.cli.inputs import InputSettings
from pyfar_rirflow._app.cli.terminal import log
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._findings.messages import listed


class _SignalSize(NamedTuple):
    sampling_rate: float
    n_channels: int
    n_samples: int


def plan_sets(
    files: list[InputFile],
    groups: list[list[InputFile]],
    settings: InputSettings | None,
    workers: dict[str, Any],
) -> list[list[InputFile]]:
    """Put each file into one set. The sets keep the order of ``files``.

    ``workers`` are the keywords of `loop.for_each_file`.
    """
    set_of: dict[InputFile, list[InputFile]] = {}
    if settings and settings.joins_files:
        grouped = [x for group in groups if len(group) > 1 for x in group]
        measure = functools.partial(_signal_sizes, settings)
        # A file that cannot be read stays alone, and then fails alone.
        with loop.for_each_file(measure, grouped, **workers) as done:
            sizes = {file: x.result for file, x in done if x.result}
        for group in groups:
            for alike in _by_rate({x: sizes[x] for x in group if x in sizes}):
                if _is_within_limit(alike, sizes):
                    set_of |= dict.fromkeys(alike, alike)
    by_first = {}
    for file in files:
        members = set_of.get(file, [file])
        by_first[members[0]] = members
    return list(by_first.values())


def warn_if_nothing_is_shared(
    options: argparse.Namespace, settings: InputSettings | None
) -> None:
    """Say so if another flag keeps the files of a group from being a set."""
    flag = "--pairs" if options.pairs else "--together"
    is_grouped = options.pairs or options.together
    if settings and is_grouped and not settings.joins_files:
        other = "--method paper"
        if options.independent_channels:
            other = "--independent-channels"
        log.warning(
            f"With {other}, each channel is restored on its own. So {flag} "
            "only gives the files one shift and one gain, if they are trimmed "
            "or normalised."
        )


def _signal_sizes(
    settings: InputSettings, file: InputFile
) -> list[_SignalSize]:
    """In a worker: return the size of what is used of each signal."""
    signals = formats.read_signals(file.path)
    settings = settings.for_file(file.path)
    sizes = []
    for signal in signals.values():
        try:
            n_channels = len(settings.measured_channels(signal))
        except ValueError:
            # The signal fails later, and the others of its file go on.
            n_channels = math.prod(signal.cshape)
        rate = signal.sampling_rate
        sizes.append(_SignalSize(rate, n_channels, signal.n_samples))
    return sizes


def _by_rate(
    sizes: dict[InputFile, list[_SignalSize]],
) -> list[list[InputFile]]:
    """Join the files that share a rate, in an order that no user can change.

    An archive with signals of two rates joins the files of both.
    """
    lowest_linked: dict[float, float] = {}
    for own in sizes.values():
        rates = {x.sampling_rate for x in own}
        linked = {lowest_linked.setdefault(x, x) for x in rates}
        lowest_linked = {
            rate: min(linked) if lowest in linked else lowest
            for rate, lowest in lowest_linked.items()
        }
    sets = defaultdict(list)
    for file in sorted(
        sizes, key=lambda x: (natural_key(x.name), x.path.resolve())
    ):
        sets[lowest_linked[sizes[file][0].sampling_rate]].append(file)
    return list(sets.values())


def _is_within_limit(
    files: list[InputFile], sizes: dict[InputFile, list[_SignalSize]]
) -> bool:
    """Tell whether files can be one set, and warn if there are too many."""
    signals = [x for file in files for x in sizes[file]]
    n_channels = sum(x.n_channels for x in signals)
    excess = excess_of_set(n_channels, max(x.n_samples for x in signals))
    if excess and len(files) > 1:
        log.warning(
            f"{listed([str(x.path) for x in files])}: {excess} Each file is "
            "treated on its own instead, so the files share no evidence, and "
            "their tails are unrelated. Pass fewer or shorter files at a time."
        )
    return not excess
