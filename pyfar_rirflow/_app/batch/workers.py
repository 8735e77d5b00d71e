"""Hand tasks to workers, and yield what comes of them in their order."""

import contextlib
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence

from pyfar_rirflow._app.batch.outcome import Finished, Outcome, Result, Runner

_KILLED = (
    "Its worker was killed, also when it had nothing else to do. The usual "
    "cause is a lack of memory. Split the input, or use a larger machine."
)


@contextlib.contextmanager
def running(
    tasks: Sequence[Callable[[], Result]],
    *,
    n_jobs: int | None,
    progress: bool,
) -> Iterator[Iterable[Outcome[Result]]]:
    """Yield the outcomes as they come; leaving the block stops the work."""
    from pyfar_rirflow._app.batch import backends

    _check_n_jobs(n_jobs)
    run = backends.active(n_jobs, len(tasks))
    finished = _despite_crashes(run, dict(enumerate(tasks)))
    with contextlib.ExitStack() as stack:
        stack.callback(finished.close)
        outcomes: Iterable[Outcome[Result]] = _in_order(finished)
        if progress:
            from tqdm.auto import tqdm

            bar = tqdm(outcomes, total=len(tasks), unit="item", delay=1)
            outcomes = stack.enter_context(bar)
        yield outcomes


def _despite_crashes(
    run: Runner, to_do: dict[int, Callable[[], Result]]
) -> Finished:
    """Run all tasks. One that kills its worker fails, and no other does.

    A crash takes other tasks with it. So those that were under way are
    repeated one at a time, which shows the one that crashes.
    """
    while to_do:
        started: list[int] = []
        yield from _until_crash(run, to_do, list(to_do), started)
        for index in [index for index in started if index in to_do]:
            yield from _until_crash(run, to_do, [index], [])
            if to_do.pop(index, None):
                yield index, Outcome(error=ChildProcessError(_KILLED))


def _until_crash(
    run: Runner,
    to_do: dict[int, Callable[[], Result]],
    indices: list[int],
    started: list[int],
) -> Finished:
    """Run these tasks, note which start, and strike off those that end."""

    def hand_out() -> Iterator[tuple[int, Callable[[], Result]]]:
        for index in indices:
            started.append(index)
            yield index, to_do[index]

    with contextlib.closing(run(hand_out())) as finished:
        for index, outcome in finished:
            del to_do[index]
            yield index, outcome


def _in_order(finished: Finished) -> Iterator[Outcome[Result]]:
    early, due = {}, 0
    for index, outcome in finished:
        early[index] = outcome
        while due in early:
            yield early.pop(due)
            due += 1


def _check_n_jobs(n_jobs: object) -> None:
    if n_jobs is None:
        return
    fix = "Pass the number of workers, or -1 for one per core."
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral):
        raise TypeError(f"n_jobs is {n_jobs!r}, not an integer. {fix}")
    if n_jobs == 0:
        raise ValueError(f"n_jobs is 0. {fix}")
