"""`PredictiveController`, as users see it."""

import warnings
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from ...arrays import Array, frozen
from ..controller import SelfTriggeredController
from ..law import Decision
from ..robustness.laws import predictive_loop
from ..robustness.margins import Margins, margins_of
from .c_tables import write_c
from .law import PredictiveLaw
from .running import RunningController, Signal, read_setpoint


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

    def decide(self, x: ArrayLike, setpoint: Signal = None) -> Decision:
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
        law, values = self._law, None
        if setpoint is not None:
            law.check_setpoints(rows := read_setpoint(law.targets.labels, setpoint, 0))
            values = rows[0]
        target = law.targets.of(values)
        decision = law.follow(*law.direction(x), target, None)[0]
        if caution := law.targets.caution(target, values, in_run=False):
            warnings.warn(caution, stacklevel=2)
        return decision

    def margins(self) -> Margins:
        """Return how wrong each input's gain and delay may be before the loop at rest is unstable.

        The loop at rest is linear: it transmits with the steady period, and neither a limit nor the
        need for a falling gauge changes its input. See :doc:`model_error`.

        Returns
        -------
        Margins
            For each input, the least and the greatest factor on its gain, and the most samples of
            further delay. It prints as a table.
        """
        return margins_of([predictive_loop(self._law)])

    def start(self) -> RunningController:
        """Return the controller for one run, which keeps the estimate of the disturbance.

        Returns
        -------
        RunningController
        """
        return RunningController(self._law, self._law.start(), is_mpc=False)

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
