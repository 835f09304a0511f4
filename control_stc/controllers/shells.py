"""Problem 2: each shell's interval, and the inputs at its vertices.

Problem 2 splits into one Problem 1 for each vertex, and its ε is their largest. So the vertices
solved so far bound an interval's reward from above, and most intervals are ruled out after a few.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices, finite_array, lengths, whole_number
from ..fileformat.fields import TOLERANCE, refuse
from ..fileformat.limits import check_work
from ..geometry.hull import largest_products, whitening
from ..lp.sweep import Sweep
from ..problem.acceptance import Scales
from ..problem.holds import Hold, proved_holds
from ..problem.law import Options
from ..problem.planner import Planner
from ..problem.statement import Parameters, factor_cap
from ..problem.two_stage import LEVEL_ROW, make_planner
from ..progress import Bar
from ..sets.polytope import PolytopeSet
from ..tolerances import MEMBERSHIP, SUM_ROUNDING

#: Most intervals are ruled out by their first few points. So on a large vertex set, this many are
#: solved one by one, and the rest in batches that end at these counts and at the last point.
_ONE_BY_ONE, _BATCH_ENDS = 12, (100, 500)

#: A design's time and memory grow in proportion to its shells. Far fewer than this are useful.
MOST_SHELLS = 1000


@dataclass(frozen=True, eq=False)
class ShellMapping:
    """The explicit controller's tables.

    Attributes
    ----------
    inputs : array
        By shell and point, the scaled input for a level of 1. The points are the domain's
        vertices and then its centre, whose input only the innermost robust shell uses.
    """

    levels: Array
    intervals: Indices
    contractions: Array
    inputs: Array


def shell_terms(domain: PolytopeSet, levels: Array, shell: int) -> tuple[Array, float, float]:
    """Return a shell's points, the level at which they must keep the limits, and a factor on w.

    The input scales with the state but the disturbance does not. Relative to the state, it is
    largest on the shell's inner boundary, so the factor is 1 over that level. The innermost shell
    has no inner boundary. It uses its own level, and has the domain's centre as one more point.
    """
    points, level = domain.vertices, levels[shell] * (1 + tolerances.BOUNDARY)
    if not domain.ultimate_bound:
        return points, level, 0.0
    if shell == 0:
        return np.vstack([points, np.zeros(points.shape[1])]), level, 1 / levels[0]
    return points, level, 1 / levels[shell - 1]


class _IntervalInputs:
    """One interval's inputs so far, and the least multiple of the limits that each keeps."""

    def __init__(self, count: int, ninputs: int) -> None:
        self.inputs = np.zeros((count, ninputs))
        self.needs = np.full(count, np.inf)
        self.sweep: VertexSweep | None = None


