"""Where the work on the files runs, by ``--jobs`` and ``--scheduler``."""

import argparse
import contextlib
from collections.abc import Iterator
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


def shows_progress_within_set(
    options: argparse.Namespace, n_sets: int
) -> bool:
    """Tell whether the bar counts the steps of one set, and not the sets."""
    return terminal.shows_progress() and n_sets == 1 and not options.scheduler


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
