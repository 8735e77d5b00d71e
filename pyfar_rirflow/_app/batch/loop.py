"""The one loop over files, which ``batch`` and the commands share.

`for_each_file` sends a function and a file to each worker. There the function
reads the file, and `for_each_signal` gives each of its signals a seed. A seed
depends neither on the other files nor on the number of workers. `for_each_set`
sends several files to one worker, and still gives an outcome for each.
"""

import contextlib
import functools
import hashlib
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyfar as pf

from pyfar_rirflow._app.batch.outcome import Outcome, T, prefixing
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.batch.workers import running
from pyfar_rirflow._app.files import atomic
from pyfar_rirflow._dsp.types import Array, Seed
from pyfar_rirflow._findings.messages import joined, message_of, warn

# The size of a seed is chosen by hand. Changing it changes every result.
_SEED_BYTES = 16


def for_each_file(
    function: Callable[[InputFile], T],
    files: Sequence[InputFile],
    *,
    n_jobs: int | None,
    progress: bool,
    on_done: Callable[[InputFile, Outcome[T]], None] | None = None,
) -> AbstractContextManager[Iterator[tuple[InputFile, Outcome[T]]]]:
    """Call a function on each file in the workers.

    The block gets each file with its outcome, in the order of ``files`` and as
    soon as it is done. A file that fails does not stop the others. Leaving the
    block stops the work, and removes half-written outputs. ``on_done`` gets
    the files in the order in which they end.
    """

    def tell_done(one: list[InputFile], outcomes: list[Outcome[T]]) -> None:
        if on_done:
            on_done(one[0], outcomes[0])

    return for_each_set(
        functools.partial(_on_only_file, function),
        [[file] for file in files],
        n_jobs=n_jobs,
        progress=progress,
        on_done=tell_done,
    )


@contextlib.contextmanager
def for_each_set(
    function: Callable[[list[InputFile]], list[Outcome[T]]],
    sets: Sequence[list[InputFile]],
    *,
    n_jobs: int | None,
    progress: bool,
    on_done: Callable[[list[InputFile], list[Outcome[T]]], None] | None = None,
) -> Iterator[Iterator[tuple[InputFile, Outcome[T]]]]:
    """Call a function on each set of files, as `for_each_file` does on files.

    The function returns an outcome for each file. Its own warnings and its own
    error, or the death of its worker, count for all of them.
    """
    tasks = [
        functools.partial(function, [file.absolute() for file in files])
        for files in sets
    ]

    def tell_done(index: int, outcome: Outcome[list[Outcome[T]]]) -> None:
        if on_done:
            on_done(sets[index], _of_each_file(outcome, sets[index]))

    try:
        with running(
            tasks, n_jobs=n_jobs, progress=progress, on_done=tell_done
        ) as outcomes:
            yield (
                pair
                for files, x in zip(sets, outcomes, strict=True)
                for pair in zip(files, _of_each_file(x, files), strict=True)
            )
    finally:
        targets = (file.target for files in sets for file in files)
        atomic.remove_partials(filter(None, targets))


def for_each_signal(
    function: Callable[[pf.Signal, int], T],
    signals: dict[str, pf.Signal],
    file_name: str,
    entropy: int,
) -> dict[str, T]:
    """Call ``function(signal, seed)`` on each named signal of one file.

    The seed is made of ``entropy``, ``file_name`` and the signal's name. Of
    several signals, one that fails is left out with a warning.
    """
    results = {}
    errors = {}
    for name, signal in signals.items():
        seed = signal_seed(entropy, file_name, name)
        if len(signals) == 1:
            return {name: function(signal, seed)}
        try:
            with prefixing(f"In '{name}':"):
                results[name] = function(signal, seed)
        except ValueError as error:
            errors[name] = message_of(error)
    tell_of_failed(errors, bool(results))
    return results


def tell_of_failed(errors: dict[str, str], has_results: bool) -> None:
    """Warn of a file's signals that failed, or fail if no other is left."""
    if not has_results:
        causes = [joined([f"In '{name}':", x]) for name, x in errors.items()]
        raise ValueError(joined(causes))
    for name, cause in errors.items():
        warn(joined([f"'{name}' was left as it is:", cause]))


def signal_label(path: Path | str, name: str, n_signals: int) -> str:
    """Return a signal's file, and its name if the file holds several."""
    return f"{path}:{name}" if n_signals > 1 else str(path)


def batch_entropy(seed: Seed) -> int:
    """Reduce any seed to a number that workers can share."""
    random_bytes = np.random.default_rng(seed).bytes(_SEED_BYTES)
    return int.from_bytes(random_bytes, "little")


def seed_for_samples(entropy: int, samples: Array) -> int:
    """Return the seed of a signal without a name; ``samples`` is any shape."""
    return _keyed_hash(entropy, np.ascontiguousarray(samples).data)


def signal_seed(entropy: int, file_name: str, signal_name: str) -> int:
    """Return the seed of a signal of a file."""
    # macOS spells accented names in another Unicode form.
    name = unicodedata.normalize("NFC", f"{file_name}/{signal_name}")
    return _keyed_hash(entropy, name.encode(errors="surrogatepass"))


def _on_only_file(
    function: Callable[[InputFile], T], files: list[InputFile]
) -> list[Outcome[T]]:
    return [Outcome(result=function(files[0]))]


def _of_each_file(
    of_set: Outcome[list[Outcome[T]]], files: list[InputFile]
) -> list[Outcome[T]]:
    outcomes = of_set.result or [Outcome(error=of_set.error) for _ in files]
    return [
        replace(x, warnings=of_set.warnings + x.warnings) for x in outcomes
    ]


def _keyed_hash(entropy: int, content: bytes | memoryview) -> int:
    key = entropy.to_bytes(_SEED_BYTES, "little")
    hashed = hashlib.blake2b(content, key=key, digest_size=_SEED_BYTES)
    return int.from_bytes(hashed.digest(), "little")
