"""The options that finish each restored file."""

import argparse
import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyfar as pf

from pyfar_rirflow._api.finishing import Finishing, Subtype, largest_sample
from pyfar_rirflow._batch import files, sources
from pyfar_rirflow._batch.workers import running
from pyfar_rirflow._files import formats

_SUBTYPES: dict[int, Subtype] = {16: "PCM_16", 24: "PCM_24"}


class _Shared(NamedTuple):
    """The shortest lead-in in seconds, and the largest sample."""

    start: float
    largest: float


@dataclasses.dataclass(frozen=True)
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
    shared: _Shared | None = None

    def __call__(self, signal: pf.Signal, *, seed: int) -> pf.Signal:
        """Return the finished signal."""
        rate = self.steps.sampling_rate or signal.sampling_rate
        steps = dataclasses.replace(
            self.steps,
            n_samples=round(self.length * rate) if self.length else None,
            n_fade_out=round(self.fade_out * rate),
        )
        rng, shared = np.random.default_rng(seed), self.shared
        start = shared.start if shared else steps.start([signal])
        shaped = steps.shaped(signal, start, rng)
        largest = shared.largest if shared else largest_sample([shaped])
        return steps.scaled(shaped, steps.gain(largest), rng)


def finisher(options: argparse.Namespace) -> Finisher | None:
    """Return what the options ask for, if anything."""
    level = options.normalize
    if options.together and not options.trim and level is None:
        raise ValueError("--together is for --trim and --normalize. Add one.")
    steps = Finishing(
        options.trim,
        options.sampling_rate,
        None,
        0,
        None if level is None else 10 ** (level / 20),
        _SUBTYPES.get(options.bits),
    )
    asked = (*dataclasses.astuple(steps), options.length, options.fade_out)
    if not any(asked):
        return None
    return Finisher(steps, options.length, options.fade_out or 0)


def together(
    alone: Finisher,
    restorer: files.FileRestorer,
    inputs: list[sources.Source],
    *,
    n_jobs: int | None,
    progress: bool,
) -> Finisher:
    """Find one shift and one gain, by restoring all files without writing.

    Restoring them twice with the same seeds keeps no folder in memory. The
    second pass reports the warnings and the errors.
    """
    tasks = (
        functools.partial(_survey, alone.steps, restorer, source.absolute())
        for source in inputs
    )
    with running(
        tasks, len(inputs), n_jobs=n_jobs, progress=progress
    ) as outcomes:
        shared = _joined(x.result for x in outcomes if x.result)
    return dataclasses.replace(alone, shared=shared)


def _survey(
    steps: Finishing, restorer: files.FileRestorer, source: sources.Source
) -> _Shared:
    measured = formats.read_signals(source.path)
    restored = [x.signal for x in restorer.restored(measured, source).values()]
    largest = largest_sample(map(steps.resampled, restored))
    return _Shared(steps.start(restored), largest)


def _joined(each: Iterable[_Shared]) -> _Shared:
    starts, peaks = zip(_Shared(math.inf, 0), *each, strict=True)
    return _Shared(min(starts), max(peaks))
