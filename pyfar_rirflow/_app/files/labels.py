"""Gaps from the label files that Audacity exports."""

import codecs
import re
from pathlib import Path

from pyfar_rirflow._findings.messages import warn

_MAX_BYTES = 2**24
_TIME = r"[+-]?(?:\d+(?:{0}\d*)?|{0}\d+)(?:[eE][+-]?\d+)?"
_LABELS = tuple(
    re.compile(rf'{guard}"?({time})"?{gap}"?({time})"?(?:{gap}.*)?', re.DOTALL)
    for guard, time, gap in (
        ("", _TIME.format("[.,]"), " *\t *"),
        ("", _TIME.format("[.,]"), " *; *"),
        ("", _TIME.format("[.,]"), " +"),
        # Commas separate only where a decimal point shows that they do.
        (r"(?=[^,]*,?[^,]*\.)", _TIME.format(r"\."), " *, *"),
    )
)
_HEADING = re.compile(r'"?(start|begin)\b[^\t;,]*[\t;, ]+"?(end|stop)', re.I)
_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_gaps(path: Path) -> list[tuple[float, float]]:
    """Return (start, stop) in seconds of each label that marks a region."""
    gaps, points = [], []
    for number, line in enumerate(_lines(path), start=1):
        # A backslash starts the frequencies of a spectral selection.
        if (
            not line.strip(';," \t')
            or line.lstrip('"').startswith(("\\", "# "))
            or _HEADING.match(line)
        ):
            continue
        start, stop = _times(line, number)
        if start == stop:
            points.append(str(number))
        else:
            gaps.append((start, stop))
    fix = "Select each damaged stretch in Audacity before you label it."
    if not gaps:
        raise ValueError(f"The file has no label that marks a region. {fix}")
    if points:
        warn(
            f"Point labels have no length and were ignored (line "
            f"{', '.join(points)}). {fix}"
        )
    return gaps


def _times(line: str, number: int) -> tuple[float, float]:
    match = next(filter(None, (p.fullmatch(line) for p in _LABELS)), None)
    if match is None:
        raise ValueError(
            f"Line {number} is not a label: {line[:60]!r}. Each line needs "
            "a start and an end in seconds, separated by a tab, as Audacity "
            "exports them."
        )
    start, stop = (float(time.replace(",", ".")) for time in match.groups())
    if not 0 <= start <= stop:
        raise ValueError(
            f"The label in line {number} runs from {start:g} to {stop:g} s. "
            "It must start at 0 s or later, and end after it starts."
        )
    return start, stop


def _lines(path: Path) -> list[str]:
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ValueError(
            "The file is too large for a label file. Pass the text file that "
            "Audacity exports, not the project."
        )
    # Only the times matter, and they are ASCII in every code page.
    text = content.decode(_encoding(content), errors="replace")
    return [
        line.strip().strip("\ufeff\x1a\0")
        for line in re.split(r"\r\n?|\n", text)
    ]


def _encoding(content: bytes) -> str:
    for mark, encoding in _ENCODINGS:
        if content.startswith(mark):
            return encoding
    if 0 in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    return "utf-8"
