"""Algorithm 2: look the interval up by the shell, and interpolate the vertices' inputs."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .. import plots, tolerances
from ..arrays import Array, Indices, frozen
from ..errors import DesignError
from ..fileformat.fields import Fields
from ..geometry.fan import Fan
from ..model.record import PlantRecord
from ..model.scaled import Model
from ..problem.holds import offered_holds
from ..problem.law import Decision, Designer, Law, Options
from ..progress import progress_bar
from ..sets.polytope import PolytopeSet
from ..sets.region import Region
from ..sets.request import DesignArguments
from .controller import SelfTriggeredController
from .explicit_c import ShellTables, write_c
from .shells import (
    MOST_SHELLS,
    ShellMapping,
    checked_shells,
    design_mapping,
    prove_mapping,
    shell_levels,
)

#: A scaled input below this does next to nothing.
_IDLE = 0.01


class ExplicitLaw(Law):
    """Decides from tables, which Problem 2 filled at the design."""

    method, arguments, second_kind = "explicit", ("weights", "shells", "solver"), "vertices"
    region: PolytopeSet

    def __init__(
        self, plant: PlantRecord, domain: PolytopeSet, options: Options, mapping: ShellMapping
    ) -> None:
        super().__init__(plant, domain, options)
        self.mapping = mapping
        self._least_excess, self.fallback = self.fallback, self._boundary_input
        self.edges = (mapping.levels * (1 + tolerances.BOUNDARY)).tolist()
        self._shells = [
            (inputs * self.model.input_scale, int(interval), float(factor))
            for inputs, interval, factor in zip(
                mapping.inputs, mapping.intervals, mapping.contractions, strict=True
            )
        ]
        nominal = not domain.ultimate_bound
        self._longest = len(offered_holds(domain, options.max_interval)) if nominal else 0
        # Asking for the fan builds it now, so that the first decision is as quick as the rest.
        self.most_miss = 0.0 if domain.fan is None else _most_miss(domain.fan, self.model, mapping)

    @classmethod
    def designer(cls, plant: PlantRecord, given: DesignArguments) -> Designer:
        weighted = given.weights, given.solver
        Options(1, False).weighted(*weighted)
        layout = checked_shells(given.shells)

        def design(region: Region, options: Options, progress: bool | None) -> Law:
            if not isinstance(region, PolytopeSet):
                raise DesignError(
                    f"the explicit controller needs the domain's vertices, which a {region.name} "
                    'set does not have; design the set with method="vertices", or leave `domain` '
                    "out"
                )
            options = options.weighted(*weighted)
            levels = shell_levels(layout, region.ultimate_bound)
            with progress_bar(progress, "explicit mapping", "shells", len(levels)) as bar:
                return cls(plant, region, options, design_mapping(region, options, levels, bar))

        return design

    def saved(self) -> dict[str, object]:
        mapping = self.mapping
        shells = zip(
            mapping.levels, mapping.intervals, mapping.contractions, mapping.inputs, strict=True
        )
        return {
            "weights": self.options.weights,
            "centre_input": mapping.inputs[0, -1] if self.region.ultimate_bound else None,
            "shells": [
                {
                    "level": level,
                    "interval": int(interval),
                    "contraction": factor,
                    "inputs": rows[:-1],
                }
                for level, interval, factor, rows in shells
            ],
        }

    @classmethod
    def load(cls, fields: Fields, plant: PlantRecord, region: Region, options: Options) -> Law:
        options = options.weighted(fields.array("weights", 2))
        if not isinstance(region, PolytopeSet):
            raise ValueError(
                f"an explicit controller needs vertices, which a {region.name} domain lacks"
            )
        mapping = _read_mapping(fields, region, options)
        prove_mapping(region, options, mapping)
        return cls(plant, region, options, mapping)

    @property
    def saves_nothing(self) -> bool:
        # A weight on convergence, or the exponential variant, may ask for short intervals.
        options = self.options
        asked = options.weights[0] or options.exponential or options.max_interval == self.shortest
        return not asked and bool((self.mapping.intervals == self.shortest).all())

    def tables(self) -> ShellTables:
        """Return all that the C code decides from."""
        mapping, resting = self.mapping, self.choose(*self.direction(self.model.state_origin))[0]
        return ShellTables(
            self.plant,
            self.model,
            self.region.fan,
            mapping.levels,
            mapping.intervals,
            mapping.inputs,
            self.region.ultimate_bound,
            self.most_miss,
            (resting.input, resting.interval),
            self.shortest,
        )

    def choose(self, direction: Array, size: float) -> tuple[Decision, float]:
        bound = self.region.ultimate_bound
        if not size:
            inputs, interval, factor = self._shells[0]
            centre = Decision(self.sent(bound * inputs[-1]), interval, factor)
            return centre if bound else self.resting(self._longest), 0.0
        unit_gauge, members, weights = self.region.locate(direction, self.most_miss)
        gauge = unit_gauge * size
        self.check_inside(gauge, direction, size)
        inputs, interval, factor = self._shells[bisect_left(self.edges, gauge)]
        change = weights.dot(inputs.take(members, 0))
        if size != 1:
            change *= size
        if gauge < bound:
            change += (bound - gauge) * inputs[-1]
        return Decision(self.sent(change), interval, factor), gauge

    def _boundary_input(self, direction: Array, size: float) -> Array:
        """Return the scaled input of the boundary point on the state's ray, as the C code does.

        Where that is all but the equilibrium's input, a limit could stay broken for ever. Then the
        input that breaks the limits least is taken, as for the other controllers.
        """
        unit, members, weights = self.region.locate(direction, self.most_miss)
        held = weights / unit @ self.mapping.inputs[-1][members]
        gives_up = np.abs(held).max() <= _IDLE
        return self._least_excess(direction, size) if gives_up else held


def _most_miss(fan: Fan, model: Model, mapping: ShellMapping) -> float:
    """Return the error that a state's vertex weights may leave, since a hold amplifies it."""
    holds = islice(model.holds(), int(mapping.intervals.max()))
    growth = max(np.linalg.norm(fan.facets @ from_state, axis=1).max() for from_state, _ in holds)
    # An error of a few roundings is always allowed: the design's margin for rounding covers it.
    return float(max(tolerances.ACCEPTED / max(growth, 1.0), 4 * np.finfo(float).eps))


def _read_mapping(fields: Fields, domain: PolytopeSet, options: Options) -> ShellMapping:
    count, m = len(domain.vertices), domain.model.ninputs
    rows = []
    for shell in fields.sections("shells", MOST_SHELLS):
        level, factor = shell.number("level", 0, 1), shell.number("contraction", 0, 2)
        inputs = np.vstack([shell.array("inputs", count, m), np.zeros(m)])
        rows.append((level, shell.whole("interval", options.max_interval), factor, inputs))
        shell.finish()
    mapping = ShellMapping(*map(np.array, zip(*rows, strict=True)))
    if domain.ultimate_bound:
        mapping.inputs[0, -1] = fields.array("centre_input", m)
    elif fields.take("centre_input") is not None:
        fields.refuse("centre_input", "null with no disturbance or noise")
    fields.finish()

    levels = mapping.levels
    if levels[0] == 0 or (np.diff(levels) <= 0).any() or levels[-1] != 1:
        fields.refuse("shells", "in order, with levels that are positive, increase and end at 1")
    if mapping.intervals.min() < domain.step.length:
        fields.refuse("shells", "without an interval below domain.min_interval")
    if domain.ultimate_bound not in (0, levels[0]):
        fields.refuse("shells[0].level", "the ultimate bound")
    return mapping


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
