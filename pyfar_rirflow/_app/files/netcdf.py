"""Copy a netCDF file part by part, with its bytes, types and compression."""

from typing import Any

import netCDF4

_FILTERS = ("zlib", "complevel", "shuffle", "fletcher32")
_AS_BYTES = "latin-1"  # decodes any bytes, and encodes them again


def is_compressed(variable: Any) -> bool:
    """Tell whether a variable is compressed in the way that SOFA uses."""
    filters = variable.filters() or {}
    return bool(filters.get("zlib") and filters["complevel"])


def is_plain(dataset: netCDF4.Dataset) -> bool:
    """Tell whether there are no groups or own types, as SOFA requires."""
    parts = ("groups", "cmptypes", "vltypes", "enumtypes")
    return not any(getattr(dataset, part) for part in parts)


def text(owner: Any, name: str) -> bytes:
    """Return a text attribute as it is stored, or nothing."""
    value = _attribute(owner, name) if name in owner.ncattrs() else b""
    if isinstance(value, list):
        return "\n".join(value).encode()
    return value if isinstance(value, bytes) else b""


def copy(
    source: netCDF4.Dataset, target: netCDF4.Dataset, *, leave_empty: str
) -> None:
    """Copy a plain file, except for the values of one variable."""
    _copy_attributes(source, target)
    for name, axis in source.dimensions.items():
        target.createDimension(name, None if axis.isunlimited() else len(axis))
    old: Any
    for name, old in source.variables.items():
        filters, chunking = old.filters(), old.chunking()
        options: dict[str, Any] = {key: filters[key] for key in _FILTERS}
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
        if name != leave_empty and old.size:
            for variable in (old, new):
                variable.set_auto_maskandscale(False)
                variable.set_auto_chartostring(False)
            new[...] = old[...]


def _copy_attributes(source: Any, target: Any) -> None:
    for name in source.ncattrs():
        if name != "_FillValue":  # set when the variable is created
            target.setncattr(name, _attribute(source, name))


def _attribute(owner: Any, name: str) -> Any:
    """Return text as bytes, which are written as characters, as SOFA asks."""
    value = owner.getncattr(name, encoding=_AS_BYTES)
    if isinstance(value, list):
        return owner.getncattr(name)
    return value.encode(_AS_BYTES) if isinstance(value, str) else value
