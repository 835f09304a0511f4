"""Signals as users give them, with time on the last axis, turned into one time point a row."""

from collections.abc import Mapping

import numpy as np
from control import ControlDimension, OperatingPoint

from ..arrays import Array, Mask, finite_array, signal_indices


def series(name: str, signal: Array, size: int, count: int, spared: int = 0) -> Array:
    """Return a signal of `size` entries. The last `spared` of them are 0 unless given."""
    if signal.shape == (size, count):
        return signal.T
    own = size - spared
    if signal.ndim and signal.shape != (own, count) and (own, signal.shape) != (1, (count,)):
        raise ControlDimension(
            f"{name} must be a number or have shape ({own}, {count}), one row a signal and one "
            f"column a time point (the reverse with transpose=True), but has shape {signal.shape}"
        )
    rows = np.broadcast_to(signal, (own, count)).T
    return np.pad(rows, ((0, 0), (0, spared))) if spared else rows


def refuse_operating_point(setpoint: object) -> None:
    """Raise for the form of a set point that only a design takes."""
    if isinstance(setpoint, OperatingPoint):
        raise TypeError(
            "a set point that moves is given by the tracked outputs, not as an OperatingPoint; "
            "give their values in its `outputs`, or None for the design's set point"
        )


def tracked_places(setpoint: Mapping[str, object], labels: list[str]) -> list[int]:
    """Return the places, among the tracked outputs, of those that a set point names."""
    try:
        return signal_indices(list(setpoint), labels, "setpoint")
    except ValueError as error:
        raise ValueError(f"{error}. It may name only the design's tracked_outputs.") from None


def setpoint_rows(given: object, labels: list[str], transpose: bool) -> dict[str, Array]:
    """Return, by name, the number or the row that is wanted of each output that is not free."""
    refuse_operating_point(given)
    if isinstance(given, Mapping):
        places = tracked_places(given, labels)
        return {
            labels[place]: finite_array(row, f"the setpoint of {labels[place]}")
            for place, row in zip(places, given.values(), strict=True)
        }
    signal = finite_array(given, "setpoint")
    signal = signal.T if transpose else signal
    if not signal.ndim or (signal.ndim == 1 and len(labels) == 1 < len(signal)):
        return dict.fromkeys(labels, signal)
    if signal.ndim > 2 or len(signal) != len(labels):
        raise ControlDimension(
            f"setpoint needs a value or a row for each of the tracked outputs {labels}, with one "
            f"column a time point (the reverse with transpose=True), but has shape {signal.shape}"
        )
    return dict(zip(labels, signal, strict=True))


def setpoint_series(rows: dict[str, Array], labels: list[str], count: int) -> Array:
    """Return the set points, with NaN for the outputs that are free."""
    wanted = np.full((count, len(labels)), np.nan)
    for label, row in rows.items():
        wanted[:, [labels.index(label)]] = series(f"the setpoint of {label}", row, 1, count)
    return wanted


def losses(signal: Array, count: int) -> Mask:
    """Return whether an exchange fails at each time point."""
    if not np.isin(signal, (0, 1)).all():
        raise ValueError(
            "lost must be True or False for each time point; for the samples in a list, use "
            "np.isin(np.arange(count), samples)"
        )
    return series("lost", signal, 1, count)[:, 0] != 0
