"""The choice of a shortest hold: rank the holds by estimates, and build only the one that leads."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import tolerances
from ...arrays import Array, lengths
from ...errors import DesignError, NoRobustSet
from ...lp.solvers import solve_dense
from ...lp.work import spend
from ...model.scaled import Model
from ...model.step import Step, check_growth
from ..coverage import seeded_directions
from ..region import Region
from ..request import ULTIMATE_BOUNDS, Request
from ..rollout import Loop

#: A hold is long enough once it has this share of the best mean reach.
_ENOUGH = 0.9

#: Estimates err. A required state whose estimated gauge is up to this may still be in the set.
_NEAR = 1.15

#: A built set that has this share of an estimated reach is taken to have all of it.
_KEPT = 0.95

#: The rays on which reach is measured, and the most required states that an estimate looks at.
_RAYS, _MOST_STATES = 24, 8

#: The least factor that is estimated, since the plant is divided by it.
_LEAST_FACTOR = 0.05

#: The most variables of one LP, and the least and the most knots of each input.
_VARIABLES, _KNOTS = 72, (6, 20)

#: A trajectory has the N steps for which factor^N is about exp(-_DECAY). N is kept within _STEPS.
_DECAY, _STEPS = 4.0, (40, 2000)

#: How many samples inside a step are checked.
_INSIDE = 4

#: An LP with fewer rows than the first is solved whole. Others gain the second many at a time.
_FEW_ROWS, _ADDED_ROWS = 1000, 150


class Estimate:
    """The states with a long admissible trajectory of the scaled plant, as one small LP.

    The input is a regulator's plus a correction, which is linear between knots that lie ever
    further apart (move blocking). The limits are checked at the knots and half way between them.
    Raises DesignError if no regulator makes the step contract by the factor.
    """

    def __init__(self, step: Step, factor: float) -> None:
        loop, (n, m) = Loop.lqr(step, factor), step.B.shape
        horizon = int(np.clip(_DECAY / (1 - factor) if factor < 1 else 400, *_STEPS))
        knots = _knots(horizon, int(np.clip(_VARIABLES // m, *_KNOTS)))
        checked = {*knots.tolist(), *((knots[1:] + knots[:-1]) // 2).tolist()}
        shares = np.array([np.interp(range(horizon + 1), knots, one) for one in np.eye(len(knots))])
        # `state` and each correction are linear maps of [first state; corrections at the knots].
        corrections = np.pad(np.kron(shares.T, np.eye(m)), ((0, 0), (n, 0)))
        state, pushes, limits = np.eye(n, corrections.shape[1]), step.B / factor, _limits(step)
        blocks = []
        spend(horizon * (10_000 + n * state.size))
        for time, correction in enumerate(np.split(corrections, horizon + 1)):
            if time in checked:
                blocks.append(limits @ np.vstack([state, loop.gain @ state + correction]))
            state = loop.closed @ state + pushes @ correction
        self._response, moves = np.hsplit(np.vstack(blocks), [n])
        self._rows = np.column_stack([-np.ones(len(moves)), moves / lengths(moves.T)])
        self._cost = np.eye(self._rows.shape[1])[0]
        self._tangents = [np.zeros(n)]
        self._gauges: dict[bytes, float] = {}
        #: The rows that each LP starts with: the first limits, and those that have been active.
        self._likely = (np.arange(len(moves)) < len(limits)) | (len(moves) < _FEW_ROWS)

    def gauges(self, points: Array) -> Array:
        """Return Ψ for one point a row, and inf where the LP is beyond the solvers."""
        for point in points:
            if point.tobytes() not in self._gauges:
                self._gauges[point.tobytes()] = self._gauge(point)
        return np.array([self._gauges[point.tobytes()] for point in points])

    def margin(self, step: Step) -> float:
        """Return a step's margin, from the supporting planes that `gauges` has met so far."""
        planes = np.array(self._tangents)
        return step.margin(
            lambda errors: np.array([sum((planes @ group.T).max() for group in errors.groups)])
        ).item()

    def _gauge(self, point: Array) -> float:
        bounds = -self._response @ point
        size = np.abs(bounds).max()
        if not size:
            return 0.0
        # Few rows matter, so the LP is solved with some, and the most violated ones are added.
        bounds, used, rough = bounds / size, self._likely.copy(), tolerances.ROUGH_OPTIMALITY
        excess = -bounds - np.max(-bounds[used])
        while True:
            worst = excess.argsort()[-_ADDED_ROWS:]
            used[worst[excess[worst] > 0]] = True
            rows = self._rows[used]
            best = solve_dense(self._cost, rows, bounds[used], np.inf, rough, feasible=True)
            if best is None or best.values[0] <= 0:
                return np.inf
            excess = np.where(used, 0.0, self._rows @ best.values - bounds)
            spend(self._rows.size + 50 * len(bounds))
            if excess.max() <= rough * best.values[0]:
                break
        self._likely[np.flatnonzero(used)[best.multipliers > 0]] = True
        self._tangents.append(best.multipliers @ self._response[used])
        return float(size * best.values[0])


