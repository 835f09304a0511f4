"""The result of a simulation, which plots itself."""

from functools import cached_property
from typing import Any

import numpy as np
from control import ControlPlot, TimeResponseData

from .. import plots
from ..arrays import Array
from ..geometry.polyhedron import Polyhedron, support
from ..model.record import PlantRecord
from ..sets.base import ContractiveSet
from .grid import Grid
from .loop import Run, true_gauges


class SelfTriggeredResponse(TimeResponseData):
    """A `control.TimeResponseData` that also tells when the controller transmitted.

    `SelfTriggeredController.simulate` returns it. Its ``inputs`` are what entered the plant.

    Attributes
    ----------
    transmissions : ndarray of int
        The samples at which the controller transmitted, counted from the first time point.
    transmission_times : ndarray
        Their times.
    intervals : ndarray of int
        The interval chosen at each. The last one may reach past the end of the run.
    success : bool
        False if a transmitted state was outside the domain, or a sample broke a limit.
    message : str or None
        The time and the cause, if `success` is False.
    """

    def __init__(
        self,
        plant: PlantRecord,
        domain: ContractiveSet,
        run: Run,
        grid: Grid,
        every_sample: bool,
        **options: Any,
    ) -> None:
        times = grid.sample_times()[: len(run.states)]
        with np.errstate(over="ignore", invalid="ignore"):
            outputs = run.states @ plant.C.T + run.inputs @ plant.D.T
        shown = slice(None, None, 1 if every_sample else grid.stride)
        super().__init__(
            times[shown],
            outputs[shown].T,
            run.states[shown].T,
            run.inputs[shown].T,
            issiso=plant.D.shape == (1, 1),
            output_labels=plant.output_labels,
            input_labels=plant.input_labels,
            state_labels=plant.state_labels,
            sysname=plant.name,
            plot_inputs=True,
            title=f"Self-triggered response for {plant.name}",
            trace_types=["forced"],
            success=run.failure is None,
            message=run.failure,
            **options,
        )
        self.transmissions = run.transmissions
        self.transmission_times = times[run.transmissions]
        self.intervals = run.intervals
        self._plant, self._domain = plant, domain
        self._sent = np.hstack([outputs[run.transmissions], run.inputs[run.transmissions]]).T

    @cached_property
    def gauge(self) -> Array:
        """The gauge Ψ of the true state at each time point. Between transmissions it may pass 1."""
        return true_gauges(self._domain, self.x.T)

    def plot(self, *args: Any, **kwargs: Any) -> ControlPlot:
        """Plot the outputs and the held inputs, with their limits and a mark at each transmission.

        Parameters
        ----------
        *args, **kwargs
            As for `control.time_response_plot`.

        Returns
        -------
        control.ControlPlot
        """
        picture = super().plot(*args, **kwargs)
        signals = np.vstack([self.y, self.u])
        marks = plots.SignalMarks(self.transmission_times, self._sent, len(self.y), *self._levels())
        plots.mark_response(picture, signals, marks)
        return picture

    def _levels(self) -> tuple[Array, Array | None, Array]:
        """Return, for the outputs and then the inputs, their limits, set point and ultimate bound."""
        plant, domain, model = self._plant, self._domain, self._domain._model
        through = plant.D.any(axis=1)
        limits = np.vstack(
            [
                np.where(through[:, None], np.nan, _ranges(plant.state_limits, plant.C)),
                _ranges(plant.input_constraints, np.eye(plant.ninputs)),
            ]
        )
        outputs = plant.C @ model.state_origin + plant.D @ model.input_origin
        targets = np.append(outputs, model.input_origin)
        bands = np.full_like(limits, np.nan)
        for index, row in enumerate(plant.C * model.state_scale):
            if domain.ultimate_bound and row.any() and not through[index]:
                reach = np.array([row @ domain._furthest(-row), row @ domain._furthest(row)])
                bands[index] = outputs[index] + domain.ultimate_bound * reach
        return limits, targets if targets.any() else None, bands


def _ranges(region: Polyhedron, rows: Array) -> Array:
    return np.column_stack([-support(region, -rows), support(region, rows)])
