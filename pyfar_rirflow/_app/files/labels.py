"""Read the gaps to inpaint from a label file that Audacity exports.

Each line holds a start and an end in seconds, and may end with a text. Files
that were saved again by a spreadsheet or an editor are read as well, with
their other separators, decimal commas, quotes and encodings.
"""

import codecs
import re
from pathlib import Path

from pyfar_rirflow._findings.messages import warn

_MAX_LABEL_FILE_BYTES = 2**24  # chosen by hand
# This pattern is a number; {0} is the place for its decimal separator.
_LABEL_NUMBER = r"[+-]?(?:\d+(?:{0}\d*)?|{0}\d+)(?:[eE][+-]?\d+)?"
_LABEL_PATTERNS = tuple(
    re.compile(
        rf'{condition}"?({time})"?{separator}"?({time})"?(?:{separator}.*)?',
        re.DOTALL,
    )
    for condition, time, separator in (
        ("", _LABEL_NUMBER.format("[.,]"), " *\t *"),
        ("", _LABEL_NUMBER.format("[.,]"), " *; *"),
        ("", _LABEL_NUMBER.format("[.,]"), " +"),
        # Commas separate only if one of the two times has a decimal point.
        (r"(?=[^,]*,?[^,]*\.)", _LABEL_NUMBER.format(r"\."), " *, *"),
    )
)
_LABEL_HEADING = re.compile(
    r'"?(start|begin)\b[^\t;,]*[\t;, ]+"?(end|stop)', re.IGNORECASE
)
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_gaps(path: Path) -> list[tuple[float, float]]:
    """Return (start, stop) in seconds of each label that marks a region."""
    gaps = []
    lines_with_points = []
    for number, line in enumerate(_lines(path), start=1):
        is_empty = not line.strip(';," \t')
        # A backslash starts the frequencies of a spectral selection.
        is_remark = line.lstrip('"').startswith(("\\", "# "))
        if is_empty or is_remark or _LABEL_HEADING.match(line):
            continue
        start, stop = _times(line, number)
        if start == stop:
            lines_with_points.append(str(number))
        else:
            gaps.append((start, stop))
    fix = "Select each damaged stretch in Audacity before you label it."
    if not gaps:
        raise ValueError(f"The file has no label that marks a region. {fix}")
    if lines_with_points:
        warn(
            f"Point labels have no length and were ignored (line "
            f"{', '.join(lines_with_points)}). {fix}"
        )
    return gaps


def _times(line: str, number: int) -> tuple[float, float]:
    """Return the start and the stop in seconds of the label in a line."""
    for pattern in _LABEL_PATTERNS:
        if match := pattern.fullmatch(line):
            break
    else:
        raise ValueError(
            f"Line {number} is not a label: {line[:60]!r}. Each line needs "
            "a start and an end in seconds, separated by a tab, as Audacity "
            "exports them."
        )
    start = float(match[1].replace(",", "."))
    stop = float(match[2].replace(",", "."))
    if not 0 <= start <= stop:
        raise ValueError(
            f"The label in line {number} runs from {start:g} to {stop:g} s. "
            "It must start at 0 s or later, and end after it starts."
        )
    return start, stop


def _lines(path: Path) -> list[str]:
    """Return the lines, without marks of byte order or of the file's end."""
    with path.open("rb") as file:
        content = file.read(_MAX_LABEL_FILE_BYTES + 1)
    if len(content) > _MAX_LABEL_FILE_BYTES:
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
    """Guess the encoding from the first bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16, one of the two bytes of an ASCII character is zero.
    if 0 in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    return "utf-8"
