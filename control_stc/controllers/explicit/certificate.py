"""The proof that a loaded explicit controller's tables keep the guarantee for its plant."""

import numpy as np

from ...fileformat.limits import check_work
from ...fileformat.proof import TOLERANCE, refuse
from ...geometry.hull import largest_products
from ...sets.polytope import PolytopeSet
from ...tolerances import SUM_ROUNDING
from ..options import Options
from ..problem.holds import Hold, proved_holds
from ..problem.statement import factor_cap
from .shells import ShellMapping, shell_terms


def prove_mapping(domain: PolytopeSet, options: Options, mapping: ShellMapping) -> None:
    """Raise unless every entry is feasible for Problem 2. Their convex combinations then are."""
    holds = proved_holds(domain, options.max_interval)
    check_work(_table_work(domain, mapping), "the table")
    gauges: dict[bytes, float] = {}  # Shells often share an interval, and most of its inputs.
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
        factor = _shell_factor(domain, mapping, shell, holds[:interval], gauges)
        if not factor <= stated + TOLERANCE:
            refuse(
                f"the inputs of shell {shell} give the contraction {factor:.10g}, not the stated "
                f"{stated:.10g}"
            )


def _shell_factor(
    domain: PolytopeSet,
    mapping: ShellMapping,
    shell: int,
    holds: list[Hold],
    gauges: dict[bytes, float],
) -> float:
    """Check that a shell's inputs keep U, and X at every step, and return their contraction."""
    model = domain.model
    points, level, disturbance_scale = shell_terms(domain, mapping.levels, shell)
    if len(holds) == domain.step.length:  # The domain's certificate covers gauges up to 1 only.
        level = min(level, 1.0)
    inputs = mapping.inputs[shell, : len(points)]
    over = level * largest_products(model.input_rows, inputs).max(initial=0.0) - 1
    if not over <= TOLERANCE:
        refuse(f"an input of shell {shell} passes the input constraints")
    # An input is clipped to its limits before it is sent, and a longer hold amplifies the change.
    is_longer = len(holds) > domain.step.length
    clipped = max(over - SUM_ROUNDING, 0.0) * np.abs(inputs).max(axis=0) * is_longer

    pairs = np.hstack([points, inputs])
    for step, hold in enumerate(holds, start=1):
        error_bound = domain.axis_gauges @ np.abs(hold.from_input) @ clipped
        # The design tightened the rows by a margin for rounding. Its solver's error may have used
        # half of that margin, so only the other half is required here.
        rounding = hold.rounding / 2
        worst = largest_products(hold.rows, pairs) + hold.tightening * disturbance_scale
        used = level * (worst + error_bound) + rounding
        if not used.max(initial=0.0) <= 1 + TOLERANCE:
            limit = model.plant.sample_limit_name(int(used.argmax()))
            refuse(f"an input of shell {shell} breaks the limit {limit} after {step} samples")
    states = points @ hold.from_state.T + inputs @ hold.from_input.T
    factor = domain.largest_level(states, hold.margin * disturbance_scale, gauges)
    return factor + error_bound + rounding * (disturbance_scale or 1.0)


def _table_work(domain: PolytopeSet, mapping: ShellMapping) -> float:
    """Return the work of checking the tables, in which a repeated entry costs no second LP."""
    model, ends = domain.model, mapping.inputs[..., 0].size
    steps = float(mapping.intervals.sum()) * len(domain.vertices)
    work = steps * (model.state_rows.size + model.mixed_rows.size + model.A.size)
    work += ends * model.input_rows.size
    if domain.gauge_is_lp:
        same_input = (np.diff(mapping.inputs, axis=0) == 0).all(axis=2)
        ends -= int(same_input[np.diff(mapping.intervals) == 0].sum())
    return work + ends * domain.gauge_work
