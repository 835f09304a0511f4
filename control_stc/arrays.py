"""Array types, and the checks that turn what users pass into arrays and numbers."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import TypeVar

import numpy as np
from control import ControlDimension
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
_Entry = TypeVar("_Entry", bound=np.generic)


def real_array(value: object, name: str) -> Array:
    """Return a new float array, or say why `value` is none."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ControlDimension(f"{name} has rows of different lengths") from None
    if array.dtype.kind == "O" and all(isinstance(entry, Real) for entry in array.flat):
        return array.astype(float)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, but got {value!r:.80}")
    return array.astype(float)


def finite_array(value: object, name: str) -> Array:
    """Return a new float array without NaN or infinity."""
    array = real_array(value, name)
    if not np.isfinite(array).all():
        cause = "NaN" if np.isnan(array).any() else "an infinite value"
        raise ValueError(f"{name} contains {cause}; every entry must be finite")
    return array


def one_state(value: object, size: int, name: str = "the state") -> Array:
    """Return one state as a 1-D array."""
    state = np.atleast_1d(finite_array(value, name))
    if state.shape != (size,):
        raise ControlDimension(f"{name} must have shape ({size},), but has shape {state.shape}")
    return state


def state_rows(value: object, size: int, name: str) -> Array:
    """Return one state or many as a 2-D array, one state a row."""
    states = np.atleast_1d(finite_array(value, name))
    if states.ndim > 2 or states.shape[-1] != size:
        raise ControlDimension(
            f"{name} must have shape ({size},) for one state or (count, {size}) for many, one "
            f"state a row, but has shape {states.shape}"
        )
    return states.reshape(-1, size)


def whole_number(value: object, name: str, least: int, most: int) -> int:
    """Return an integer in the given range."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, but got {value!r:.80}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be from {least} to {most}, but is {value}")
    return int(value)


def fraction(value: object, name: str) -> float:
    """Return a number from 0 to 1."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number from 0 to 1, but got {value!r:.80}")
    if not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be from 0 to 1, but is {value}")
    return float(value)


def choice(value: object, name: str, options: Sequence[str]) -> str:
    """Return one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; use one of {', '.join(map(repr, options))}")
    return value


def frozen(array: NDArray[_Entry]) -> NDArray[_Entry]:
    """Return a read-only copy, so that a caller cannot edit what was certified."""
    copy = array.copy()
    copy.flags.writeable = False
    return copy
