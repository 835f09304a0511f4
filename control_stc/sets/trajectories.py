"""The vertex set: the hull of a lifted set's trajectories, each continued until it is inside."""

from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices
from ..errors import DesignError
from ..geometry.polar import HullError, hull_weights, polar
from .coverage import seeded_directions
from .lifted import LiftedSet
from .polytope import VertexSet, fixed_order
from .rollout import ILL_CONDITIONED, Rollout

#: Trajectories are added until the hull has this share of the lifted set's reach, as a mean over
#: the last so many random rays, or until it has so many points.
_WANTED, _RAYS, _ENOUGH_POINTS = 0.95, 100, 3000

#: The limit on the points, for trajectories that take very long to enter the hull.
_MOST_POINTS = 20_000

#: Up to this many states, Qhull finds the corners faster than one LP for each point does.
_QHULL_STATES = 4


def vertex_set(lifted: LiftedSet, required: Array, bar: Any) -> VertexSet:
    """Return a polytope in the lifted set, with its contraction, that holds the given states."""
    try:
        hull = _grow(lifted, required, bar)
    except HullError:
        raise DesignError(ILL_CONDITIONED) from None
    order = fixed_order(hull.points)
    return VertexSet(
        lifted._model,
        lifted.contraction,
        lifted.ultimate_bound,
        hull.points[order],
        hull.inputs[order],
    )


def _grow(lifted: LiftedSet, required: Array, bar: Any) -> "_Hull":
    rollout, model = lifted._rollout, lifted._model
    axes = np.eye(model.nstates)
    # Reaching as far as the lifted set along each disturbance keeps that set's margin valid.
    spreads = (model.disturbance, model.noise, model.noise.mapped(-model.A))
    corners = [group for spread in spreads for group in spread.groups if lifted.ultimate_bound]
    rays = np.vstack([axes, -axes, model.scaled(required), *corners])
    hull = _Hull(rollout, [rollout.through(ray) for ray in rays if ray.any()])

    shares: deque[float] = deque(maxlen=_RAYS)
    pruned = len(hull.points)
    for ray in seeded_directions(rollout.rough_gauges, model.nstates, 20 * _ENOUGH_POINTS):
        unit = ray / np.abs(ray).max()
        weights, facet = hull_weights(hull.points, unit)
        shares.append(rollout.gauge(unit, tolerances.ROUGH_OPTIMALITY) / weights.sum())
        if len(shares) == _RAYS and np.mean(shares) >= _WANTED:
            break
        if shares[-1] < _WANTED:
            # The point furthest beyond the facet is a corner of the lifted set, and adds the most.
            hull.follow(*rollout.furthest(facet))
            bar.update()
        if len(hull.points) > max(_ENOUGH_POINTS, 1.3 * pruned):
            pruned = hull.prune()
            if pruned > 0.9 * _ENOUGH_POINTS:
                return hull
    hull.prune()
    return hull


class _Hull:
    """Points with inputs. Each point's successor, for the scaled plant, is in their hull."""

    def __init__(self, rollout: Rollout, seeds: list[tuple[Array, Array]]) -> None:
        self._rollout = rollout
        self._model = rollout.loop.model
        # All the first points go in before any trajectory, so that the origin is inside.
        firsts = [self._admissible(*seed) for seed in seeds]
        self.points = np.array([states[0] for states, _ in firsts])
        self.inputs = np.array([inputs[0] for _, inputs in firsts])
        for states, inputs in firsts:
            self._extend(states[1:], inputs[1:])

    def follow(self, start: Array, moves: Array) -> None:
        """Add a trajectory of the lifted set, up to its first point inside the hull."""
        self._extend(*self._admissible(start, moves))

    def prune(self) -> int:
        """Drop the points that the others' hull holds, and return how many are left."""
        keep = _corners(self.points)
        self.points, self.inputs = self.points[keep], self.inputs[keep]
        return len(self.points)

    def _admissible(self, start: Array, moves: Array) -> tuple[Array, Array]:
        """Return a trajectory's states and inputs, shrunk by what rounding left over the limits."""
        loop, model = self._rollout.loop, self._model
        all_moves = np.vstack([moves.reshape(-1, model.ninputs), np.zeros(model.ninputs)])
        states = [start]
        for push in all_moves[:-1] @ model.B.T / loop.factor:
            states.append(loop.closed @ states[-1] + push)
        path = np.array(states)
        inputs = path @ loop.gain.T + all_moves
        excess = max(
            1.0,
            (path @ model.fenced_state_rows.T).max(),
            (inputs @ model.fenced_input_rows.T).max(),
            (self._rollout.terminal @ path[-1]).max(),
        )
        return path / excess, inputs / excess

    def _extend(self, states: Array, inputs: Array) -> None:
        loop = self._rollout.loop
        state, held, step = states[0], inputs[0], 0
        while not _holds(self.points, state):
            if len(self.points) >= _MOST_POINTS:
                raise DesignError(
                    f"a vertex set for this plant needs over {_MOST_POINTS} points; sample it less "
                    "often, lower the contraction, or use the online controller"
                )
            self.points = np.vstack([self.points, state])
            self.inputs = np.vstack([self.inputs, held])
            step += 1
            state = states[step] if step < len(states) else loop.closed @ state
            held = inputs[step] if step < len(states) else loop.gain @ state


def _corners(points: Array) -> Indices:
    if points.shape[1] <= _QHULL_STATES:
        with suppress(HullError):
            return polar(points).corners
    keep = np.ones(len(points), dtype=bool)
    for index, point in enumerate(points):
        # Pulling the point in, rather than leaving it out, keeps the origin inside.
        others = points[keep]
        others[np.count_nonzero(keep[:index])] *= 0.5
        keep[index] = not _holds(others, point)
    return np.flatnonzero(keep)


def _holds(points: Array, point: Array) -> bool:
    try:
        return bool(hull_weights(points, point)[0].sum() <= 1 + tolerances.CONVERGED)
    except HullError:
        return False  # Keeping a point that is not needed does no harm.