class _ShellSearch:
    """Solves the shells from the inside out.

    Without a disturbance, an outer shell is an inner one with tighter limits. So an infeasible
    interval stays infeasible, an inner shell's ε is a lower bound for the outer one's, and an
    optimal input that keeps the tighter limits stays optimal.
    """

    def __init__(self, domain: PolytopeSet, options: Options, levels: Array) -> None:
        self._domain, self._options, self._levels = domain, options, levels
        self._planner = make_planner(domain, options)
        self._known: dict[int, _IntervalInputs] = {}
        #: For each interval, the largest ε of the points solved so far; inf if it is infeasible.
        self._worst = np.zeros(len(self._planner.holds))
        self._worst[: domain.step.length - 1] = np.inf
        #: Points that have ruled an interval out, the latest first. They are tried before others.
        self._hard: list[int] = []

    def solve(self, shell: int) -> tuple[int, float, Array]:
        """Return the shell's interval, its ε and its inputs."""
        if self._domain.ultimate_bound:
            self._known.clear()
            self._worst[self._domain.step.length - 1 :] = 0.0
        intervals = np.arange(1.0, len(self._worst) + 1)
        while True:
            rewards = self._options.reward(np.minimum(self._worst, 1.0), intervals)
            rewards[np.isinf(self._worst)] = -np.inf
            interval = int(intervals[rewards >= rewards.max() - tolerances.REWARD_TIE][-1])
            rewards[interval - 1] = -np.inf
            if self._advance(shell, interval, rewards.max()):
                return interval, self._worst[interval - 1], self._known[interval].inputs.copy()

    def _advance(self, shell: int, interval: int, runner_up: float) -> bool:
        """Solve the interval's points until its reward drops below `runner_up`, or all are solved.

        Return True only if there was no point left to solve, so that the interval is the best.
        """
        planner, own = self._planner, self._levels[shell]
        points, level, disturbance_scale = shell_terms(self._domain, self._levels, shell)
        if interval == planner.intervals.start:  # The certificate covers gauges up to 1 only.
            level = min(level, 1.0)
        scales = Scales.at(level, bool(disturbance_scale))._replace(disturbance=disturbance_scale)
        values = Parameters.of(points[0], scales, planner.cap(interval, own, own))
        if interval not in self._known:
            self._known[interval] = _IntervalInputs(len(points), self._domain.model.ninputs)
        known = self._known[interval]
        stale = known.needs > values.limit_scale
        if not stale.any():
            return True

        hard = [index for index in self._hard if index < len(stale) and stale[index]]
        stale[hard] = False
        for index, factor in self._solved(interval, points, values, hard, np.flatnonzero(stale)):
            if factor <= self._worst[interval - 1]:
                continue
            self._worst[interval - 1] = factor
            if factor == np.inf:
                del self._known[interval]
            elif self._options.reward(factor, interval) >= runner_up - tolerances.REWARD_TIE:
                continue
            self._hard = [index, *(other for other in self._hard[:50] if other != index)]
            break
        return False

    def _solved(
        self, interval: int, points: Array, values: Parameters, hard: list[int], others: Indices
    ) -> Iterator[tuple[int, float]]:
        """Solve and record the points, and yield each one's ε, or only the worst of a batch."""
        known = self._known[interval]

        def one(index: int) -> tuple[int, float]:
            values.state[:] = points[index]
            plan = self._planner.solve(interval, values)
            if plan is None:
                return index, np.inf
            plan = self._planner.smallest(interval, values, plan)
            known.inputs[index] = plan.held
            known.needs[index] = self._planner.scale_needed(interval, values, plan.held)
            return index, plan.factor

        single = 0 if known.sweep else _ONE_BY_ONE
        if self._domain.outer_approximation is None:  # The LPs are small, and need no batch.
            single = len(others)
        yield from map(one, hard + others[:single].tolist())
        for part in np.split(others[single:], _BATCH_ENDS if single else 1):
            left = part
            if len(part) > _ONE_BY_ONE:
                if known.sweep is None:
                    known.sweep = VertexSweep(self._domain, self._planner, interval, len(points))
                plans = known.sweep.solve(part, points, values)
                known.inputs[plans.which], known.needs[plans.which] = plans.inputs, plans.needs
                if len(plans.which):
                    yield plans.which.item(plans.factors.argmax()), float(plans.factors.max())
                left = np.setdiff1d(part, plans.which)
            yield from map(one, left.tolist())


def design_mapping(domain: PolytopeSet, options: Options, levels: Array, bar: Bar) -> ShellMapping:
    """Return, for each shell, the feasible interval with the largest reward, and its inputs."""
    search = _ShellSearch(domain, options, levels)
    intervals, contractions = np.zeros(len(levels), dtype=np.intp), np.zeros(len(levels))
    inputs = np.zeros((len(levels), len(domain.vertices) + 1, domain.model.ninputs))
    for shell in range(len(levels)):
        intervals[shell], contractions[shell], found = search.solve(shell)
        inputs[shell, : len(found)] = found
        bar.update()
    return ShellMapping(levels, intervals, contractions, inputs)


def checked_shells(shells: object) -> int | Array:
    """Return the number of evenly spaced shells, or the levels that were given."""
    if shells is None:
        return 10
    if isinstance(shells, Integral):
        return whole_number(shells, "shells", 1, MOST_SHELLS)
    levels = finite_array(shells, "shells")
    if levels.ndim != 1 or not 1 <= len(levels) <= MOST_SHELLS:
        raise ValueError(f"shells must be a whole number or a list of 1 to {MOST_SHELLS} levels")
    if levels[0] <= 0 or (np.diff(levels) <= 0).any() or abs(levels[-1] - 1) > MEMBERSHIP:
        raise ValueError(
            f"the levels in shells must be positive, increasing and end at 1, but are {shells}"
        )
    return np.append(levels[:-1][levels[:-1] < 1], 1.0)


