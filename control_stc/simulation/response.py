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
from .loop import Trajectory, aims_at_centre, true_gauges
from .policy import Policy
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
        The interval chosen at each. The last one may reach past the end of the run. An event
        trigger may transmit sooner or later than that.
    causes : list of str
        Why each transmission was made, in one word: "start"; "plan", at the end of a planned
        hold; and for `mpc` also "cost", "safety", "setpoint", "forecast", "timeout", "outside",
        "manual" or "retry".
    attempts : ndarray of int
        The samples at which an exchange was tried: each transmission, and its retries.
    reports : dict
        By output behind an observer, the samples at which its sensor reported, lost ones included.
    success : bool
        False if a decision was not guaranteed, as outside the domain, or a sample broke a limit.
    message : str or None
        The time and the cause, if `success` is False.
    """

    def __init__(
        self,
        policy: Policy,
        run: Trajectory,
        scenario: Scenario,
        tracked: list[int],
        every_sample: bool,
        **options: object,
    ) -> None:
        plant, grid, count = policy.plant, scenario.grid, len(run.states)
        times, outputs = grid.sample_times()[:count], run.outputs
        states, labels = run.states, plant.state_labels
        if scenario.actual and run.other_states is not None:
            states, labels = run.other_states, scenario.actual.system.states
        shown = slice(None, None, 1 if every_sample else grid.stride)
        super().__init__(
            times[shown],
            outputs[shown].T,
            states[shown].T,
            run.inputs[shown].T,
            issiso=plant.D.shape == (1, 1),
            output_labels=plant.output_labels,
            input_labels=plant.input_labels,
            state_labels=labels,
            sysname=plant.name,
            plot_inputs=True,
            trace_types=["forced"],
            success=run.failure is None,
            message=run.failure,
            **options,
        )
        self.transmissions = run.transmissions
        self.transmission_times = times[run.transmissions]
        self.intervals = run.intervals
        self.attempts = run.attempts
        self.causes, self.reports = run.causes, run.reports
        self._policy, self._plant, self._shown = policy, plant, shown
        self._other_states = run.other_states is not None
        self._centred = aims_at_centre(policy, scenario)
        # The plots draw every sample, also those between the time points.
        self._samples = times, outputs.T, run.inputs.T
        self._states, self._estimates, self._tracked = run.states, run.estimates, tracked
        wanted = scenario.setpoints  # Any inputs that it names follow the tracked outputs.
        self._setpoints = None if wanted is None else wanted[:count, : len(tracked)]
        lost = np.zeros(count, bool) if scenario.lost is None else scenario.lost
        self._failed = run.attempts[lost[run.attempts]]

    @cached_property
    def gauge(self) -> Array:
        """The gauge Ψ at each time point. Between transmissions it may pass 1.

        It is that of the true state, or with an observer that of the estimate.
        """
        states = self._states if self._estimates is None else self._estimates
        return true_gauges(self._policy, states[self._shown])

    @property
    def estimates(self) -> Array | None:
        """The observer's estimates, shaped like ``states``; None with no observer."""
        if self._estimates is None:
            return None
        twin = copy(self)
        twin.x, twin.state_labels = self._estimates[self._shown].T, self._plant.state_labels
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

        It also draws the set points, the soft limits, the outputs that the estimates give, a tick
        at each report of a stock sensor, and a cross at each attempt that was lost.
        The marks of an event trigger show their causes. Every sample is drawn, also
        where the time points are further apart.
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
        marks = plots.Marks(self.transmissions, self.causes, self._failed)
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
        sensing, own = self._plant.sensing, self._plant.own_states
        if self._estimates is None:
            raise ValueError("this run has no estimates; design for plant.with_observer(...)")
        if self._other_states:
            raise ValueError("the simulated plant has other states than those that are estimated")
        states, estimates = (_drawable(x[:, :own].T) for x in (self._states, self._estimates))
        axes, labels = np.eye(own), self.state_labels[:own]
        bounds = np.column_stack([-sensing.error_support(-axes), sensing.error_support(axes)])
        return plots.plot_estimates(self._samples[0], states, estimates, bounds, labels, ax)

    @property
    def _shows_design(self) -> bool:
        """Whether the run aims at the design's set point, and that is not the origin."""
        return self._setpoints is None and any(part.any() for part in self._policy.default_target)

    def _output_traces(self) -> list[plots.Trace]:
        plant = self._plant
        limits = _output_limits(plant)
        soft = _soft_limits(plant, self._policy.soft_limits)
        targets = plant.outputs(*self._policy.default_target)
        wanted, estimated, reports = {}, None, [*self.reports.values()]
        if self._setpoints is not None:
            rows = zip(self._tracked, self._setpoints.T, strict=True)
            wanted = {index: row for index, row in rows if np.isfinite(row).all()}
        if self._estimates is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                estimated = _drawable(plant.outputs(self._estimates, self._samples[2].T).T)
        return [
            plots.Trace(
                is_input=False,
                limits=limits[index],
                # An output with soft limits rests wherever in its band the input is least.
                target=target if self._shows_design and np.isinf(soft[index]).all() else None,
                band=self._ultimate_band(index, target),
                wanted=wanted.get(index),
                estimate=None if estimated is None else estimated[index],
                soft_limits=soft[index],
                reports=reports[index] if plant.sensing.reporting else None,
            )
            for index, target in enumerate(targets)
        ]

    def _ultimate_band(self, index: int, target: float) -> Array | None:
        """Return the range of an output within the ultimate bound, if the run settles in one."""
        plant, domain, row = self._plant, self._policy.region, self._plant.C[index]
        predicted = domain.model.plant.predicted_samples
        if not (domain.ultimate_bound and self._centred) or predicted or plant.D[index].any():
            return None
        if not row.any() or self._policy.soft_limits is not None:
            return None
        sides, scaled = np.array([-1.0, 1.0]), row * domain.model.state_scale
        reach = np.array([scaled @ domain.furthest(side * scaled) for side in sides])
        band = target + domain.ultimate_bound * reach
        return band + sides * plant.sensing.error_support(np.outer(sides, row))

    def _input_traces(self) -> list[plots.Trace]:
        limits = _ranges(self._plant.input_constraints, np.eye(self._plant.ninputs))
        shown = self._shows_design and self._policy.soft_limits is None
        return [
            plots.Trace(True, ends, target if shown else None)
            for ends, target in zip(limits, self._policy.default_target[1], strict=True)
        ]


