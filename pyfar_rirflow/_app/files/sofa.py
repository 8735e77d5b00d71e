"""Read and write the impulse responses of SOFA files.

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

from pyfar_rirflow._app.files.conventions import (
    ACN_ORDER,
    FIRST_ORDER,
    Ambisonics,
    Conventions,
)
from pyfar_rirflow._checks import check_limits
from pyfar_rirflow._dsp.types import Array
from pyfar_rirflow._findings.messages import Message
from pyfar_rirflow._result.note import OWN_LINE_START, without_note

# These names are those of SOFA (AES69).
_SOFA_IR = "Data.IR"
_SOFA_RATE = "Data.SamplingRate"
_SOFA_DELAY = "Data.Delay"
_SOFA_AXES = {"M": "measurement", "E": "emitter", "R": "receiver"}
# The convention AmbisonicsDRIR has these values in the attributes
# ChannelOrdering and Normalization. Up to the first order, SID is ordered as
# FuMa, and maxN is SN3D.
_DRIR_ORDERS = {b"acn": ACN_ORDER, b"fuma": FIRST_ORDER, b"sid": FIRST_ORDER}
_DRIR_NORMALIZATIONS = {
    b"sn3d": "SN3D",
    b"maxn": "SN3D",
    b"n3d": "N3D",
    b"fuma": "FuMa",
}
# A copied variable keeps these settings of its compression and checksum.
_NETCDF_FILTERS = ("zlib", "complevel", "shuffle", "fletcher32")
# This encoding turns any bytes into text, and back into the same bytes.
_LOSSLESS_ENCODING = "latin-1"
# Samples count as scaled integers only if their step is at most this share of
# the peak. It is the step of 8-bit audio.
_COARSEST_INTEGER_STEP = 2.0**-7
# A rounded sample keeps at least the significant bits of half precision, so
# its error is at least 66 dB below it.
_MIN_SIGNIFICANT_BITS = 11


def read(path: Path) -> dict[str, pf.Signal]:
    """Return the responses as one signal with the receivers last in cshape."""
    with _open(path, "r") as dataset:
        variable = _responses(dataset)
        order = _axis_order(variable)
        *cshape, n_samples = (variable.shape[axis] for axis in order)
        check_limits(math.prod(cshape), n_samples, "The file")
        stored = variable[:]
        comment = _own_history(dataset)
        rates = np.unique(np.ma.filled(dataset[_SOFA_RATE][:], 0))
    if np.ma.is_masked(stored) or not np.isfinite(stored).all():
        raise ValueError(
            f"{_SOFA_IR} has missing, infinite or NaN samples. Set them to "
            "zero, or remove those measurements."
        )
    if len(rates) != 1:
        raise ValueError(
            f"The file has {len(rates)} sampling rates. Split it into one "
            "file per rate."
        )
    samples = np.ascontiguousarray(stored.transpose(order), dtype=float)
    return {"": pf.Signal(samples, rates.item(), comment=comment)}


def conventions(path: Path) -> Conventions:
    """Return what the file says about the channels of its signal."""
    with _open(path, "r") as dataset:
        variable = _responses(dataset)
        sizes = {
            variable.dimensions[axis]: variable.shape[axis]
            for axis in _axis_order(variable)[:-1]
        }
        axes = tuple(_SOFA_AXES.get(name.upper(), name) for name in sizes)
        ambisonics = None
        if "receiver" in axes:
            *_, n_receivers = sizes.values()
            ambisonics = _ambisonic_receivers(dataset, n_receivers)
        are_harmonics = _are_harmonics(dataset, "EmitterPosition")
        return Conventions(
            axes=axes,
            ambisonics=ambisonics,
            has_harmonic_emitters=are_harmonics and "emitter" in axes,
            delays=_delays(dataset, sizes),
        )


def _are_harmonics(dataset: netCDF4.Dataset, positions: str) -> bool:
    """Tell whether this variable of positions counts spherical harmonics."""
    if positions not in dataset.variables:
        return False
    return _keyword(dataset[positions], "Type") == b"spherical harmonics"


def _ambisonic_receivers(
    dataset: netCDF4.Dataset, n_receivers: int
) -> Ambisonics | None:
    """Return the components, if the receivers are spherical harmonics.

    Only AmbisonicsDRIR states their order and their normalization. Elsewhere
    they are taken as in the SOFA Toolbox, which has ACN and N3D.
    """
    is_drir = _keyword(dataset, "SOFAConventions") == b"ambisonicsdrir"
    if not is_drir and not _are_harmonics(dataset, "ReceiverPosition"):
        return None
    responses = dataset[_SOFA_IR]
    order = _DRIR_ORDERS.get(_keyword(responses, "ChannelOrdering"), ACN_ORDER)
    stated = _DRIR_NORMALIZATIONS.get(_keyword(responses, "Normalization"))
    return Ambisonics.of(
        order, n_receivers, stated or "N3D", is_stated=stated is not None
    )


def _delays(dataset: netCDF4.Dataset, sizes: dict[str, int]) -> Array | None:
    """Return the delay of each response in samples, or NaN if none fits.

    ``sizes`` has the dimensions of the result, in their order. The file may
    order them otherwise, and leave out those along which nothing changes.
    """
    if _SOFA_DELAY not in dataset.variables:
        return None
    variable = dataset[_SOFA_DELAY]
    cshape = tuple(sizes.values())
    if np.dtype(variable.dtype).kind not in "iuf":
        return np.full(cshape, np.nan)
    stored = np.ma.filled(variable[...], 0).astype(float)
    if not stored.any():
        return None
    lengths = zip(variable.dimensions, stored.shape, strict=True)
    varying = [name for name, length in lengths if length > 1]
    order = [varying.index(name) for name in sizes if name in varying]
    if len(order) < len(varying):
        return np.full(cshape, np.nan)
    shape = [size if name in varying else 1 for name, size in sizes.items()]
    delays = stored.squeeze().transpose(order).reshape(shape)
    return np.broadcast_to(delays, cshape)


def write(source: Path, target: Path, signals: dict[str, pf.Signal]) -> None:
    """Write a copy of ``source`` with this signal, and extend its history."""
    (signal,) = signals.values()
    with _open(source, "r") as original:
        variable = _responses(original)
        if np.any(original[_SOFA_RATE][:] != signal.sampling_rate):
            raise ValueError(
                "A SOFA file keeps its sampling rate, because its delays are "
                "counted in samples. Do not resample it."
            )
        samples = _as_stored(signal, variable)
        if _is_compressed(variable) and _is_plain(original):
            # A copy of the bytes would keep the space of the old samples.
            with _open(target, "w") as dataset:
                _copy_without_responses(original, dataset)
        else:
            shutil.copyfile(source, target)
    with _open(target, "r+") as dataset:
        dataset[_SOFA_IR][:] = samples
        _extend_history(dataset, signal.comment)


def _as_stored(signal: pf.Signal, variable: Any) -> Array:
    """Return the samples with the axes and the precision of the variable."""
    samples = signal.time.transpose(np.argsort(_axis_order(variable)))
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
            f"{_SOFA_IR} is stored as {variable.dtype}, which cannot "
            "hold the result. Store it as double, as SOFA requires."
        )
    if _is_compressed(variable):
        return _no_finer_than(np.asarray(variable[:]), samples)
    return samples


def _no_finer_than(stored: Array, samples: Array) -> Array:
    """Drop digits that the input never had, as they cannot be compressed.

    ``stored`` is the input and ``samples`` is the result. Both have the shape
    and the unit of the file's responses.
    """
    if not np.array_equal(stored, stored.astype(np.float32)):
        return samples
    step = np.abs(stored).min(where=stored != 0, initial=np.inf)
    is_fine = step <= _COARSEST_INTEGER_STEP * np.abs(stored).max()
    if is_fine and not np.any(stored % step):
        # The input came from integers, so the result is rounded to their step.
        # Quiet samples get finer steps, so that the tail survives.
        _, exponents = np.frexp(samples)
        _, step_exponent = np.frexp(step)
        bits = np.maximum(exponents - step_exponent + 1, _MIN_SIGNIFICANT_BITS)
        mantissas = np.round(np.ldexp(samples, bits - exponents))
        samples = np.ldexp(mantissas, exponents - bits)
    return samples.astype(np.float32)


def _own_history(dataset: netCDF4.Dataset) -> str:
    """Return the lines of ``History`` that this package wrote."""
    lines = _text_attribute(dataset, "History").decode(errors="replace")
    return "\n".join(
        x for x in lines.splitlines() if x.startswith(OWN_LINE_START)
    )


def _extend_history(dataset: netCDF4.Dataset, comment: str) -> None:
    """Add to ``History`` what is new in the comment, and set the date."""
    earlier = without_note(_own_history(dataset))
    added = comment.removeprefix(earlier).strip()
    # A function of the user's may have changed the signal without a comment.
    if OWN_LINE_START not in without_note(added):
        added = f"{OWN_LINE_START}: {_SOFA_IR} was replaced.\n{added}".strip()
    # The old text keeps its bytes, whatever their code page.
    history = _text_attribute(dataset, "History").decode(_LOSSLESS_ENCODING)
    old = without_note(history).encode(_LOSSLESS_ENCODING)
    new = added.encode(errors="replace")
    dataset.setncattr("History", b"\n".join(filter(None, (old, new))))
    dataset.setncattr("DateModified", time.strftime("%Y-%m-%d %H:%M:%S"))


@contextlib.contextmanager
def _open(
    path: Path, mode: Literal["r", "r+", "w"]
) -> Iterator[netCDF4.Dataset]:
    """Yield the dataset, and explain a failure to read or write it."""
    try:
        with (
            _plainly_named(path.absolute(), mode) as plain,
            netCDF4.Dataset(plain, mode) as dataset,
        ):
            yield dataset
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", error)
        if mode == "r":
            raise ValueError(
                f"The file is damaged, or is not SOFA ({cause}). Copy it "
                "again."
            ) from error
        raise ValueError(
            f"The output cannot be written ({cause}). Check that the disk has "
            "room; else save the input again with sofar."
        ) from error


@contextlib.contextmanager
def _plainly_named(path: Path, mode: str) -> Iterator[Path]:
    """Yield the path, or that of a copy if netCDF could misread the path."""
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
    """Return the variable of the responses, or refuse the file."""
    for name in (_SOFA_IR, _SOFA_RATE):
        if name not in dataset.variables:
            raise ValueError(
                f"The file has no {name}. Pass a SOFA file of impulse "
                "responses (data type FIR or FIR-E)."
            )
    return dataset[_SOFA_IR]


def _axis_order(variable: Any) -> list[int]:
    """Return the order of the axes that puts the receivers and time last.

    The SOFA conventions that have emitters differ in the order that they use.
    """
    names = [name.upper() for name in variable.dimensions]
    if "N" not in names:
        raise ValueError(
            f"{_SOFA_IR} has the dimensions {', '.join(names)}. Name the "
            "one of time N, as SOFA requires."
        )
    rank = {"R": 1, "N": 2}
    return sorted(range(len(names)), key=lambda axis: rank.get(names[axis], 0))


def _is_compressed(variable: Any) -> bool:
    """Tell whether a variable is compressed with zlib, as SOFA files are."""
    filters = variable.filters() or {}
    return bool(filters.get("zlib") and filters["complevel"])


def _is_plain(dataset: netCDF4.Dataset) -> bool:
    """Tell whether there are no groups or custom types, as SOFA requires."""
    parts = ("groups", "cmptypes", "vltypes", "enumtypes")
    return not any(getattr(dataset, part) for part in parts)


def _copy_without_responses(
    source: netCDF4.Dataset, target: netCDF4.Dataset
) -> None:
    """Copy a plain file, with its types and compression, except Data.IR."""
    _copy_attributes(source, target)
    for name, axis in source.dimensions.items():
        target.createDimension(name, None if axis.isunlimited() else len(axis))
    old: Any
    for name, old in source.variables.items():
        filters = old.filters()
        chunking = old.chunking()
        options = {key: filters[key] for key in _NETCDF_FILTERS}
        # netCDF4 drops the filter at level 0, and libmysofa then fails.
        options["complevel"] = max(options["complevel"], 1)
        new = target.createVariable(
            name,
            old.dtype,
            old.dimensions,
            chunksizes=chunking if isinstance(chunking, list) else None,
            endian=old.endian(),
            fill_value=getattr(old, "_FillValue", None),
            **options,
        )
        _copy_attributes(old, new)
        if name != _SOFA_IR and old.size:
            for variable in (old, new):
                variable.set_auto_maskandscale(False)
                variable.set_auto_chartostring(False)
            new[...] = old[...]


def _copy_attributes(source: Any, target: Any) -> None:
    for name in source.ncattrs():
        # The fill value can only be set when a variable is created.
        if name != "_FillValue":
            target.setncattr(name, _attribute(source, name))


def _keyword(owner: Any, name: str) -> bytes:
    """Return a text attribute in lower case, and without padding."""
    return _text_attribute(owner, name).strip(b" \0").lower()


def _text_attribute(owner: Any, name: str) -> bytes:
    """Return a text attribute of a dataset or a variable; empty if absent."""
    value = _attribute(owner, name) if name in owner.ncattrs() else b""
    if isinstance(value, list):
        return "\n".join(value).encode()
    return value if isinstance(value, bytes) else b""


def _attribute(owner: Any, name: str) -> Any:
    """Return an attribute, with a single text as the bytes that are stored.

    netCDF4 writes bytes as an array of characters, which SOFA requires.
    """
    value = owner.getncattr(name, encoding=_LOSSLESS_ENCODING)
    if isinstance(value, list):
        return owner.getncattr(name)
    if isinstance(value, str):
        return value.encode(_LOSSLESS_ENCODING)
    return value
