"""`Region`: the contract that every kind of contractive set meets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from typing import ClassVar, NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..errors import DesignError, NoRobustSet, shorter_hold
from ..fileformat.fields import TOLERANCE, Fields, refuse
from ..fileformat.limits import check_work
from ..geometry.hull import HullError
from ..geometry.polyhedron import Polyhedron
from ..lp.compiled import CompiledLP, Table
from ..lp.program import Program, Vector
from ..model.minkowski import MinkowskiSum
from ..model.step import Step

#: Solvers' tolerances only mean something for a set of about unit size, as every designed one is.
_LEAST_SIZE, _MOST_SIZE = 1e-4, 1e4

#: If the set point is this many times the set's size away from zero, the rounding error of one
#: sample is a thousandth of that size.
_FARTHEST = 1e12

#: The most supporting planes for one gauge about a set point, or one nearest equilibrium.
MOST_PLANES = 60

#: The margin for no errors.
NO_MARGIN = np.zeros(1)


class ReachableEnds(NamedTuple):
    """The points ``point + effect @ change`` with ``rows @ change <= slack``.

    Their gauge here is the level that they need with `margin`, less the margin's largest entry.
    Where the margin is one number, that is Ψ. No point has a gauge below `floor`, and none above
    `ceiling` is wanted.
    """

    point: Array
    effect: Array
    rows: Array
    slack: Array
    floor: float
    ceiling: float
    margin: Array = NO_MARGIN


class GaugeMinimum(NamedTuple):
    """The change that gives the least gauge. A gauge above the ceiling may be given as infinite.

    Every other change that is as good differs from it by a combination of the columns of `ties`.
    Of those, `nearest` returns the one that is nearest to a given change, or None if it fails.
    """

    change: Array
    gauge: float
    ties: Array
    nearest: Callable[[Array], "GaugeMinimum | None"] | None = None


class Cut(NamedTuple):
    """An inequality ``plane @ p + weights @ margin <= t``, for every point p and every margin.

    It holds whenever `Region.level_of` the point and the margin is at most t.
    """

    plane: Array
    weights: Array


class Region(ABC):
    """A set that is contractive for a step, in scaled signals: all that the package needs of one.

    Controllers use only these methods, and do not know the kind of set. A margin is a vector that
    stands for a set of errors. By default it has one entry, their largest gauge, but a kind may
    give an entry to each of its rows. Margins may be added and scaled, and adding a number to
    every entry allows for any further error with that gauge.
    """

    #: The kind's name in messages, and in files and `method`.
    name: ClassVar[str]
    kind: ClassVar[str]
    #: The F of {z: F @ z <= 1}, if the kind knows it.
    facets: Array | None = None

    def __init__(self, step: Step, contraction: float) -> None:
        self.step, self.model, self.ultimate_bound = step, step.model, step.ultimate_bound
        self.contraction = contraction
        self.is_maximal = False
        #: Whether the design chose the ultimate bound, as the user gave none.
        self.has_default_bound = False
        #: The sides on which made-up bounds cut it, as a design found them.
        self.cut_sides = np.zeros((2, self.model.nstates), bool)

    def __str__(self) -> str:
        parts = [self.name, self.size(), f"contraction {self.contraction:g}"]
        parts += [f"min_interval {self.step.length}"] * (self.step.length > 1)
        parts += [f"ultimate bound {self.ultimate_bound:g}"] * bool(self.ultimate_bound)
        return ", ".join(parts + ["maximal"] * self.is_maximal)

    @abstractmethod
    def gauge(self, point: Array) -> float:
        """Return Ψ, the least multiple of the set that holds the point."""

    @abstractmethod
    def tangent(self, point: Array) -> tuple[float, Array]:
        """Return Ψ, and a row a with ``a @ z <= Ψ(z)`` for every z, which is tight at the point."""

    @abstractmethod
    def constrain(self, program: Program, point: Vector, level: Vector) -> None:
        """State that the point lies in `level` times the set."""

    @abstractmethod
    def certify(self) -> float:
        """Return the contraction that the set's own data prove for its step."""

    @abstractmethod
    def furthest(self, direction: Array) -> Array:
        """Return a point of the set that is furthest along a direction."""

    @abstractmethod
    def shadow(self, states: list[int]) -> Array:
        """Return points whose hull is the projection on these states."""

    @abstractmethod
    def polyhedron(self) -> Polyhedron:
        """Return the set in the user's units, or raise ValueError."""

    @abstractmethod
    def size(self) -> str:
        """Say how large the description is, for example "12 facets"."""

    @abstractmethod
    def saved(self) -> dict[str, object]:
        """Return the kind's own fields of a file."""

    @classmethod
    @abstractmethod
    def load(cls, fields: Fields, step: Step, contraction: float) -> "Region":
        """Return the set that `saved` describes. It is not trusted until `prove` has passed."""

    @abstractmethod
    def audit(self) -> float:
        """Check the properties that a design ensures but an edited file may lack, and `certify`."""

    @property
    @abstractmethod
    def gauge_work(self) -> int:
        """About the multiplications of one gauge."""

    def prove(self) -> None:
        """Raise unless a loaded set surrounds the set point, lies in X and is contractive."""
        check_work(self.step.length * self.margin_work, "the disturbance")
        try:
            factor = self.audit()
        except (DesignError, HullError):
            refuse("the domain is unbounded, flat, or does not have the set point strictly inside")
        except NoRobustSet:
            refuse("the disturbance and noise can break a limit within the shortest hold")
        if not factor <= self.contraction + TOLERANCE:
            against = " against the disturbance and noise" if self.ultimate_bound else ""
            refuse(
                f"the domain's contraction{against} is {factor:.10g}, not the stated "
                f"{self.contraction:.10g}"
            )

    def audit_size(self, sizes: Array) -> None:
        """Raise unless a set with this reach along the axes is of about unit size."""
        if not ((sizes >= _LEAST_SIZE) & (sizes <= _MOST_SIZE)).all():
            refuse("the domain is flat, or its size is far from that of coordinates.state_scale")

    def audit_states(self, reach: Array) -> None:
        """Raise unless a set with this reach along the rows of X lies in X, with its noise."""
        model = self.model
        used = reach + model.noise.support(-model.state_rows)
        if not used.max(initial=0.0) <= 1 + TOLERANCE:
            limit = model.plant.sample_limit_name(len(model.mixed_rows) + int(used.argmax()))
            refuse(
                f"the domain{', with the noise,' if model.noise else ''} passes the limit {limit}"
            )

    @property
    def margin_work(self) -> float:
        """The work of one sample's margins, which take a gauge at each corner."""
        corners = sum(map(len, self.model.disturbance.groups + self.model.noise.groups))
        return corners * (max(self.gauge_work, 5000) + self.model.state_rows.size)

    def separate(
        self, point: Array, level: float, margin: Array = NO_MARGIN
    ) -> tuple[float, Array | None]:
        """Return the `tangent` if Ψ is above `level`. Otherwise return a bound up to it, and None.

        With a margin that differs from row to row, the gauge is that of `ReachableEnds`.
        """
        gauge, plane = self.tangent(point)
        return gauge, None if gauge <= level else plane

    @cached_property
    def known_facets(self) -> Array:
        """All the facets, each with its entry of a margin, or no rows if they are not listed."""
        return np.zeros((0, self.model.nstates)) if self.facets is None else self.facets

    @cached_property
    @abstractmethod
    def inner_facets(self) -> Array:
        """The F of a large polytope {z: F @ z <= 1} inside the set, which needs no LP to test."""

    def level_of(self, point: Array, margin: Array, enough: float) -> tuple[float, Cut | None]:
        """Return the least t such that the point, with its margin, lies in t times the set.

        Where that is at most `enough`, any upper bound up to `enough` may be returned. Otherwise
        the cut that proves it comes too, unless it is one of the `known_facets`.
        """
        gauge, plane = self.separate(point, enough - margin.item())
        return gauge + margin.item(), None if plane is None else Cut(plane, np.ones(1))

    def level_about(self, centre: Array, offset: Array, margin: Array, start: float) -> float:
        """Return the least t >= 0 with ``offset + t * centre``, and its margin, in t times the set.

        With no margin, that is the gauge of ``centre + offset`` about the centre, which must lie
        strictly inside. Each cut gives a lower bound, and the next is taken there (Dinkelbach's
        method), beginning at `start`.
        """
        level = start
        for _ in range(MOST_PLANES):
            needed, cut = self.level_of(offset + level * centre, margin, -np.inf)
            assert cut is not None
            before, level = level, level + (needed - level) / (1 - cut.plane.dot(centre))
            if abs(level - before) <= tolerances.ACCEPTED * level or not centre.any():
                break
        return max(float(level), 0.0)

    def gauge_about(self, centre: Array, offset: Array) -> float | None:
        """Return the least t with ``centre + offset / t`` inside, if the kind has a quick way.

        If this returns None, the caller uses `level_about`.
        """
        return None

    @property
    def outer_approximation(self) -> Array | None:
        """The F of a polytope {z: F @ z <= 1} around the set, if the kind has `minimize_gauge`."""
        return None

    def outer_margins(self, margin: Array) -> Array:
        """Return the margin of each plane of the `outer_approximation`, and then its largest entry.

        A margin of one number serves them all.
        """
        return margin

    def minimize_gauge(self, ends: ReachableEnds) -> GaugeMinimum | None:
        """Return the end with the least gauge. On None, the caller solves `require`'s LP."""
        return None

    def gauges(self, points: Array) -> Array:
        """Return Ψ for one point a row."""
        return np.array([self.gauge(point) for point in points])

    def state_gauges(self, states: Array) -> Array:
        """Return Ψ for one state a row, in the user's units."""
        offsets = states - self.model.state_origin
        # The gauge is homogeneous. Dividing by the size first avoids overflow and underflow.
        sizes = np.abs(offsets).max(axis=1, keepdims=True)
        directions = offsets / np.where(sizes > 0, sizes, 1.0) / self.model.state_scale
        with np.errstate(over="ignore"):
            return sizes[:, 0] * self.gauges(directions)

    @cached_property
    def axis_gauges(self) -> Array:
        """The t such that the gauge of z is at most ``t @ abs(z)``."""
        axes = np.eye(self.model.nstates)
        return np.maximum(self.gauges(axes), self.gauges(-axes))

    def require(self, program: Program, point: Vector, level: Vector, margin: Vector) -> None:
        """State that the point, with its margin, lies in `level` times the set.

        A program gets the set's rows only once, on variables of their own. Each call then defines
        those variables, and an LP selects one of the definitions.
        """

        def describe() -> Vector:
            anchor = program.variable("_end", self.model.nstates + 1)
            self.constrain(program, anchor[:-1], anchor[-1:])
            return anchor

        anchor = program.once(describe)
        program.define(anchor[:-1], point)
        program.define(anchor[-1:], level - margin)

    def margin(self, errors: MinkowskiSum) -> Array:
        """Return the margin, for `require`, that holds these errors."""
        return np.array([errors.largest(self.gauge)])

    def margins(self) -> Iterator[Array]:
        """Yield the margin for the measurement after a hold of 1, 2, ... samples."""
        fresh_noise = self.margin(self.model.noise)
        return (deviation + fresh_noise for deviation in self.model.deviations(self.margin))

    def roundings(self, with_offset: bool = True) -> Iterator[float]:
        """Yield a bound of the gauge of the rounding errors that 1, 2, ... samples build up."""
        model = self.model
        # The plant computes in the user's units, where a distant set point costs digits.
        sizes = np.abs(model.A).sum(axis=1) + np.abs(model.B).sum(axis=1)
        offsets = model.magnitudes / model.state_scale if with_offset else 0.0
        error = 4 * np.finfo(float).eps * (sizes + offsets)
        total = float(self.axis_gauges @ error)
        for power, _ in model.holds():
            yield total
            total += float(self.axis_gauges @ np.abs(power) @ error)

    def check_rounding(self) -> None:
        """Raise unless the certificate's tolerance covers the rounding over a longer step."""
        model, length = self.model, self.step.length

        def is_covered(with_offset: bool) -> bool:
            errors = islice(self.roundings(with_offset), length - 1, None)
            return length == 1 or next(errors) <= tolerances.BOUNDARY

        if not is_covered(with_offset=False):
            raise DesignError(
                f"the plant outgrows its limits within a hold of {length} samples: its domain is "
                "so thin that rounding errors could lead out of it; "
                + shorter_hold(length, model.plant.declared.retries)
            )
        offsets = self.axis_gauges * model.magnitudes / model.state_scale
        if not (offsets.sum() <= _FARTHEST and is_covered(with_offset=True)):
            raise DesignError(
                "the set point is so far from zero, beside the size of the domain, that rounding "
                f"errors in {model.plant.state_labels[offsets.argmax()]} could lead out of it. "
                "Measure the signals from a point near it, in the model and in its limits."
            )

    @cached_property
    def step_margin(self) -> Array:
        """The margin against which the set is contractive."""
        if not self.ultimate_bound:
            return self.margin(MinkowskiSum())
        return next(islice(self.margins(), self.step.length - 1, None)) / self.ultimate_bound

    def best_step(self, point: Array, limit_scale: float = 1.0) -> tuple[Array, float] | None:
        """Return the input with which the shortest hold ends at the least level, and that level.

        All limits are multiplied by `limit_scale`.
        """
        lp, held, factor = self._step_lp
        best = lp.solve(np.concatenate([[1.0], point, [limit_scale]]))
        if best is None:
            return None
        return best.values[held], float(best.values[factor][0] + max(best.excess.max(), 0.0))

    def promised_step(self, point: Array, gauge: float = 1.0) -> tuple[Array, float] | None:
        """Return the certificate's input for a point of the set, and the gauge that it ends at.

        The state may be `gauge` times the point, with a gauge above 1 by a tolerance. It then gets
        the point's input, and the result includes the difference as the hold amplifies it.
        """
        step = self.best_step(point)
        if step is None or step[1] > self.contraction + tolerances.SLACK:
            return None
        return step[0], step[1] + (gauge - 1) * self.gauge(self.step.A @ point)

    @cached_property
    def _step_lp(self) -> tuple[CompiledLP, slice, slice]:
        model, step, program = self.model, self.step, Program("one_step")
        point, scale = program.parameter("x", model.nstates), program.parameter("limit_scale")
        held, factor = program.variable("u", model.ninputs), program.variable("eps", lower=0)
        program.at_most(model.input_rows @ held, scale)
        program.at_most(stacked(step.rows, point, held), scale)
        following = step.A @ point + step.B @ held
        if self.ultimate_bound:
            self.require(program, following, factor, self.step_margin * program.one)
        else:
            self.constrain(program, following, factor)
        lp = Table(program, factor).compile()
        return lp, lp.place(held), lp.place(factor)


def stacked(rows: Array, state: Vector, held: Vector) -> Vector:
    """Return ``rows @ [state; held]``."""
    return rows[:, : len(state)] @ state + rows[:, len(state) :] @ held
