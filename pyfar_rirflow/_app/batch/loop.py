"""The one loop over files, which ``batch`` and the commands share.

`for_each_file` sends a function and a file to each worker. There the function
reads the file, and `for_each_signal` gives each of its signals a seed. A seed
depends neither on the other files nor on the number of workers.
"""

import contextlib
import functools
import hashlib
import unicodedata
from collections.abc import Callable, Iterator, Sequence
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


@contextlib.contextmanager
def for_each_file(
    function: Callable[[InputFile], T],
    files: Sequence[InputFile],
    *,
    n_jobs: int | None,
    progress: bool,
    on_done: Callable[[InputFile, Outcome[T]], None] | None = None,
) -> Iterator[Iterator[tuple[InputFile, Outcome[T]]]]:
    """Call a function on each file in the workers.

    The block gets each file with its outcome, in the order of ``files`` and as
    soon as it is done. A file that fails does not stop the others. Leaving the
    block stops the work, and removes half-written outputs. ``on_done`` gets
    the files in the order in which they end.
    """
    tasks = [functools.partial(function, file.absolute()) for file in files]

    def tell_done(index: int, outcome: Outcome[T]) -> None:
        if on_done:
            on_done(files[index], outcome)

    try:
        with running(
            tasks, n_jobs=n_jobs, progress=progress, on_done=tell_done
        ) as outcomes:
            yield zip(files, outcomes, strict=True)
    finally:
        atomic.remove_partials(file.target for file in files if file.target)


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
        seed = _seed_for_name(entropy, f"{file_name}/{name}")
        if len(signals) == 1:
            return {name: function(signal, seed)}
        try:
            with prefixing(f"In '{name}':"):
                results[name] = function(signal, seed)
        except ValueError as error:
            errors[name] = message_of(error)
    if not results:
        causes = [joined([f"In '{name}':", x]) for name, x in errors.items()]
        raise ValueError(joined(causes))
    for name, cause in errors.items():
        warn(joined([f"'{name}' was left as it is:", cause]))
    return results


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


def _seed_for_name(entropy: int, name: str) -> int:
    # macOS spells accented names in another Unicode form.
    name = unicodedata.normalize("NFC", name)
    return _keyed_hash(entropy, name.encode(errors="surrogatepass"))


def _keyed_hash(entropy: int, content: bytes | memoryview) -> int:
    key = entropy.to_bytes(_SEED_BYTES, "little")
    hashed = hashlib.blake2b(content, key=key, digest_size=_SEED_BYTES)
    return int.from_bytes(hashed.digest(), "little")
