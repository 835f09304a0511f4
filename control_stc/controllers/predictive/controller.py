"""`PredictiveController` and `RunningController`, as users see them."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np
from control import ControlDimension
from numpy.typing import ArrayLike

from ...arrays import Array, finite_array, frozen, one_state
from ...simulation.policy import Reading
from ...simulation.signals import refuse_operating_point, tracked_places
from ..controller import SelfTriggeredController
from ..law import Decision
from .c_tables import write_c
from .law import PredictiveLaw


class PredictiveController(SelfTriggeredController):
    """Model predictive control that also pays for each transmission, with the same guarantee.

    At each transmission it minimises the sum of ``x'Qx + u'Ru`` over all later samples, plus
    `price` for each transmission, over its inputs and over schedules of transmissions. The hold
    that it applies meets the constraints of Problem 1. It can follow a set point that moves, and
    cancel a constant disturbance. Design one with ``plant.self_triggered("predictive")``.

    Examples
    --------
    >>> tank = ct.ss(1, 1, 1, 0, dt=1)
    >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
    >>> controller = plant.self_triggered("predictive", cost=(1, 0.1), price=2)
    >>> controller.simulate(np.arange(40), X0=4).transmissions
    array([ 0,  4, 34])
    """

    _law: PredictiveLaw

    @property
    def cost(self) -> tuple[Array, Array]:
        """The matrices (Q, R), with their defaults filled in."""
        return frozen(self._law.cost[0]), frozen(self._law.cost[1])

    @property
    def price(self) -> float:
        """What one transmission costs, in the units of the cost."""
        return self._law.price

    @property
    def weights(self) -> tuple[float, float]:
        """This controller has `cost` and `price` instead, so this raises AttributeError."""
        raise AttributeError("the predictive controller has a cost and a price, not weights")

    def decide(
        self, x: ArrayLike, setpoint: ArrayLike | Mapping[str, float] | None = None
    ) -> Decision:
        """Return the input to send for a measured state, and how long to hold it.

        Parameters
        ----------
        x : (n,) array_like
            The state.
        setpoint : array_like or dict, optional
            The values of the tracked outputs, or of some of them by name. The default is the
            design's set point.

        Returns
        -------
        Decision
            It depends on the arguments alone, so it uses no estimate of a disturbance; `start`
            gives a controller that does. Its ``contraction`` is that of the gauge about the set
            point.

        Raises
        ------
        OutsideDomainError
            If the state's gauge is above 1.

        Warns
        -----
        UserWarning
            If the set point is out of reach, and the nearest within reach is followed instead.
        """
        law = self._law
        values = _read_setpoint(law, setpoint)
        target = law.targets.of(values)
        decision = law.follow(*law.direction(x), target, None)[0]
        if caution := law.targets.caution(target, values, in_run=False):
            warnings.warn(caution, stacklevel=2)
        return decision

    def start(self) -> "RunningController":
        """Return the controller for one run, which keeps the estimate of the disturbance.

        Returns
        -------
        RunningController
        """
        return RunningController(self._law)

    def to_c(self, directory: str | PathLike[str], name: str = "stc") -> tuple[Path, Path]:
        """Write the controller as C99, with constant tables, no heap and bounded loops.

        ``NAME.h`` declares ``NAME_decide``, which is `decide` for the design's set point, and
        ``NAME_start`` and ``NAME_step``, which are `start` and `RunningController.step`. A plant
        with an observer also gets ``NAME_observe``. The header states the bytes of the tables and
        of the working memory.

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
            If the tables and the working memory would pass 8 MB.

        Examples
        --------
        >>> import tempfile
        >>> tank = ct.ss(1, 1, 1, 0, dt=1)
        >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in plant.self_triggered("predictive").to_c(folder, "tank")]
        ['tank.h', 'tank.c']
        """
        return write_c(self._law, directory, name)

    def __repr__(self) -> str:
        return (
            f"<PredictiveController for {self._law.plant.name}: max_interval {self.max_interval}, "
            f"price {self.price:.3g}, domain {self.domain!r}>"
        )


class RunningController:
    """A predictive controller in one run. `PredictiveController.start` returns it.

    Call `step` at each transmission, that is, after each interval that it returned.

    Examples
    --------
    >>> tank = stc.ConstrainedStateSpace(
    ...     1, 1, 1, 0, 1, state_constraints=5, input_constraints=1, disturbance_bounds=0.1
    ... )
    >>> running, level = tank.self_triggered("predictive", offset_free=True).start(), 0.0
    >>> for _ in range(60):
    ...     u, interval, _ = running.step([level], setpoint=2)
    ...     level += interval * (u[0] - 0.05)  # The tank leaks.
    >>> print(round(level, 3), running.disturbance.round(3))
    2.0 [-0.05]
    """

    def __init__(self, law: PredictiveLaw) -> None:
        self._law = law
        self._run = law.start()
        self._warned: set[str] = set()

    @property
    def disturbance(self) -> Array | None:
        """The estimate of w, which is its known constant at first and without `offset_free`.

        It is None with an observer, and for a plant with no disturbance.
        """
        law = self._law
        if law.plant.observer is not None or law.plant.disturbance_bounds is None:
            return None
        return law.model.known_disturbance + (self._run.estimate if law.estimator else 0.0)

    def step(
        self, x: ArrayLike, setpoint: ArrayLike | Mapping[str, float] | None = None
    ) -> Decision:
        """Update the estimate from a measured state, and decide.

        Parameters
        ----------
        x, setpoint
            As for `PredictiveController.decide`. An error leaves the controller as it was, and a
            warning comes once a run.

        Returns
        -------
        Decision
        """
        law = self._law
        values = _read_setpoint(law, setpoint)
        state = one_state(x, law.plant.nstates)
        action = self._run.decide(Reading(state, None if values is None else values[None]))
        # A warning's first words tell its kind, and each kind comes once.
        if action.caution and (kind := action.caution[:12]) not in self._warned:
            warnings.warn(action.caution, stacklevel=2)
            self._warned.add(kind)
        return Decision(*action[:3])


def _read_setpoint(law: PredictiveLaw, form: object) -> Array | None:
    """Return a value for each tracked output, with NaN for those that are left free."""
    if form is None:
        return None
    refuse_operating_point(form)
    labels = law.targets.labels
    if isinstance(form, Mapping):
        values = np.full(len(labels), np.nan)
        for index, value in zip(tracked_places(form, labels), form.values(), strict=True):
            values[index] = one_state(value, 1, f"setpoint[{labels[index]!r}]").item()
    else:
        values = finite_array(form, "setpoint")
        if values.shape not in ((), (len(labels),)):
            raise ControlDimension(
                f"setpoint needs one value for each tracked output {labels}, but has shape "
                f"{values.shape}"
            )
        values = np.full(len(labels), values)
    law.check_setpoints(values[None])
    return values
