"""Algorithm 2: look the interval up by the shell, and blend the vertices' inputs."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import plots, tolerances
from ..arrays import Array, Indices, frozen
from ..export.c_code import Law, write_c
from ..geometry.fan import Fan
from ..model.record import PlantRecord
from ..model.scaled import Model
from ..sets.polytope import PolytopeSet
from .base import Decision, SelfTriggeredController
from .options import Options
from .problem import offered_holds
from .shells import Mapping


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

    _domain: PolytopeSet

    def __init__(
        self,
        plant: Any,
        record: PlantRecord,
        domain: PolytopeSet,
        options: Options,
        mapping: Mapping,
    ) -> None:
        super().__init__(plant, record, domain, options)
        self._mapping = mapping
        self._edges = (mapping.levels * (1 + tolerances.BOUNDARY)).tolist()
        self._shells = [
            (inputs * self._model.input_scale, int(interval), float(factor))
            for inputs, interval, factor in zip(
                mapping.inputs, mapping.intervals, mapping.contractions, strict=True
            )
        ]
        nominal = not domain.ultimate_bound
        self._longest = len(offered_holds(domain, options.max_interval)) if nominal else 0
        # Asking for the fan builds it now, so that the first decision is as quick as the rest.
        self._most_miss = (
            0.0 if domain._fan is None else _most_miss(domain._fan, self._model, mapping)
        )

    @property
    def levels(self) -> Array:
        """The outer level ρ of each shell."""
        return frozen(self._mapping.levels)

    @property
    def intervals(self) -> Indices:
        """The interval j* of each shell."""
        return frozen(self._mapping.intervals)

    @property
    def contractions(self) -> Array:
        """The factor ε* of each shell."""
        return frozen(self._mapping.contractions)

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
        return bisect_left(self._edges, self._decide(*self._direction(x))[1])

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
        labels = self._record.state_labels
        shown = plots.chosen_states(states, labels)
        points = self._model.unscaled(self._domain._vertices)[:, shown]
        centre, names = self._model.state_origin[shown], [labels[index] for index in shown]
        return plots.plot_shells(points, centre, self.levels, self.intervals, names, ax)

    def to_c(self, directory: str | PathLike[str], name: str = "stc") -> tuple[Path, Path]:
        """Write the controller as C99, with constant tables and no heap or library.

        ``NAME.h`` declares ``int NAME_decide(const double x[], double u[], int *interval)``. It
        returns 0 inside the domain, and otherwise gives an admissible input and interval 1.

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
        mapping, resting = self._mapping, self.decide(self._model.state_origin)
        law = Law(
            self._record,
            self._model,
            self._domain._fan,
            mapping.levels,
            mapping.intervals,
            mapping.inputs,
            self.ultimate_bound,
            self._most_miss,
            (resting.input, resting.interval),
        )
        return write_c(law, directory, name)

    def _decide(self, direction: Array, size: float) -> tuple[Decision, float]:
        bound = self._domain._ultimate_bound
        if not size:
            inputs, interval, factor = self._shells[0]
            centre = Decision(self._sent(bound * inputs[-1]), interval, factor)
            return centre if bound else self._resting(self._longest), 0.0
        unit, members, weights = self._domain._locate(direction, self._most_miss)
        gauge = unit * size
        self._check_inside(gauge)
        inputs, interval, factor = self._shells[bisect_left(self._edges, gauge)]
        change = weights.dot(inputs.take(members, 0))
        if size != 1:
            change *= size
        if gauge < bound:
            change += (bound - gauge) * inputs[-1]
        return Decision(self._sent(change), interval, factor), gauge

    def _rescue(self, direction: Array, size: float) -> Array:
        """Return the input of the boundary point on the state's ray."""
        unit, members, weights = self._domain._locate(direction, self._most_miss)
        return self._sent(weights / unit @ self._shells[-1][0][members])


def _most_miss(fan: Fan, model: Model, mapping: Mapping) -> float:
    """Return by how much weights may miss their point, given that a hold amplifies it."""
    holds = islice(model.holds(), int(mapping.intervals.max()))
    growth = max(np.linalg.norm(fan.facets @ from_state, axis=1).max() for from_state, _ in holds)
    # The design has already paid for a miss that is only rounding.
    return float(max(tolerances.ACCEPTED / max(growth, 1.0), 4 * np.finfo(float).eps))