def _output_limits(plant: PlantRecord) -> Array:
    """Return the range of each output within all the limits."""
    limits, rows = plant.joint_limits, np.hstack([plant.C, plant.D])
    # Most inputs under way are in no output, and in no limit but their own. They are left out.
    coupling = limits.H[np.count_nonzero(limits.H, axis=1) > 1]
    used = np.vstack([rows, coupling]).any(axis=0)
    kept = ~limits.H[:, ~used].any(axis=1)
    if not used.any():
        return np.tile(plant.output_offset[:, None], 2)
    region = Polyhedron(limits.H[kept][:, used], limits.h[kept])
    return _ranges(region, rows[:, used]) + plant.output_offset[:, None]


def _soft_limits(plant: PlantRecord, bounds: tuple[Array, Array] | None) -> Array:
    """Return the soft limits of each output, with those of a state of which it is a multiple."""
    if bounds is None:
        return np.tile([-np.inf, np.inf], (len(plant.C), 1))
    of_states, of_outputs = np.split(np.column_stack(bounds), [plant.own_states])
    for index, row in enumerate(np.hstack([plant.C, plant.D])):
        if np.count_nonzero(row) == 1 and (state := int(np.abs(row).argmax())) < len(of_states):
            low, high = np.sort(row[state] * of_states[state]) + plant.output_offset[index]
            of_outputs[index] = max(low, of_outputs[index, 0]), min(high, of_outputs[index, 1])
    return of_outputs


def _drawable(signal: Array) -> Array:
    """Return the signal with NaN for huge values, on which Matplotlib's axes would overflow."""
    return np.where(np.abs(signal) < 1e300, signal, np.nan)


def _ranges(region: Polyhedron, rows: Array) -> Array:
    return np.column_stack([-support(region, -rows), support(region, rows)])
