"""Array types, and the checks that turn what users pass into arrays and numbers."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from numbers import Integral, Real
from operator import le
from typing import Any, SupportsFloat, TypeGuard, TypeVar

import numpy as np
from control import ControlDimension
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
_Entry = TypeVar("_Entry", bound=np.generic)


def real_array(value: object, name: str, advice: str = "") -> Array:
    """Return a new float array without NaN, or say why `value` is none."""
    _refuse_masked(value, name)
    try:
        given = np.asarray(value)
    except ValueError:
        raise ControlDimension(f"{name} has rows of different lengths") from None
    given = real_part(given, name)
    # NumPy would read "1" as a number, and None as NaN.
    numbers = given.dtype.kind == "O" and all(isinstance(x, SupportsFloat) for x in given.flat)
    if given.dtype.kind not in "biuf" and not numbers:
        raise TypeError(f"{name} must hold numbers only, but got {value!r:.80}")
    try:
        array = given.astype(float, order="C")
    except OverflowError:
        raise ValueError(f"{name} holds a number that is too large for a float") from None
    except (TypeError, ValueError):  # Some entry is itself an array.
        raise ControlDimension(f"{name} has rows of different lengths") from None
    if np.isnan(array).any():
        raise ValueError(f"{name} contains NaN{advice}")
    return array


def _refuse_masked(value: object, name: str) -> None:
    """Raise for a masked entry, also inside lists, since NumPy would use the number beneath it."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.getmaskarray(value).any():
        raise ValueError(f"{name} has a masked entry; give a value for every entry")
    if isinstance(value, list | tuple):
        for entry in value:
            if isinstance(entry, np.ma.MaskedArray | list | tuple):
                _refuse_masked(entry, name)


def real_part(array: NDArray[np.generic], name: str) -> NDArray[np.generic]:
    """Return the array without imaginary parts, which must be zero: casting would drop them."""
    if array.dtype.kind == "O" and any(isinstance(x, complex | np.complex64) for x in array.flat):
        array = array.astype(complex)
    if array.dtype.kind == "c" and np.imag(array).any():
        raise TypeError(f"{name} must be real, not complex")
    return np.real(array) if array.dtype.kind == "c" else array


def finite_array(value: object, name: str) -> Array:
    """Return a new float array without NaN or infinity."""
    array = real_array(value, name)
    if np.isinf(array).any():
        raise ValueError(f"{name} must be finite, but contains an infinite value")
    return array


def bound_array(value: object, name: str, missing: float) -> Array:
    """Return lower or upper bounds, with `missing` in place of None."""
    _refuse_masked(value, name)
    try:
        entries = np.array(value, dtype=object)
    except ValueError:
        raise ControlDimension(f"{name} has rows of different lengths") from None
    filled = [missing if entry is None else entry for entry in entries.flat]
    bounds = real_array(filled, name, "; write None or inf for no bound")
    return bounds.reshape(entries.shape + bounds.shape[1:])


def one_state(value: object, signals: int | Sequence[str], name: str = "the state") -> Array:
    """Return one point, which may be a column, as a 1-D array. Given names, it reads labels too."""
    # A loop calls this at every sample, mostly with an array that needs no conversion.
    if type(value) is np.ndarray and value.dtype == float and value.ndim == 1:
        size = len(signals) if isinstance(signals, list) else signals
        if len(value) == size and math.isfinite(sum(value.tolist())):
            return value.copy()
    value, size = _unlabelled(value, signals, name)
    state = np.atleast_1d(finite_array(value, name))
    if state.shape not in ((size,), (size, 1)):
        raise ControlDimension(f"{name} must have shape ({size},), but has shape {state.shape}")
    return state.ravel()


def state_rows(value: object, signals: int | Sequence[str], name: str) -> Array:
    """Return one point or many as a 2-D array, one a row. It reads labels as `one_state` does."""
    value, size = _unlabelled(value, signals, name)
    states = np.atleast_1d(finite_array(value, name))
    if states.ndim > 2 or states.shape[-1] != size:
        raise ControlDimension(
            f"{name} must have shape ({size},) for one state or (count, {size}) for many, one "
            f"state a row, but has shape {states.shape}"
        )
    return states.reshape(-1, size)


