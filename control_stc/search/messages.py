"""What a run and the search send each other, and the regret by which both judge an input."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..problem.law import Decision
from .riccati import Stage

#: The weight of what a silence has cost so far. This and the next two numbers gave the least totals
#: in the benchmark of a loop's working life.
PAST_WEIGHT = 0.4

#: The present regret is taken to go on for this share of the steady period.
LOOKAHEAD = 0.15

#: For that purpose, the steady period counts as at most this many samples.
LONGEST_LOOKAHEAD = 6

#: A change of a measured load is known, not guessed, so it is taken to last this many samples.
MEASURED_LOOKAHEAD = 100.0


class Promise(NamedTuple):
    """The level set S_t in which a hold must end, and one point whose gauge is known.

    A point p lies in S_t if ``p - (1 - t) * anchor`` lies in t times the domain. Here t is the
    `level`, and the `anchor` is the target's state. The `witness` is the measurement that was sent.
    """

    level: float
    anchor: Array
    witness: Array
    witness_gauge: float


class Reference(NamedTuple):
    """A state, an input and loads that go together, from which the regret measures a surprise."""

    state: Array
    input: Array
    loads: Array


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
    held, gains : array
        The scaled input that is being held, and the learnt factor on the effect of a change of it.
    """

    state: Array
    setpoints: Array
    forecast: Array
    loads: Array
    timetable: int
    level: float
    price: float
    held: Array
    gains: Array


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
    effective : array
        The scaled input that would do on the model, under the request's loads, what this one does.
    centre, load_gain
        The cost's centre for the present loads, and what the steady LQR adds for a change of them.
    """

    decision: Decision
    period: int
    then_wake: bool
    is_safe: bool
    price: float
    promise: Promise
    effective: Array
    centre: Reference
    load_gain: Array
    gauge: float
    setpoint_gauge: float
    caution: Warning | None


class Regret:
    """What one more sample of silence costs, for the steady LQR of one timetable.

    If that LQR would change the held input by δ, a whole period J without the change costs δᵀHδ.
    """

    def __init__(self, steady: Stage, input_box: tuple[Array, Array]) -> None:
        self.gain, self.period, (self._lower, self._upper) = steady.gain, steady.period, input_box
        self.root = np.linalg.inv(steady.correction) / np.sqrt(steady.period)

    def load_gain(self, shift: Array) -> Array:
        """Return what the LQR adds to the input for each load, given how each shifts its centre."""
        n = self.gain.shape[1]
        return shift[n:] - self.gain.dot(shift[:n])

    def rate(self, change: Array) -> float:
        """Return δᵀHδ / J."""
        weighted = self.root.dot(change)
        return float(weighted.dot(weighted))

    def weighed(self, total: float, rate: float, measured_rate: float) -> float:
        """Return what is compared with the price: the regret so far, and that which is foreseen."""
        foreseen = LOOKAHEAD * min(self.period, LONGEST_LOOKAHEAD) * rate
        return PAST_WEIGHT * total + foreseen + MEASURED_LOOKAHEAD * measured_rate

    def of(self, wanted: Array, held: Array) -> float:
        """Return the rate for an input that the LQR wants, as far as its limits allow it."""
        return self.rate(np.minimum(np.maximum(wanted, self._lower), self._upper) - held)
