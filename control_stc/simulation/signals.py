"""Signals as users give them, with time on the last axis, turned into one time point a row."""

from collections.abc import Mapping

import numpy as np
from control import ControlDimension, OperatingPoint

from ..arrays import Array, Mask, by_name, finite_array, signal_indices

#: A signal as it was given: one array, or a number or a row for each entry that was named.
Signal = Array | dict[str, Array]


def read_signal(given: object, labels: list[str], name: str, transpose: bool) -> Signal:
    """Return a signal with time on its last axis. None names no entry."""
    given = {} if given is None else by_name(given, labels, name)
    if isinstance(given, Mapping):
        places = signal_indices(list(given), labels, name) if given else []
        return _named_rows(given, places, labels, name)
    signal = finite_array(given, name)
    return signal.T if transpose else signal


def _named_rows(
    given: Mapping[str, object], places: list[int], labels: list[str], name: str
) -> dict[str, Array]:
    return {
        labels[place]: finite_array(row, f"{name} of {labels[place]}")
        for place, row in zip(places, given.values(), strict=True)
    }


def time_lengths(signal: Signal) -> list[int]:
    """Return the number of time points in each part of a signal that is not a constant."""
    parts = signal.values() if isinstance(signal, dict) else [signal]
    return [part.shape[-1] for part in parts if part.ndim]


def series(
    name: str,
    signal: Signal,
    labels: list[str],
    count: int,
    default: Array | float = 0.0,
    optional: int = 0,
) -> Array:
    """Return a signal with one time point a row.

    Entries that a dict does not name are `default`. An array may leave out the last `optional`
    entries, which are then 0.
    """
    size, own = len(labels), len(labels) - optional
    if isinstance(signal, dict):
        rows = np.full((count, size), default, float)
        for label, row in signal.items():
            rows[:, [labels.index(label)]] = series(f"{name} of {label}", row, [label], count)
        return rows
    if signal.shape == (size, count):
        return signal.T
    if signal.ndim and signal.shape != (own, count) and (own, signal.shape) != (1, (count,)):
        raise ControlDimension(
            f"{name} must be a number or have shape ({own}, {count}), one row a signal and one "
            f"column a time point (the reverse with transpose=True), but has shape {signal.shape}"
        )
    rows = np.broadcast_to(signal, (own, count)).T
    return np.pad(rows, ((0, 0), (0, optional))) if optional else rows


def refuse_operating_point(setpoint: object) -> None:
    """Raise for the form of a set point that only a design takes."""
    if isinstance(setpoint, OperatingPoint):
        raise TypeError(
            "a set point that moves is given by the tracked outputs, not as an OperatingPoint; "
            "give their values in its `outputs`, or None for the design's set point. For mpc, a "
            "dict by name may give inputs too."
        )


def setpoint_labels(setpoint: object, tracked: list[str], inputs: list[str]) -> list[str]:
    """Return the signals of a set point: the tracked outputs, and the inputs if it names any."""
    named = by_name(setpoint, tracked + inputs, "setpoint")
    has_inputs = isinstance(named, Mapping) and {*named} & {*inputs} - {*tracked}
    return tracked + inputs if has_inputs else tracked


def tracked_places(setpoint: Mapping[str, object], labels: list[str]) -> list[int]:
    """Return the places, among the tracked outputs, of those that a set point names."""
    try:
        return signal_indices(list(setpoint), labels, "setpoint")
    except ValueError as error:
        raise ValueError(f"{error}. Outputs must be among the design's tracked_outputs.") from None


def setpoint_rows(given: object, labels: list[str], transpose: bool) -> dict[str, Array]:
    """Return, by name, the number or the row that is wanted of each output that is not free."""
    refuse_operating_point(given)
    given = by_name(given, labels, "setpoint")
    if isinstance(given, Mapping):
        return _named_rows(given, tracked_places(given, labels), labels, "the setpoint")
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


def flags(name: str, signal: Signal, labels: list[str], count: int) -> Mask:
    """Return a signal that says whether something is lost, with one time point a row."""
    parts = signal.values() if isinstance(signal, dict) else [signal]
    if not all(np.isin(part, (0, 1)).all() for part in parts):
        raise ValueError(
            f"{name} must be True or False for each time point; for the samples in a list, use "
            "np.isin(np.arange(count), samples)"
        )
    return series(name, signal, labels, count) != 0