def _unlabelled(value: object, signals: int | Sequence[str], name: str) -> tuple[object, int]:
    if isinstance(signals, Sequence):
        return in_order(value, signals, name, axis=1), len(signals)
    return value, signals


def in_order(value: object, labels: Sequence[str], name: str, axis: int = 0) -> object:
    """Return labelled values as an array in the order of the signals, and any others as they are.

    A dict, a pandas Series or either axis of a DataFrame is labelled if it names any of the
    signals, and must then name each of them once. `axis` is where the signals of a table or of a
    dict of sequences go: 0 where time is on the last axis, and 1 where each row is one point.
    """
    named = by_name(value, labels, name)
    if not isinstance(named, Mapping):
        return value
    check_labels(list(named), labels, name)
    ordered = real_array([real_array(named[label], name) for label in labels], name)
    return ordered.T if axis else ordered


def as_matrix(value: object, rows: Sequence[str], columns: Sequence[str], name: str) -> object:
    """Return a DataFrame with each axis that names any of its signals in their order.

    The names of the rows may be on either axis, as for `in_order`, which reads any other value.
    """
    table: Any = value
    if not hasattr(table, "columns"):
        return in_order(value, rows, name)
    if not set(table.index) & set(rows) and set(table.columns) & set(rows):
        table = table.T
    for axis, labels in enumerate((rows, columns)):
        keys = list(table.axes[axis])
        if set(keys) & set(labels):
            check_labels(keys, labels, name)
            table = table.take([keys.index(label) for label in labels], axis=axis)
    return table.to_numpy()


def check_labels(keys: list[str], labels: Sequence[str], name: str) -> None:
    """Raise unless the keys name each of the signals once, and no other."""
    if len(keys) != len(labels) or set(keys) != set(labels):
        raise ValueError(
            f"{name} is labelled {keys!r:.200}, but needs one value for each of the signals "
            f"{list(labels)!r:.200}, and for no other"
        )


def count_of(value: object, labels: Sequence[str], name: str, column: bool = False) -> int:
    """Return how many signals one point, or each row of points, has. A `column` is one point."""
    named = by_name(value, labels, name)
    if isinstance(named, Mapping):
        return len(named)
    shape = np.atleast_1d(finite_array(value, name)).shape
    return shape[0] if column and shape[1:] == (1,) else shape[-1]


def by_name(value: object, labels: Sequence[str], name: str) -> object:
    """Return a pandas Series or DataFrame that names any of the signals as a dict by its labels.

    Anything else comes back as it is. A DataFrame may have the names on either axis.
    """
    if not hasattr(value, "iloc"):
        return value
    table: Any = value
    for place, keys in reversed(list(enumerate(map(list, table.axes)))):
        if any(isinstance(key, str) and key in labels for key in keys):
            if len(set(keys)) < len(keys):
                raise ValueError(f"{name} has some label twice: {keys!r:.200}")
            return dict(zip(keys, np.moveaxis(table.to_numpy(), place, 0), strict=True))
    return value


def is_number(value: object) -> TypeGuard[Real]:
    """Tell whether this is one real number, which a bool or a timedelta is not."""
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def whole_number(value: object, name: str, least: int, most: int) -> int:
    """Return an integer in the given range."""
    if not is_number(value) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, but got {value!r:.80}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must be from {least} to {most}, but is {value}")
    return int(value)


def fraction(value: object, name: str) -> float:
    """Return a number from 0 to 1."""
    if not is_number(value):
        raise TypeError(f"{name} must be a number from 0 to 1, but got {value!r:.80}")
    if value < 0 or not value <= 1:
        raise ValueError(f"{name} must be from 0 to 1, but is {value}")
    return float(value)


def flag(value: object, name: str) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but got {value!r:.80}")
    return bool(value)


