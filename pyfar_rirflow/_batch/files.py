"""Restore files: what ``batch`` and the command line share."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pyfar as pf

from pyfar_rirflow._api.account import Account, accounts
from pyfar_rirflow._api.findings import Finding
from pyfar_rirflow._batch.outcome import Outcome, Result, prefixing
from pyfar_rirflow._batch.seeds import seed_for_name
from pyfar_rirflow._batch.sources import Source
from pyfar_rirflow._batch.workers import running
from pyfar_rirflow._core.doubts import warn
from pyfar_rirflow._files import atomic, formats

Restoration: TypeAlias = Callable[..., pf.Signal]


class Restored(NamedTuple):
    """One signal before and after, and what was done to it."""

    measured: pf.Signal
    signal: pf.Signal
    account: Account


class Done(NamedTuple):
    """What a worker sends back of a signal: no samples."""

    findings: tuple[Finding, ...]
    n_channels: int
    preview: Any


@dataclass(frozen=True)
class FileRestorer:
    """What is done to each file. It travels to the workers."""

    function: Restoration
    entropy: int
    overwrite: bool
    # Returns a PNG image.
    draw: Callable[[Restored], bytes] | None = None
    # Follows the function, and may round to the integers of this subtype.
    finish: Restoration | None = None
    subtype: str | None = None
    # Returns a signal's part of a report.
    preview: Callable[[Restored], object] | None = None

    def __call__(self, source: Source, target: Path) -> dict[str, Done]:
        """Read, restore and write one file."""
        measured = formats.read_signals(source.path)
        restored = self.restored(measured, source)
        finished = {name: each.signal for name, each in restored.items()}
        if self.finish:
            # Another name gives other seeds than the restoration had.
            finished = apply_to_each(
                self.finish, finished, f"{source.name}/finish", self.entropy
            )
        formats.write_signals(
            source.path,
            target,
            finished,
            overwrite=self.overwrite,
            subtype=self.subtype,
        )
        for number, name in enumerate(measured, start=1):
            if name in restored:
                path = _picture_path(target, number, len(measured))
                self._plot(path, restored[name])
        return {
            name: Done(
                each.account.findings,
                math.prod(each.signal.cshape),
                self._preview(each),
            )
            for name, each in restored.items()
        }

    def restored(
        self, measured: dict[str, pf.Signal], source: Source
    ) -> dict[str, Restored]:
        """Restore the signals of a file."""
        return apply_to_each(
            self._restore, measured, source.name, self.entropy
        )

    def _restore(self, measured: pf.Signal, *, seed: int) -> Restored:
        with accounts() as given:
            signal = checked_call(self.function, measured, seed=seed)
        return Restored(measured, signal, given[-1] if given else Account())

    def _preview(self, restored: Restored) -> object:
        try:
            return self.preview(restored) if self.preview else None
        except (ValueError, RuntimeError) as error:  # the output is done
            warn(f"The report has no plot and no players of it: {error}")
            return None

    def _plot(self, path: Path, restored: Restored) -> None:
        """Save a plot if asked to. The output is done, so nothing fails it."""
        if self.draw is None:
            return
        try:
            with atomic.replacing(path, overwrite=self.overwrite) as partial:
                partial.write_bytes(self.draw(restored))
        except FileExistsError:
            warn(
                f"The plot {path.name} existed and was kept, so it may show "
                "an earlier result. --overwrite replaces it."
            )
        except (OSError, ValueError) as error:
            warn(f"The plot {path.name} could not be saved: {error}")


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
    """Call the function on each signal of a file, with a seed of its own.

    Of several signals, one that fails is left out with a warning.
    """
    results, errors = {}, {}
    for name, signal in signals.items():
        seed = seed_for_name(entropy, f"{file_name}/{name}")
        if len(signals) == 1:
            return {name: function(signal, seed=seed)}
        try:
            with prefixing(f"In '{name}': "):
                results[name] = function(signal, seed=seed)
        except ValueError as error:
            errors[name] = str(error)
    if not results:
        raise ValueError(" ".join(f"In '{n}': {e}" for n, e in errors.items()))
    for name, cause in errors.items():
        warn(f"'{name}' was left as it is: {cause}")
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
) -> Iterator[Iterator[tuple[Source, Outcome[dict[str, Done]]]]]:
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
