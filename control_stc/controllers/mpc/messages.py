"""What the sensor and the controller send each other at a transmission."""

from typing import NamedTuple

from ...arrays import Array
from ..law import Decision
from .sensor.trigger import Promise, Reference


class SensorRequest(NamedTuple):
    """What the sensor sends.

    Attributes
    ----------
    state : array
        The whole measured state, in the user's units.
    setpoints, forecast : array
        The outputs' set points, and the measured loads, with a row for each known sample.
    loads : array
        The present loads, measured and learnt.
    timetable : int
        Which of the timetables suits the variance that has been learnt.
    level : float
        The level ℓ that the last hold promised, or 1 after a surprise or a new set point.
    price : float
        The scaled price of the last decision, or 0 where a new transient begins.
    """

    state: Array
    setpoints: Array
    forecast: Array
    loads: Array
    timetable: int
    level: float
    price: float


class ControllerReply(NamedTuple):
    """The decision, and what the sensor needs until the next.

    Attributes
    ----------
    period : int
        How long the input is planned to be held. The decision's interval is at most that.
    then_wake : bool
        Whether the plan counts on a transmission at the end of that period.
    is_safe : bool
        Whether the hold meets Problem 1's constraints, with its end in the promised level set.
    price : float
        The scaled price that it was decided for.
    centre, load_gain
        The cost's centre for the present loads, and what the steady LQR adds for a change of them.
    """

    decision: Decision
    period: int
    then_wake: bool
    is_safe: bool
    price: float
    promise: Promise
    centre: Reference
    load_gain: Array
    gauge: float
    setpoint_gauge: float
    caution: str | None
