"""Converts a model's values to floats, where that loses nothing, and else says why it would."""

import datetime
import math
import numbers
from decimal import Decimal
from enum import Enum
from typing import Any

import numpy as np

from ...core.work import Reason

# Beyond this, squares overflow and variances mean nothing.
LARGEST_OUTPUT = 1e140
#: Types that have no unit or mask, and can't change. A subclass may, as np.timedelta64 shows.
PLAIN_NUMBERS = frozenset(
    {float, int, bool, np.bool_, np.float32, np.float64}
    | {np.dtype(code).type for code in np.typecodes["AllInteger"]}
)
#: What a value comes to: a usable number, its text, or the reason why it is neither.
Reading = float | str | Reason

_COLLECTIONS = frozenset({list, tuple, set, dict})
_TIMES = (np.timedelta64, np.datetime64, datetime.timedelta, datetime.date, datetime.time)
# How pint, astropy, unyt and quantities spell the unit of a pure number. A ratio such as kg/g isn't
# one, since its magnitude alone would be wrong.
_NO_UNIT = ("", "dimensionless", "1.0 dimensionless", "1")
_REMEDIES = {
    Reason.TOO_LARGE: "Scale it down.",
    Reason.MASKED: "It must return one finite number: say what counts there, as with .filled(...).",
    Reason.UNIT: "Return a plain number in one fixed unit, as with .to('kg').magnitude or .value.",
    Reason.TIME: "Return a plain number in one fixed unit, as with / np.timedelta64(1, 's').",
    Reason.COMPLEX: "Return one finite real number, such as its abs() or its .real.",
}


def remedy_for(reason: Reason) -> str:
    return _REMEDIES.get(reason, "It must return one finite number.")


def reading_of(value: Any) -> Reading:
    """Return what one value comes to. That shares nothing with the value, which may be reused."""
    try:
        return _reading_of(value)
    except OverflowError:
        return Reason.TOO_LARGE
    except Exception:  # its own methods may raise anything
        return Reason.OBJECT


def _reading_of(value: Any) -> Reading:
    if type(value) in PLAIN_NUMBERS:
        return _in_range(float(value))
    if type(value) in _COLLECTIONS:
        return Reason.OBJECT
    if type(value) is np.ndarray:  # which has no unit and no mask
        return _reading_of(value.flat[0]) if value.size == 1 else Reason.OBJECT
    if value is None:
        return Reason.NONE
    if isinstance(value, str):
        return str.__str__(value)  # of an enum's member too, this is the text itself
    if isinstance(value, Enum) and not isinstance(value, numbers.Real):
        return value.name
    if type(value).__name__ == "NAType":  # pandas needn't be imported to tell
        return Reason.MASKED
    if isinstance(value, _TIMES):
        return Reason.TIME
    is_array = hasattr(value, "__array__") and not isinstance(value, np.generic)
    if is_array and math.prod(getattr(value, "shape", ())) != 1:
        return Reason.OBJECT
    if has_unit(value):
        return Reason.UNIT
    if is_array:
        return _reading_of_array(value)
    if isinstance(value, complex | np.complexfloating):
        return Reason.COMPLEX
    if isinstance(value, Decimal) and value.is_nan():
        return Reason.NAN
    if isinstance(value, bytes) or not hasattr(value, "__float__"):
        return Reason.OBJECT
    return _in_range(float(value))


def _reading_of_array(value: Any) -> Reading:
    if np.ma.is_masked(value):
        return Reason.MASKED
    is_real = _kind_of(value) not in ("c", "m", "M", "O", "S", "U")
    if is_real and not isinstance(value, np.ndarray) and hasattr(value, "__float__"):
        # Its own conversion knows best. A tensor with a gradient has no other, and a quantity
        # refuses it where np.asarray would strip the unit.
        try:
            return _in_range(float(value))
        except (TypeError, ValueError):
            if not getattr(value, "shape", ()):
                return Reason.OBJECT
    (element,) = np.asarray(value).ravel()
    return _reading_of(element)


def _kind_of(array: Any) -> str:
    """Return NumPy's letter for the kind of an array's elements, if it tells."""
    return getattr(getattr(array, "dtype", None), "kind", "")


def _in_range(number: float) -> Reading:
    if abs(number) <= LARGEST_OUTPUT:
        return number
    if math.isnan(number):
        return Reason.NAN
    if math.isinf(number):
        return Reason.INFINITE if number > 0 else Reason.MINUS_INFINITE
    return Reason.TOO_LARGE


def has_unit(value: Any) -> bool:
    """Say whether a number or an array is a quantity, or wraps one as xarray and pandas can."""
    if type(value) is np.ndarray:
        return False
    holders = [value, getattr(value, "dtype", None)]
    if not isinstance(value, np.ndarray | np.generic):
        holders.append(getattr(value, "data", None))
    for holder in holders:
        for attribute in ("unit", "units"):
            unit = getattr(holder, attribute, None)
            # A Series gives a cell for an attribute that is one of its labels.
            if not isinstance(unit, numbers.Real | None) and str(unit) not in _NO_UNIT:
                return True
    return False


def cells_of(column: Any, rows: int) -> Any:
    """Return a copy of a vectorised model's column, or None if it hasn't a value for each row.

    The copy is an array of floats if nothing is lost by that, and else a list of readings.
    """
    if isinstance(column, list | tuple):  # np.asarray would strip the cells' units and masks
        return [reading_of(cell) for cell in column] if len(column) == rows else None
    if shape_of(column) != (rows,):
        return None
    try:
        return _cells_of_array(column, rows)
    except Exception:  # its own methods may raise anything
        return [Reason.OBJECT] * rows


def _cells_of_array(column: Any, rows: int) -> Any:
    if _kind_of(column) in ("m", "M"):
        return [Reason.TIME] * rows
    if has_unit(column):
        return [Reason.UNIT] * rows
    array = np.asarray(column)
    if np.ma.is_masked(column):
        masked = zip(array, np.ma.getmaskarray(column), strict=True)
        return [Reason.MASKED if is_masked else reading_of(cell) for cell, is_masked in masked]
    if array.dtype.kind in "biuf":
        return array.astype(float)
    return [reading_of(cell) for cell in array]


def shape_of(column: Any) -> tuple[int, ...]:
    if isinstance(column, list | tuple):
        return (len(column),)
    try:
        return tuple(np.shape(column))
    except Exception:  # its own methods may raise anything
        return ()


def shown(value: Any) -> str:
    """Return the start of a value's repr, on one line."""
    try:
        return " ".join(repr(value)[:200].split())[:80]
    except Exception:  # as for a whole number with thousands of digits
        return f"a value of the type {type(value).__name__}"
