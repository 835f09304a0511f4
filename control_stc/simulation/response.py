"""The result of a simulation, which plots itself."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from control import ControlPlot, TimeResponseData

from .. import plots
from ..arrays import Array
from ..geometry.polyhedron import Polyhedron, support
from ..model.record import PlantRecord
from ..sets.region import Region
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
        domain: Region,
        run: Run,
        grid: Grid,
        every_sample: bool,
        **options: object,
    ) -> None:
        times = grid.sample_times()[: len(run.states)]
        with np.errstate(over="ignore", invalid="ignore"):
            outputs = plant.outputs(run.states, run.inputs)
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
        coarse = len(self.t) < len(times)
        self._samples = (times, outputs.T, run.inputs.T) if coarse else (self.t, self.y, self.u)

    @cached_property
    def gauge(self) -> Array:
        """The gauge Ψ of the true state at each time point. Between transmissions it may pass 1."""
        return true_gauges(self._domain, self.x.T)

    def plot(self, *args: Any, **kwargs: Any) -> ControlPlot:
        """Plot the outputs and the held inputs, with their limits and a mark at each transmission.

        Every sample is drawn, also where the time points are further apart. A limit that is
        too far away to leave the signal readable lies outside the view.

        Parameters
        ----------
        *args, **kwargs
            As for `control.time_response_plot`.

        Returns
        -------
        control.ControlPlot
        """
        data = copy(self)
        data.t, outputs, inputs = self._samples
        # Matplotlib's axes overflow a little sooner than a run that diverges does.
        data.y, data.u = (
            np.where(np.abs(part) < 1e300, part, np.nan) for part in (outputs, inputs)
        )
        # A name such as tank$sampled$delayed would be typeset as mathematics.
        data.title, data.sysname = (str(s).replace("$", r"\$") for s in (self.title, self.sysname))
        return plots.plot_response(data, self._traces(), self.transmissions, *args, **kwargs)

    def _traces(self) -> list[plots.Trace]:
        """Return the limits, set point and ultimate bound of each output, then of each input."""
        plant, domain, model = self._plant, self._domain, self._domain.model
        moved = model.state_origin.any() or model.input_origin.any()
        targets = plant.outputs(model.state_origin, model.input_origin)
        limits = _ranges(plant.state_limits, plant.C) + plant.output_offset[:, None]
        limits[plant.D.any(axis=1)] = np.nan  # The states' limits alone do not bound these.
        traces = []
        for index, row in enumerate(plant.C * model.state_scale):
            band = None
            if domain.ultimate_bound and row.any() and not plant.D[index].any():
                reach = np.array([row @ domain.furthest(-row), row @ domain.furthest(row)])
                band = targets[index] + domain.ultimate_bound * reach
            traces.append(
                plots.Trace(False, limits[index], targets[index] if moved else None, band)
            )
        limits = _ranges(plant.input_constraints, np.eye(plant.ninputs))
        for ends, target in zip(limits, model.input_origin, strict=True):
            traces.append(plots.Trace(True, ends, target if moved else None, None))
        return traces


def _ranges(region: Polyhedron, rows: Array) -> Array:
    return np.column_stack([-support(region, -rows), support(region, rows)])
