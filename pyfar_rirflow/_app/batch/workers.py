"""Hand tasks to joblib's workers, and yield the outcomes in their order.

joblib and tqdm are imported where they are used, so that importing the package
does not load them.
"""

import contextlib
import functools
import multiprocessing
import numbers
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from pyfar_rirflow._app.batch.outcome import (
    NumberedOutcomes,
    NumberedTasks,
    Outcome,
    T,
    attempt,
)
from pyfar_rirflow._threads import one_blas_thread

# A runner takes tasks with their numbers. It yields each number with its
# outcome, in any order, and ends early if a worker dies.
_Runner: TypeAlias = Callable[[NumberedTasks], NumberedOutcomes]

_WORKER_KILLED = (
    "Its worker was killed, also when it had nothing else to do. The usual "
    "cause is a lack of memory. Split the input, or use a larger machine."
)


@contextlib.contextmanager
def running(
    tasks: Sequence[Callable[[], T]],
    *,
    n_jobs: int | None,
    progress: bool,
    on_done: Callable[[int, Outcome[T]], None] | None = None,
) -> Iterator[Iterable[Outcome[T]]]:
    """Yield the outcomes as they come; leaving the block stops the work.

    ``on_done`` gets each outcome with its index at once, even if it must wait
    for its turn behind a slow task.
    """
    _check_n_jobs(n_jobs)
    run = _active_runner(n_jobs, len(tasks))
    finished = _despite_crashes(run, dict(enumerate(tasks)))
    with contextlib.ExitStack() as stack:
        # Workers that are threads have this limit from first to last.
        stack.enter_context(one_blas_thread())
        stack.callback(finished.close)
        outcomes: Iterable[Outcome[T]] = _in_order(finished, on_done)
        if progress:
            from tqdm.auto import tqdm

            bar = tqdm(outcomes, total=len(tasks), unit="item", delay=1)
            outcomes = stack.enter_context(bar)
        yield outcomes


def _check_n_jobs(n_jobs: object) -> None:
    if n_jobs is None:
        return
    fix = "Pass the number of workers, or -1 for one per core."
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral):
        raise TypeError(f"n_jobs is {n_jobs!r}, not an integer. {fix}")
    if n_jobs == 0:
        raise ValueError(f"n_jobs is 0. {fix}")


def _despite_crashes(
    run: _Runner, to_do: dict[int, Callable[[], T]]
) -> NumberedOutcomes:
    """Run all tasks. One that kills its worker fails, and no other does.

    A crash takes other tasks with it. So those that were under way are
    repeated one at a time, which shows the one that crashes.
    """
    while to_do:
        started: list[int] = []
        yield from _until_crash(run, to_do, list(to_do), started)
        lost = [index for index in started if index in to_do]
        for index in lost:
            yield from _until_crash(run, to_do, [index], [])
            if index in to_do:
                del to_do[index]
                yield index, Outcome(error=ChildProcessError(_WORKER_KILLED))


def _until_crash(
    run: _Runner,
    to_do: dict[int, Callable[[], T]],
    indices: list[int],
    started: list[int],
) -> NumberedOutcomes:
    """Run the tasks of these indices, until they are done or a worker dies.

    A task is added to ``started`` when it is handed out, and is removed from
    ``to_do`` when it ends.
    """

    def hand_out() -> NumberedTasks:
        for index in indices:
            started.append(index)
            yield index, to_do[index]

    with contextlib.closing(run(hand_out())) as finished:
        for index, outcome in finished:
            del to_do[index]
            yield index, outcome


def _in_order(
    finished: NumberedOutcomes,
    on_done: Callable[[int, Outcome[T]], None] | None,
) -> Iterator[Outcome[T]]:
    """Hold back each outcome until those before it have come."""
    waiting = {}
    next_index = 0
    for index, outcome in finished:
        if on_done:
            on_done(index, outcome)
        waiting[index] = outcome
        while next_index in waiting:
            yield waiting.pop(next_index)
            next_index += 1


def _active_runner(n_jobs: int | None, n_tasks: int) -> _Runner:
    """Return the runner for joblib's present configuration."""
    from joblib import effective_n_jobs
    from joblib.parallel import LokyBackend, get_active_backend

    backend, _ = get_active_backend()
    if type(backend).__name__ == "DaskDistributedBackend":
        from pyfar_rirflow._app.batch.dask_cluster import run_on_cluster

        return functools.partial(run_on_cluster, backend)
    options: dict[str, Any] = {"n_jobs": n_jobs}
    if backend.supports_return_generator:
        options["return_as"] = "generator_unordered"
    if isinstance(backend, LokyBackend):
        # Each worker takes seconds to start, so there are no more workers than
        # tasks.
        options["n_jobs"] = min(effective_n_jobs(n_jobs), n_tasks)
        # A worker has only one initializer, so the user's own is left alone.
        if "initializer" not in backend.backend_kwargs:
            receiving_end, _ = _pipe_from_parent()
            options["initializer"] = _end_with_parent
            options["initargs"] = (receiving_end,)
    return functools.partial(_run_on_joblib, options)


def _run_on_joblib(
    options: dict[str, Any], tasks: NumberedTasks
) -> NumberedOutcomes:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    # Without max_nbytes=None, a signal would arrive as a read-only memory map.
    parallel = Parallel(max_nbytes=None, batch_size=1, **options)
    with contextlib.suppress(TerminatedWorkerError):
        finished = parallel(delayed(_attempt_numbered)(*x) for x in tasks)
        with contextlib.ExitStack() as stack:
            if parallel.return_generator:
                stack.callback(_close_quietly, finished.close)
            # A plain "yield from finished" would close joblib's generator
            # before _close_quietly does.
            yield from (pair for pair in finished)


def _attempt_numbered(
    index: int, task: Callable[[], T]
) -> tuple[int, Outcome[T]]:
    return index, attempt(task)


def _close_quietly(close: Callable[[], None]) -> None:
    with warnings.catch_warnings():
        # joblib warns when tasks are left unfinished, as they are by Ctrl-C.
        warnings.filterwarnings("ignore", r"\d+ tasks ", UserWarning)
        close()


@functools.cache
def _pipe_from_parent() -> tuple[Any, Any]:
    """Return a pipe that closes when this process ends, however it does."""
    return multiprocessing.Pipe(duplex=False)


def _end_with_parent(receiving_end: Any) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it ends."""

    def wait() -> None:
        with contextlib.suppress(EOFError, OSError):
            receiving_end.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
