"""The public function that restores many signals or files."""

import functools
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias

import pyfar as pf

from pyfar_rirflow._app.batch import loop, paths
from pyfar_rirflow._app.batch.paths import InputFile
from pyfar_rirflow._app.batch.workers import running
from pyfar_rirflow._app.files import formats
from pyfar_rirflow._checks import time_data
from pyfar_rirflow._dsp.types import Seed
from pyfar_rirflow._findings.finding import warn_of
from pyfar_rirflow._findings.messages import warn

_SignalFunction: TypeAlias = Callable[..., pf.Signal]
FileName: TypeAlias = str | os.PathLike[str]


def batch(
    function: _SignalFunction,
    inputs: Iterable[pf.Signal] | FileName | Iterable[FileName],
    output: FileName | None = None,
    *,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
    overwrite: bool = False,
) -> list[Any]:
    """Restore many signals or files, in parallel if asked to.

    The work runs through joblib, so the same call runs on a Dask cluster
    under ``joblib.parallel_config(backend="dask")``.

    Parameters
    ----------
    function : callable
        The restoration, called as ``function(signal, seed=seed)``. Fix its
        other arguments with :py:func:`functools.partial`.
    inputs : iterable of pyfar.Signal, path, or iterable of paths
        Signals, or audio, ``.far`` and SOFA files and folders of them.
        Folders are searched with their subfolders.
    output : path, optional
        For files only: the folder that mirrors the inputs' names and tree,
        or the name of the result of a single file. Lossy input is written as
        WAV: ``hall.mp3`` becomes ``hall.mp3.wav``.
    seed : int, numpy.random.Generator, optional
        Whatever :py:func:`numpy.random.default_rng` takes. Each item gets its
        own seed from this one and from its samples or, for a file, its name
        within the input folder. The other items, their order and the number
        of workers do not matter.
    n_jobs : int, optional
        The number of workers, or ``-1`` for one per core. The default is
        that of ``joblib.parallel_config``, and else one.
    progress : bool
        Show a progress bar on long work.
    overwrite : bool
        Replace outputs that exist. By default those in the output folder are
        kept, with a warning, so that the same call finishes an interrupted
        batch. Inputs are never replaced.

    Returns
    -------
    list
        One entry per item, in their order: the restored signal of a signal,
        the output's path of a file.

    Raises
    ------
    ExceptionGroup
        With one error per file that failed, once all the others are written.
        A signal that fails raises its own error at once.

    Warns
    -----
    RestorationWarning
        Those of the workers, with the item's name, when the batch ends. One
        more names the sound files of a folder that cannot be read.

    Examples
    --------
    >>> import pyfar_rirflow as rf
    >>> rooms = [rf.synthetic.room(time, seed=1) for time in (0.4, 0.8)]
    >>> noisy = [rf.synthetic.add_noise(room, 40, seed=2) for room in rooms]
    >>> restored = rf.batch(rf.denoise, noisy, seed=3)
    >>> len(restored)
    2

    Deconvolve a folder of recordings on all cores.

    >>> from functools import partial
    >>> paths = rf.batch(
    ...     partial(rf.deconvolve, system_input=sweep),
    ...     "recordings", "responses", n_jobs=-1)  # doctest: +SKIP
    """
    if not callable(function):
        raise TypeError(
            f"function must be callable, not {type(function).__name__}. Pass "
            "the restoration first, as in batch(denoise, signals)."
        )
    items = _checked_items(inputs, are_files=output is not None)
    entropy = loop.batch_entropy(seed)
    if output is None:
        return _restore_signals(function, items, entropy, n_jobs, progress)

    files, passed_over = paths.plan_outputs(
        [Path(item) for item in items], output, overwrite=overwrite
    )
    to_do = paths.unfinished(files, overwrite=overwrite)
    restore = functools.partial(_restore_file, function, entropy, overwrite)
    errors = {}
    warnings = []
    try:
        with loop.for_each_file(
            restore, to_do, n_jobs=n_jobs, progress=progress
        ) as outcomes:
            for file, outcome in outcomes:
                warnings += [f"{file.path}: {x}" for x in outcome.warnings]
                if outcome.error is not None:
                    outcome.error.add_note(f"The file is {file.path}.")
                    errors[str(file.path)] = outcome.error
        if errors:
            raise ExceptionGroup(
                f"{len(errors)} of {len(files)} files failed: "
                + ", ".join(errors),
                list(errors.values()),
            )
    finally:
        # The warnings are also given after Ctrl-C, since the next run skips
        # the finished files.
        warn_of(warnings)
    _warn_of_skipped(len(files) - len(to_do), len(files), passed_over)
    return [file.target for file in files]


