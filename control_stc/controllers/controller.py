"""`SelfTriggeredController`: a controller as users see it."""

import warnings
from collections.abc import Mapping

import numpy as np
from control import InputOutputSystem, NonlinearIOSystem, OperatingPoint, StateSpace, config
from numpy.typing import ArrayLike

from ..arrays import flag
from ..errors import GuaranteeWarning, OutsideDomainError
from ..export.iosystem import as_iosystem
from ..facade import Facade
from ..model.channel import filling_advice
from ..problem.law import Decision, Law
from ..sets.contractive import ContractiveSet
from ..simulation.actual import read_actual
from ..simulation.arguments import Arguments, read_scenario, resolve_aliases, warn_beyond
from ..simulation.loop import run_loop
from ..simulation.response import SelfTriggeredResponse
from ..simulation.signals import setpoint_labels


class SelfTriggeredController(Facade[Law]):
    """A rule that picks, at each transmission, one input and how long to hold it.

    `ConstrainedStateSpace.self_triggered` designs one. From any state of its domain, the states
    and inputs keep their limits at every sample, and the gauge at transmissions falls to 0, or to
    the ultimate bound. A controller can be pickled, and called from several threads.
    """

    def __init__(self, plant: StateSpace, law: Law, domain: ContractiveSet | None = None) -> None:
        self.__wrapped__ = self._law = law
        self._plant, self._domain = plant, domain or ContractiveSet(law.region)

    @property
    def plant(self) -> StateSpace:
        """The `ConstrainedStateSpace`. Later edits of it do not reach the controller."""
        return self._plant

    @property
    def domain(self) -> ContractiveSet:
        """The states from which the guarantee holds."""
        return self._domain

    @property
    def contraction(self) -> float:
        """The factor λ by which the gauge shrinks, at least, at each transmission."""
        return self._domain.contraction

    @property
    def min_interval(self) -> int:
        """The shortest hold, in samples."""
        return self._law.shortest

    @property
    def max_interval(self) -> int:
        """The longest hold, in samples."""
        return self._law.options.max_interval

    @property
    def weights(self) -> tuple[float, float]:
        """The reward's weights on the speed of convergence and on the length of the interval."""
        return self._law.options.weights

    @property
    def ultimate_bound(self) -> float:
        """The gauge μ that is reached and kept; 0 with no disturbance or noise."""
        return self._domain.ultimate_bound

    @property
    def setpoint(self) -> OperatingPoint:
        """The equilibrium to settle at, as a `control.OperatingPoint`."""
        point, plant = self._domain.setpoint, self._law.plant
        outputs = plant.outputs(point.states, point.inputs)
        return OperatingPoint(point.states, point.inputs, outputs=outputs)

    def decide(self, x: ArrayLike, setpoint: None = None) -> Decision:
        """Return the input to send for a measured state, and how long to hold it.

        Parameters
        ----------
        x : (n,) array_like
            The state.
        setpoint : None
            Only the predictive controller and `mpc` follow another set point than the design's.

        Returns
        -------
        Decision
            It depends on `x` alone.

        Raises
        ------
        OutsideDomainError
            If the state's gauge is above 1.

        Examples
        --------
        >>> tank = ct.ss(1, 1, 1, 0, dt=1)
        >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
        >>> u, interval, contraction = plant.self_triggered(max_interval=8).decide([4.0])
        >>> u.round(6), interval
        (array([-0.5]), 8)
        """
        if setpoint is not None:
            raise self._law.fixed_setpoint()
        return self._law.choose(*self._law.direction(x))[0]

    def start(self) -> object:
        """Raise TypeError: only the predictive controller and `mpc` have a memory in a run."""
        raise self._law.fixed_setpoint()

    def simulate(
        self,
        timepts: ArrayLike | None = None,
        inputs: ArrayLike = 0.0,
        initial_state: ArrayLike = 0.0,
        transpose: bool = False,
        params: dict[str, object] | None = None,
        interpolate: bool = False,
        return_states: bool | None = None,
        squeeze: bool | None = None,
        *,
        disturbances: ArrayLike | None = None,
        noise: ArrayLike | None = None,
        setpoint: ArrayLike | Mapping[str, ArrayLike] | None = None,
        initial_estimate: ArrayLike | None = None,
        lost: ArrayLike | None = None,
        missing: ArrayLike | Mapping[str, ArrayLike] | None = None,
        plant: InputOutputSystem | None = None,
        **kwargs: object,
    ) -> SelfTriggeredResponse:
        """Simulate the closed loop, with the arguments of `control.forced_response`.

        Parameters
        ----------
        timepts : array_like, optional
            Evenly spaced times, whose step is a multiple of the sampling time. With none, and no
            signal given as an array, the run ends once the state has settled (its gauge at
            transmissions stays below 0.001 of the first, or within the ultimate bound), or after
            1,000 samples.
        inputs : array_like or float, optional
            Added to the held input at the plant; interpolated between the points of a coarse grid.
        initial_state : array_like or float, optional
            The first state. Except for `mpc`, it must be in the domain. It may leave out the past
            inputs that a delay, retries or rate limits add: they are then the admissible ones that
            keep it most nearly still. A number fills every state.
        transpose : bool, optional
            Whether time is on the first axis of every signal, given and returned.
        params : dict, optional
            The parameters of a nonlinear `plant`. They are stored in the response.
        interpolate : bool, optional
            Whether to return every sample when `timepts` is coarser than the sampling time.
        return_states : bool, optional
            Whether unpacking the response gives the states too.
        squeeze : bool, optional
            Whether to drop axes of length 1, as in `control.forced_response`.
        disturbances, noise : array_like or float, optional
            The signals w and v, shaped like `inputs` and held between the points of a coarse grid.
            By default w is its known constant. Values beyond the plant's declared bounds give a
            warning. They may leave out the past inputs. With an observer, v has a row for each
            output, and otherwise for each state. The controller is told the measured disturbances.
        setpoint : array_like, float or dict, optional
            For `mpc` and the predictive controller: a value or a row for each tracked output, held
            between the points of a coarse grid. A dict gives them by name, and leaves the others
            free; for `mpc` it may name inputs too.
            A new set point takes effect at the next transmission, which an event trigger
            makes as soon as that is safe. One that is out of reach is replaced by the nearest, and
            the run warns once. A controller with a `preview` sees that far ahead in this and in
            the measured disturbances.
        initial_estimate : array_like or float, optional
            With an observer, its first estimate; by default the initial state. It is then the
            estimate that must be in the domain.
        lost : array_like of bool, optional
            For each time point, whether an exchange that is tried then fails. If one fails more
            often than the plant's retries allow, the actuator keeps its input, a fresh measurement
            is sent, and the run warns once.
        missing : array_like of bool, or dict, optional
            For `mpc`: for each sensor and time point, whether its reading is lost. Beyond what the
            plant declares, the run goes on with its prediction, and warns once.
        plant : control.InputOutputSystem, optional
            The plant that is really there, linear or not, continuous or discrete. It has the
            declared inputs, with or without the disturbances, and the same states, or with an
            observer the same outputs. A `ConstrainedStateSpace` has its own delay; any other system
            gets the declared one, unless it is discrete and has the states for it. A linear system
            with no operating point is a model of the deviations from the declared one.
        **kwargs
            The aliases `T`, `U`, `X0` and `return_x`.

        Returns
        -------
        SelfTriggeredResponse
            If the state leaves the domain, the run goes on with admissible inputs, warns once, and
            has `success` False.

        Raises
        ------
        OutsideDomainError
            If the first measurement is outside the domain, except for `mpc`.

        Examples
        --------
        >>> tank = ct.ss(1, 1, 1, 0, dt=1)
        >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
        >>> response = plant.self_triggered(max_interval=8).simulate(np.arange(21), X0=4)
        >>> response.transmissions
        array([ 0,  8, 16])
        """
        named: dict[str, object] = {
            "timepts": timepts,
            "inputs": inputs,
            "initial_state": initial_state,
            "return_states": return_states,
        }
        named = resolve_aliases(named, kwargs)
        return_x = named.pop("return_states")
        law, declared = self._law, self._law.plant
        tracked = [] if setpoint is None else law.tracked()
        if setpoint is not None and not tracked:
            raise ValueError("a setpoint needs tracked_outputs, but this controller has none")
        if missing is not None and law.start_reading(law.interior_point[0]) is None:
            raise TypeError(
                f"the {law.method} controller needs every reading; for `missing`, use plant.mpc()"
            )
        constant = law.default_disturbance
        given = Arguments(
            **named,
            disturbances=disturbances,
            noise=noise,
            setpoint=setpoint,
            initial_estimate=initial_estimate,
            lost=lost,
            missing=missing,
            actual=None if plant is None else read_actual(plant, declared, params=params),
        )
        labels = [declared.output_labels[index] for index in tracked]
        labels = setpoint_labels(setpoint, labels, law.setpoint_inputs)
        scenario = read_scenario(declared, constant, labels, given, transpose)
        if (wanted := scenario.setpoints) is not None:
            values = np.nan_to_num(wanted)
            law.check_setpoints(wanted[np.append(True, (values[1:] != values[:-1]).any(axis=1))])
        warn_beyond(declared, constant, scenario)

        try:
            run = run_loop(law, scenario)
        except OutsideDomainError as error:
            advice = filling_advice(declared, given.initial_state)
            raise OutsideDomainError(f"{error}{advice}", error.gauge) from None
        if run.caution:
            warnings.warn(run.caution, stacklevel=2)
        if cause := run.failure or run.outage:
            warnings.warn(
                f"{cause}; the run went on, without the guarantee", GuaranteeWarning, stacklevel=2
            )
        trigger = getattr(self, "trigger", "self")  # Only `mpc` has a choice of triggers.
        return SelfTriggeredResponse(
            law,
            run,
            scenario,
            tracked,
            interpolate,
            title=f"{trigger.title()}-triggered response for {declared.name}",
            params=params,
            transpose=transpose,
            return_x=config.defaults["forced_response.return_x"] if return_x is None else return_x,
            squeeze=squeeze,
        )

    def to_iosystem(
        self, name: str | None = None, *, tracking: bool = False, preview: bool = False
    ) -> NonlinearIOSystem:
        """Return the controller as a block for `control.interconnect`.

        Its inputs are named like the plant's states, or with an observer like its outputs. The set
        points and the measured disturbances follow. Its outputs are named like the plant's inputs,
        followed by ``transmit``, which is 1 at a transmission. Its state is a timer, the held
        input, the observer's estimate and whatever the controller remembers; from all zeros it
        transmits at once. Outside the domain it sends an admissible input. It never raises. If
        an observer's reading is not finite, it makes no correction in that sample, and warns that
        the guarantee has lapsed.

        Parameters
        ----------
        name : str, optional
            The block's name.
        tracking : bool, optional
            For `mpc` and the predictive controller: whether the block has a further input for each
            tracked output's set point, named like ``speed_ref``.
        preview : bool, optional
            For a controller with a preview: whether the block has inputs for the coming values of
            each set point and measured disturbance too, named like ``speed_ref_ahead[1]`` for the
            next sample. Without them, the present values are taken to last.

        Returns
        -------
        control.NonlinearIOSystem
            Discrete, with the plant's sampling time.
        """
        law = self._law
        tracked = law.tracked() if flag(tracking, "tracking") else []
        if flag(preview, "preview") and not law.preview:
            raise ValueError("this controller has no preview; design it with mpc(preview=...)")
        return as_iosystem(law, tracked, law.preview if preview else 0, name)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} for {self._law.plant.name}: max_interval {self.max_interval}, "
            f"weights ({self.weights[0]:g}, {self.weights[1]:g}), domain {self._domain!r}>"
        )
