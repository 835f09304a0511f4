"""`RunningController`: one run as users see it, and the reading of what they give it."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from control import ControlDimension
from numpy.typing import ArrayLike

from .. import tolerances
from ..arrays import Array, by_name, check_labels, finite_array, one_state, readings_of
from ..errors import GuaranteeWarning, stack_level, told_apart
from ..geometry.polyhedron import support
from ..model.limits import read_measured
from ..problem.law import Decision, Law
from ..simulation.policy import Action, Reading
from ..simulation.signals import refuse_operating_point, setpoint_labels, tracked_places
from .sensed import SensedRun
from .triggered import TriggeredRun

Signal: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None


class UserRun(Protocol):
    """What a run provides for a `RunningController`."""

    #: How many of the inputs under way at the last measurement are only a guess.
    guessed: int

    @property
    def disturbance(self) -> Array | None: ...

    def keeps_limits_under_way(self) -> bool:
        """Tell whether the samples that the inputs under way have fixed keep every limit."""

    def lose_count(self) -> None:
        """Take note that a sample may have passed uncounted."""

    def due(self, reading: Reading) -> str | None: ...

    def decide(self, reading: Reading) -> Action: ...


class RunningController:
    """A controller in one run, which the controller's ``start()`` returns.

    With `mpc`, call `update` once at every sample. A loop that keeps the observer itself, and any
    loop of the predictive controller, calls `due` at every sample instead, and `step` whenever that
    is true. One run uses one way or the other. Each kind of warning comes once.

    Examples
    --------
    >>> tank = stc.ConstrainedStateSpace(
    ...     1, 1, 1, 0, 1, state_constraints=5, input_constraints=1, disturbance_bounds=0.1
    ... )
    >>> running, level = tank.mpc().start(), 0.0
    >>> for _ in range(600):
    ...     if decision := running.update([level], setpoint=2):
    ...         u = decision.input
    ...     level += u[0] - 0.05  # The tank leaks.
    >>> print(round(level, 1), running.disturbance.round(3))
    2.0 [-0.05]
    """

    def __init__(
        self, law: Law, run: UserRun, sensed: SensedRun | None = None, is_updated: bool = False
    ) -> None:
        self._law, self._run, self._sensed, self._is_mpc = law, run, sensed, sensed is not None
        #: The call that this run is driven by, once that is known.
        self._way = "update" if is_updated else None
        #: Whether the last decision never reached the caller, because a warning was raised.
        self._is_withheld, self._held = False, law.default_target[1]
        self._guaranteed, self._warned = False, set[object]()
        self._labels = law.tracked_labels

    @property
    def guaranteed(self) -> bool:
        """Whether the guarantee holds.

        Under `update` it is refreshed at every sample. It is false after a missing reading, a
        surprise, a cold start or manual mode, until the run has shown that it holds again.

        With `due` and `step` it speaks of the last decision. It is false before the first, after an
        error, and for a decision that rests on a guess of the inputs under way. It then takes an
        observer's error to be within its bounds, which the run cannot check.
        """
        return self._guaranteed

    @property
    def disturbance(self) -> Array | None:
        """The estimate of w, which is its known constant at first and without `offset_free`.

        That of `mpc` may pass the declared bounds, and has the last value of each measured
        disturbance. It is None for a plant with no disturbance, and for the predictive controller
        of `self_triggered` behind an observer.
        """
        return self._run.disturbance

    @property
    def estimate(self) -> Array | None:
        """For `mpc`, the best estimate of the plant's own states, or None at first."""
        return self._mpc_run("estimate").estimate

    @property
    def gains(self) -> Array:
        """For `mpc`, the learnt factor on each input's gain."""
        return self._mpc_run("gains").gains

    def update(
        self, y: object, setpoint: Signal = None, *, measured: Signal = None, applied: Signal = None
    ) -> Decision | None:
        """Take one sample's readings, and return a decision if one is to be sent.

        This is for `mpc`. An error leaves the run as it was, so repeat the call for that sample.

        Parameters
        ----------
        y : array_like, dict or None
            The outputs behind an observer, and otherwise the plant's own states. They are read just
            before the decision, so D multiplies the input held until then. NaN, None or a name that
            is left out means no reading. One that lies far outside both its limits and its
            prediction counts as missing, until further readings confirm it.
        setpoint, measured : optional
            As for `step`.
        applied : array_like or dict, optional
            What the actuator really held at the last sample, as in manual mode. If that differs
            from what was sent, the run decides afresh. At the first call it is the input under way.

        Returns
        -------
        Decision or None

        Warns
        -----
        GuaranteeWarning, SetPointWarning
            If a sensor gives no usable reading, and as `step` does.
        """
        run, plant = self._sensed, self._law.plant
        if run is None:
            raise TypeError(
                "update is for a run of plant.mpc(); with this controller, call due and step"
            )
        self._check_way("update")
        labels = plant.sensing.labels[: len(plant.sensing.rows)]
        held = None if applied is None else one_state(applied, plant.input_labels, "applied")
        reading = self._reading(readings_of(y, labels, "y"), setpoint, measured)._replace(
            applied=held
        )
        if self._is_withheld and held is None and not plant.retries:
            reading = reading._replace(applied=self._held)
        self._way, self._run, self._guaranteed = "update", run, False
        self._held = run.hold.input if reading.applied is None else reading.applied
        action = run.step(reading) if run.due(reading) else None
        self._is_withheld = action is not None
        for index in run.overdue.nonzero()[0]:
            self._warn(
                labels[index],
                f"no limit on the state is guaranteed for now, since the sensor of {labels[index]} "
                "gave no usable reading; the run goes on with its prediction",
            )
        if action:
            self._warn_of(action, action.guaranteed or bool(run.unread.any()))
        self._is_withheld, self._guaranteed = (
            False,
            run.guaranteed and not self._beyond_bounds(reading),
        )
        return action and Decision(*action[:3])

    def due(self, x: ArrayLike, setpoint: Signal = None, measured: Signal = None) -> bool:
        """Move on by one sample, and tell whether to transmit now.

        With a sensor that sleeps, you may call only `step`, after each interval that it returned.
        After an error in either, the call can be repeated. But the run cannot tell what has
        happened since, so `guaranteed` is false until a later decision.

        Parameters
        ----------
        x, setpoint, measured
            As for `step`.

        Returns
        -------
        bool
            It is true at the first sample. A sensor that sleeps only counts the interval.
        """
        self._check_way("due and step")
        try:
            cause = self._run.due(self._given(x, setpoint, measured))
            return cause is not None or self._is_withheld
        except BaseException:
            self._lapse()
            raise

    def step(self, x: ArrayLike, setpoint: Signal = None, measured: Signal = None) -> Decision:
        """Decide what to transmit.

        Parameters
        ----------
        x : (n,) array_like
            The measured state, or the observer's estimate. For `mpc` it may leave out the inputs
            under way, which the run remembers. They must be given at the first step, where they
            could only be guessed, and after the retries have run out.
        setpoint : array_like or dict, optional
            The values of the tracked outputs, or of some of them by name. For `mpc`, a dict may
            name inputs too. The default is the design's. With a preview it may have time, from now
            on, as a last axis.
        measured : array_like or dict, optional
            The measured disturbances, which `mpc` needs on a plant that has them. With a preview
            it may have time as a last axis too. The last column lasts.

        Returns
        -------
        Decision
            Its interval is safe with no look at the plant. With no `due` since the last step, that
            step's interval is taken to have passed.

        Raises
        ------
        OutsideDomainError
            If the predictive controller of `self_triggered` is given a state outside its domain.

        Warns
        -----
        SetPointWarning, GuaranteeWarning
            If the set point cannot be reached even with no load, or if a decision is not
            guaranteed.
        """
        self._check_way("due and step")
        try:
            return self._decided(self._given(x, setpoint, measured))
        except BaseException:
            self._lapse()
            raise

    def _decided(self, reading: Reading) -> Decision:
        run, plant = self._run, self._law.plant
        action = run.decide(reading)
        if self._is_withheld and len(reading.state) < plant.nstates:
            run.guessed = plant.delay
        # Only a chain of guaranteed decisions has covered the inputs under way.
        is_safe = action.guaranteed and (self._guaranteed or run.keeps_limits_under_way())
        self._guaranteed = is_safe and not run.guessed and not self._beyond_bounds(reading)
        self._is_withheld = True
        if run.guessed:
            self._warn(
                "guess",
                "no limit on the state is guaranteed for now, nor any on a rate, since the inputs "
                "under way had to be guessed. At the first step and after an error, give the whole "
                f"state, which ends with the last {plant.delay} inputs, oldest first.",
            )
        self._warn_of(action, is_safe or bool(run.guessed))
        self._is_withheld = False
        return Decision(*action[:3])

    def _warn_of(self, action: Action, is_told: bool) -> None:
        """Give a decision's caution, and unless `is_told` say why it has no guarantee."""
        if action.caution:
            self._warn(type(action.caution), action.caution)
        if not is_told:
            cause = "the inputs under way can break a limit"
            if action.gauge > 1 + tolerances.BOUNDARY:
                gauge = told_apart(action.gauge)
                cause = f"the state is outside the controller's domain (gauge {gauge})"
            self._warn("outside", f"no limit on the state is guaranteed for now, since {cause}")

    def _check_way(self, way: str) -> None:
        if way != "update" and self._law.plant.sensing.reporting:
            raise TypeError(
                "with sensors that have a deadband, a period or missed reports, the run must keep "
                "the observer itself; call update with their reports, in the place of due and step"
            )
        if self._way not in (None, way):
            raise ValueError(
                f"this run is driven by {self._way}, so it cannot take {way} too; call the "
                "controller's start() for another run. An initial_estimate is for update."
            )

    def _mpc_run(self, name: str) -> TriggeredRun:
        if not isinstance(self._run, TriggeredRun):
            raise AttributeError(f"only a run of plant.mpc() has {name}")
        return self._run

    def _lapse(self) -> None:
        self._guaranteed = False
        self._run.lose_count()

    def _given(self, x: object, setpoint: object, measured: object) -> Reading:
        plant = self._law.plant
        labels = plant.states_in(x, "the state") if self._is_mpc else plant.state_labels
        reading, self._way = self._reading(one_state(x, labels), setpoint, measured), "due and step"
        return reading

    def _reading(self, state: Array, setpoint: object, measured: object) -> Reading:
        law, values, forecast = self._law, None, None
        if setpoint is not None:
            labels = setpoint_labels(setpoint, self._labels, law.setpoint_inputs)
            values = read_setpoint(labels, setpoint, law.preview)
            law.check_setpoints(values)
        if measured is not None or (self._is_mpc and law.plant.measured):
            forecast = _read_measured(law.plant.measured_labels, measured, law.preview)
        reading = Reading(state, values, forecast)
        if label := self._beyond_bounds(reading):
            self._warn(
                "measured",
                f"the measured disturbance {label} is beyond its disturbance_bounds; it is used, "
                "but the guarantee has lapsed",
            )
        return reading

    def _beyond_bounds(self, reading: Reading) -> str | None:
        """Name a measured disturbance whose present value the guarantee does not cover."""
        if reading.measured is None:
            return None
        lower, upper = self._measured_bounds
        beyond = np.flatnonzero((reading.measured[0] < lower) | (reading.measured[0] > upper))
        return self._law.plant.measured_labels[beyond[0]] if len(beyond) else None

    @cached_property
    def _measured_bounds(self) -> tuple[Array, Array]:
        plant = self._law.plant
        assert plant.disturbance_bounds is not None
        axes = np.eye(len(plant.known_disturbance))[plant.measured_columns]
        lower, upper = (side * support(plant.disturbance_bounds, side * axes) for side in (-1, 1))
        rounding = tolerances.MEMBERSHIP * (upper - lower) + tolerances.ROUNDING * np.abs(upper)
        return lower - rounding, upper + rounding

    def _warn(self, kind: object, warning: str | Warning) -> None:
        """Warn once for each kind. A plain message is about the guarantee."""
        if kind not in self._warned:
            warnings.warn(warning, GuaranteeWarning, stacklevel=stack_level())
            self._warned.add(kind)


