"""Run BLAS with one thread around the package's own computations.

The matrices are small, so further threads only wait for each other. With one
thread, sums also have the same order on any number of cores.

The setting of OpenBLAS holds for the whole process, but threadpoolctl lets
only the thread that changed it change it back. So one thread at a time sets
the limit, and restores it itself. The others run under that limit as long as
it lasts, and never mistake it for the user's setting.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_BLAS_LIMIT_LOCK = threading.RLock()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS within a block, or within a function that this decorates."""
    with contextlib.ExitStack() as undo:
        if _BLAS_LIMIT_LOCK.acquire(blocking=False):
            undo.callback(_BLAS_LIMIT_LOCK.release)
            undo.enter_context(_blas_libraries().limit(limits=1))
        yield


@functools.cache
def _blas_libraries() -> Any:
    """Find the BLAS libraries once, and only when they are needed."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
