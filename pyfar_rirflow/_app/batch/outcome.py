"""Run one task, and return its result, its error and its warnings."""

import contextlib
import threading
import traceback
import warnings
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

from pyfar_rirflow._findings.messages import (
    RestorationWarning,
    joined,
    message_of,
)
from pyfar_rirflow._threads import one_blas_thread

T = TypeVar("T")


@dataclass
class Outcome(Generic[T]):
    """What came of a task: a result or an error, and maybe warnings."""

    result: T | None = None
    error: Exception | None = None
    warnings: list[str] = field(default_factory=list)


# Tasks end in any order, so each travels with its number.
NumberedTasks: TypeAlias = Iterator[tuple[int, Callable[[], Any]]]
NumberedOutcomes: TypeAlias = Generator[tuple[int, Outcome[Any]], None, None]


def attempt(task: Callable[[], T]) -> Outcome[T]:
    """Run the task so that its failure does not stop the batch."""
    outcome: Outcome[T] = Outcome()
    # With one BLAS thread, workers do not fight for cores.
    with one_blas_thread(), _PROCESS_STATE.collecting(outcome.warnings):
        try:
            outcome.result = task()
        except Exception as error:
            outcome.error = _without_frames(error)
    return outcome


@contextlib.contextmanager
def prefixing(prefix: str) -> Iterator[None]:
    """Within a task, put a prefix before the warnings of this block."""
    caught = _PROCESS_STATE.caught_by_thread()
    start = len(caught)
    try:
        yield
    finally:
        caught[start:] = [joined([prefix, x]) for x in caught[start:]]


def _without_frames(error: Exception) -> Exception:
    """Keep the traceback as text, since its frames hold whole signals."""
    lines = traceback.format_tb(error.__traceback__)
    error.add_note("Raised in the worker:\n" + "".join(lines).rstrip())
    error.__cause__ = None
    error.__context__ = None
    return error.with_traceback(None)


class _ProcessState:
    """Settings that hold while any thread of this process runs a task.

    Warning filters are global, so the first task sets them and the last one
    restores them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._caught: dict[int, list[str]] = {}
        self._undo = contextlib.ExitStack()

    @contextlib.contextmanager
    def collecting(self, caught: list[str]) -> Iterator[None]:
        """Append this thread's restoration warnings to ``caught``.

        A task may run steps that collect their own warnings.
        """
        thread = threading.get_ident()
        with self._lock:
            if not self._caught:
                self._set_up()
            outer = self._caught.get(thread)
            self._caught[thread] = caught
        try:
            yield
        finally:
            with self._lock:
                self._caught.pop(thread, None)
                if outer is not None:
                    self._caught[thread] = outer
                if not self._caught:
                    self._undo.close()

    def caught_by_thread(self) -> list[str]:
        """Return what this thread's task has warned of so far."""
        return self._caught.get(threading.get_ident(), [])

    def _set_up(self) -> None:
        """Send each warning to its task."""
        self._undo.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", RestorationWarning)
        show = warnings.showwarning

        def collect(message: Any, category: Any, *where: Any) -> None:
            caught = self._caught.get(threading.get_ident())
            if caught is not None and issubclass(category, RestorationWarning):
                caught.append(message_of(message))
            else:
                show(message, category, *where)

        warnings.showwarning = collect  # type: ignore[assignment]


_PROCESS_STATE = _ProcessState()
