"""Send the work to a Dask scheduler."""

import contextlib
from collections.abc import Iterator

import joblib

_WAIT_SECONDS = 10


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Run joblib's tasks on the cluster at this address, if there is one."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError(
            '--scheduler needs Dask. Run: pip install "dask[distributed]"'
        ) from error
    try:
        client = Client(address, timeout=_WAIT_SECONDS)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address}. Pass the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client, joblib.parallel_config(backend="dask", client=client):
        yield
