"""The vertex set: points, each with the input that proves its contraction.

It is the hull of a lifted set's trajectories, each continued until it is inside that hull.
"""

from collections import deque
from contextlib import suppress

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError, NoRobustSet
from ..fileformat.fields import TOLERANCE, Fields, refuse
from ..fileformat.limits import POINTS, check_hull, check_work
from ..geometry.hull import HullError, largest_products, polar
from ..geometry.vertex_gauge import VertexGauge
from ..lp.work import uncounted
from ..model.step import Step
from ..progress import Bar
from .coverage import seeded_directions
from .lifted import LiftedSet
from .lifted_design import lifted_set
from .polytope import PolytopeSet, fixed_order
from .request import SetTask
from .rollout import ILL_CONDITIONED, Rollout

#: By the number of states, the most vertices whose facets are sought.
_MOST_HULL_VERTICES = {1: 2, 2: 100_000, 3: 30_000, 4: 6_000, 5: 500, 6: 200}

#: A vertex set is built from a lifted set with a smaller factor. The difference is this share of
#: 1 - λ, or of the distance from λ to the uncontrollable modes. That costs about the same share of
#: the reach along an integrator, and lets the hull leave out most points of a slow trajectory. The
#: second share is for a plant with made-up bounds.
_SPARE, _UNBOUNDED_SPARE = 0.03, 0.1

#: Trajectories are added until the hull has this share of the lifted set's reach, as a mean over
#: the last so many random rays, or until it has so many points.
_WANTED, _RAYS, _ENOUGH_POINTS = 0.95, 100, 3000

#: Where a limit is missing, the share of a made-up bound is worth no more points than this.
_UNBOUNDED_POINTS = 1000

#: How many steps of a slow trajectory may be left out at once.
_STRIDES = (64, 32, 16, 8, 4, 2)

#: The limit on the points, for trajectories that take very long to enter the hull.
_MOST_POINTS = 20_000

#: The coordinates in which the hull's gauge is computed are chosen anew after this many points.
_RESHAPE = 64

#: Up to this many states, Qhull finds the corners faster than one LP for each point does.
_QHULL_STATES = 4


class VertexSet(PolytopeSet):
    """The hull of some points, each with an input that moves it into λ times the hull."""

    name, kind = "vertex", "vertices"

    def __init__(self, step: Step, contraction: float, vertices: Array, inputs: Array) -> None:
        super().__init__(step, contraction)
        self.vertices, self.inputs, self.facets = vertices, inputs, None
        if len(vertices) <= _MOST_HULL_VERTICES.get(step.model.nstates, 0):
            # The vertices alone describe the set; facets only make it faster.
            with suppress(HullError):
                self.facets = polar(vertices).facets

    def certify(self) -> float:
        step, pairs = self.step, np.hstack([self.vertices, self.inputs])
        used = (self.inputs @ self.model.input_rows.T).max(initial=0.0)
        used = max(used, largest_products(step.rows, pairs).max(initial=0.0))
        if used > 1 + tolerances.CERTIFICATE or not self.fits(self.vertices):
            return np.inf
        following = self.vertices @ step.A.T + self.inputs @ step.B.T
        return float(self.gauges(following).max() + self.step_margin[0])

    def size(self) -> str:
        return f"{len(self.vertices)} vertices"

    def saved(self) -> dict[str, object]:
        return {"vertices": self.vertices, "inputs": self.inputs}

    @classmethod
    def load(cls, fields: Fields, step: Step, contraction: float) -> "VertexSet":
        n, m = step.B.shape
        vertices = fields.array("vertices", POINTS, n)
        inputs = fields.array("inputs", len(vertices), m)
        if len(vertices) <= _MOST_HULL_VERTICES.get(n, 0):
            check_hull(vertices, "domain.vertices")
        return cls(step, contraction, vertices, inputs)

    def audit(self) -> float:
        rows = self.model.input_rows
        work = self.gauge_work + rows.size + self.step.rows.size
        check_work(len(self.vertices) * work, "the domain")
        self.audit_vertices()
        _ = self.axis_gauges  # This raises unless the set point is inside.
        if not largest_products(rows, self.inputs).max(initial=0.0) <= 1 + TOLERANCE:
            refuse("an input at the domain's vertices passes the input constraints")
        return self.certify()


