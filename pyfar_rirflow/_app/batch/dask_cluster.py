"""Run tasks on the client of joblib's Dask backend.

The backend itself would wait for ever for a task that killed its worker.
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
    Finished,
    Numbered,
    Outcome,
    attempt,
)

_TASKS_PER_THREAD = 2  # one runs and one waits, as in joblib
_LOOK_EVERY = 1.0  # seconds
# Seconds without any worker. Restarting one takes a few.
_PATIENCE = 60.0
# A local cluster drops a worker for good if it is down 15 s after a crash,
# as it is on a busy machine, or while the culprit is repeated.
_WAIT_FOR_RESTARTS = {"distributed.deploy.lost-worker-timeout": "1 hour"}


def run(backend: Any, tasks: Numbered) -> Finished:
    """Keep the cluster busy; after a crash, finish what is under way."""
    is_local = isinstance(backend.client.cluster, distributed.LocalCluster)
    with dask.config.set(_WAIT_FOR_RESTARTS if is_local else {}):
        yield from _run(backend, tasks)


def _run(backend: Any, tasks: Numbered) -> Finished:
    client, options = backend.client, {"pure": False} | backend.submit_kwargs
    under_way: dict[Any, int] = {}
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    timeout = backend.wait_for_workers_timeout  # joblib's; 0 waits for ever
    patience = max(timeout, _PATIENCE) if timeout else None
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
                future = done.get(timeout=_LOOK_EVERY)
                outcome = _outcome(future, patience)
            except queue.Empty:
                continue
            except TimeoutError:  # the result was lost with its worker
                done.put(future)
                continue
            index = under_way.pop(future)
            future.release()  # or a later crash would have it run again
            if outcome is None:
                tasks = iter(())
            else:
                yield index, outcome
    finally:
        if under_way and client.status == "running":
            client.cancel(list(under_way))


def _attempt_once(task: Callable[[], Any], mark: str) -> Outcome[Any] | None:
    """Run the task, unless it was running when a worker died.

    Dask would let it kill four workers, which may be all there are.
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
