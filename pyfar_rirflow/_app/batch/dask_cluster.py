"""Run tasks on the client of joblib's Dask backend.

The client is used directly, since joblib's backend would wait for ever for a
task that has killed its worker.
"""

import itertools
import queue
import time
import uuid
from collections.abc import Callable
from typing import Any

import dask
import distributed

from pyfar_rirflow._app.batch.outcome import (
    NumberedOutcomes,
    NumberedTasks,
    Outcome,
    attempt,
)

_TASKS_PER_THREAD = 2  # One runs and one waits, as in joblib.
# The three times below are chosen by hand.
_POLL_SECONDS = 1.0
# A cluster is given up after this long without any worker. Restarting a worker
# takes a few seconds.
_NO_WORKERS_SECONDS = 60.0
# By default, a local cluster drops a worker for good if it is still down 15 s
# after a crash. That happens on a busy machine, or while the task that crashed
# is repeated.
_WAIT_FOR_RESTARTS = {"distributed.deploy.lost-worker-timeout": "1 hour"}


def run_on_cluster(backend: Any, tasks: NumberedTasks) -> NumberedOutcomes:
    """Yield the outcomes as they come; end early if a worker dies."""
    is_local = isinstance(backend.client.cluster, distributed.LocalCluster)
    with dask.config.set(_WAIT_FOR_RESTARTS if is_local else {}):
        yield from _keep_busy(backend, tasks)


def _keep_busy(backend: Any, tasks: NumberedTasks) -> NumberedOutcomes:
    """Submit tasks as threads get free; after a crash, submit no more."""
    client = backend.client
    options = {"pure": False} | backend.submit_kwargs
    under_way: dict[Any, int] = {}
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    # In joblib, a timeout of 0 means to wait for ever.
    timeout = backend.wait_for_workers_timeout
    patience = max(timeout, _NO_WORKERS_SECONDS) if timeout else None
    last_seen = time.monotonic()
    try:
        while True:
            if n_threads := sum(client.nthreads().values()):
                last_seen = time.monotonic()
            elif patience and time.monotonic() - last_seen > patience:
                raise ConnectionError(
                    f"The Dask cluster has had no workers for {patience:g} "
                    "s. Start some, and run the batch again to finish it."
                )
            n_free = _TASKS_PER_THREAD * max(n_threads, 1) - len(under_way)
            for index, task in itertools.islice(tasks, max(n_free, 0)):
                mark = f"pyfar_rirflow-{uuid.uuid4().hex}"
                future = client.submit(_attempt_once, task, mark, **options)
                under_way[future] = index
                future.add_done_callback(done.put)
            if not under_way:
                return
            try:
                future = done.get(timeout=_POLL_SECONDS)
                outcome = _outcome(future, patience)
            except queue.Empty:
                continue
            except TimeoutError:  # The result was lost with its worker.
                done.put(future)
                continue
            index = under_way.pop(future)
            # Without this, Dask would run the task again after a later crash.
            future.release()
            if outcome is None:  # A worker has crashed.
                tasks = iter(())
            else:
                yield index, outcome
    finally:
        if under_way and client.status == "running":
            client.cancel(list(under_way))


def _attempt_once(task: Callable[[], Any], mark: str) -> Outcome[Any] | None:
    """Run the task, unless it was running when a worker died.

    Dask would let such a task kill four workers, which may be all there are.
    The cluster's event named ``mark`` stays set if the task never ends.
    """
    running: Any = distributed.Event(mark)  # type: ignore[no-untyped-call]
    try:
        if running.is_set():
            return None
        running.set()
        return attempt(task)
    finally:
        running.clear()


def _outcome(future: Any, timeout: float | None) -> Any:
    """Return the outcome, or None after a crash."""
    if future.cancelled():
        raise ConnectionError(
            "The Dask cluster has stopped or restarted. Run the batch again "
            "to finish it."
        )
    try:
        return future.result(timeout)
    except distributed.KilledWorker:
        return None
