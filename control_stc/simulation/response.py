"""The result of a simulation, which plots itself."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from control import ControlPlot, TimeResponseData
from matplotlib.axes import Axes

from .. import plots
from ..arrays import Array
from ..geometry.polyhedron import Polyhedron, support
from ..model.record import PlantRecord
from ..sets.region import Region
from .loop import Run, true_gauges
from .scenario import Scenario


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
    attempts : ndarray of int
        The samples at which an exchange was tried: each transmission, and its retries.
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
        scenario: Scenario,
        tracked: list[int],
        every_sample: bool,
        **options: object,
    ) -> None:
        grid, count = scenario.grid, len(run.states)
        times = grid.sample_times()[:count]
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
        self.attempts = run.attempts
        self._plant, self._domain, self._shown = plant, domain, shown
        # The plots draw every sample.
        self._samples = times, outputs.T, run.inputs.T
        self._states, self._estimates, self._tracked = run.states, run.estimates, tracked
        self._setpoints = None if scenario.setpoints is None else scenario.setpoints[:count]
        lost = np.zeros(count, bool) if scenario.lost is None else scenario.lost
        self._failed = run.attempts[lost[run.attempts]]

    @cached_property
    def gauge(self) -> Array:
        """The gauge Ψ at each time point. Between transmissions it may pass 1.

        It is that of the true state, or with an observer that of the estimate.
        """
        seen = self.x.T if self._estimates is None else self._estimates[self._shown]
        return true_gauges(self._domain, seen)

    @property
    def estimates(self) -> Array | None:
        """The observer's estimates, shaped like ``states``; None with no observer."""
        if self._estimates is None:
            return None
        twin = copy(self)
        twin.x = self._estimates[self._shown].T
        return twin.states

    @property
    def setpoints(self) -> Array | None:
        """The set points as they were given, or None.

        They are shaped like ``outputs``, with a row for each tracked output. A free one has NaN.
        """
        if self._setpoints is None:
            return None
        twin = copy(self)
        twin.y = self._setpoints[self._shown].T
        twin.output_labels = [self.output_labels[index] for index in self._tracked]
        return twin.outputs

    def plot(self, *args: Any, **kwargs: Any) -> ControlPlot:
        """Plot the outputs and the held inputs, with their limits and a mark at each transmission.

        It also draws the set points, the outputs that the estimates give, and a cross at each
        attempt that was lost. Every sample is drawn, also where the time points are further apart.
        A limit that is too far away to leave the signal readable lies outside the view.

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
        data.y, data.u = _drawable(outputs), _drawable(inputs)
        # A name such as tank$sampled$delayed would be typeset as mathematics.
        data.title, data.sysname = (str(s).replace("$", r"\$") for s in (self.title, self.sysname))
        marks = plots.Marks(self.transmissions, self._failed)
        traces = self._output_traces() + self._input_traces()
        return plots.plot_response(data, traces, marks, *args, **kwargs)

    def plot_estimates(self, ax: Sequence[Axes] | None = None) -> list[Axes]:
        """Plot each of the plant's own states, with its estimate and the bounds of the error.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Where to draw, one for each of those states. The default is a new figure.

        Returns
        -------
        list of matplotlib.axes.Axes
        """
        estimator, own = self._plant.estimator, self._plant.own_states
        if estimator is None or self._estimates is None:
            raise ValueError("this run has no estimates; design for plant.with_observer(...)")
        states, estimates = (_drawable(x[:, :own].T) for x in (self._states, self._estimates))
        bounds, labels = np.transpose(estimator.error_bounds), self.state_labels[:own]
        return plots.plot_estimates(self._samples[0], states, estimates, bounds, labels, ax)

    @property
    def _shows_design(self) -> bool:
        """Whether the run aims at the design's set point, and that is not the origin."""
        model = self._domain.model
        return self._setpoints is None and bool(
            model.state_origin.any() or model.input_origin.any()
        )

    def _output_traces(self) -> list[plots.Trace]:
        plant, domain, model = self._plant, self._domain, self._domain.model
        targets = plant.outputs(model.state_origin, model.input_origin)
        limits = _ranges(plant.joint_limits, np.hstack([plant.C, plant.D]))
        limits += plant.output_offset[:, None]
        wanted, estimated = {}, None
        if self._setpoints is not None:
            rows = zip(self._tracked, self._setpoints.T, strict=True)
            wanted = {index: row for index, row in rows if np.isfinite(row).all()}
        if self._estimates is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                estimated = _drawable(plant.outputs(self._estimates, self._samples[2].T).T)
        traces = []
        for index, row in enumerate(plant.C * model.state_scale):
            band = None
            bounded = domain.ultimate_bound and self._setpoints is None
            if bounded and row.any() and not plant.D[index].any():
                reach = np.array([row @ domain.furthest(-row), row @ domain.furthest(row)])
                band = targets[index] + domain.ultimate_bound * reach
                if plant.estimator:
                    sides = np.array([-1.0, 1.0])
                    band += sides * plant.estimator.error_support(np.outer(sides, plant.C[index]))
            target = targets[index] if self._shows_design else None
            estimate = None if estimated is None else estimated[index]
            traces.append(
                plots.Trace(False, limits[index], target, band, wanted.get(index), estimate)
            )
        return traces

    def _input_traces(self) -> list[plots.Trace]:
        limits = _ranges(self._plant.input_constraints, np.eye(self._plant.ninputs))
        return [
            plots.Trace(True, ends, target if self._shows_design else None)
            for ends, target in zip(limits, self._domain.model.input_origin, strict=True)
        ]


def _drawable(signal: Array) -> Array:
    """Matplotlib's axes overflow a little sooner than a run that diverges does."""
    return np.where(np.abs(signal) < 1e300, signal, np.nan)


def _ranges(region: Polyhedron, rows: Array) -> Array:
    return np.column_stack([-support(region, -rows), support(region, rows)])
