"""Restore files: what ``batch`` and the command line share."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import pyfar as pf

from pyfar_rirflow._app.batch.outcome import Outcome, Result, prefixing
from pyfar_rirflow._app.batch.seeds import seed_for_name
from pyfar_rirflow._app.batch.sources import Source
from pyfar_rirflow._app.batch.workers import running
from pyfar_rirflow._app.files import atomic
from pyfar_rirflow._findings.messages import joined, message_of, warn


def apply_to_each(
    function: Callable[[pf.Signal, int], Result],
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
            return {name: function(signal, seed)}
        try:
            with prefixing(f"In '{name}':"):
                results[name] = function(signal, seed)
        except ValueError as error:
            errors[name] = message_of(error)
    if not results:
        raise ValueError(
            joined([joined([f"In '{n}':", e]) for n, e in errors.items()])
        )
    for name, cause in errors.items():
        warn(joined([f"'{name}' was left as it is:", cause]))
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
    job: Callable[[Source, Path], Result],
    targets: dict[Source, Path],
    *,
    n_jobs: int | None,
    progress: bool,
) -> Iterator[Iterator[tuple[Source, Outcome[Result]]]]:
    """Yield each source with its outcome, as it comes."""
    tasks = [
        functools.partial(job, source.absolute(), target.absolute())
        for source, target in targets.items()
    ]
    try:
        with running(tasks, n_jobs=n_jobs, progress=progress) as outcomes:
            yield zip(targets, outcomes, strict=True)
    finally:
        atomic.remove_partials(targets.values())


def label(path: Path | str, name: str, n_signals: int) -> str:
    """Return what a signal is called: by its name too, if there are more."""
    return f"{path}:{name}" if n_signals > 1 else str(path)