def shell_levels(shells: int | Array, ultimate_bound: float) -> Array:
    """Return the levels ρ. With an ultimate bound, that is the first and the others lie above."""
    if isinstance(shells, int):
        if not ultimate_bound:
            return np.arange(1, shells + 1) / shells
        shells = np.linspace(ultimate_bound, 1, max(shells, 2))
    return np.append(ultimate_bound, shells[shells > ultimate_bound]) if ultimate_bound else shells


class VertexPlans(NamedTuple):
    """The points that were solved, with each one's input, ε and `Planner.scale_needed`."""

    which: Indices
    inputs: Array
    factors: Array
    needs: Array


class VertexSweep:
    """One interval's problems, as a `Sweep`. Any that it fails to solve are left to the planner."""

    def __init__(self, domain: PolytopeSet, planner: Planner, interval: int, count: int) -> None:
        self._domain, self._hold = domain, planner.holds[interval - 1]
        self._lp, self._limits = planner.relaxed(interval), planner.limits.count(interval)
        self._interval = interval
        self._planner, self._whitening = planner, whitening(domain.vertices)
        n, m = self._hold.from_input.shape
        axes, gains, directions = np.linalg.svd(self._whitening.T @ self._hold.from_input)
        rank = np.count_nonzero(gains > tolerances.WEAK_INPUT * gains[0])
        # The unknowns are the state at the end of the hold, and the part of the input that has no
        # effect on that state. The input moves the state along the first `rank` axes only, so along
        # the others the state is fixed by equalities.
        idle = np.eye(n + m - rank)[n:]
        self._padded = np.pad(self._whitening, ((0, 0), (0, len(idle))))
        self._fixed = np.pad(axes[:, rank:], ((0, len(idle)), (0, 0)))
        self._to_input = np.vstack(
            [axes[:, :rank] / gains[:rank] @ directions[:rank], directions[rank:]]
        )
        rows = self._lp.rows[: self._limits, :m] @ self._to_input.T
        self._lengths = lengths(rows)
        self._rows = rows / self._lengths[:, None]
        points = np.vstack([domain.vertices @ self._padded, idle, -idle])
        costs = np.append(np.ones(len(domain.vertices)), np.zeros(2 * len(idle)))
        self._sweep = Sweep(points, costs, self._fixed.T, self._rows, count)

    def solve(self, which: Indices, points: Array, values: Parameters) -> VertexPlans:
        """Return the best plans of those points whose inputs `accept_hold` accepts."""
        lp, hold, model = self._lp, self._hold, self._domain.model
        vectors = values.at(points[which])
        bounds = vectors @ lp.response.T
        margin, coasting = -bounds[0, LEVEL_ROW], points[which] @ hold.from_state.T
        start, most = coasting @ self._padded, values.cap + tolerances.ACCEPTED / 4
        limits = bounds[:, : self._limits] / self._lengths + start @ self._rows.T
        ends, gauges = self._sweep.solve(which, start @ self._fixed, limits, most - margin)

        inputs = (ends - start) @ self._to_input
        if len(self._to_input) > model.nstates:
            for index in np.flatnonzero(np.isfinite(gauges)):
                inputs[index] = self._planner.without_idle_part(inputs[index], values.limit_scale)
        ends = ends[:, : model.nstates] @ np.linalg.inv(self._whitening)
        residual = coasting + inputs @ hold.from_input.T - ends
        errors = abs(residual) @ self._domain.axis_gauges
        factors = gauges + errors + margin
        # With a large residual, ε would be overstated and the interval would look too poor.
        good = (factors <= most) & (errors <= tolerances.ACCEPTED / 4)
        for index in np.flatnonzero(good):
            proposal = Parameters(vectors[index]), inputs[index], factors.item(index)
            if plan := self._planner.accept(self._interval, *proposal):
                inputs[index], factors[index] = plan.held, plan.factor
            good[index] = plan is not None
        excess = inputs @ lp.rows[: self._limits, : model.ninputs].T - bounds[:, : self._limits]
        needs = values.limit_scale + excess.max(axis=1, initial=-values.limit_scale).clip(max=0.0)
        return VertexPlans(which[good], inputs[good], factors[good], needs[good])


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
