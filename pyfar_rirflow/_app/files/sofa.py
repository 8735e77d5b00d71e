"""SOFA files.

They are copied with netCDF4: sofar would add attributes, and refuses to write
the many sets that fail verification.
"""

import contextlib
import math
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np
import pyfar as pf

from pyfar_rirflow._app.files import netcdf
from pyfar_rirflow._checks import check_limits
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import Message
from pyfar_rirflow._result.note import without_note

_RESPONSES, _RATE = "Data.IR", "Data.SamplingRate"
_OWN = "pyfar_rirflow"
_AXES = {"M": "measurement", "E": "emitter", "R": "receiver"}
_COARSEST_STEP = 2.0**-7  # of the peak: that of 8-bit audio
_LEAST_BITS = 11  # per sample, as in half precision: an error under -66 dB


def read(path: Path) -> dict[str, pf.Signal]:
    """Return the responses as one signal with the receivers last in cshape."""
    with _open(path, "r") as dataset:
        variable = _responses(dataset)
        order = _axis_order(variable)
        *cshape, n_samples = (variable.shape[axis] for axis in order)
        check_limits(math.prod(cshape), n_samples, "The file")
        stored, comment = variable[:], _own_history(dataset)
        rates = np.unique(np.ma.filled(dataset[_RATE][:], 0))
    if np.ma.is_masked(stored) or not np.isfinite(stored).all():
        raise ValueError(
            f"{_RESPONSES} has missing, infinite or NaN samples. Set them to "
            "zero, or remove those measurements."
        )
    if len(rates) != 1:
        raise ValueError(
            f"The file has {len(rates)} sampling rates. Split it into one "
            "file per rate."
        )
    samples = np.ascontiguousarray(stored.transpose(order), dtype=float)
    return {"": pf.Signal(samples, rates.item(), comment=comment)}


def axis_names(path: Path) -> tuple[str, ...]:
    """Return what each axis of the signal's cshape counts."""
    with _open(path, "r") as dataset:
        variable = _responses(dataset)
        names = [variable.dimensions[axis] for axis in _axis_order(variable)]
    return tuple(_AXES.get(name.upper(), name) for name in names[:-1])


def is_ambisonic(path: Path) -> bool:
    """Tell whether the receivers are spherical harmonics."""
    with _open(path, "r") as dataset:
        receivers = dataset.variables.get("ReceiverPosition")
        kind = b"" if receivers is None else netcdf.text(receivers, "Type")
    return kind.lower() == b"spherical harmonics"


def write(source: Path, target: Path, signals: dict[str, pf.Signal]) -> None:
    """Write a copy of ``source`` that holds this signal, and says so."""
    (signal,) = signals.values()
    with _open(source, "r") as original:
        variable = _responses(original)
        if np.any(original[_RATE][:] != signal.sampling_rate):
            raise ValueError(
                "A SOFA file keeps its sampling rate, because its delays are "
                "counted in samples. Do not resample it."
            )
        samples = _as_stored(signal, variable)
        if netcdf.is_compressed(variable) and netcdf.is_plain(original):
            # In a copy, the space of the old samples would stay in the file.
            with _open(target, "w") as dataset:
                netcdf.copy(original, dataset, leave_empty=_RESPONSES)
        else:
            shutil.copyfile(source, target)
    with _open(target, "r+") as dataset:
        dataset[_RESPONSES][:] = samples
        _note_change(dataset, signal.comment)


def _as_stored(signal: pf.Signal, variable: Any) -> Array:
    samples: Array = signal.time.transpose(np.argsort(_axis_order(variable)))
    if samples.shape != variable.shape:
        raise ValueError(
            Message(
                "The result has the shape {new}, but a SOFA file keeps its "
                "own, {old}. Ask with {n_samples} for responses as long as "
                "the file's.",
                new=samples.shape,
                old=variable.shape,
            )
        )
    if variable.dtype.kind != "f":
        raise ValueError(
            f"{_RESPONSES} is stored as {variable.dtype}, which cannot "
            "hold the result. Store it as double, as SOFA requires."
        )
    if netcdf.is_compressed(variable):
        return _no_finer_than(np.asarray(variable[:]), samples)
    return samples


def _no_finer_than(stored: Array, samples: Array) -> Array:
    """Drop digits that the input never had, as they cannot be compressed."""
    if not np.array_equal(stored, stored.astype(np.float32)):
        return samples
    step = np.abs(stored).min(where=stored != 0, initial=np.inf)
    if step <= _COARSEST_STEP * np.abs(stored).max() and not np.any(
        stored % step
    ):
        # From integers. Quiet samples get finer steps, so the tail survives.
        _, exponents = np.frexp(samples)
        bits = np.maximum(exponents - np.frexp(step)[1] + 1, _LEAST_BITS)
        steps = np.round(np.ldexp(samples, bits - exponents))
        samples = np.ldexp(steps, exponents - bits)
    return samples.astype(np.float32)


def _own_history(dataset: netCDF4.Dataset) -> str:
    """Return the lines of ``History`` that this package wrote."""
    lines = netcdf.text(dataset, "History").decode(errors="replace")
    return "\n".join(x for x in lines.splitlines() if x.startswith(_OWN))


def _note_change(dataset: netCDF4.Dataset, comment: str) -> None:
    earlier = without_note(_own_history(dataset))
    added = comment.removeprefix(earlier).strip()
    if _OWN not in without_note(added):  # the user's own function was run
        added = f"{_OWN}: {_RESPONSES} was replaced.\n{added}".strip()
    # Latin-1 keeps the bytes of the old text, whatever their code page.
    history = without_note(netcdf.text(dataset, "History").decode("latin-1"))
    lines = filter(
        None, (history.encode("latin-1"), added.encode(errors="replace"))
    )
    dataset.setncattr("History", b"\n".join(lines))
    dataset.setncattr("DateModified", time.strftime("%Y-%m-%d %H:%M:%S"))


@contextlib.contextmanager
def _open(
    path: Path, mode: Literal["r", "r+", "w"]
) -> Iterator[netCDF4.Dataset]:
    try:
        with (
            _plainly_named(path.absolute(), mode) as plain,
            netCDF4.Dataset(plain, mode) as dataset,
        ):
            yield dataset
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        raise ValueError(
            f"The file is damaged, or is not SOFA ({cause}). Copy it again."
            if mode == "r"
            else f"The output cannot be written ({cause}). Check that the "
            "disk has room; else save the input again with sofar."
        ) from error


@contextlib.contextmanager
def _plainly_named(path: Path, mode: str) -> Iterator[Path]:
    """Work on a copy where netCDF could misread the path."""
    if path.as_posix().isascii() and "\\" not in path.as_posix():
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "copy.sofa")
        if mode != "w":
            shutil.copyfile(path, copy)
        yield copy
        if mode != "r":
            shutil.copyfile(copy, path)


def _responses(dataset: netCDF4.Dataset) -> Any:
    for name in (_RESPONSES, _RATE):
        if name not in dataset.variables:
            raise ValueError(
                f"The file has no {name}. Pass a SOFA file of impulse "
                "responses (data type FIR or FIR-E)."
            )
    return dataset[_RESPONSES]


def _axis_order(variable: Any) -> list[int]:
    """Put receivers and time last; with emitters, conventions differ."""
    names = [name.upper() for name in variable.dimensions]
    if "N" not in names:
        raise ValueError(
            f"{_RESPONSES} has the dimensions {', '.join(names)}. Name the "
            "one of time N, as SOFA requires."
        )
    rank = {"R": 1, "N": 2}
    return sorted(range(len(names)), key=lambda axis: rank.get(names[axis], 0))
