"""Array types, and the checks on arrays that users give."""

from typing import Any

import numpy as np
from control import ControlDimension
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def real_array(value: Any, name: str, *, finite: bool = True) -> Array:
    """Return a copy as floats, or raise an error that names the argument and the cause."""
    try:
        given = np.asarray(value)
    except ValueError:
        raise ControlDimension(f"the rows of {name} differ in length") from None
    if given.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    # NumPy would read "1" as a number, and None as NaN.
    if given.dtype.kind not in "biuf" and not (
        given.dtype.kind == "O" and all(hasattr(item, "__float__") for item in given.flat)
    ):
        raise TypeError(f"{name} must hold numbers only")
    array = given.astype(float)
    if not np.isfinite(array).all():
        if np.isnan(array).any():
            raise ValueError(f"{name} contains NaN")
        if finite:
            raise ValueError(f"{name} must be finite, but contains inf")
    return array


def read_only(array: Array) -> Array:
    """Lock an array, and return a view of it, which cannot be unlocked."""
    array.flags.writeable = False
    return array.view()


def lengths(rows: Array) -> Array:
    """Return each row's length, with 1 for a row of zeros, so that it can divide."""
    length = np.hypot.reduce(rows, axis=-1, initial=0.0)  # Squares would overflow.
    return np.where(length > 0, length, 1.0)
