"""`ExplicitController`: the shells as users see them."""

from bisect import bisect_left
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ... import plots
from ...arrays import Array, Indices, frozen
from ...export.c_code import write_c
from ..controller import SelfTriggeredController
from .law import ExplicitLaw


class ExplicitController(SelfTriggeredController):
    """The paper's Algorithm 2, which solves its linear programs once, at the design.

    The domain S is cut into shells between its multiples ρS. Each shell has one interval, and an
    input for each vertex. A state is a weighted sum of vertices, and its input is the same sum of
    theirs. Theorem 2 of the paper gives its guarantee. Design one with
    ``plant.self_triggered("explicit")``.

    Examples
    --------
    >>> plant = stc.ConstrainedStateSpace(2, 1, 1, 0, 1, state_constraints=5, input_constraints=1)
    >>> controller = plant.self_triggered("explicit", contraction=0.5, shells=2, max_interval=5)
    >>> controller.levels, controller.shell([0.5])
    (array([0.5, 1. ]), 1)
    """

    _law: ExplicitLaw

    @property
    def levels(self) -> Array:
        """The outer level ρ of each shell."""
        return frozen(self._law.mapping.levels)

    @property
    def intervals(self) -> Indices:
        """The interval j* of each shell."""
        return frozen(self._law.mapping.intervals)

    @property
    def contractions(self) -> Array:
        """The factor ε* of each shell."""
        return frozen(self._law.mapping.contractions)

    def shell(self, x: ArrayLike) -> int:
        """Return the first shell, from 0, whose level is at least the state's gauge, to 1e-9.

        Parameters
        ----------
        x : (n,) array_like
            A state in the domain.

        Returns
        -------
        int
        """
        return bisect_left(self._law.edges, self._law.choose(*self._law.direction(x))[1])

    def interval(self, x: ArrayLike) -> int:
        """Return the mapping Γ(x): the number of samples until the next transmission.

        Parameters
        ----------
        x : (n,) array_like
            A state in the domain.

        Returns
        -------
        int
        """
        return self.decide(x).interval

    def plot_intervals(self, ax: Axes | None = None) -> Axes:
        """Draw the interval against the shell.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw, so that several controllers can share a plot.

        Returns
        -------
        matplotlib.axes.Axes
        """
        label = f"weights ({self.weights[0]:g}, {self.weights[1]:g})"
        return plots.plot_intervals(self.intervals, label, ax)

    def plot_shells(
        self, states: Sequence[int | str] | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the projections of the shells, coloured by their intervals.

        Parameters
        ----------
        states : sequence of int or str, optional
            Up to three states, by index or name. The default is the first two.
        ax : matplotlib.axes.Axes, optional
            Where to draw; 3-D axes for three states.

        Returns
        -------
        matplotlib.axes.Axes
        """
        labels = self._law.plant.state_labels
        shown = plots.chosen_states(states, labels)
        points = self._law.model.unscaled(self._law.region.vertices)[:, shown]
        centre, names = self._law.model.state_origin[shown], [labels[index] for index in shown]
        return plots.plot_shells(points, centre, self.levels, self.intervals, names, ax)

    def to_c(self, directory: str | PathLike[str], name: str = "stc") -> tuple[Path, Path]:
        """Write the controller as C99, with constant tables and no heap or library.

        ``NAME.h`` declares ``int NAME_decide(const double x[], double u[], int *interval)``. It
        returns 0 inside the domain, and otherwise gives an admissible input for `min_interval`.

        Parameters
        ----------
        directory : str or path
            Where to write ``NAME.h`` and ``NAME.c``. It is made if it is missing.
        name : str, optional
            A C identifier that begins with a letter.

        Returns
        -------
        header, source : pathlib.Path

        Raises
        ------
        ValueError
            If the tables would pass 8 MB, or the domain is too complex to have any.

        Examples
        --------
        >>> import tempfile
        >>> tank = ct.ss(1, 1, 1, 0, dt=1)
        >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in plant.self_triggered("explicit").to_c(folder, "tank")]
        ['tank.h', 'tank.c']
        """
        return write_c(self._law.tables(), directory, name)
