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
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")

_BLAS_LIMIT_LOCK = threading.RLock()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS within a block."""
    with contextlib.ExitStack() as undo:
        if _BLAS_LIMIT_LOCK.acquire(blocking=False):
            undo.callback(_BLAS_LIMIT_LOCK.release)
            undo.enter_context(_blas_libraries().limit(limits=1))
        yield


def with_one_blas_thread(
    function: Callable[_Arguments, _Returned],
) -> Callable[_Arguments, _Returned]:
    """Limit BLAS within a function.

    With the decorator of contextlib, warnings would point at that module.
    """

    @functools.wraps(function)
    def limited(
        *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Returned:
        with one_blas_thread():
            return function(*args, **kwargs)

    return limited


@functools.cache
def _blas_libraries() -> Any:
    """Find the BLAS libraries once, and only when they are needed."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
