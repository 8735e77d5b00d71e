"""Checksums, which tell whether a file or a setting is what it was."""

import hashlib
import json
import os
from pathlib import Path

# These 128 bits of SHA-256 are too many for two files to agree by chance.
_CHECKSUM_DIGITS = 32


def of_file(path: Path) -> str | None:
    """Return the checksum of a file's content, if it can be read."""
    if not os.path.isfile(path):  # To read a pipe would empty it.
        return None
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    except OSError:
        return None
    return _as_text(digest.hexdigest())


def of_values(*values: object) -> str:
    """Return the checksum of values that JSON can hold."""
    text = json.dumps(values, sort_keys=True)
    return _as_text(hashlib.sha256(text.encode()).hexdigest())


def _as_text(digits: str) -> str:
    # Without the prefix, a spreadsheet could take the digits for a number.
    return f"sha256-{digits[:_CHECKSUM_DIGITS]}"
