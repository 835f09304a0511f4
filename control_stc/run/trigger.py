"""The event trigger: the few matrix products by which a sensor decides whether to transmit."""

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..learning.loads import Loads
from ..problem.holds import Hold
from ..search.messages import Promise, Reference
from ..search.soft import WeightedRows
from ..sets.region import Region

#: A soft limit is watched this share of the longest planned hold ahead.
_SOFT_LOOKAHEAD = 0.25


class SafetyTests:
    """The tests on which the guarantee rests. They never use an estimate of the load.

    They use a polytope I inside the domain, and ``Ψ(p) <= Ψ(c) + Ψ_I(p - c)`` for c = 0 and for a
    multiple of the witness. A test that fails when it need not only costs a transmission.
    """

    def __init__(self, region: Region, sample: Hold) -> None:
        model = region.model
        self.facets, self.is_exact = region.inner_facets, bool(len(region.known_facets))
        #: The limits over one sample are ``limits @ [z; v] <= bounds``.
        self.limits, self.bounds = sample.rows, 1 - sample.tightening
        self.step = np.hstack([sample.from_state, sample.from_input])
        #: How far along each facet the next measurement can be from its prediction.
        self.margins = sum(
            part.support(self.facets)
            for part in (model.disturbance, model.noise.mapped(-model.A), model.noise)
        )

    def holds(self, state: Array, promise: Promise, margins: Array | float = 0.0) -> bool:
        """Tell whether a state, with these margins, is shown to lie in the promised level set."""
        level, anchor, witness, witness_gauge = promise
        point = state if level == 1 else state - (1 - level) * anchor
        reach = self.facets.dot(point) + margins
        if reach.item(reach.argmax()) <= level + tolerances.ACCEPTED:
            return True
        if self.is_exact:
            return False
        # The second try is about c = level * witness, whose gauge is known exactly.
        reach -= level * self.facets.dot(witness)
        return reach.item(reach.argmax()) <= level * (1 - witness_gauge) + tolerances.ACCEPTED

    def keeps_limits(self, pair: Array) -> bool:
        """Tell whether the state and the held input keep the limits for one more sample."""
        excess = self.limits.dot(pair) - self.bounds
        return not len(excess) or excess.item(excess.argmax()) <= tolerances.ACCEPTED

    def may_sleep_on(self, pair: Array, promise: Promise) -> bool:
        """Tell whether the held input meets Problem 1's constraints for a hold of one sample."""
        return self.keeps_limits(pair) and self.holds(self.step.dot(pair), promise, self.margins)


class SoftWatch:
    """The regret of a soft limit that a surprise is about to break.

    `Regret` alone would miss that for a signal which Q does not weigh.
    """

    def __init__(
        self,
        soft: WeightedRows,
        holds: list[Hold],
        loads: Loads,
        input_box: tuple[Array, Array],
        shortest: int,
    ) -> None:
        ahead = max(shortest, round(_SOFT_LOOKAHEAD * len(holds)))
        hold, n = holds[ahead - 1], len(loads.bias)
        pushed = sum((each.from_state for each in holds[: ahead - 1]), np.eye(n)) @ loads.on_state
        rows = soft.rows[:, :n]
        #: The soft rows so many samples ahead, for the state, the held input and the loads.
        self.on_state, self.on_loads = rows @ hold.from_state, rows @ (pushed + loads.bias)
        self.on_input, self.bounds = rows @ hold.from_input + soft.rows[:, n:], soft.bounds
        self._lower, self._upper = input_box

    def rate(self, now: Reference, planned: Reference) -> float:
        """Return the cost of the excess beyond the planned one, where an input can reduce it."""
        excess = self._excess(now)
        if not excess.any():
            return 0.0
        can_fall, can_rise = now.input > self._lower, now.input < self._upper
        helps = (self.on_input > 0).dot(can_fall) | (self.on_input < 0).dot(can_rise)
        return float(np.square((excess - self._excess(planned)).clip(0.0)).dot(helps))

    def _excess(self, point: Reference) -> Array:
        values = self.on_state.dot(point.state) + self.on_input.dot(point.input)
        return np.maximum(values + self.on_loads.dot(point.loads) - self.bounds, 0.0)
