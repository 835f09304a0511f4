"""`ContractiveSet`: a set as users see it, in their own units."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from control import OperatingPoint
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import plots, tolerances
from ..arrays import Array, Mask, one_state, state_rows
from ..facade import Facade, core_of
from ..geometry.polyhedron import Polyhedron
from .coverage import mean_coverage
from .region import Region


class ContractiveSet(Facade[Region]):
    """A set S of states, from each of which a held input reaches λS within the limits.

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

    def __init__(self, region: Region) -> None:
        self.__wrapped__ = self._region = region

    @property
    def contraction(self) -> float:
        """The factor λ that was asked for, and certified."""
        return self._region.contraction

    @property
    def min_interval(self) -> int:
        """The hold P, in samples, over which the set contracts."""
        return self._region.step.length

    @property
    def is_maximal(self) -> bool:
        """Whether this is known to be the largest such set, to 1e-4 of its size."""
        return self._region.is_maximal

    @property
    def ultimate_bound(self) -> float:
        """The gauge μ that controllers reach and keep; 0 with no disturbance or noise."""
        return self._region.ultimate_bound

    @property
    def setpoint(self) -> OperatingPoint:
        """The equilibrium at the set's centre, as a `control.OperatingPoint`."""
        return self._region.model.operating_point()

    @cached_property
    def polyhedron(self) -> Polyhedron:
        """The set as a `Polyhedron`. A lifted or tube set has none, and raises ValueError."""
        return self._region.polyhedron()

    def gauge(self, x: ArrayLike) -> float | Array:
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
        states = state_rows(x, self._region.model.plant.state_labels, "x")
        gauges = self._region.state_gauges(states)
        return gauges if np.ndim(x) == 2 or len(states) != 1 else float(gauges[0])

    def contains(self, x: ArrayLike) -> bool | Mask:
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
        return mean_coverage(self._region.step.against(0.0), self.contraction, self._region.gauges)

    def verify(self) -> float:
        """Check the contraction again, from the plant.

        Returns
        -------
        float
            The factor that can be proved, which is at most `contraction` plus 1e-9.
        """
        return self._region.certify()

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
        model = self._region.model
        shown = plots.chosen_states(states, model.plant.state_labels)
        points = self._region.shadow(shown)
        # Missing and distant limits are cut off just out of view, so that the set fills the plot.
        reach = np.array([-points.min(axis=0), points.max(axis=0)])
        origin, scale = model.state_origin[shown], model.state_scale[shown]
        distant = model.state_extents[:, shown] / scale > 4 * reach.max(axis=0)
        cuts = np.where(distant, 1.3 * reach + 0.1 * reach.max(axis=0), np.inf)
        axes = np.eye(model.nstates)[shown]
        limits = Polyhedron(
            np.vstack([model.state_rows, -axes, axes]),
            np.append(np.ones(len(model.state_rows)), cuts),
        )
        view = np.where(distant, [[-0.95], [0.95]] * cuts, np.nan)
        return plots.plot_set(
            origin + scale * points,
            origin,
            origin + scale * core_of(limits).picture(shown)[0],
            origin + scale * view,
            self._region.ultimate_bound,
            [model.plant.state_labels[index] for index in shown],
            f"{self._region.name.capitalize()} set, contraction {self._region.contraction:g}",
            ax,
        )

    def __contains__(self, x: ArrayLike) -> bool:
        labels = self._region.model.plant.state_labels
        return bool(self.contains(one_state(x, labels, "the state before `in`")))

    def __repr__(self) -> str:
        return f"<ContractiveSet: {self._region}>"