def choice(value: object, name: str, options: Sequence[str]) -> str:
    """Return one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}; use one of {', '.join(map(repr, options))}")
    return value


def signal_indices(chosen: object, labels: Sequence[str], name: str) -> list[int]:
    """Return the places of some different signals, given by index, by name or as a slice."""
    listed = [chosen]
    with suppress(TypeError, ValueError):  # Anything else counts as one unknown signal, below.
        if isinstance(chosen, slice):
            listed = list(range(len(labels))[chosen])
        elif isinstance(chosen, np.ndarray):
            listed = np.atleast_1d(chosen).tolist()
        elif isinstance(chosen, Iterable) and not isinstance(chosen, str | bytes):
            listed = list(islice(chosen, len(labels) + 1))
    indices = []
    for each in listed:
        if (
            is_number(each)
            and isinstance(each, Integral)
            and -len(labels) <= int(each) < len(labels)
        ):
            indices.append(int(each) % len(labels))
        elif isinstance(each, str) and each in labels:
            indices.append(labels.index(each))
        else:
            raise ValueError(
                f"{name} names the unknown signal {each!r:.80}; the signals are {list(labels)}"
            )
    if not indices or len(set(indices)) < len(indices):
        raise ValueError(f"{name} must name at least one signal, and none twice")
    return indices


def frozen(array: NDArray[_Entry]) -> NDArray[_Entry]:
    """Return a read-only copy, so that a caller cannot edit what was certified."""
    copy = array.copy()
    copy.flags.writeable = False
    return copy.view()  # A view of a locked array cannot be unlocked.


def lengths(rows: Array) -> Array:
    """Return each row's length, with 1 for a row of zeros, so that it can divide."""
    length = np.hypot.reduce(rows, axis=-1, initial=0.0)  # Squares would overflow.
    return np.where(length > 0, length, 1.0)


def filled(rows: Array, value: float = 0.0) -> Array:
    """C has no empty arrays, so a row that never binds stands in for none."""
    return rows if len(rows) else np.full((1, *rows.shape[1:]), value)


def each_signal(value: object, labels: Sequence[str], name: str, default: float) -> Array:
    """Return a number that is not negative for each signal, from one number, a list or a dict."""
    value = by_name(value, labels, name)
    if isinstance(value, Mapping):
        given = (
            dict(zip(signal_indices(list(value), labels, name), value.values(), strict=True))
            if value
            else {}
        )
        value = [given.get(index) for index in range(len(labels))]
    values = bound_array(value, name, np.inf)
    if values.shape not in ((), (len(labels),)):
        raise ControlDimension(
            f"{name} needs one number, or one for each of {list(labels)}, but has shape "
            f"{values.shape}"
        )
    is_left_out = np.array([each is None for each in np.asarray(value, object).flat])
    values = np.broadcast_to(values, len(labels))
    for index in np.flatnonzero((values < 0) | (np.isinf(values) & ~is_left_out)).tolist():
        raise ValueError(
            f"{name} of {labels[index]} must be finite and not negative, but is {values[index]:g}; "
            f"give {abs(values[index]) if np.isfinite(values[index]) else 1:g}, for example"
        )
    return np.where(is_left_out, default, values)


def readings_of(value: object, labels: Sequence[str], name: str) -> Array:
    """Return one reading of each signal. NaN, None, a mask or a name left out gives NaN."""
    if type(value) is np.ndarray and value.dtype == float and value.shape == (len(labels),):
        return value.copy()
    named = {} if value is None else by_name(value, labels, name)
    if isinstance(named, Mapping):
        for unknown in named.keys() - set(labels):
            raise ValueError(
                f"{name} names the unknown signal {unknown!r:.80}; the signals are {list(labels)}"
            )
        named = [named.get(label) for label in labels]
    try:
        array: NDArray[np.generic] = np.ma.asarray(named)
        values = np.where(
            np.ma.getmaskarray(array), np.nan, real_part(np.ma.getdata(array), name).astype(float)
        )
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must hold numbers, or None for no reading, but is {value!r:.80}"
        ) from None
    if values.size != len(labels) or values.shape[1:] not in ((), (1,)):
        raise ControlDimension(
            f"{name} needs one reading for each of {list(labels)}, but has shape {values.shape}"
        )
    return values.ravel()


def is_within(values: Array, lower: Array, upper: Array) -> bool:
    """Tell whether a few values keep their bounds, in a fraction of the time that NumPy takes."""
    listed = values.tolist()
    return all(map(le, lower.tolist(), listed)) and all(map(le, listed, upper.tolist()))
