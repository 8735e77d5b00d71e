"""Run tasks on the backend that joblib is configured for."""

import contextlib
import functools
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable
from typing import Any

import joblib
from joblib.externals.loky.process_executor import TerminatedWorkerError
from joblib.parallel import LokyBackend, get_active_backend

from pyfar_rirflow._app.batch.outcome import (
    Finished,
    Numbered,
    Outcome,
    Runner,
    attempt,
)


def active(n_jobs: int | None, n_tasks: int) -> Runner:
    """Return the runner for joblib's present configuration."""
    backend, _ = get_active_backend()
    if type(backend).__name__ == "DaskDistributedBackend":
        from pyfar_rirflow._app.batch import dask_cluster

        return functools.partial(dask_cluster.run, backend)
    options: dict[str, Any] = {"n_jobs": n_jobs}
    if backend.supports_return_generator:
        options["return_as"] = "generator_unordered"
    if isinstance(backend, LokyBackend):
        # Each worker takes seconds to start, so there are no more workers than
        # tasks.
        options["n_jobs"] = min(joblib.effective_n_jobs(n_jobs), n_tasks)
        # A worker has one initializer, and that of the user comes first.
        if "initializer" not in backend.backend_kwargs:
            options["initializer"] = _follow_parent
            options["initargs"] = _lifeline()[:1]
    return functools.partial(_run, options)


def _run(options: dict[str, Any], tasks: Numbered) -> Finished:
    # max_nbytes=None: a signal must not arrive as a read-only memory map.
    parallel = joblib.Parallel(max_nbytes=None, batch_size=1, **options)
    with contextlib.suppress(TerminatedWorkerError):
        finished = parallel(joblib.delayed(_attempt)(*task) for task in tasks)
        with contextlib.ExitStack() as stack:
            if parallel.return_generator:
                stack.callback(_abandon, finished.close)
            # Not "yield from", which would close it before _abandon does.
            yield from (pair for pair in finished)


def _attempt(index: int, task: Callable[[], Any]) -> tuple[int, Outcome[Any]]:
    return index, attempt(task)


def _abandon(close: Callable[[], None]) -> None:
    with warnings.catch_warnings():
        # joblib advises against leaving early, which here is Ctrl-C.
        warnings.filterwarnings("ignore", r"\d+ tasks ", UserWarning)
        close()


@functools.cache
def _lifeline() -> tuple[Any, Any]:
    """Return a pipe that closes when this process ends, however it does."""
    return multiprocessing.Pipe(duplex=False)


def _follow_parent(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and end when it does."""

    def wait() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
