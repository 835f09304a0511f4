"""Problem 2: each shell's interval, and the inputs at its vertices.

Problem 2 splits into one Problem 1 for each vertex, and its ε is their largest. So the vertices
solved so far bound an interval's reward from above, and most intervals are ruled out after a few.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ... import tolerances
from ...arrays import Array, Indices
from ...progress import Bar
from ...sets.polytope import PolytopeSet
from ..options import Options
from ..problem.acceptance import Scales
from ..problem.statement import Parameters
from ..problem.two_stage import make_planner
from .sweeps import VertexSweep

#: Most intervals are ruled out by their first few points. So on a large vertex set, this many are
#: solved one by one, and the rest in batches that end at these counts and at the last point.
_ONE_BY_ONE, _BATCH_ENDS = 12, (100, 500)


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
