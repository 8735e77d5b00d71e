"""The options ``--jobs`` and ``--scheduler``."""

import argparse
import contextlib
from collections.abc import Iterator
from typing import Any

import joblib

from pyfar_rirflow._app.cli import terminal, values

_WAIT_SECONDS = 10


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options to a command."""
    workers = parser.add_mutually_exclusive_group()
    workers.add_argument(
        "-j",
        "--jobs",
        type=values.number(int, bool, "a number of workers, or -1"),
        metavar="N",
        help="work on N files at a time; -1 uses all cores (default: 1)",
    )
    workers.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on this Dask cluster; its workers need access to the files",
    )


def shows_progress_within_file(
    options: argparse.Namespace, n_files: int
) -> bool:
    """Tell whether the bar counts the steps of one file, and not files."""
    return terminal.shows_progress() and n_files == 1 and not options.scheduler


@contextlib.contextmanager
def connected(
    options: argparse.Namespace, n_files: int
) -> Iterator[dict[str, Any]]:
    """Join the cluster if there is one; yield the keywords of ``running``."""
    within = shows_progress_within_file(options, n_files)
    progress = terminal.shows_progress() and not within
    with contextlib.ExitStack() as stack:
        if options.scheduler:
            client = stack.enter_context(_client(options.scheduler))
            stack.enter_context(joblib.parallel_config("dask", client=client))
        yield {"n_jobs": options.jobs, "progress": progress}


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError(
            '--scheduler needs Dask. Run: pip install "dask[distributed]"'
        ) from error
    try:
        return Client(address, timeout=_WAIT_SECONDS)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address}. Pass the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
