"""The order in which people count files: R2 comes before R10."""

import os
import re
from collections.abc import Sequence
from pathlib import Path, PurePath


def natural_key(path: PurePath | str) -> tuple[object, ...]:
    """Return what sorts paths by folder, by number, and in any letter case."""
    return tuple(map(_name_key, PurePath(path).parts))


def in_natural_order(inputs: Sequence[Path]) -> list[Path]:
    """Sort the paths of a pattern such as ``*.wav``; keep a chosen order.

    A shell lists the matches of a pattern alphabetically. It may ignore the
    letter case and the punctuation, as its language has it.
    """
    names = [str(path) for path in inputs]
    folded = [name.casefold() for name in names]
    bare = [re.sub(r"[\W_]", "", name) for name in folded]
    if any(x == sorted(x) for x in (names, folded, bare)):
        return sorted(inputs, key=natural_key)
    return list(inputs)


def _name_key(name: str) -> tuple[object, ...]:
    # With the suffix apart, hall.wav comes before hall2.wav.
    stem, suffix = os.path.splitext(name.casefold())
    # The name itself decides between R01 and R1.
    return _pieces(stem), _pieces(suffix), name


def _pieces(text: str) -> list[str | int]:
    """Return text and numbers in turn, so that like is compared to like."""
    return [int(x) if x.isdecimal() else x for x in re.split(r"(\d+)", text)]
