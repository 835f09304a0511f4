"""What every kind of contractive set offers, to users and to the controllers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from control import OperatingPoint
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import plots, tolerances
from ..arrays import Array, one_state, state_rows
from ..geometry.polyhedron import Polyhedron
from ..lp.compiled import CompiledLP, Table
from ..lp.program import Program, Vector
from ..model.scaled import Model
from ..model.spread import Spread
from .coverage import mean_coverage


class ContractiveSet(ABC):
    """A set S of states, from each of which an admissible input reaches λS in one sample.

    `ConstrainedStateSpace.contractive_set` builds and certifies it. Multiples of S are taken
    about the set point. With a disturbance or noise, S is a set of measurements, and reaches λS
    against ``1 / ultimate_bound`` times the declared bounds.

    Examples
    --------
    >>> plant = stc.ConstrainedStateSpace(2, 1, 1, 0, 1, state_constraints=5, input_constraints=1)
    >>> region = plant.contractive_set(0.75)
    >>> round(region.gauge([0.4]), 4), [0.9] in region
    (0.5, False)
    """

    _kind: ClassVar[str]

    def __init__(self, model: Model, contraction: float, ultimate_bound: float) -> None:
        self._model = model
        self._contraction = contraction
        self._ultimate_bound = ultimate_bound
        self._is_maximal = False

    @property
    def contraction(self) -> float:
        """The factor λ that was asked for, and certified."""
        return self._contraction

    @property
    def is_maximal(self) -> bool:
        """Whether this is known to be the largest such set, to 1e-4 of its size."""
        return self._is_maximal

    @property
    def ultimate_bound(self) -> float:
        """The gauge μ that controllers reach and keep; 0 with no disturbance or noise."""
        return self._ultimate_bound

    @property
    def setpoint(self) -> OperatingPoint:
        """The equilibrium at the set's centre, as a `control.OperatingPoint`."""
        return self._model.operating_point()

    @property
    @abstractmethod
    def polyhedron(self) -> Polyhedron:
        """The set as a `Polyhedron`. A lifted set has none, and raises ValueError."""

    def gauge(self, x: ArrayLike) -> Any:
        """Return Ψ(x), the least multiple of the set that holds x.

        Parameters
        ----------
        x : (n,) or (count, n) array_like
            One state, or one state a row.

        Returns
        -------
        float or (count,) ndarray
            0 at the set point, and 1 on the boundary.
        """
        offsets = state_rows(x, self._model.nstates, "x") - self._model.state_origin
        # The gauge is homogeneous. Taking the size out keeps 1e-300 and 1e300 in range.
        sizes = np.abs(offsets).max(axis=1, keepdims=True)
        directions = offsets / np.where(sizes > 0, sizes, 1.0) / self._model.state_scale
        with np.errstate(over="ignore"):
            gauges = sizes[:, 0] * self._gauges(directions)
        return gauges if np.ndim(x) == 2 else float(gauges[0])

    def contains(self, x: ArrayLike) -> Any:
        """Tell whether the gauge is at most 1, to within 1e-9.

        Parameters
        ----------
        x : (n,) or (count, n) array_like
            One state, or one state a row.

        Returns
        -------
        bool or (count,) ndarray of bool
        """
        return self.gauge(x) <= 1 + tolerances.BOUNDARY

    def coverage(self) -> float:
        """Return the mean share of the largest set's reach that this set has.

        The mean is over 100 seeded directions. The largest set is bounded from outside by the
        300th set of the recursion (an earlier one for large plants) with no disturbance, so the
        true share is no smaller. It is much larger where the plant takes hundreds of samples to
        respond. Where a limit is missing, the design's own bound stands in.

        Returns
        -------
        float
            From 0 to 1.
        """
        return mean_coverage(self._model, self._contraction, self._gauges)

    def verify(self) -> float:
        """Check the contraction again, from the plant.

        Returns
        -------
        float
            The factor that can be proved, which is at most `contraction` plus 1e-9.
        """
        return self._proved_factor()

    def plot(self, states: Sequence[int | str] | None = None, ax: Axes | None = None) -> Axes:
        """Draw the set's projection inside that of the constraints.

        Parameters
        ----------
        states : sequence of int or str, optional
            Up to three states, by index or name. The default is the first two.
        ax : matplotlib.axes.Axes, optional
            Where to draw; 3-D axes for three states. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        model = self._model
        shown = plots.chosen_states(states, model.plant.state_labels)
        points = self._shadow(shown)
        # Missing and distant limits are cut off just out of view, so that the set fills the plot.
        reach = np.array([-points.min(axis=0), points.max(axis=0)])
        origin, scale = model.state_origin[shown], model.state_scale[shown]
        distant = model.state_extents[:, shown] / scale > 4 * reach.max(axis=0)
        cuts = np.where(distant, 1.3 * reach + 0.1 * reach.max(axis=0), np.inf)
        axes = np.eye(model.nstates)[shown]
        room = Polyhedron(
            np.vstack([model.state_rows, -axes, axes]),
            np.append(np.ones(len(model.state_rows)), cuts),
        )
        view = np.where(distant, [[-0.95], [0.95]] * cuts, np.nan)
        return plots.plot_set(
            origin + scale * points,
            origin,
            origin + scale * room._picture(shown)[0],
            origin + scale * view,
            self._ultimate_bound,
            [model.plant.state_labels[index] for index in shown],
            f"{self._kind.capitalize()} set, contraction {self._contraction:g}",
            ax,
        )

    def __contains__(self, x: ArrayLike) -> bool:
        return self.contains(one_state(x, self._model.nstates, "the state before `in`"))

    def __repr__(self) -> str:
        bound = f", ultimate bound {self._ultimate_bound:g}" if self._ultimate_bound else ""
        return (
            f"<ContractiveSet: {self._kind}, {self._size()}, contraction {self._contraction:g}"
            f"{bound}{', maximal' if self._is_maximal else ''}>"
        )

    # What follows is for the package, and works in the model's scaled signals.

    @abstractmethod
    def _gauge(self, point: Array) -> float:
        """Return the gauge of one point."""

    def _gauges(self, points: Array) -> Array:
        return np.array([self._gauge(point) for point in points])

    @abstractmethod
    def _describe(self, program: Program, point: Vector, level: Vector) -> None:
        """State that the point lies in `level` times the set."""

    @abstractmethod
    def _proved_factor(self) -> float:
        """Return the contraction that the set's data prove."""

    @abstractmethod
    def _furthest(self, direction: Array) -> Array:
        """Return a point of the set that is furthest along a direction."""

    @abstractmethod
    def _shadow(self, states: list[int]) -> Array:
        """Return points whose hull is the projection on these states."""

    @abstractmethod
    def _size(self) -> str:
        """Say how large the description is."""

    def _require(self, program: Program, point: Vector, level: Vector, margin: Vector) -> None:
        """State that the point, and all within a margin of it, lie in `level` times the set.

        The set's own rows are stated once in a program, about variables that each caller defines.
        """

        def describe() -> Vector:
            anchor = program.variable("_end", self._model.nstates + 1)
            self._describe(program, anchor[:-1], anchor[-1:])
            return anchor

        anchor = program.once(describe)
        program.define(anchor[:-1], point)
        program.define(anchor[-1:], level - margin)

    def _margin(self, spread: Spread) -> Array:
        """Return the margin, for `_require`, that holds a spread."""
        return np.array([spread.largest(self._gauge)])

    def _margins(self) -> Iterator[Array]:
        """Yield the margin for the measurement after a hold of 1, 2, ... samples."""
        fresh_noise = self._margin(self._model.noise)
        return (drift + fresh_noise for drift in self._model.deviations(self._margin))

    def _step_margin(self) -> Array:
        """Return the margin against which the set is contractive."""
        if not self._ultimate_bound:
            return self._margin(Spread())
        return next(self._margins()) / self._ultimate_bound

    def _best_step(self, point: Array, room: float = 1.0) -> tuple[Array, float] | None:
        """Return the input in ``room * U`` that gives the next sample its least gauge, and that."""
        lp, held, factor = self._step_lp
        best = lp.solve(np.concatenate([[1.0], point, [room]]))
        if best is None:
            return None
        return best.values[held], float(best.values[factor][0] + max(best.excess.max(), 0.0))

    @cached_property
    def _step_lp(self) -> tuple[CompiledLP, slice, slice]:
        model, program = self._model, Program("one_step")
        point, room = program.parameter("x", model.nstates), program.parameter("room")
        held, factor = program.variable("u", model.ninputs), program.variable("eps", lower=0)
        program.at_most(model.input_rows @ held, room)
        following = model.A @ point + model.B @ held
        if self._ultimate_bound:
            self._require(program, following, factor, self._step_margin() * program.one)
        else:
            self._describe(program, following, factor)
        lp = Table(program, factor).compile()
        return lp, lp.place(held), lp.place(factor)
