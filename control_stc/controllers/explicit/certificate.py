"""The certificate of an explicit controller's tables, which believes nothing but the plant."""

import numpy as np

from ...arrays import Array
from ...fileformat.limits import check_work
from ...fileformat.proof import ROUNDING, TOLERANCE, refuse
from ...geometry.hull import largest_products
from ...sets.polytope import PolytopeSet
from ..options import Options
from ..problem.holds import Hold, proved_holds
from ..problem.statement import factor_cap
from .shells import Mapping, shell_terms


def prove_mapping(domain: PolytopeSet, options: Options, mapping: Mapping) -> None:
    """Raise unless every entry of the tables solves Problem 2. By convexity, their blends do."""
    holds = proved_holds(domain, options.max_interval)
    check_work(_table_work(domain, mapping), "the table")
    ends = _Ends(domain)
    for shell, level in enumerate(mapping.levels):
        interval, stated = int(mapping.intervals[shell]), mapping.contractions[shell]
        if interval > len(holds):
            refuse(
                f"shell {shell} holds its input for {interval} samples, but the plant amplifies "
                f"rounding errors or disturbances too much beyond {len(holds)}"
            )
        needed = factor_cap(domain, options.steps(interval, domain.step.length), level, level)
        if not stated <= needed + TOLERANCE:
            refuse(f"shell {shell} has the contraction {stated:.10g}, but needs {needed:.10g}")
        factor = _shell_factor(domain, mapping, shell, holds[:interval], ends)
        if not factor <= stated + TOLERANCE:
            refuse(
                f"the inputs of shell {shell} give the contraction {factor:.10g}, not the stated "
                f"{stated:.10g}"
            )


class _Ends:
    """Finds the worst gauge at the end of a hold, and remembers those that cost an LP."""

    def __init__(self, domain: PolytopeSet) -> None:
        self._domain = domain
        self._known: dict[bytes, float] = {}

    def worst(self, points: Array, margin: Array) -> float:
        if self._domain.facets is not None:
            return float((largest_products(self._domain.facets, points) + margin).max())
        for point in points:  # Shells often share an interval, and most of its inputs.
            if point.tobytes() not in self._known:
                self._known[point.tobytes()] = self._domain.gauge(point)
        return max(self._known[point.tobytes()] for point in points) + margin.item()


def _shell_factor(
    domain: PolytopeSet, mapping: Mapping, shell: int, holds: list[Hold], ends: _Ends
) -> float:
    """Check that a shell's inputs keep U, and X at every step, and return their contraction."""
    model = domain.model
    points, level, disturbance_scale = shell_terms(domain, mapping.levels, shell)
    if len(holds) == domain.step.length:  # The domain's certificate ends at 1.
        level = min(level, 1.0)
    inputs = mapping.inputs[shell, : len(points)]
    over = level * largest_products(model.input_rows, inputs).max(initial=0.0) - 1
    if not over <= TOLERANCE:
        refuse(f"an input of shell {shell} passes the input constraints")
    # An input is cut to its limits before it is sent, and a longer hold amplifies that cut.
    cut = max(over - ROUNDING, 0.0) * np.abs(inputs).max(axis=0) * (len(holds) > domain.step.length)

    pairs = np.hstack([points, inputs])
    for step, hold in enumerate(holds, start=1):
        error_bound = domain.axis_gauges @ np.abs(hold.from_input) @ cut
        # The design may spend the other half of the rounding's margin on its solver.
        rounding = hold.rounding / 2
        used = (
            level
            * (
                largest_products(hold.rows, pairs)
                + hold.tightening * disturbance_scale
                + error_bound
            )
            + rounding
        )
        if not used.max(initial=0.0) <= 1 + TOLERANCE:
            limit = model.plant.sample_limit_name(int(used.argmax()))
            refuse(f"an input of shell {shell} breaks the limit {limit} after {step} samples")
    states = points @ hold.from_state.T + inputs @ hold.from_input.T
    return (
        ends.worst(states, hold.margin * disturbance_scale)
        + error_bound
        + rounding * (disturbance_scale or 1.0)
    )


def _table_work(domain: PolytopeSet, mapping: Mapping) -> float:
    """Return the work of checking the tables, in which a repeated entry costs no second LP."""
    model, ends = domain.model, mapping.inputs[..., 0].size
    steps = float(mapping.intervals.sum()) * len(domain.vertices)
    work = (
        steps * (model.state_rows.size + model.mixed_rows.size + model.A.size)
        + ends * model.input_rows.size
    )
    if domain.facets is None:
        same_input = (np.diff(mapping.inputs, axis=0) == 0).all(axis=2)
        ends -= int(same_input[np.diff(mapping.intervals) == 0].sum())
    return work + ends * domain.gauge_work
