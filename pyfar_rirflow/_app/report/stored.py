"""The results of positions as JSON, from which they return to the last bit.

A value that JSON has no form for is an object with its type and its content.
Only the types listed here are made when reading, so a file can run no code.
"""

import dataclasses
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from pyfar_rirflow._app.report.report import OctaveDecays, PositionResult
from pyfar_rirflow._deconvolve.excerpt import Excerpt
from pyfar_rirflow._findings.finding import Finding
from pyfar_rirflow._parameters.interval import Interval
from pyfar_rirflow._parameters.table import Table
from pyfar_rirflow._result.summary import Summary

# Each of these is made from its fields, given as keywords.
_STORED_TYPES: dict[str, Callable[..., object]] = {
    kind.__name__: kind
    for kind in (
        PositionResult,
        Summary,
        Finding,
        Excerpt,
        OctaveDecays,
        Interval,
        Table,
        dict,
    )
}


def to_json(value: object) -> str:
    """Return the text of a `PositionResult`, or of lists that hold some."""
    return json.dumps(_encoded(value), separators=(",", ":"))


def from_json(text: str | bytes) -> Any:
    """Return the value of `to_json`, or raise a ``ValueError``."""
    try:
        return json.loads(text, object_hook=_decoded)
    except (KeyError, TypeError, RecursionError) as error:
        raise ValueError("The text holds no stored results.") from error


def _encoded(value: Any) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, list):
        return [_encoded(x) for x in value]
    if type(value) is tuple:
        return {"type": "tuple", "items": [_encoded(x) for x in value]}
    if isinstance(value, np.ndarray):
        return {
            "type": "array",
            "dtype": value.dtype.str,
            "shape": value.shape,
            "items": value.ravel().tolist(),
        }
    name = type(value).__name__
    if name not in _STORED_TYPES:
        raise TypeError(f"{name} is missing from the types that are stored.")
    fields = [[key, _encoded(x)] for key, x in _fields_of(value).items()]
    return {"type": name, "fields": fields}


def _fields_of(value: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {name: getattr(value, name) for name in names}
    return value if isinstance(value, dict) else value._asdict()


def _decoded(stored: dict[str, Any]) -> object:
    if stored["type"] == "tuple":
        return tuple(stored["items"])
    if stored["type"] == "array":
        items = np.array(stored["items"], stored["dtype"])
        return items.reshape(stored["shape"])
    return _STORED_TYPES[stored["type"]](**dict(stored["fields"]))
