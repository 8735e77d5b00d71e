"""A joblib backend whose workers start at once.

joblib's own workers each import pyfar anew, which takes as long as restoring
dozens of responses. Its backend that forks cannot yield results as they come,
and waits for ever if a worker is killed.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import joblib
from joblib.externals.loky import ProcessPoolExecutor
from joblib.parallel import get_active_backend


def is_suitable() -> bool:
    """Tell whether forking is safe, and the user has chosen no backend."""
    # joblib follows a preference only if no backend is configured.
    unconfigured = type(get_active_backend(prefer="threads")[0]) is not type(
        get_active_backend(prefer="processes")[0]
    )
    return (
        unconfigured
        and sys.platform == "linux"
        and threading.active_count() == 1
        and multiprocessing.parent_process() is None
    )


class ForkBackend(joblib.ParallelBackendBase):  # type: ignore[misc]
    """Runs tasks in forks of this process, for one call of ``Parallel``."""

    supports_retrieve_callback = True
    _executor: Any = None

    def effective_n_jobs(self, n_jobs: int) -> int:
        """Count the workers as joblib does."""
        return int(joblib.effective_n_jobs(n_jobs))

    def configure(self, n_jobs: int = 1, **_: object) -> int:
        """Prepare the workers, and return their number."""
        n_workers = self.effective_n_jobs(n_jobs)
        self._executor = ProcessPoolExecutor(
            n_workers,
            context=multiprocessing.get_context("fork"),
            initializer=_follow_parent,
        )
        return n_workers

    def submit(
        self, func: Callable[[], Any], callback: Callable[[Any], None]
    ) -> Future[Any]:
        """Queue a task."""
        future: Future[Any] = self._executor.submit(func)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, out: Future[Any]) -> Any:
        """Return the result of a finished task."""
        return out.result()

    def abort_everything(self, **_: object) -> None:
        """Stop the workers in the middle of their tasks."""
        self._executor.shutdown(kill_workers=True)

    def terminate(self) -> None:
        """Let the idle workers end."""
        self._executor.shutdown()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
