"""The numbers that a netCDF variable stands for, by the conventions of netCDF, CF (section 8.1) and ISTP."""

from typing import Any

import numpy as np

from gcicorr.core.errors import InputError

_HALF = 0.5001  # With room for the rounding of float32.


def attribute(owner: Any, *names: str) -> Any:
    """Return the first of these attributes that a variable or dataset has, or None.

    Letter case counts only between twins: xarray updates ``units`` and leaves ISTP's ``UNITS`` as it was.
    """
    present = owner.ncattrs()
    for name in names:
        if matches := [other for other in present if other.lower() == name.lower()]:
            return owner.getncattr(name if name in matches else matches[0])
    return None


def values(variable: Any, where: Any = ..., *, restore_zeros: bool = False) -> np.ndarray:
    """Return a variable as floats, unpacked, with NaN for fill values and for those outside its valid range.

    Parameters
    ----------
    where
        The index of the part to read.
    restore_zeros
        Make zero whatever packing left within half a step of it, as it does the zeros outside the field.
    """
    stored = np.asarray(variable[where])
    if stored.dtype.kind not in "fiu":
        raise InputError(f"the variable '{variable.name}' does not hold numbers")
    missing = _is_fill(variable, stored)
    stored = _with_true_sign(variable, stored)
    result = stored if stored.dtype.kind == "f" else stored.astype(float)
    scale, offset = _numbers(variable, "scale_factor"), _numbers(variable, "add_offset")
    if scale is not None or offset is not None:
        step, zero = (default if given is None else given[0] for given, default in ((scale, 1), (offset, 0)))
        if not step or not np.isfinite(step + zero):
            raise InputError(f"'{variable.name}' has scale_factor {step:g} and add_offset {zero:g}")
        result = np.asarray(result * np.float64(step) + np.float64(zero))
        if restore_zeros and stored.dtype.kind != "f":
            result[np.abs(result) <= abs(step) * _HALF] = 0
    result[missing | _is_invalid(variable, stored, result)] = np.nan
    return result


def strings(variable: Any) -> list[str]:
    """Return a variable of strings, or of rows of characters."""
    stored = np.atleast_1d(variable[...])
    if stored.dtype == "S1":
        stored = np.array([b"".join(row) for row in stored.reshape(-1, stored.shape[-1])])
    return [text.decode(errors="replace") if isinstance(text, bytes) else str(text) for text in stored.flat]


def holds_text(variable: Any) -> bool:
    """Say whether a variable holds strings or characters."""
    return variable.dtype is str or variable.dtype == "S1"


def _numbers(variable: Any, name: str) -> np.ndarray | None:
    """Return a numeric attribute as a 1-D array, also if it was written as text."""
    if (given := attribute(variable, name)) is None:
        return None
    try:
        array = (
            np.array(given.replace(",", " ").split(), float) if isinstance(given, str) else np.ravel(given)
        )
    except ValueError:
        array = np.empty(0)
    if array.size and array.dtype.kind in "fiu":
        return array
    if name in ("scale_factor", "add_offset"):
        raise InputError(f"'{variable.name}' has {name} = {given!r}, which is not a number")
    return None


def _says_unsigned(variable: Any) -> bool | None:
    stated = attribute(variable, "_Unsigned")
    return None if stated is None else str(stated).lower() in ("true", "1")


def _with_true_sign(variable: Any, stored: np.ndarray) -> np.ndarray:
    """Return integers as ``_Unsigned`` says they are meant. The classic format has no unsigned types."""
    if stored.dtype.kind == "f" or (unsigned := _says_unsigned(variable)) is None:
        return stored
    return stored.astype(f"{'u' if unsigned else 'i'}{stored.itemsize}", copy=False)


def _is_fill(variable: Any, stored: np.ndarray) -> np.ndarray:
    import netCDF4

    fills = [_numbers(variable, name) for name in ("_FillValue", "missing_value", "FILLVAL")]
    if fills[0] is None and stored.itemsize > 1 and not _says_unsigned(variable):
        fills[0] = np.array([netCDF4.default_fillvals[stored.dtype.str[1:]]])
    found = np.zeros(stored.shape, bool)
    for fill in (fill for given in fills if given is not None for fill in given if not np.isnan(fill)):
        if stored.dtype.kind == "f":
            with np.errstate(over="ignore"):
                found |= stored == stored.dtype.type(fill)
        else:
            found |= (stored == fill) | (_with_true_sign(variable, stored) == fill)
    return found


def _is_invalid(variable: Any, stored: np.ndarray, unpacked: np.ndarray) -> np.ndarray | bool:
    """Return the values outside CF's valid range.

    A minimum of zero is not applied to floats, nor is ISTP's VALIDMIN to anything: the mission's files state
    one although noise makes real values negative, and dropping those would bias every mean.
    """
    both = _numbers(variable, "valid_range")
    low, high = (_numbers(variable, name) for name in ("valid_min", "valid_max"))
    if both is not None and both.size == 2:
        low, high = both[:1], both[1:]
    invalid: np.ndarray | bool = False
    for bound, beyond in ((low, np.less), (high, np.greater)):
        if bound is None:
            continue
        # A range is in packed units, except that some writers give one of floats for packed integers.
        packed = bound.dtype.kind != "f" or stored.dtype.kind == "f"
        if bound.itemsize == stored.itemsize:
            bound = _with_true_sign(variable, bound)
        if not (beyond is np.less and bound[0] == 0 and (stored.dtype.kind == "f" or not packed)):
            invalid = invalid | beyond(stored if packed else unpacked, bound[0])
    return invalid
