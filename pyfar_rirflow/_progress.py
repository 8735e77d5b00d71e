"""Progress bars."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

_Item = TypeVar("_Item")


def with_progress(
    items: Sequence[_Item], progress: bool, unit: str
) -> Iterable[_Item]:
    """Show a progress bar on request."""
    if not progress:
        return items
    from tqdm.auto import tqdm  # slow to import

    bar: Iterable[_Item] = tqdm(items, unit=unit, leave=False)
    return bar
