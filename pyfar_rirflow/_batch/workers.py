"""Hand tasks to joblib, and yield what comes of them in their order."""

import contextlib
import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator

from pyfar_rirflow._batch.outcome import Outcome, Result, attempt


@contextlib.contextmanager
def running(
    tasks: Iterable[Callable[[], Result]],
    n_tasks: int,
    *,
    n_jobs: int | None,
    progress: bool,
) -> Iterator[Iterable[Outcome[Result]]]:
    """Yield the outcomes as they come; leaving the block stops the work."""
    import joblib

    from pyfar_rirflow._batch import fork

    _check_n_jobs(n_jobs)
    backend = None
    if fork.is_suitable():
        n_jobs = min(joblib.effective_n_jobs(n_jobs), max(n_tasks, 1))
        backend = fork.ForkBackend(nesting_level=0) if n_jobs > 1 else None
    # max_nbytes=None: a signal must not arrive as a read-only memory map.
    parallel = joblib.Parallel(
        n_jobs, backend=backend, max_nbytes=None, return_as=_return_as(backend)
    )
    outcomes = parallel(joblib.delayed(attempt)(task) for task in tasks)
    with contextlib.ExitStack() as stack:
        if parallel.return_generator:
            stack.callback(_abandon, outcomes.close)
        if progress:
            from tqdm.auto import tqdm

            bar = tqdm(outcomes, total=n_tasks, unit="item", delay=1)
            outcomes = stack.enter_context(bar)
        yield outcomes


def _return_as(backend: object) -> str:
    from joblib.parallel import get_active_backend

    active = backend or get_active_backend()[0]
    streams = getattr(active, "supports_return_generator", False)
    return "generator" if streams else "list"


def _abandon(close: Callable[[], None]) -> None:
    with warnings.catch_warnings():
        # joblib advises against leaving early, which here is Ctrl-C.
        warnings.filterwarnings("ignore", r"\d+ tasks ", UserWarning)
        close()


def _check_n_jobs(n_jobs: object) -> None:
    if n_jobs is None:
        return
    fix = "Pass the number of workers, or -1 for one per core."
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral):
        raise TypeError(f"n_jobs is {n_jobs!r}, not an integer. {fix}")
    if n_jobs == 0:
        raise ValueError(f"n_jobs is 0. {fix}")