@dataclass
class Candidate:
    """A hold, and what is known of its set: estimates, until `region` is built.

    Attributes
    ----------
    reach : float
        The mean reach, or 0 if no set holds the required states.
    settles : bool
        Whether the state is sure to approach the set point: the default ultimate bound is below 1.
    """

    length: int
    reach: float
    settles: bool = True
    region: Region | None = None


class Ranking:
    """Holds of some lengths, each a multiple of the one before, by the reach of their sets.

    A reach is the mean, over seeded rays, of the share of the largest invariant set's.
    """

    def __init__(self, model: Model, request: Request, lengths: Sequence[int]) -> None:
        self._model, self._request, self._lengths = model, request, lengths
        self._steps = {length: Step(model, length) for length in lengths}
        self._estimates: dict[tuple[int, float], Estimate | None] = {}
        self._measured: dict[tuple[int, float], tuple[float, float]] = {}
        self._factor = max(request.contraction, _LEAST_FACTOR)
        self.best_reach = 0.0

    def reach_of(self, region: Region) -> float:
        """Return the mean reach of a set."""
        return float(np.mean(1 / region.state_gauges(self._model.unscaled(self._rays))))

    def may_reach(self, reach: float) -> bool:
        """Whether some hold seems to give more than this reach, with no disturbance."""
        for length in self._lengths:
            if self._measure(length, 1.0)[0] <= reach:
                return False
            if self._measure(length, self._factor)[0] > reach:
                return True
        return False

    def most_promising(self) -> list[int]:
        """Return the lengths, those first that do best with no disturbance."""
        found = {length: self._measure(length, self._factor) for length in self._lengths}
        best = max(reach for reach, _ in found.values())
        return sorted(
            found,
            key=lambda length: (max(found[length][1], 1), -min(found[length][0], _ENOUGH * best)),
        )

    def keeps_reach(self, contraction: float) -> bool:
        """Whether the first hold, at this contraction, has nearly all of its invariant set's reach.

        The required states must lie well inside too.
        """
        reach, gauge = self._measure(self._lengths[0], max(contraction, _LEAST_FACTOR))
        return reach >= _ENOUGH and gauge <= _ENOUGH

    def likely(self) -> Iterator[int]:
        """Yield the holds that seem to hold the required states, shortest first."""
        return (length for length in self._lengths if self._candidate(length, True).reach)

    def choose(self, build: Callable[[int], Region | None], optimistic: bool) -> Region | None:
        """Return the set of the shortest hold that has enough reach, and settles if any does.

        Holds are estimated in turn, until no longer one can be better. Then the leading hold's set
        is built, its true reach replaces the estimate, and the holds are compared again.

        A robust estimate has one margin for all directions, and exact and tube sets can do far
        better. With `optimistic`, a disturbance is taken to cost no reach until a set is built.
        """
        candidates: list[Candidate] = []
        while True:
            self.best_reach = best = max((each.reach for each in candidates), default=0.0)
            enough = [each for each in candidates if 0 < each.reach >= _ENOUGH * best]
            leader = min(enough, key=lambda each: (not each.settles, each.length), default=None)
            if len(candidates) < len(self._lengths):
                length = self._lengths[len(candidates)]
                # A leader that settles is beaten only by a reach that makes its own too small.
                # Any other is beaten by a hold that settles, and has enough reach itself.
                needed = leader.reach / _ENOUGH if leader and leader.settles else _ENOUGH * best
                if needed < 1 and self._may_exceed(length, needed):
                    candidates.append(self._candidate(length, optimistic))
                    continue
            if leader is None or leader.region:
                return leader.region if leader else None
            leader.region = region = build(leader.length)
            if region is None:
                leader.reach = 0.0
            elif region.ultimate_bound:
                # Every built set is a little smaller than its estimate. That shortfall is ignored,
                # or else a hold that is only estimated would always seem better.
                found = self.reach_of(region)
                leader.reach = float(
                    np.clip(leader.reach, found, found / (1 if optimistic else _KEPT))
                )
                leader.settles = region.ultimate_bound < 1 or not self._chooses_bound

    @property
    def _chooses_bound(self) -> bool:
        return self._request.ultimate_bound is None and self._request.contraction < 1

    def _may_exceed(self, length: int, needed: float) -> bool:
        """Whether this hold, or a longer one, may hold the required states and exceed a reach.

        A set for a multiple of this hold lies within this hold's largest invariant set.
        """
        reach, gauge = self._measure(length, 1.0)
        return reach > needed and gauge <= _NEAR

    def _candidate(self, length: int, optimistic: bool) -> Candidate:
        reach, gauge = nominal = self._measure(length, self._factor)
        settles = True
        if reach and self._model.is_uncertain:

            def against(bound: float) -> tuple[float, float]:
                try:
                    step = self._steps[length].against(bound)
                    step.check_steady_errors(self._request.contraction)
                except NoRobustSet:
                    return 0.0, np.inf
                return nominal if optimistic else self._robust(step)

            reach, gauge = against(self._request.ultimate_bound or 1.0)
            if reach and self._chooses_bound:
                settles = against(ULTIMATE_BOUNDS[-2])[0] > _KEPT * nominal[0]
        return Candidate(length, reach if gauge <= _NEAR else 0.0, settles)

    def _robust(self, step: Step) -> tuple[float, float]:
        """Estimate a set with ``factor + margin <= contraction``, as a lifted set is designed."""
        estimate, factor = self._estimate(step.length, self._factor), self._factor
        found = self._measure(step.length, factor)
        for _ in range(3):
            if estimate is None:
                break
            # The margin is estimated from supporting planes, which each gauge adds to.
            estimate.gauges(np.vstack([axes := np.eye(len(step.A)), -axes]))
            before, factor = factor, self._factor - estimate.margin(step)
            if factor < _LEAST_FACTOR * self._factor:
                return 0.0, np.inf
            if before < self._factor and before - factor < 0.05 * (1 - factor):
                break
            estimate = _estimated(step, factor)
            found = self._reach_and_gauge(estimate)
        return found

    def _estimate(self, length: int, factor: float) -> Estimate | None:
        if (length, factor) not in self._estimates:
            self._estimates[length, factor] = _estimated(self._steps[length], factor)
        return self._estimates[length, factor]

    def _measure(self, length: int, factor: float) -> tuple[float, float]:
        if (length, factor) not in self._measured:
            self._measured[length, factor] = self._reach_and_gauge(self._estimate(length, factor))
        return self._measured[length, factor]

    def _reach_and_gauge(self, estimate: Estimate | None) -> tuple[float, float]:
        """Return the mean reach, and the largest gauge of a required state."""
        if estimate is None:
            return 0.0, np.inf
        reach = np.minimum(1 / estimate.gauges(self._rays), 1.0).mean()
        return float(reach), float(estimate.gauges(self._required).max(initial=0.0))

    @cached_property
    def _rays(self) -> Array:
        """Points on the boundary of the invariant set for the shortest hold, or else of X."""
        limits, size = self._model.bounded_state_rows, self._model.nstates
        invariant = self._estimate(self._lengths[0], 1.0)

        def gauges(points: Array) -> Array:
            least = (points @ limits.T).max(axis=1)
            found = invariant.gauges(points) if invariant else least
            return np.where(np.isfinite(found), found, least)

        rays = seeded_directions(gauges, size, _RAYS // 2)
        # Opposite pairs weigh both sides of lopsided limits alike.
        return (rays := np.vstack([rays, -rays])) / gauges(rays)[:, None]

    @cached_property
    def _required(self) -> Array:
        points = self._model.scaled(self._request.required(self._model))
        if len(points) > _MOST_STATES and (first := self._estimate(self._lengths[0], self._factor)):
            return points[first.gauges(points).argsort()[-_MOST_STATES:]]
        return points


def _estimated(step: Step, factor: float) -> Estimate | None:
    with suppress(DesignError):
        check_growth(step)
        return Estimate(step, factor)
    return None


def _knots(horizon: int, count: int) -> Array:
    """Return times from 0 to the horizon, whose gaps are 1 at first and then grow geometrically."""
    return np.maximum(np.geomspace(1, horizon + 1, count).round() - 1, np.arange(count))


def _limits(step: Step) -> Array:
    """Return X, U, and the limits at the first sample of the step and at a few more."""
    if not len(step.rows):
        return step.bounding_rows
    by_sample = step.rows.reshape(step.length, -1, step.rows.shape[1])
    # The samples are unevenly spaced, so that no oscillation has its peaks between all of them.
    shares = (np.arange(_INSIDE) + 0.618) ** 1.1 / (_INSIDE + 0.3) ** 1.1
    inside = (shares * step.length).astype(int)
    return np.vstack([step.bounding_rows, *by_sample[sorted({0, *inside.tolist()})]])