def _checked_items(inputs: Any, *, are_files: bool) -> list[Any]:
    """Return the inputs as a list that holds only paths or only signals."""
    if isinstance(inputs, pf.Signal):
        raise TypeError(
            "inputs is one Signal. Pass a list of signals, or call the "
            "function on it directly."
        )
    is_many = isinstance(inputs, Iterable) and not isinstance(inputs, str)
    items = list(inputs) if is_many else [inputs]
    for item in items:
        if not isinstance(item, str | os.PathLike if are_files else pf.Signal):
            raise TypeError(
                f"inputs holds {type(item).__name__}. Pass pyfar.Signal "
                "objects without an output, or paths with an output."
            )
    if are_files and not items:
        raise ValueError("inputs is empty. Pass at least one file or folder.")
    return items


def _restore_signals(
    function: _SignalFunction,
    signals: list[pf.Signal],
    entropy: int,
    n_jobs: int | None,
    progress: bool,
) -> list[pf.Signal]:
    """Restore signals that are in memory, and stop at the first error."""
    tasks = [
        functools.partial(_restore_signal, function, signal, entropy)
        for signal in signals
    ]
    restored = []
    warnings = []
    with running(tasks, n_jobs=n_jobs, progress=progress) as outcomes:
        for index, outcome in enumerate(outcomes):
            if outcome.error is not None:
                outcome.error.add_note(f"The signal is inputs[{index}].")
                raise outcome.error
            restored.append(outcome.result)
            warnings += [f"inputs[{index}]: {x}" for x in outcome.warnings]
    warn_of(warnings)
    return restored


def _restore_signal(
    function: _SignalFunction, signal: pf.Signal, entropy: int
) -> pf.Signal:
    """Restore one signal, in a worker."""
    seed = loop.seed_for_samples(entropy, time_data(signal, min_seconds=0))
    return _checked_call(function, signal, seed)


def _restore_file(
    function: _SignalFunction, entropy: int, overwrite: bool, file: InputFile
) -> None:
    """Read, restore and write one file, in a worker."""
    assert file.target
    measured = formats.read_signals(file.path)
    restore = functools.partial(_checked_call, function)
    restored = loop.for_each_signal(restore, measured, file.name, entropy)
    formats.write_signals(
        file.path, file.target, restored, overwrite=overwrite
    )


def _checked_call(
    function: _SignalFunction, signal: pf.Signal, seed: int
) -> pf.Signal:
    """Call a restoration, which may be the user's own."""
    restored = function(signal, seed=seed)
    if not isinstance(restored, pf.Signal):
        raise TypeError(
            f"function returned {type(restored).__name__}. It must return a "
            "pyfar.Signal, as denoise does."
        )
    return restored


def _warn_of_skipped(
    n_kept: int, n_files: int, passed_over: list[Path]
) -> None:
    """Warn of outputs that existed, and of sound files that were not read."""
    if n_kept:
        warn(
            f"{n_kept} of {n_files} outputs existed and were kept, whatever "
            "settings made them. Pass overwrite=True to replace them."
        )
    sounds = [str(path) for path in passed_over if formats.may_be_sound(path)]
    if sounds:
        warn(
            f"These files cannot be read and were passed over: "
            f"{', '.join(sounds)}. Convert them to WAV."
        )
