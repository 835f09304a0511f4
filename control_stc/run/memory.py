"""What a run of `mpc` remembers: where it stands, its last decision, and both as plain numbers."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any, Literal, NamedTuple

import numpy as np

from ..arrays import Array
from ..search.messages import Promise, Reference


class Standing(IntEnum):
    """What a run can rely on. Only from GUARANTEED may a decision build on the last promise."""

    #: There has been no decision yet.
    FRESH = 0
    #: The hold meets Problem 1, and every measurement since has agreed with its prediction.
    GUARANTEED = 1
    #: The hold meets Problem 1, but a measurement could not be checked, or the inputs under way
    #: can break a limit.
    DOUBTED = 2
    #: An error has passed the declared bounds, or a transmission that was asked for was left out.
    #: The sensor may wake at once.
    SURPRISED = 3
    #: The hold heads back from outside the domain.
    RECOVERING = 4
    #: The decision was lost, and the old input acts until the next try.
    UNDELIVERED = 5
    #: The measurement was not finite, and the resting input acts until the next try.
    BLIND = 6

    def after(self, event: Literal["doubt", "surprise", "loss", "proof"]) -> "Standing":
        """Return the standing after an event between two decisions."""
        following, affected = _EVENTS[event]
        return following if self in affected else self


#: By event, the standing that follows, and those that it follows from. A decision sets it anew.
_EVENTS = {
    "doubt": (Standing.DOUBTED, {Standing.GUARANTEED}),
    "surprise": (Standing.SURPRISED, {Standing.GUARANTEED, Standing.DOUBTED}),
    "loss": (Standing.UNDELIVERED, set(Standing) - {Standing.FRESH, Standing.BLIND}),
    "proof": (Standing.GUARANTEED, {Standing.DOUBTED, Standing.SURPRISED}),
}


class LastDecision(NamedTuple):
    """What the sensor keeps of the last `SensorRequest` and its `ControllerReply`."""

    input: Array
    interval: int
    period: int
    then_wake: bool
    timetable: int
    price: float
    promise: Promise
    effective: Array
    centre: Reference
    load_gain: Array
    setpoints: Array
    forecast: Array


def pack(run: object, names: Sequence[str]) -> Array:
    """Return the named attributes, which are numbers, arrays or named tuples, as one vector."""
    return np.concatenate([part for name in names for part in _flattened(getattr(run, name))])


def unpack(run: object, names: Sequence[str], numbers: Array) -> None:
    """Set the named attributes from what `pack` returned. Their present values give the shapes."""
    values = iter(numbers.tolist())
    for name in names:
        setattr(run, name, _rebuilt(getattr(run, name), values))


def _flattened(value: object) -> Iterator[Array]:
    if isinstance(value, tuple):
        for part in value:
            yield from _flattened(part)
    else:
        yield np.nan_to_num(np.asarray(value, float)).ravel()


def _rebuilt(like: Any, values: Iterator[float]) -> Any:  # noqa: ANN401
    """Return something with the type and the shape of `like`, filled with the next values."""
    if isinstance(like, tuple):
        return type(like)(*(_rebuilt(part, values) for part in like))
    if isinstance(like, np.ndarray):
        return np.fromiter(values, float, like.size).reshape(like.shape).astype(like.dtype)
    return type(like)(next(values))