def read_setpoint(labels: list[str], form: object, preview: int) -> Array:
    """Return a row for each sample, with NaN for the tracked outputs that are left free."""
    refuse_operating_point(form)
    form = by_name(form, labels, "setpoint")
    if not isinstance(form, Mapping):
        if not labels:
            raise TypeError("the controller has no tracked_outputs, so it takes no setpoint")
        return _rows(form, labels, "setpoint", "tracked output", preview)
    places = tracked_places(form, labels)
    return _named_rows(form, places, len(labels), "setpoint", "tracked output", preview)


def _read_measured(labels: list[str], form: object, preview: int) -> Array | None:
    """Return the measured disturbances, with a row for each sample."""
    if form is None or not labels:
        read_measured(form, labels)  # It raises unless there is nothing to measure.
        return None
    form, kind = by_name(form, labels, "measured"), "measured disturbance"
    if not isinstance(form, Mapping):
        return _rows(form, labels, "measured", kind, preview)
    check_labels(list(form), labels, "measured")
    return _named_rows(form, [*map(labels.index, form)], len(labels), "measured", kind, preview)


def _named_rows(
    form: Mapping[str, object], places: list[int], count: int, name: str, kind: str, preview: int
) -> Array:
    """Return a dict of numbers and previews as one sample a row. The last value of each lasts."""
    rows = [_rows(form[key], [key], f"{name}[{key!r}]", kind, preview)[:, 0] for key in form]
    values = np.full((max(map(len, rows), default=1), count), np.nan)
    for place, row in zip(places, rows, strict=True):
        values[:, place] = row.take(np.arange(len(values)), mode="clip")
    return values


def _rows(form: object, labels: list[str], name: str, kind: str, preview: int) -> Array:
    """Return a value for each signal, or a row for each with time last, as one sample a row."""
    values, count = finite_array(form, name), len(labels)
    if values.shape in ((count,), (count, 1)):
        return values.reshape(1, count)
    if not values.ndim and (name == "setpoint" or count == 1):
        return np.full((1, count), values)
    if preview and values.ndim == 1 and count == 1:
        values = values[None]
    if values.ndim != 2 or len(values) != count or not values.size or not preview:
        more = "; a row for each needs mpc(preview=...)" if values.ndim == 2 and not preview else ""
        raise ControlDimension(
            f"{name} needs one value for each {kind} {labels}{', or a row' * bool(preview)}, but "
            f"has shape {values.shape}{more}"
        )
    if values.shape[1] > preview + 1:
        raise ControlDimension(
            f"{name} looks {values.shape[1] - 1} samples ahead, but the controller was designed "
            f"with preview={preview}; give at most {preview + 1} columns"
        )
    return values.T
