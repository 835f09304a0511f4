"""Bounds on the rounding errors of the C code in single precision.

They hold for every state in the domain. The end of each hold, and the limits after the shortest
hold, are tightened by them. The shortest hold's own limits cannot be, since on the boundary of the
domain there may be no slack in them. So those are the ones that can be passed, by `limit_excess`.
"""

import math

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..export.c_gauges import gauge_error
from ..export.c_observer import estimate_rounding
from ..export.c_text import FLOAT_ERROR, SINGLE, Precision
from .law import TriggeredLaw

#: The C code takes long sums in blocks of this many terms.
SUM_BLOCK = 32

#: The most by which a limit may be passed, as a share of its distance from the domain's centre.
MOST_EXCESS = 1e-4

#: A hold is not offered if rounding takes more than this share of a limit, or of the domain.
_MOST_TIGHTENING = 0.1

#: The signals' scales, and the scaled price, must lie within this factor of 1.
_RANGE = 1e9

#: An input with no limit stays within this many times its scale.
_LARGEST_INPUT = 4.0

_USE_DOUBLE = 'Use precision="double"'


def _sum_error(terms: int) -> float:
    """Return the relative error of an inner product, with the rounding of both of its factors."""
    return FLOAT_ERROR * (min(terms, SUM_BLOCK) / 2 + terms // SUM_BLOCK + 4)


class Rounding:
    """The errors of one law's signals, and what its holds make of them.

    Attributes
    ----------
    whole_error, whole_reach : array
        In the user's units, the error of the whole state followed by the input, and how far those
        signals can be from the domain's centre.
    limits, ends : array
        For holds of 1, 2, ... samples, the error in the limits at the last sample, and in the gauge
        of the next measurement.
    """

    def __init__(self, law: TriggeredLaw) -> None:
        self._law, region, model, channel = law, law.region, law.model, law.channel
        n, m = model.B.shape
        self._check_range()
        extents = np.array([[a @ region.furthest(side * a) for a in np.eye(n)] for side in (-1, 1)])
        inputs = np.minimum(model.input_extents / model.input_scale, _LARGEST_INPUT)
        #: The least and the largest [z; v].
        self._box = np.hstack([extents, inputs * [[-1], [1]]])
        self._reach = np.abs(self._box).max(axis=0)
        box, inputs = self._reach[:n], self._reach[n:]

        past = np.tile(inputs * model.input_scale, law.plant.delay + 1)
        self.whole_reach = np.append(channel.present_reach(box), past)
        self._origin = np.concatenate(channel.interior_point)
        # A signal is rounded. So are its origin and their difference, unless that origin is 0.
        self.whole_error = (
            FLOAT_ERROR * (np.abs(self._origin) + self.whole_reach) * (1 + (self._origin != 0))
        )
        observed = np.zeros(len(self._origin) - m)
        loads = _LARGEST_INPUT * law.loads.spreads[law.loads.measured]
        observed[: channel.own] = estimate_rounding(
            law.plant, self._origin, self.whole_reach, loads
        )
        self._is_gathered = observed.any()

        # An error of z has a part in proportion to z, and a part that stays when z is small.
        self._share = _sum_error(n + m) + 2 * FLOAT_ERROR
        fixed = 2 * FLOAT_ERROR * np.abs(self._origin)
        summed = self.whole_error[:-m] + _sum_error(len(observed)) * self.whole_reach[:-m]
        fixed = np.append(channel.prediction_error(summed, fixed[:-m]), fixed[-m:])
        observed = np.abs(channel.predictor.matrix) @ observed
        fixed /= np.append(model.state_scale, model.input_scale)
        fixed[n:] += SINGLE.tolerances["negligible"]
        observed = np.pad(observed / model.state_scale, (0, m))
        self._error = fixed + observed + self._share * self._reach

        self._gauge_error = gauge_error(region, self._reach, FLOAT_ERROR, _sum_error(n + m))
        offered = law.holds[: max(each.table.longest for each in law.plannings)]
        self.limits = np.array([self._limit_error(hold.rows, fixed + observed) for hold in offered])
        self.ends = np.array([self._end_error(region.axis_gauges, j) for j in range(len(offered))])
        # The estimate starts with no error, and the tightened ends keep it in the domain later.
        self._needed = max(self._limit_error(hold.rows, fixed) for hold in offered[: law.shortest])
        #: The error in the limits from the sample of a decision to the end of its shortest hold.
        present = self._limit_error(
            law.equilibria.limits[: len(model.state_rows)], fixed + observed
        )
        self._unseen = max(present, float(self.limits[: law.shortest].max()))

    @property
    def longest(self) -> int:
        """The longest hold that can be offered."""
        is_small = 2 * np.maximum(self.limits, self.ends) <= _MOST_TIGHTENING
        return max(int(np.append(is_small, False).argmin()), self._law.shortest)

    @property
    def allowance(self) -> float:
        """By how much the shortest hold may pass a limit as it is computed.

        That must cover the error of the computation, and is twice as much where it can be.
        """
        wanted = max(2 * self._needed, 3 * SINGLE.tolerances["accepted"])
        return max(min(wanted, MOST_EXCESS - self._unseen), self._needed)

    @property
    def limit_excess(self) -> float:
        """By how much it may truly pass a limit."""
        return self.allowance + self._unseen

    def precision(self) -> Precision:
        """Return the tolerances and the tightenings, or raise if floats cannot serve the design."""
        law, spare = self._law, 1 - self._law.region.contraction
        # A gauge that is a linear program is only found to within a gap.
        gap = (
            0.0 if len(law.region.known_facets) else min(SINGLE.tolerances["most_slack"], spare) / 8
        )
        # The check allows half of each tightening, so it is twice the error.
        accepted = self.allowance / 3
        ends = 2 * (self.ends + accepted + gap)
        limits = np.where(np.arange(len(self.limits)) < law.shortest, 0.0, 2 * self.limits)
        if not self.limit_excess <= MOST_EXCESS * (1 + FLOAT_ERROR):
            raise ValueError(
                f"single precision cannot serve this controller: rounding could pass a limit by "
                f"{self.limit_excess:.2g} of its distance, where {MOST_EXCESS:g} is the most that "
                f"is allowed. {self._cause()}"
            )
        if not (needed := 1.5 * ends[law.shortest - 1]) < spare:
            raise ValueError(
                f"single precision cannot serve this controller: rounding could raise the gauge by "
                f"{needed:.2g} over the shortest hold, which the contraction "
                f"{law.region.contraction:.10g} does not make up for. {self._cause(needed)}"
            )
        numbers = {
            "accepted": accepted,
            "broken": accepted / 2,
            "most_limit_leeway": 2 * accepted,
            "least_level": max(SINGLE.tolerances["least_level"], 1.25 * ends.max()),
        }
        if law.safety:
            slopes = np.abs(law.safety.facets).max(axis=0)
            numbers["sensor_tolerance"] = -self._end_error(slopes, 0)
        return SINGLE._replace(tolerances=SINGLE.tolerances | numbers, tightenings=(limits, ends))

    def prediction_error(self, rows: Array) -> Array:
        """Return the error in the own states less their prediction, rows @ [whole state; input]."""
        summed = _sum_error(len(self.whole_reach)) * self.whole_reach
        return self.whole_error[: len(rows)] + np.abs(rows) @ (self.whole_error + summed)

    def _limit_error(self, rows: Array, fixed: Array) -> float:
        """Return the largest error of these rows, where they are at their bounds.

        There the negative terms sum to less than the positive ones, which spares a limit that is
        much nearer than its opposite.
        """
        positive = np.maximum(rows * self._box[0], rows * self._box[1]).sum(axis=1)
        terms = np.minimum(np.abs(rows) @ self._reach, 2 * positive)
        return float((self._share * terms + np.abs(rows) @ fixed).max(initial=0.0))

    def _end_error(self, slopes: Array, index: int) -> float:
        """Return the error of a hold's end, in a gauge that is at most ``slopes @ abs(z)``."""
        hold, n = self._law.holds[index], len(slopes)
        end = np.abs(np.hstack([hold.from_state, hold.from_input])) @ self._error
        return float(slopes @ (end + self._error[:n]) + self._gauge_error)

    def _check_range(self) -> None:
        law = self._law
        scales = np.append(law.model.state_scale, law.model.input_scale)
        if not ((scales >= 1 / _RANGE) & (scales <= _RANGE)).all() or law.scaled_price > _RANGE**2:
            raise ValueError(
                "single precision cannot serve this controller: the size of a signal, or the price "
                f"beside the cost, is too far from 1 for a float. {_USE_DOUBLE}, or other units."
            )

    def _cause(self, needed: float | None = None) -> str:
        """Name what makes the rounding large, with its remedy."""
        law, plant = self._law, self._law.plant
        distances = np.abs(self._origin) / np.maximum(self.whole_reach, tolerances.TINY)
        if (most := distances.max()) > 10:
            label = [*plant.state_labels, *plant.input_labels][distances.argmax()]
            return (
                f"{label} lies {most:.3g} times further from zero than it can move. {_USE_DOUBLE}, "
                "or measure the signals from a point near the set point."
            )
        if needed is not None and needed < 0.1:
            digits = math.ceil(-math.log10(4 * needed))
            return f"{_USE_DOUBLE}, or design with contraction={round(1 - 4 * needed, digits)}."
        if self._is_gathered and self.limits[: law.shortest].max() > 2 * self._needed:
            return f"The observer is slow, and gathers rounding errors. {_USE_DOUBLE}."
        samples = law.shortest + law.channel.delay
        return (
            f"The plant amplifies rounding errors over the {samples} samples of its shortest hold "
            f"and its delay. {_USE_DOUBLE}."
        )
