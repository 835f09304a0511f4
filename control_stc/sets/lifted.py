"""The lifted set: states that N admissible steps of the scaled plant bring to a terminal set.

Under fast sampling, the images of a corner move little from sample to sample. The gauge is convex
and subadditive, so its values at two samples bound it at those between.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import accumulate, chain, islice, repeat
from typing import ClassVar

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..fileformat.fields import TOLERANCE, Fields, refuse
from ..fileformat.limits import MOST_ENTRIES, MOST_POINTS, MOST_STEPS, POINTS, check_work, lp_work
from ..geometry.hull import distinct
from ..geometry.polyhedron import Polyhedron, support
from ..lp.program import Program, Vector
from ..model.minkowski import MinkowskiSum
from ..model.step import Step
from .inner import linear_section
from .region import NO_MARGIN, GaugeMinimum, ReachableEnds, Region
from .rollout import Loop, Rollout

#: An outer approximation has up to so many supporting planes. With more states than the second
#: number they would exclude little, and it has only the rows of X.
_PLANES, _FEW_STATES = 100, 8

#: A bound may exceed the gauge by about the first share of it, plus the second share of the gauge
#: at the first sample.
_LOOSE, _NEGLIGIBLE = 0.02, 1e-5

#: After the shortest hold, bounds are found for this many times its samples at once.
_BLOCK = 4


class LiftedSet(Region):
    """A set that is never projected. Its gauge is one LP.

    If a state has such a trajectory, its successor has the rest of it, continued by the terminal
    feedback. So the set is invariant for the scaled plant, which makes it contractive.
    """

    name = kind = "lifted"
    #: The class that states this kind's rows.
    rollout_type: ClassVar[type[Rollout]] = Rollout

    def __init__(self, rollout: Rollout, contraction: float) -> None:
        super().__init__(rollout.loop.step, contraction)
        self.rollout = rollout

    def polyhedron(self) -> Polyhedron:
        raise ValueError(
            f"a {self.name} set is never projected, so it has no polyhedron; design it with "
            'method="vertices" for a slightly smaller set that has one'
        )

    def gauge(self, point: Array) -> float:
        return self.rollout.gauge(point)

    def tangent(self, point: Array) -> tuple[float, Array]:
        gauge, plane = self.rollout.gauge_bounds(point)
        assert plane is not None
        return gauge, plane

    def separate(
        self, point: Array, level: float, margin: Array = NO_MARGIN
    ) -> tuple[float, Array | None]:
        gauge, plane = self.rollout.gauge_bounds(point, max(level, 0.0))
        return gauge, None if gauge <= level else plane

    def gauge_about(self, centre: Array, offset: Array) -> float | None:
        return self.rollout.projection.gauge_about(centre, offset)

    @cached_property
    def outer_approximation(self) -> Array | None:
        planes = [self.tangent(ray)[1] for ray in self._outer_rays()]
        return distinct(np.vstack([self.model.bounded_state_rows, *planes]))

    @cached_property
    def inner_facets(self) -> Array:
        return linear_section(self.rollout.rows, self.model.bounded_state_rows, self.axis_gauges)

    def _outer_rays(self) -> Array:
        """Return the seeded rays at which the outer approximation touches the set."""
        size = self.model.nstates
        rays = np.random.default_rng(0).standard_normal((_PLANES * (size <= _FEW_STATES), size))
        return rays / self.axis_gauges

    def minimize_gauge(self, ends: ReachableEnds) -> GaugeMinimum | None:
        return self.rollout.projection.minimize_gauge(ends)

    def margin(self, errors: MinkowskiSum) -> Array:
        return np.array([errors.largest(self._rough_gauge)])

    def margins(self) -> Iterator[Array]:
        if self.step.length == 1 or not self.ultimate_bound:
            return super().margins()
        return interpolated_margins(self.step, self._rough_gauge, self.axis_gauges)

    def _rough_gauge(self, point: Array) -> float:
        """Return an upper bound of the gauge that need not be tight to the last digits."""
        return self.rollout.gauge(point, tolerances.ROUGH_OPTIMALITY)

    def constrain(self, program: Program, point: Vector, level: Vector) -> None:
        self.rollout.require(program, point, level)

    def certify(self) -> float:
        return self._rollout_factor() + float(self.step_margin[0])

    def _rollout_factor(self) -> float:
        """Return the factor by which shifting a trajectory by one step shrinks its level."""
        if not self.step.is_implied():
            return np.inf
        return self.rollout.loop.factor * self.rollout.terminal_excess()

    def furthest(self, direction: Array) -> Array:
        return self.rollout.furthest(direction)[0]

    def shadow(self, states: list[int]) -> Array:
        size, axes = len(states), np.eye(self.model.nstates)[states]
        ways = np.random.default_rng(0).standard_normal((40 * size * (size - 1), size))
        points = np.zeros((0, size))
        # The picture may be thin. So the second half of the directions is spread evenly around the
        # shape that the first half has found.
        for batch in (np.vstack([np.eye(size), -np.eye(size), ways[::2]]), ways[1::2]):
            if len(points):
                batch = batch @ np.linalg.inv(np.linalg.cholesky(points.T @ points))
            found = [self.furthest(way @ axes)[states] for way in batch]
            points = np.vstack([points, *found])
        return points

    def size(self) -> str:
        return f"{self.rollout.horizon} steps"

    def saved(self) -> dict[str, object]:
        return {
            "factor": self.rollout.loop.factor,
            "horizon": self.rollout.horizon,
            "gain": self.rollout.loop.gain,
            "state_rows": self.model.bounded_state_rows,
            "input_rows": self.model.bounded_input_rows,
            "step_rows": self.step.design_rows,
            "terminal_rows": self.rollout.terminal,
        }

    @classmethod
    def load(cls, fields: Fields, step: Step, contraction: float) -> "LiftedSet":
        n, m = step.B.shape
        step.model.pin(
            bounded_state_rows=fields.array("state_rows", POINTS, n),
            bounded_input_rows=fields.array("input_rows", POINTS, m),
        )
        vars(step)["design_rows"] = fields.array("step_rows", range(MOST_POINTS + 1), n + m)
        loop = Loop(step, fields.number("factor", math.ulp(0.0), 1), fields.array("gain", m, n))
        horizon = fields.whole("horizon", MOST_STEPS)
        terminal = fields.array("terminal_rows", POINTS, n)
        return cls(cls.rollout_type(loop, horizon, terminal), contraction)

    def audit(self) -> float:
        model, rollout, step = self.model, self.rollout, self.step
        if rollout.entries > MOST_ENTRIES:
            raise ValueError(f"the domain's LP has over {MOST_ENTRIES} coefficients")
        states, inputs, terminal = (
            Polyhedron(rows, np.ones(len(rows)))
            for rows in (model.bounded_state_rows, model.bounded_input_rows, rollout.terminal)
        )
        count = sum(map(len, (model.state_rows, model.input_rows, states.h, inputs.h, terminal.h)))
        check_work(count * lp_work(states.H.size + inputs.H.size + terminal.H.size), "the domain")
        check_work(len(step.rows) * lp_work(step.design_rows.size), "the domain")
        if not (states.is_bounded and inputs.is_bounded and terminal.is_bounded):
            refuse("the domain's state_rows, input_rows and terminal_rows must each bound a set")
        self.audit_states(support(states, model.state_rows))
        if not support(inputs, model.input_rows).max(initial=0.0) <= 1 + TOLERANCE:
            refuse("the domain's input_rows allow inputs beyond the input constraints")
        if not np.abs(np.linalg.eigvals(rollout.loop.closed)).max() <= 1 + tolerances.SLACK:
            refuse("the domain's gain does not make the plant contract by the domain's factor")
        self.audit_size(rollout.extents().max(axis=0))
        return self.certify()

    @property
    def gauge_work(self) -> int:
        return lp_work(self.rollout.entries)


def interpolated_margins(
    step: Step, gauge: Callable[[Array], float], axis_gauges: Array
) -> Iterator[Array]:
    """Yield a bound of the gauge of M_j, for j = 1, 2, ..."""

    def along(errors: MinkowskiSum) -> Iterator[float]:
        each = [_largest(group, step, gauge, axis_gauges) for group in errors.groups]
        return map(sum, zip(repeat(0.0), *each))

    model = step.model
    fresh_noise = model.noise.largest(gauge)
    old_noise = islice(along(model.noise.mapped(-np.eye(model.nstates))), 1, None)
    for pushes, error in zip(accumulate(along(model.disturbance)), old_noise, strict=False):
        yield np.array([pushes + error + fresh_noise])


def _largest(
    corners: Array, step: Step, gauge: Callable[[Array], float], axis_gauges: Array
) -> Iterator[float]:
    """Yield, for j = 0, 1, ..., a bound of the largest gauge of A^j times a corner."""

    def exact(points: Array) -> Array:
        return np.array([gauge(point) for point in points])

    def between(path: Array, first: Array, last: Array, is_close: bool) -> list[float]:
        """Bound the largest gauge at each inner sample, given the corners' gauges at the ends.

        The path is halved until the chord between its ends is a tight bound. `is_close` tells that
        the chord was tight at the middle of the path that this one is half of.
        """
        shares = np.linspace(0, 1, len(path))[1:-1, None]
        off_chord = path[1:-1] - path[0] - shares[..., None] * (path[-1] - path[0])
        on_chord = first + shares * (last - first)
        bounds = (on_chord + np.abs(off_chord) @ axis_gauges).max(axis=1)
        if not len(bounds) or (is_close and (bounds <= allowed(on_chord.max(axis=1))).all()):
            return bounds.tolist()
        middle = exact(path[half := len(path) // 2])
        is_close = bool(on_chord[half - 1].max() <= allowed(middle).max())
        before = between(path[: half + 1], first, middle, is_close)
        return [*before, middle.max(), *between(path[half:], middle, last, is_close)]

    def allowed(gauges: Array) -> Array:
        return (1 + _LOOSE) * gauges + _NEGLIGIBLE * start

    first = exact(corners)
    yield (start := first.max())
    for count in chain([step.length], repeat(_BLOCK * step.length)):
        path = np.array(list(accumulate(repeat(step.model.A.T, count), np.dot, initial=corners)))
        last = exact(corners := path[-1])
        yield from [*between(path, first, last, False), last.max()]
        first = last
