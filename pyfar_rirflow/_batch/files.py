"""Restore files: what ``batch`` and the command line share."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import pyfar as pf

from pyfar_rirflow._batch.outcome import Outcome, Result
from pyfar_rirflow._batch.seeds import seed_for_name
from pyfar_rirflow._batch.sources import Source
from pyfar_rirflow._batch.workers import running
from pyfar_rirflow._files import atomic, formats

Restoration: TypeAlias = Callable[..., pf.Signal]
# Takes the measured and the restored signal, and returns a PNG image.
Drawing: TypeAlias = Callable[[pf.Signal, pf.Signal], bytes]


@dataclass(frozen=True)
class FileRestorer:
    """What is done to each file. It travels to the workers."""

    function: Restoration
    entropy: int
    overwrite: bool
    draw: Drawing | None = None

    def __call__(self, source: Source, target: Path) -> None:
        """Read, restore and write one file."""
        measured = formats.read_signals(source.path)
        restore = functools.partial(checked_call, self.function)
        restored = apply_to_each(restore, measured, source.name, self.entropy)
        pictures = {
            _picture_path(target, number, len(measured)): self.draw(
                measured[name], restored[name]
            )
            for number, name in enumerate(measured, start=1)
            if self.draw
        }
        formats.write_signals(
            source.path, target, restored, overwrite=self.overwrite
        )
        for path, picture in pictures.items():
            with atomic.replacing(path, overwrite=self.overwrite) as partial:
                partial.write_bytes(picture)


def checked_call(
    function: Restoration, signal: pf.Signal, *, seed: int
) -> pf.Signal:
    """Call a restoration, which may be the user's own."""
    restored = function(signal, seed=seed)
    if not isinstance(restored, pf.Signal):
        raise TypeError(
            f"function returned {type(restored).__name__}. It must return a "
            "pyfar.Signal, as denoise does."
        )
    return restored


def apply_to_each(
    function: Callable[..., Result],
    signals: dict[str, pf.Signal],
    file_name: str,
    entropy: int,
) -> dict[str, Result]:
    """Call the function on each signal of a file, with a seed of its own."""
    results = {}
    for name, signal in signals.items():
        seed = seed_for_name(entropy, f"{file_name}/{name}")
        try:
            results[name] = function(signal, seed=seed)
        except ValueError as error:
            if len(signals) == 1:
                raise
            raise ValueError(f"In '{name}': {error}") from error
    return results


def unfinished(
    targets: dict[Source, Path], *, overwrite: bool
) -> dict[Source, Path]:
    """Leave out the files whose output exists, unless it is to be replaced."""
    return {
        source: target
        for source, target in targets.items()
        if overwrite or not os.path.isfile(target)
    }


@contextlib.contextmanager
def restoring(
    restorer: FileRestorer,
    targets: dict[Source, Path],
    *,
    n_jobs: int | None,
    progress: bool,
) -> Iterator[Iterator[tuple[Source, Outcome[None]]]]:
    """Yield each source with its outcome, as it comes."""
    tasks = (
        functools.partial(restorer, source.absolute(), target.absolute())
        for source, target in targets.items()
    )
    try:
        with running(
            tasks, len(targets), n_jobs=n_jobs, progress=progress
        ) as outcomes:
            yield zip(targets, outcomes, strict=True)
    finally:
        atomic.remove_partials(targets.values())


def _picture_path(target: Path, number: int, n_signals: int) -> Path:
    ending = f".{number}.png" if n_signals > 1 else ".png"
    return target.with_name(target.name + ending)