def vertex_set(task: SetTask, contraction: float) -> VertexSet | LiftedSet:
    """Return a vertex set, or else the lifted set that shows which required state is too far."""
    share = _SPARE if np.isfinite(task.step.model.state_extents).all() else _UNBOUNDED_SPARE
    if spare := share * min(1 - contraction, contraction - task.floor):
        with suppress(NoRobustSet, DesignError):
            if task.holds_required(lifted := lifted_set(task, contraction - spare)):
                return _within(lifted, contraction, task)
    if task.holds_required(lifted := lifted_set(task, contraction)):
        return _within(lifted, contraction, task)
    return lifted


def _within(lifted: LiftedSet, contraction: float, task: SetTask) -> VertexSet:
    """Return a polytope in the lifted set that holds the given states.

    `contraction` may be above the lifted set's. The difference is spent on having fewer points.
    """
    try:
        # No other kind could stand in if this were cut short. The number of points bounds its work.
        with uncounted():
            hull = _grow(lifted, contraction - lifted.contraction, task.required, task.bar)
    except HullError:
        raise DesignError(ILL_CONDITIONED) from None
    order = fixed_order(hull.points)
    points, inputs = hull.points[order], hull.inputs[order]
    return VertexSet(lifted.step, contraction, points, inputs)


def _grow(lifted: LiftedSet, spare: float, required: Array, bar: Bar) -> "_Hull":
    rollout, model = lifted.rollout, lifted.model
    hull = _Hull(rollout, spare)
    # The hull reaches as far as the lifted set toward each corner of the errors. So their gauge in
    # it is no larger, and the lifted set's margin holds for it too.
    for group in lifted.step.errors.groups:
        for corner in group[group.any(axis=1)]:
            hull.follow(*rollout.through(corner))
    for point in sorted(model.scaled(required), key=np.linalg.norm, reverse=True):
        if not hull.gauge.holds(point):
            hull.follow(*rollout.through(point))

    enough = _ENOUGH_POINTS if np.isfinite(model.state_extents).all() else _UNBOUNDED_POINTS
    shares: deque[float] = deque(maxlen=_RAYS)
    pruned = len(hull.points)
    for ray in seeded_directions(rollout.rough_gauges, model.nstates, 20 * _ENOUGH_POINTS):
        unit = ray / np.abs(ray).max()
        blend = hull.gauge.blend(unit)
        shares.append(rollout.gauge(unit, tolerances.ROUGH_OPTIMALITY) / blend.weights.sum())
        if len(shares) == _RAYS and np.mean(shares) >= _WANTED:
            break
        if shares[-1] < _WANTED:
            # The point furthest beyond the facet is a corner of the lifted set, and adds the most.
            hull.follow(*rollout.furthest(blend.plane))
            bar.update()
        if len(hull.points) > max(enough, 1.3 * pruned):
            pruned = hull.prune()
            if pruned > 0.9 * enough:
                return hull
    hull.prune()
    return hull


