"""Recovery: outside the domain the same schedules compete, with soft limits on the state.

The limits on the inputs and their rates stay hard. Nothing is guaranteed, so no hold is checked.
"""

import numpy as np

from .. import tolerances
from ..arrays import Array, Mask
from ..model.scaled import Model
from .first_hold import FirstHolds, Outcome
from .search import ScheduleSearch
from .soft import WeightedRows

#: Passing a limit by its whole distance costs, at each sample, this many times the value of a state
#: that is one unit from the set point.
DEARNESS = 100.0

#: The bound of a row that does not apply.
_NO_BOUND = 1e30


def input_rows(model: Model) -> Mask:
    """Return which rows of a `Sample` stay hard: those on the inputs alone, as rate limits are."""
    on_inputs = ~model.mixed_rows[:, : model.plant.own_states].any(axis=1)
    return np.append(on_inputs, np.zeros(len(model.state_rows), bool))


def softened_limits(model: Model, weight: float) -> WeightedRows:
    """Return the other limits as soft rows, which share one slack."""
    rows = np.vstack([model.mixed_rows, np.pad(model.state_rows, ((0, 0), (0, model.ninputs)))])
    rows, root = rows[~input_rows(model)], np.sqrt(weight)
    return WeightedRows(root * rows, np.full(len(rows), root), np.zeros(len(rows), np.intp))


class InputsOnly:
    """The constraints on a first hold in recovery, in the place of a `FirstHold`."""

    def __init__(self, first: FirstHolds, state: Array, centre: Array) -> None:
        n, self._model = len(state), first.region.model
        self.centre, self.barred = centre, set[int]()
        self.level = max(float(np.abs(state - centre[:n]).max()), 1.0)
        self.state = (state - centre[:n]) / self.level
        # The input changes only at the first sample, so that sample has all the rate limits.
        hard = np.append(np.ones(first.input_count, bool), input_rows(self._model))
        rows = first.rows[: len(hard)][hard]
        self._rows = rows[:, n:], (1 - rows.dot(np.append(state, centre[n:]))) / self.level

    def rows(self, interval: int) -> tuple[Array, Array]:
        return self._rows

    def offers(self, interval: int) -> bool:
        return True

    def propose(self, interval: int, held: Array) -> Outcome:
        excess = (self._rows[0].dot(held) - self._rows[1]).max(initial=0.0)
        return Outcome(held, np.inf if excess <= tolerances.SLACK else None)

    def later_bounds(self, search: ScheduleSearch) -> Array:
        """Return the bounds of the later holds' rows, of which only the hard ones apply."""
        later, inputs = search.later, search.first.input_count
        hard = np.append(np.ones(inputs, bool), np.tile(input_rows(self._model), len(later.checks)))
        bounds = np.where(hard, later.limit_bounds(self.centre, 1 / self.level), _NO_BOUND)
        return np.tile(bounds, (search.table.most_holds - 1, 1))
