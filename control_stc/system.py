"""`ConstrainedStateSpace`: checks the user's arguments, and calls the parts that do the work."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict, TypeVar, overload

import numpy as np
import pulp
from control import OperatingPoint, StateSpace, TransferFunction
from numpy.typing import ArrayLike

from .arrays import choice, whole_number
from .constraints import Constraint, blaming_extremes
from .controllers.controller import SelfTriggeredController
from .controllers.explicit import ExplicitController
from .controllers.methods import design_controller
from .controllers.mpc import TriggeredMPC, design_mpc
from .controllers.online import OnlineController
from .controllers.predictive import PredictiveController
from .errors import warn_of
from .facade import Facade, core_of
from .geometry.polyhedron import Polyhedron
from .model import interface
from .model.dead_time import held_response, with_dead_time
from .model.interface import (
    check_sampling,
    declare,
    frozen_record,
    matrices_of,
    plain_system,
    state_space_arguments,
)
from .model.limits import Limits, disturbance_labels, read_limits, read_rate_limits
from .model.observer import Observer, observed
from .model.past_inputs import MOST_ADDED, delayed, rate_limited
from .model.record import PlantRecord
from .model.sensor import read_reporting
from .model.setpoint import SetPoint, load_left_out
from .search.cost import Cost
from .sets.choice.design import design_set
from .sets.choice.observer_gain import with_chosen_gain
from .sets.choice.shortcomings import Review
from .sets.contractive import ContractiveSet
from .sets.kinds import KINDS
from .sets.request import CONTRACTION, DesignArguments, Request

PerSignal: TypeAlias = ArrayLike | Mapping[str, float]
_Plant = TypeVar("_Plant", bound="ConstrainedStateSpace")


def _limit(name: str, doc: str) -> property:
    """Return the property for one constraint. Assigning to it takes any of the accepted forms."""

    def get(plant: ConstrainedStateSpace) -> object:
        return getattr(core_of(plant), name)

    def assign(plant: ConstrainedStateSpace, value: object) -> None:
        changes = {name: value}
        if name == "disturbance_bounds" and value is None:
            changes |= {"disturbance_matrix": None, "measured_disturbances": None}
        plant.__wrapped__ = read_limits(plant, core_of(plant).forms() | changes)

    return property(get, assign, doc=doc)


def _newer(read: Callable[[ConstrainedStateSpace], object]) -> property:
    """Return a property that release 0.1.0 lacked, whose name programs may use for their own."""
    name = read.__name__

    def get(plant: ConstrainedStateSpace) -> object:
        return vars(plant)[name] if name in vars(plant) else read(plant)

    def assign(plant: ConstrainedStateSpace, value: object) -> None:
        if type(plant) is ConstrainedStateSpace:
            warnings.warn(
                f"assigning to {name} changes no design; it is declared when a plant is made, by "
                "operating_point=, disturbance_indices=, measured_disturbances= or with_observer",
                stacklevel=2,
            )
        plant.__dict__[name] = value

    return property(get, assign, doc=read.__doc__)


if TYPE_CHECKING:  # Type checkers know a property's type only under its own name.
    from builtins import property as newer_property

    from typing_extensions import Unpack
else:
    newer_property = _newer


class _Options(TypedDict, total=False):
    """The keywords of `self_triggered`, for the overloads that give its result a type."""

    domain: ContractiveSet | Polyhedron | None
    contraction: float | None
    containing: ArrayLike | None
    min_interval: int | Literal["auto"] | None
    max_interval: int | None
    weights: Sequence[float] | None
    exponential: bool
    shells: int | Sequence[float] | None
    ultimate_bound: float | None
    setpoint: SetPoint | None
    solver: pulp.LpSolver | None
    cost: Cost | None
    price: float | None
    tracked_outputs: int | str | Sequence[int | str] | None
    offset_free: bool
    progress: bool | None


class ConstrainedStateSpace(StateSpace, Facade[Limits]):
    """A `control.StateSpace` with limits, for which self-triggered controllers can be designed.

    Parameters
    ----------
    *args
        ``(sys)`` or ``(A, B, C, D[, dt])``. Another constrained plant passes on whatever is not
        given again. A transfer function is realised, and takes no `state_constraints`.
    state_constraints, input_constraints, output_constraints : optional
        The limits, each in any of these forms:

        * a number, or a flat list with one for each signal: symmetric bounds;
        * the tuple ``(lower, upper)``, where ``None`` and ``inf`` are no bound;
        * a dict from signal names to a number or such a tuple;
        * a `Polyhedron`, a `scipy.optimize.LinearConstraint` or `scipy.optimize.Bounds`, what the
          state and input helpers of `control.optimal` return, or a list of these.

        Output constraints limit Cx + Du.
    mixed_constraints : optional
        Rows on the stacked [x; u], in any of those forms. They hold at every sample, for the input
        that acts on it.
    disturbance_bounds : optional
        The bounded set of w in ``x+ = Ax + Bu + Ew``, in any of those forms. On a continuous
        plant, Ew adds to the derivative. A component whose range leaves out zero, or its value at
        the operating point, has its middle as a known constant, which enters every equilibrium.
    disturbance_matrix : array_like, optional
        E. The default is the identity, and w is then named like the states.
    noise_bounds : optional
        The bounded set of v, where the controller receives x + v.
    operating_point : control.OperatingPoint, optional
        The equilibrium about which the model was linearised, and the default set point. Limits,
        set points and all signals are then in absolute values. As a `control.StateSpace`, the
        plant is still the deviation model.
    disturbance_indices : int, slice, or list of int or str, optional
        The inputs that are disturbances; a number counts the last ones. They leave the inputs,
        give E, and keep their names.
    measured_disturbances : int, str, slice, or list of int or str, optional
        The components of w, by index or name, that are measured at each sample. They keep their
        bounds. An observer and `mpc` take their values as ``measured``.
    **kwargs
        As for `control.StateSpace`: ``dt``, ``name``, ``states``, ``inputs``, ``outputs``.

    Examples
    --------
    >>> cart = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0, states=["position", "speed"])
    >>> plant = stc.ConstrainedStateSpace(
    ...     cart, state_constraints={"position": (-1, 4), "speed": 2}, input_constraints=1
    ... ).sample(0.5)
    >>> controller = plant.self_triggered(max_interval=10)
    >>> controller.simulate(initial_state=[3, 0]).success
    True
    """

    state_constraints = _limit("state_constraints", "The limits on the states, as a `Polyhedron`.")
    input_constraints = _limit("input_constraints", "The limits on the inputs, as a `Polyhedron`.")
    output_constraints = _limit(
        "output_constraints", "The limits on the outputs, as a `Polyhedron`."
    )
    mixed_constraints = _limit("mixed_constraints", "The limits on [x; u], as a `Polyhedron`.")
    disturbance_bounds = _limit("disturbance_bounds", "The set of w as a `Polyhedron`, or None.")
    noise_bounds = _limit("noise_bounds", "The set of v as a `Polyhedron`, or None.")
    disturbance_matrix = _limit("disturbance_matrix", "E, or None with no disturbance.")

    def __init__(
        self,
        *args: Any,
        state_constraints: Constraint | None = None,
        input_constraints: Constraint | None = None,
        output_constraints: Constraint | None = None,
        mixed_constraints: Constraint | None = None,
        disturbance_bounds: Constraint | None = None,
        disturbance_matrix: ArrayLike | None = None,
        noise_bounds: Constraint | None = None,
        operating_point: OperatingPoint | None = None,
        disturbance_indices: int | str | slice | Sequence[int | str] | None = None,
        measured_disturbances: int | str | slice | Sequence[int | str] | None = None,
        **kwargs: Any,
    ) -> None:
        source = args[0] if len(args) == 1 else None
        args, kwargs = state_space_arguments(args, kwargs, state_constraints is not None)
        super().__init__(*args, **kwargs)
        given = {
            "state_constraints": state_constraints,
            "input_constraints": input_constraints,
            "output_constraints": output_constraints,
            "mixed_constraints": mixed_constraints,
            "disturbance_bounds": disturbance_bounds,
            "disturbance_matrix": disturbance_matrix,
            "measured_disturbances": measured_disturbances,
            "noise_bounds": noise_bounds,
            "operating_point": operating_point,
        }
        forms = core_of(source).forms() if isinstance(source, ConstrainedStateSpace) else {}
        forms |= {name: form for name, form in given.items() if form is not None}
        self.__wrapped__ = declare(self, forms, disturbance_indices)

    @newer_property
    def operating_point(self) -> OperatingPoint | None:
        """The point about which the model was linearised, without its disturbances, or None."""
        point = core_of(self).operating_point
        return point and OperatingPoint(*map(np.array, point[:2]), outputs=np.array(point.outputs))

    @newer_property
    def disturbance_labels(self) -> list[str]:
        """The names of the components of w."""
        limits = core_of(self)
        matrix, named = limits.disturbance_matrix, limits.disturbance_inputs
        return [] if matrix is None else list(disturbance_labels(self.state_labels, matrix, named))

    @newer_property
    def measured_disturbances(self) -> list[str]:
        """The names of the components of w that are measured, in the order of ``measured``."""
        limits = core_of(self)
        matrix, named = limits.disturbance_matrix, limits.disturbance_inputs
        return [disturbance_labels(self.state_labels, matrix, named)[i] for i in limits.measured]

    @newer_property
    def observer(self) -> Observer | None:
        """The observer that `with_observer` put at the sensor, or None."""
        if (limits := core_of(self)).observer is None:
            return None
        # A loop asks at every sample, so the observer is kept until the plant is edited.
        matrices = (np.asarray(getattr(self, name)).tobytes() for name in "ABCD")
        key = *matrices, self.dt, *self.state_index, *self.input_index, *self.output_index
        kept = vars(self).get("_kept_observer")
        if kept is None or kept[0] is not limits or kept[1] != key:
            kept = self._kept_observer = limits, key, Observer(record_of(self))
        return kept[2]

    def sample(
        self: _Plant,
        Ts: float,
        method: str = "zoh",
        alpha: float | None = None,
        prewarp_frequency: float | None = None,
        name: str | None = None,
        copy_names: bool = True,
        *,
        delay: ArrayLike | Mapping[str, float] | None = None,
        **kwargs: Any,
    ) -> _Plant:
        """Sample a continuous plant by zero-order hold, keeping its class and its limits.

        The disturbance is held over each sample, as the input is.

        Parameters
        ----------
        Ts : float
            The sampling time.
        method : "zoh", optional
            The other methods change what the states mean, and raise ValueError.
        alpha, prewarp_frequency, name, copy_names, **kwargs
            As for `control.StateSpace.sample`.
        delay : float or array_like, optional
            The dead time, in the plant's unit of time. It need not be whole samples. It is a
            number for all inputs, one for each input, or a matrix with a row for each output.
            The last two may include the disturbances. A matrix gives the plant other states, so
            the plant must have no limits on its states.

        Returns
        -------
        ConstrainedStateSpace
            With a dead time, the inputs under way follow the states, as for `with_delay`.

        Examples
        --------
        >>> lag = stc.ConstrainedStateSpace(ct.tf(2, [40, 1]), input_constraints=5)
        >>> lag.sample(1, delay=2.4).state_labels
        ['x[0]', 'u[0]@3', 'u[0]@2', 'u[0]@1']
        """
        check_sampling(Ts, method)
        # python-control gives the names. It gets matrices in which no state looks useless to it,
        # whatever its defaults are, and nothing overflows.
        stand_in = copy(self)
        stand_in.A, stand_in.B, stand_in.C = 0 * self.A, 1 + 0 * self.B, 1 + 0 * self.C
        options = (method, alpha, prewarp_frequency, name, copy_names)
        plain, limits = StateSpace.sample(stand_in, Ts, *options, **kwargs), core_of(self).forms()
        A, B, plain.C, _ = matrices_of(self)
        plain.A, plain.B = held_response(A, B, Ts)
        if (E := self.disturbance_matrix) is not None:
            limits["disturbance_matrix"], B = held_response(A, E, Ts)[1], np.hstack([B, E])
        sampled = self._like(plain, limits)
        if delay is None:
            return sampled
        record = with_dead_time(record_of(sampled), A, B, delay)
        return self._like(plain_system(record, sampled.name), record.forms())

    def with_delay(self: _Plant, steps: int) -> _Plant:
        """Return the plant whose inputs arrive some samples late.

        Parameters
        ----------
        steps : int
            The delay, in samples.

        Returns
        -------
        ConstrainedStateSpace
            The inputs under way follow the states, oldest first. They are named like ``u[0]@2``
            (sent two samples ago), have the inputs' limits, and carry no disturbance or noise.

        Examples
        --------
        >>> plant = stc.ConstrainedStateSpace(1, 1, 1, 0, dt=1, input_constraints=1)
        >>> plant.with_delay(2).state_labels
        ['x[0]', 'u[0]@2', 'u[0]@1']
        """
        record = delayed(record_of(self), whole_number(steps, "steps", 0, MOST_ADDED))
        return self._from(record, "delayed")

    def with_rate_limits(self: _Plant, limits: Constraint) -> _Plant:
        """Return the plant whose input changes by at most `limits` from one sample to the next.

        Parameters
        ----------
        limits
            The limits on the change, in any form that `input_constraints` takes. Zero must lie
            strictly inside. Limits that the plant has already hold too.

        Returns
        -------
        ConstrainedStateSpace
            The last input follows the states, named like ``u[0]@1``. A delayed plant has it
            already.

        Examples
        --------
        >>> plant = stc.ConstrainedStateSpace(1, 1, 1, 0, dt=1, input_constraints=1)
        >>> plant.with_rate_limits(0.2).state_labels
        ['x[0]', 'u[0]@1']
        """
        rates = read_rate_limits(limits, self.input_labels)
        return self._from(rate_limited(record_of(self), rates), "rate_limited")

    def with_retries(self: _Plant, count: int) -> _Plant:
        """Return the plant whose exchange with the controller may fail some times in a row.

        A failed exchange is repeated at the next sample, with the same measurement. It reaches
        both the actuator and the sensor, or neither. The actuator applies each input exactly
        `count` samples after its measurement.

        Parameters
        ----------
        count : int
            The most failures in a row, on top of any that the plant allows already.

        Returns
        -------
        ConstrainedStateSpace
            Its states are those of ``with_delay(count)``, and its controllers hold each input for
            at least ``count + 1`` samples.

        Examples
        --------
        >>> plant = stc.ConstrainedStateSpace(1, 1, 1, 0, dt=1, input_constraints=1)
        >>> plant.with_retries(2).state_labels
        ['x[0]', 'u[0]@2', 'u[0]@1']
        """
        count = whole_number(count, "count", 0, MOST_ADDED)
        record = delayed(record_of(self), count)
        return self._from(replace(record, retries=record.retries + count), "retried")

    def with_observer(
        self: _Plant,
        noise_bounds: Constraint | None = None,
        gain: ArrayLike | None = None,
        *,
        initial_error_bounds: Constraint | None = None,
        noise_std: PerSignal | None = None,
        deadband: PerSignal = 0,
        period: PerSignal = 1,
        heartbeat: PerSignal | None = None,
        missed: PerSignal = 0,
    ) -> _Plant:
        """Return the plant whose sensor reads the outputs, and transmits an observer's estimate.

        The sensor reads ``y = Cx + Du + v`` and updates the estimate at every sample. A
        controller's ``decide``, its domain and `containing` are then about estimates, and the
        limits hold for the true state.

        Parameters
        ----------
        noise_bounds : optional
            The bounded set of v, in any form that `output_constraints` takes. The default is three
            times `noise_std`.
        gain : array_like, optional
            L, as `control.dlqe` gives it, with a row for each of the plant's own states. The
            default is a Kalman gain, for uniform draws within the declared bounds. Where that
            leaves no room for a set, it is the gain for a multiple of the noise that leaves most.
        initial_error_bounds : optional
            The bounded set of the first x - x̂, on the plant's own states. The default is the
            errors that can be reached from zero, which are fewer than `Observer.error_bounds`.
        noise_std : float, list or dict, optional
            The standard deviation of each output's Gaussian noise.
        deadband : float, list or dict, optional
            For `mpc`, each output may be a stock sensor of its own, as :doc:`sensors` describes. It
            reports only when its reading is further than this from its last report.
        period, heartbeat : int, list or dict, optional
            The samples between its readings, and with a deadband the most between two reports.
        missed : int, list or dict, optional
            How many of its reports in a row may be lost. With a deadband, it needs a heartbeat.

        Returns
        -------
        ConstrainedStateSpace
            Its `observer` replaces any that the plant had.

        Raises
        ------
        DesignError
            If the outputs do not show an unstable mode, the gain is not stable, a sensor's gaps
            are too long, or the plant has `noise_bounds` on its states.

        Examples
        --------
        >>> tank = stc.ConstrainedStateSpace(1, 1, 1, 0, dt=1, disturbance_bounds=0.01)
        >>> lower, upper = tank.with_observer(0.1, gain=0.5).observer.error_bounds
        >>> upper.round(6)
        array([0.12])
        """
        record, given = (
            record_of(self),
            {"noise_bounds": noise_bounds, "gain": gain, "noise_std": noise_std},
        )
        with blaming_extremes(
            vars(record) | given | {"initial_error_bounds": initial_error_bounds}
        ):
            reporting = read_reporting(
                record.output_labels,
                deadband=deadband,
                period=period,
                heartbeat=heartbeat,
                missed=missed,
            )
            record = observed(
                record, noise_bounds, gain, initial_error_bounds, noise_std, reporting
            )
            record = with_chosen_gain(record) if gain is None else record
        return self._from(record, "observed")

    def contractive_set(
        self,
        contraction: float = CONTRACTION,
        *,
        method: str = "auto",
        containing: ArrayLike | None = None,
        min_interval: int | Literal["auto"] | None = None,
        ultimate_bound: float | None = None,
        setpoint: SetPoint | None = None,
        progress: bool | None = None,
    ) -> ContractiveSet:
        """Return a certified λ-contractive set, as large as is affordable.

        Parameters
        ----------
        contraction : float, optional
            λ, from 0 to 1. With 1 the set is control invariant.
        method : {"auto", "exact", "lifted", "tube", "vertices"}, optional
            The kind of set. "auto" takes the exact one where that is affordable, and else the
            lifted one. Before it refuses, it tries the tube.
        containing : array_like, optional
            States that the set must hold, one a row. They may leave out the past inputs that a
            delay or rate limits add, which are then those that keep the state most nearly still.
        min_interval : int or "auto", optional
            The hold P, in samples, over which the set contracts, with the limits kept at each
            sample. The default is the least allowed: 1, plus the plant's retries. "auto" doubles
            that until the set has about all the reach that a longer hold gives.
        ultimate_bound : float, optional
            With a disturbance or noise, the gauge μ, above 0 and up to 1, to reach and keep. The
            default is the least of 0.05, 0.1, 0.2, 0.5 and 1 that costs the set under 2% of its
            mean reach. With contraction 1 it is 1.
        setpoint : array_like, dict or control.OperatingPoint, optional
            The outputs to settle at, some outputs, states or inputs by name, or an equilibrium.
            The default is the operating point's state, or else the origin.
        progress : bool, optional
            Whether to show a bar. By default it shows for long work in a terminal or notebook.

        Returns
        -------
        ContractiveSet

        Raises
        ------
        DesignError
            If there is no such set. The message says why, and what would help.

        Warns
        -----
        DesignWarning
            If the limits leave the largest set unbounded, so that bounds had to be chosen, if a
            longer hold would more than double its reach, or if no admissible input holds the set
            point against the disturbance's known constant.
        """
        record = record_of(self)
        given = DesignArguments(contraction, containing, min_interval, ultimate_bound, setpoint)
        choice(method, "method", ["auto", *KINDS])
        with blaming_extremes(vars(record) | vars(given)):
            request = Request.checked(record, given)
            region = design_set(record, request, method, "lifted", progress)
            small = Review(record, request, region, method).small_domain()
            warn_of([load_left_out(record, request.setpoint), small])
        return ContractiveSet(region)

    @overload
    def self_triggered(
        self, method: Literal["online"] = "online", **options: Unpack[_Options]
    ) -> OnlineController: ...

    @overload
    def self_triggered(
        self, method: Literal["explicit"], **options: Unpack[_Options]
    ) -> ExplicitController: ...

    @overload
    def self_triggered(
        self, method: Literal["predictive"], **options: Unpack[_Options]
    ) -> PredictiveController: ...

    @overload
    def self_triggered(
        self, method: str, **options: Unpack[_Options]
    ) -> SelfTriggeredController: ...

    def self_triggered(
        self,
        method: str = "online",
        *,
        domain: ContractiveSet | Polyhedron | None = None,
        contraction: float | None = None,
        containing: ArrayLike | None = None,
        min_interval: int | Literal["auto"] | None = None,
        max_interval: int | None = None,
        weights: Sequence[float] | None = None,
        exponential: bool = False,
        shells: int | Sequence[float] | None = None,
        ultimate_bound: float | None = None,
        setpoint: SetPoint | None = None,
        solver: pulp.LpSolver | None = None,
        cost: Cost | None = None,
        price: float | None = None,
        tracked_outputs: int | str | Sequence[int | str] | None = None,
        offset_free: bool = False,
        progress: bool | None = None,
    ) -> SelfTriggeredController:
        """Design a controller that picks, at each transmission, an input and how long to hold it.

        Parameters
        ----------
        method : {"online", "explicit", "predictive"}, optional
            The paper's controllers solve their linear programs at each transmission, or once,
            here. The predictive one minimises a quadratic cost. For most loops, `mpc` controls
            better than any of them.
        domain : ContractiveSet or Polyhedron, optional
            A set of this plant, or a polyhedron, which is verified first. By default one is
            designed.
        contraction, containing, ultimate_bound, setpoint : optional
            As for `contractive_set`, with a contraction below 1 (by default 0.99). A
            `ContractiveSet` brings its own, and a conflict raises ValueError.
        min_interval : int or "auto", optional
            The shortest hold P, as for `contractive_set`. A `ContractiveSet` brings its own.
        max_interval : int, optional
            The longest hold, up to 1,000 samples; by default 30 P. With P the controller is
            periodic.
        weights : pair of float, optional
            (w1, w2) in the reward ``w1 * (1 - ε) / j + w2 * j``: the speed of convergence, and the
            length of the interval. The default is (0, 1).
        exponential : bool, optional
            Whether the gauge must shrink by λ for each P samples held, not just for each hold.
        shells : int or sequence of float, optional
            For the explicit controller, a count of even shells (10 by default, up to 1,000), or
            their increasing levels, ending at 1. An ultimate bound becomes the first level.
        solver : pulp.LpSolver, optional
            A PuLP solver for Problem 1, in place of the much faster built-in path. Its answers
            are checked, and solved again to full precision if they fail.
        cost : pair, optional
            For the predictive controller, (Q, R), summed over samples as in `control.dlqr`. Each is
            a matrix, a diagonal, a number, a dict by name, or None for its default: 1/r² for Q and
            0.1/r² for R, with r the distance to the signal's nearer limit. A dict for Q may name
            states or outputs, and the rest weighs nothing. Q may leave out added states.
        price : float, optional
            What one transmission costs, in the units of the cost. With 0 the controller is
            ordinary MPC at `min_interval`. The default is 1% of the mean cost of the every-sample
            LQR from the domain's boundary.
        tracked_outputs : list of int or str, optional
            For the predictive controller, the outputs that a moving set point gives; by default
            all.
        offset_free : bool, optional
            Whether the predictive controller estimates a constant disturbance, within its declared
            bounds, and cancels its offset.
        progress : bool, optional
            As for `contractive_set`.

        Returns
        -------
        OnlineController, ExplicitController or PredictiveController

        Raises
        ------
        DesignError
            If there is no such controller. The message says why, and what would help.

        Warns
        -----
        DesignWarning
            As `contractive_set` does, if the default ultimate bound comes out as 1, and if every
            shell has the shortest interval. The message names a remedy that works.
        """
        given = DesignArguments(
            contraction=contraction,
            containing=containing,
            min_interval=min_interval,
            ultimate_bound=ultimate_bound,
            setpoint=setpoint,
            progress=progress,
            domain=domain,
            max_interval=max_interval,
            cost=cost,
            price=price,
            tracked_outputs=tracked_outputs,
            offset_free=offset_free,
            weights=weights,
            exponential=exponential,
            shells=shells,
            solver=solver,
        )
        with blaming_extremes(vars(record := record_of(self)) | vars(given)):
            return design_controller(self, record, method, given)

    def mpc(
        self,
        *,
        trigger: Literal["event", "self"] = "event",
        cost: Cost | None = None,
        price: float | None = None,
        offset_free: bool | None = None,
        ultimate_bound: float | None = None,
        min_interval: int | Literal["auto"] = "auto",
        max_interval: int | None = None,
        contraction: float | None = None,
        setpoint: SetPoint | None = None,
        tracked_outputs: int | str | Sequence[int | str] | None = None,
        containing: ArrayLike | None = None,
        domain: ContractiveSet | Polyhedron | None = None,
        soft_limits: Constraint | None = None,
        soft_cost: float | Mapping[str, float] | None = None,
        preview: int = 0,
        robust_to: Sequence[StateSpace | TransferFunction] | None = None,
        learn_gains: bool | None = None,
        progress: bool | None = None,
    ) -> TriggeredMPC:
        """Design model predictive control that transmits only when that pays.

        Parameters
        ----------
        trigger : {"event", "self"}, optional
            With "event", the sensor looks at every sample and only the radio sleeps. With "self",
            both sleep for each interval.
        cost : pair, optional
            (Q, R), in the forms that `self_triggered` takes. The default Q is 1/r² on each tracked
            output, plus 1% of 1/r² on each state, where r is the way to the nearer limit.
        price : float, optional
            What one transmission costs, in the units of the cost. With a disturbance or noise, the
            default is the every-sample LQR's expected cost under them over ten samples. With
            neither, a run takes 1% of the LQR's cost from where each transient begins.
        offset_free : bool, optional
            Whether to learn a steady load and cancel its offset. By default it is on where the
            plant has a disturbance that is not measured.
        ultimate_bound : float, optional
            As for `contractive_set`, but by default 1: only the cost pulls toward the set point.
        min_interval : int or "auto", optional
            The shortest hold. "auto" takes one that has a set and is short for this cost.
        max_interval : int, optional
            The longest planned hold, and the longest silence. By default those are 30 shortest
            holds, and 1,000 samples.
        contraction : float, optional
            λ, below 1. The default is 0.99, or nearer 1 where that gives the set more reach.
        setpoint : array_like, dict or control.OperatingPoint, optional
            The default target, as for `contractive_set`. Its input may lie on a limit. If it is
            not strictly inside the limits, the set gets another centre.
        tracked_outputs : list of int or str, optional
            The outputs that a moving set point gives; by default all. It may be empty. An output
            that no set point gives rests where the input is least, within the soft limits.
        containing, domain, progress : optional
            As for `self_triggered`. With a delay, a domain that is designed here holds predicted
            states.
        soft_limits : optional
            Limits that cost when they are broken: a dict by the name of a state or an output, or
            any form that `output_constraints` takes. They do not shape the domain.
        soft_cost : float or dict, optional
            The weight of each soft limit's squared excess at each sample. The default is 100/r²,
            with r half of the band, or as for Q where there is one side only.
        preview : int, optional
            How many samples ahead the set point and the measured disturbances are known.
        robust_to : list of linear systems, optional
            Plants that may be there in place of this one. The loop at rest is made stable and
            damped on each. The limits are guaranteed for the declared plant only.
        learn_gains : bool, optional
            Whether a run learns a factor on each input's gain, and steers by it. By default it
            does where it learns a load.

        Returns
        -------
        TriggeredMPC

        Raises
        ------
        DesignError
            If there is no such controller. The message says why, and what would help.

        Examples
        --------
        >>> tank = stc.ConstrainedStateSpace(
        ...     1, 1, 1, 0, 1, state_constraints=5, input_constraints=1, disturbance_bounds=0.1
        ... )
        >>> controller = tank.mpc(cost=(1, 0.1), price=0.5)
        >>> response = controller.simulate(np.arange(500), setpoint=2, disturbances=-0.05)
        >>> response.success, len(response.transmissions) < 15
        (True, True)
        """
        given = DesignArguments(
            contraction=contraction,
            containing=containing,
            min_interval=min_interval,
            ultimate_bound=ultimate_bound,
            setpoint=setpoint,
            progress=progress,
            domain=domain,
            max_interval=max_interval,
            cost=cost,
            price=price,
            tracked_outputs=tracked_outputs,
            offset_free=offset_free,
            trigger=trigger,
            soft_limits=soft_limits,
            soft_cost=soft_cost,
            preview=preview,
            robust_to=robust_to,
            learn_gains=learn_gains,
        )
        with blaming_extremes(vars(record := record_of(self)) | vars(given)):
            return design_mpc(self, record, given)

    def __getstate__(self) -> dict[str, Any]:
        # StateSpace keeps two closures over itself, which neither pickle nor follow a copy.
        left_out = "updfcn", "outfcn", "_kept_observer"
        return {key: value for key, value in vars(self).items() if key not in left_out}

    def __setstate__(self, state: dict[str, Any]) -> None:
        matrices = (state[name] for name in "ABCD")
        StateSpace.__init__(self, *matrices, state["dt"], name="new", remove_useless_states=False)
        self.__dict__.update(state)
        if "__wrapped__" not in state:  # Release 0.1.0 pickled the limits as a dict.
            self.__wrapped__ = read_limits(self, self.__dict__.pop("_limits"))

    def __str__(self) -> str:
        return f"{super().__str__()}{interface.as_paragraphs(self, core_of(self))}"

    def _repr_eval_(self) -> str:
        if (arguments := interface.as_arguments(core_of(self))) is None:
            return self._repr_info_()
        plain = super()._repr_eval_().removeprefix("StateSpace").removesuffix(")")
        return f"{type(self).__name__}{plain}{arguments})"

    def _repr_info_(self, html: bool = False) -> str:
        return f"{super()._repr_info_(html)}{interface.as_line(self, core_of(self), html)}"

    def _repr_html_(self) -> str | None:
        matrices = super()._repr_html_()
        return matrices and f"{matrices}{interface.as_html(self, core_of(self))}"

    def _from(self: _Plant, record: PlantRecord, suffix: str) -> _Plant:
        return self._like(plain_system(record, f"{self.name}${suffix}"), record.forms())

    def _like(self: _Plant, plain: StateSpace, limits: dict[str, object]) -> _Plant:
        """Return a plant of this class, and with a subclass's attributes, but with other data."""
        plant = object.__new__(type(self))
        own = {key: value for key, value in vars(plain).items() if key not in ("updfcn", "outfcn")}
        plant.__setstate__({**self.__getstate__(), **own})
        plant.__wrapped__ = read_limits(plant, limits)
        return plant


def record_of(plant: ConstrainedStateSpace) -> PlantRecord:
    """Return a frozen copy of a discrete plant."""
    return frozen_record(plant, core_of(plant))