class _Hull:
    """Points, each with an input that takes the scaled plant into 1 + `spare` times their hull."""

    def __init__(self, rollout: Rollout, spare: float) -> None:
        self._rollout, self._spare, self._model = rollout, spare, rollout.loop.model
        axes = np.eye(self._model.nstates)
        # The points on the axes go in before any trajectory, so that the origin is inside.
        firsts = [self._admissible(*rollout.through(axis)) for axis in (*axes, *-axes)]
        self.gauge = VertexGauge(np.array([states[0] for states, _ in firsts]))
        self.inputs = np.array([inputs[0] for _, inputs in firsts])
        # The gauge of z is at most `_axis_gauges @ abs(z)`.
        self._axis_gauges = 1 / np.minimum(self.points.max(axis=0), -self.points.min(axis=0))
        for states, inputs in firsts:
            self._continue(states, inputs)

    @property
    def points(self) -> Array:
        return self.gauge.points

    def follow(self, start: Array, moves: Array) -> None:
        """Add a trajectory of the lifted set, up to its first point inside the hull."""
        states, inputs = self._admissible(start, moves)
        if not self.gauge.holds(states[0]):
            self._add(states[0], inputs[0])
            self._continue(states, inputs)

    def prune(self) -> int:
        """Drop the points that the others' hull holds, and return how many are left."""
        keep = None
        if self._model.nstates <= _QHULL_STATES:
            with suppress(HullError):
                keep = polar(self.points).corners
        if keep is None:
            keep = self.gauge.corners()
        self.gauge, self.inputs = VertexGauge(self.points[keep]), self.inputs[keep]
        return len(self.points)

    def _admissible(self, start: Array, moves: Array) -> tuple[Array, Array]:
        """Return a trajectory's states and inputs, shrunk until rounding breaks no limit."""
        loop, model = self._rollout.loop, self._model
        all_moves = np.vstack([moves.reshape(-1, model.ninputs), np.zeros(model.ninputs)])
        states = [start]
        for push in all_moves[:-1] @ loop.step.B.T / loop.factor:
            states.append(loop.closed @ states[-1] + push)
        path = np.array(states)
        inputs = path @ loop.gain.T + all_moves
        excess = max(
            1.0,
            (path @ model.bounded_state_rows.T).max(),
            (inputs @ model.bounded_input_rows.T).max(),
            (np.hstack([path, inputs]) @ loop.step.design_rows.T).max(initial=0.0),
            (self._rollout.terminal @ path[-1]).max(),
        )
        return path / excess, inputs / excess

    def _continue(self, states: Array, inputs: Array) -> None:
        """Follow a trajectory from a point of the hull, adding points until the next is inside."""
        loop, path, step = self._rollout.loop, list(states), 0
        while True:
            while len(path) <= step + _STRIDES[0]:
                path.append(loop.closed @ path[-1])
            if self.gauge.holds(path[step + 1] / (1 + self._spare)):
                return
            step += self._stride(path[step:])
            self._add(path[step], inputs[step] if step < len(inputs) else loop.gain @ path[step])

    def _stride(self, path: list[Array]) -> int:
        """Return how many steps ahead the next point to add may be.

        The steps between can be left out if path[1] lies within 1 + `spare` times the hull of the
        origin, path[0] and that point, as it does where the trajectory is nearly straight.
        """
        start, move = path[0], path[1] - path[0]
        if not self._spare:
            return 1
        # For each chord, fit move = outward * start + along * chord by least squares. `miss` bounds
        # the gauge of what the fit leaves over.
        chords = np.array([path[stride] for stride in _STRIDES]) - start
        radial = chords.dot(start) / start.dot(start)
        across = chords - radial[:, None] * start
        squares = np.einsum("ij,ij->i", across, across)
        along = across.dot(move) / np.where(
            squares > tolerances.BOUNDARY**2 * start.dot(start), squares, np.inf
        )
        outward = move.dot(start) / start.dot(start) - along * radial
        miss = abs(move - outward[:, None] * start - along[:, None] * chords).dot(self._axis_gauges)
        close = (along >= 0) & (along <= 1 + outward) & (outward + miss <= self._spare)
        return _STRIDES[close.argmax()] if close.any() else 1

    def _add(self, point: Array, held: Array) -> None:
        if len(self.points) >= _MOST_POINTS:
            raise DesignError(
                f"a vertex set for this plant needs over {_MOST_POINTS} points; sample it less "
                "often, lower the contraction, or use the online controller"
            )
        self.gauge.add(point)
        if not len(self.points) % _RESHAPE:
            self.gauge = VertexGauge(self.points)
        self.inputs = np.vstack([self.inputs, held])
