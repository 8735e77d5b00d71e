"""Where the work on the files runs, by ``--jobs`` and ``--scheduler``."""

import argparse
import contextlib
from collections.abc import Iterator, Sized
from typing import Any

import joblib

from pyfar_rirflow._app.cli import terminal

_SCHEDULER_TIMEOUT_SECONDS = 10  # chosen by hand


@contextlib.contextmanager
def connected(options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Join the cluster, if any; yield the keywords of ``for_each_set``."""
    progress = terminal.shows_progress()
    with contextlib.ExitStack() as stack:
        if options.scheduler:
            client = stack.enter_context(_client(options.scheduler))
            stack.enter_context(joblib.parallel_config("dask", client=client))
        yield {"n_jobs": options.jobs, "progress": progress}


def move_progress_into_set(
    options: argparse.Namespace, sets: Sized, workers: dict[str, Any]
) -> bool:
    """Let the bar count the steps of an only set; tell whether it does.

    The keywords ``workers`` of `connected` then lose their own bar.
    """
    is_moved = workers["progress"] and len(sets) == 1 and not options.scheduler
    if is_moved:
        workers["progress"] = False
    return bool(is_moved)


def _client(address: str) -> Any:
    """Connect to a Dask scheduler. Dask is an optional dependency."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError(
            '--scheduler needs Dask. Run: pip install "dask[distributed]"'
        ) from error
    try:
        return Client(  # type: ignore[no-untyped-call]
            address, timeout=_SCHEDULER_TIMEOUT_SECONDS
        )
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address}. Pass the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
