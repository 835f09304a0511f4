"""Problem 2: each shell's interval, and the inputs at its vertices.

Problem 2 splits into one Problem 1 for each vertex, and its ε is their largest. So the vertices
solved so far bound an interval's reward from above, and most intervals fall out after a few.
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

#: The points that are solved one by one, and where the sweeps then end.
#: Most intervals fail at the first few.
_SINGLE, _SWEEPS = 12, (100, 500)


@dataclass(frozen=True, eq=False)
class Mapping:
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
    """Return a shell's points, the level whose limits they must keep, and the disturbance's factor.

    The input scales with the state but the disturbance does not, so a shell must withstand it as
    it appears from its inner edge. The innermost has no such edge, and blends with the centre.
    """
    points, level = domain.vertices, levels[shell] * (1 + tolerances.BOUNDARY)
    if not domain.ultimate_bound:
        return points, level, 0.0
    if shell == 0:
        return np.vstack([points, np.zeros(points.shape[1])]), level, 1 / levels[0]
    return points, level, 1 / levels[shell - 1]


class _Progress:
    """What is known of one interval: each point's input, and the share of the limits it needs."""

    def __init__(self, count: int, ninputs: int) -> None:
        self.inputs = np.zeros((count, ninputs))
        self.needs = np.full(count, np.inf)
        self.sweep: VertexSweep | None = None


class _ShellSearch:
    """Solves the shells from the inside out.

    Without a disturbance, an outer shell is an inner one with tighter limits. An interval that
    failed stays failed, an ε stays a lower bound, and an input that fits the new limits stays the
    best.
    """

    def __init__(self, domain: PolytopeSet, options: Options, levels: Array) -> None:
        self._domain, self._options, self._levels = domain, options, levels
        self._planner = make_planner(domain, options)
        self._known: dict[int, _Progress] = {}
        self._worst = np.zeros(len(self._planner.holds))
        self._worst[: domain.step.length - 1] = np.inf
        #: Points that have spoiled an interval, the latest first. They are likely to again.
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

    def _advance(self, shell: int, interval: int, rival: float) -> bool:
        """Solve the interval's points until it falls behind its rival. Tell if none was left."""
        planner, own = self._planner, self._levels[shell]
        points, level, disturbance_scale = shell_terms(self._domain, self._levels, shell)
        if interval == planner.intervals.start:  # The domain's certificate ends at 1.
            level = min(level, 1.0)
        scales = Scales.at(level, bool(disturbance_scale))._replace(disturbance=disturbance_scale)
        values = Parameters.of(points[0], scales, planner.cap(interval, own, own))
        if interval not in self._known:
            self._known[interval] = _Progress(len(points), self._domain.model.ninputs)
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
            elif self._options.reward(factor, interval) >= rival - tolerances.REWARD_TIE:
                continue
            self._hard = [index, *(other for other in self._hard[:50] if other != index)]
            break
        return False

    def _solved(
        self, interval: int, points: Array, values: Parameters, hard: list[int], others: Indices
    ) -> Iterator[tuple[int, float]]:
        """Solve and record the points, and yield each one's ε, or that of the worst of a sweep."""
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

        single = (
            len(others)
            if self._domain.outer_approximation is None
            else 0
            if known.sweep
            else _SINGLE
        )
        yield from map(one, hard + others[:single].tolist())
        for part in np.split(others[single:], _SWEEPS if single else 1):
            left = part
            if len(part) > _SINGLE:
                if known.sweep is None:
                    known.sweep = VertexSweep(self._domain, self._planner, interval, len(points))
                plans = known.sweep.solve(part, points, values)
                known.inputs[plans.which], known.needs[plans.which] = plans.inputs, plans.needs
                if len(plans.which):
                    yield plans.which.item(plans.factors.argmax()), float(plans.factors.max())
                left = np.setdiff1d(part, plans.which)
            yield from map(one, left.tolist())


def design_mapping(domain: PolytopeSet, options: Options, levels: Array, bar: Bar) -> Mapping:
    """Return, for each shell, the feasible interval with the largest reward, and its inputs."""
    search = _ShellSearch(domain, options, levels)
    intervals, contractions = np.zeros(len(levels), dtype=np.intp), np.zeros(len(levels))
    inputs = np.zeros((len(levels), len(domain.vertices) + 1, domain.model.ninputs))
    for shell in range(len(levels)):
        intervals[shell], contractions[shell], found = search.solve(shell)
        inputs[shell, : len(found)] = found
        bar.update()
    return Mapping(levels, intervals, contractions, inputs)
