"""What the user puts at the top of a report."""

import datetime
import math
from dataclasses import dataclass

from pyfar_rirflow._findings.messages import printable, printable_lines

DEFAULT_TITLE = "Room acoustic parameters"
_MOST_CHARACTERS = 10000  # well within a cell of a workbook
_LONGEST_TARGET_SECONDS = 30  # the longest decay time that the fit allows


@dataclass(frozen=True)
class Front:
    """Texts, and the range in which the reverberation time should lie."""

    title: str
    date: str
    notes: str
    target: tuple[float, float] | None

    @classmethod
    def checked(
        cls,
        title: str | None,
        date: str | datetime.date | None,
        notes: str | None,
        target: tuple[float, float] | None,
    ) -> "Front":
        """Check the user's values, and fill in the defaults."""
        date = datetime.date.today() if date is None else date
        date = date.isoformat() if isinstance(date, datetime.date) else date
        return cls(
            printable(_text(title, "title") or DEFAULT_TITLE),
            printable(_text(date, "date")),
            printable_lines(_text(notes, "notes")),
            None if target is None else _target(target),
        )


def _text(text: str | None, name: str) -> str:
    if not isinstance(text, str | None):
        raise TypeError(f"{name} must be text, not {type(text).__name__}.")
    if text and len(text) > _MOST_CHARACTERS:
        raise ValueError(
            f"There are {len(text)} characters in the {name}. Shorten that to "
            f"{_MOST_CHARACTERS}."
        )
    return (text or "").strip()


def _target(target: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = map(float, target)
    except (TypeError, ValueError):
        low = high = math.nan
    if (
        isinstance(target, str)
        or not 0 <= low < high <= _LONGEST_TARGET_SECONDS
    ):
        raise ValueError(
            f"The target is {target!r}. Give the shortest and then the "
            "longest reverberation time in seconds, such as 0.5 and 0.7."
        )
    return low, high
