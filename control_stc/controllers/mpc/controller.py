"""`TriggeredMPC`, as users see it."""

from os import PathLike
from pathlib import Path

import numpy as np
from control import OperatingPoint
from numpy.typing import ArrayLike

from ...arrays import Array, frozen
from ..controller import SelfTriggeredController
from ..law import Decision
from ..predictive.running import RunningController, Signal
from ..robustness.laws import mpc_loops
from ..robustness.margins import Margins, margins_of
from .c_code.listing import write_c
from .law import TriggeredLaw


class TriggeredMPC(SelfTriggeredController):
    """Model predictive control that transmits only when that pays, and keeps every limit.

    It minimises the sum of ``x'Qx + u'Ru`` over all later samples, plus `price` for each
    transmission. From a start in its domain, it keeps every limit against all that the plant
    declares. From any other state it keeps the limits on its inputs, breaks the others as little
    as it can, and heads back. Design one with `ConstrainedStateSpace.mpc`.

    Examples
    --------
    >>> tank = ct.ss(1, 1, 1, 0, dt=1)
    >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
    >>> response = plant.mpc(cost=(1, 0.1), price=2).simulate(np.arange(200), X0=4)
    >>> response.transmissions, response.causes
    (array([0, 4]), ...)
    """

    _law: TriggeredLaw

    @property
    def trigger(self) -> str:
        """``"event"`` if the sensor looks at every sample, and ``"self"`` if it sleeps."""
        return self._law.settings.trigger

    @property
    def cost(self) -> tuple[Array, Array]:
        """The matrices (Q, R), with their defaults filled in.

        Any weight on inputs under way that are predicted through has been moved into R.
        """
        Q, R = self._law.weighed_cost
        return frozen(np.pad(Q, (0, self._law.plant.nstates - len(Q)))), frozen(R)

    @property
    def price(self) -> float:
        """What one transmission costs, in the units of the cost.

        With no disturbance, no noise and no given price, a run takes its own from each transient.
        This is then the price of a typical one, in which a state is off by at most one unit.
        """
        return self._law.price

    @property
    def weights(self) -> tuple[float, float]:
        """This controller has `cost` and `price` instead, so this raises AttributeError."""
        raise AttributeError("mpc has a cost and a price, not weights")

    @property
    def setpoint(self) -> OperatingPoint:
        """The default target, as a `control.OperatingPoint`. It may differ from the domain's."""
        state, held = self._law.default_target
        return OperatingPoint(state, held, outputs=self._law.plant.outputs(state, held))

    def decide(self, x: ArrayLike, setpoint: Signal = None, measured: Signal = None) -> Decision:
        """Return the first decision of a fresh run.

        Parameters
        ----------
        x, setpoint, measured
            As for `RunningController.step`.

        Returns
        -------
        Decision

        Warns
        -----
        UserWarning
            If the state is outside the domain, or the set point is out of reach.
        """
        return self.start().step(x, setpoint, measured)

    def margins(self) -> Margins:
        """Return how wrong each input's gain and delay may be before the loop at rest is unstable.

        The loop at rest is linear: no limit is active, it transmits with a steady period, and its
        estimate of the load is at its quickest. The margins hold for each of the steady periods
        among which a run chooses. See :doc:`model_error`.

        Returns
        -------
        Margins
            For each input, the least and the greatest factor on its gain, and the most samples of
            further delay. It prints as a table.
        """
        return margins_of(mpc_loops(self._law))

    def start(self) -> RunningController:
        """Return the controller for one run, which learns the load and knows when it is due.

        Returns
        -------
        RunningController
        """
        return RunningController(self._law, self._law.start(), is_mpc=True)

    def to_c(
        self, directory: str | PathLike[str], name: str = "stc", *, precision: str = "double"
    ) -> tuple[Path, Path]:
        """Write the controller as C99, with constant tables, no heap and bounded loops.

        ``NAME.h`` declares ``NAME_start``, ``NAME_due`` and ``NAME_step``, which are `start`,
        `RunningController.due` and `RunningController.step`, and the parts of a step for a sensor
        and a controller on two nodes. A plant with an observer also gets ``NAME_observe``. The
        header states the memory, the work of a call, and how far rounding can pass a limit.

        Parameters
        ----------
        directory : str or path
            Where to write ``NAME.h`` and ``NAME.c``. It is made if it is missing.
        name : str, optional
            A C identifier that begins with a letter.
        precision : {"double", "single"}, optional
            The type of ``NAME_real``. With "single" it is ``float``, and no ``double`` is left.

        Returns
        -------
        header, source : pathlib.Path

        Raises
        ------
        ValueError
            If the tables and the working memory would pass 8 MB, or if rounding in single
            precision could pass a limit by more than 1e-4 of its distance.

        Examples
        --------
        >>> import tempfile
        >>> tank = ct.ss(1, 1, 1, 0, dt=1)
        >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in plant.mpc().to_c(folder, "tank", precision="single")]
        ['tank.h', 'tank.c']
        """
        return write_c(self._law, directory, name, precision)

    def __repr__(self) -> str:
        return (
            f"<TriggeredMPC for {self._law.plant.name}: trigger {self.trigger}, price "
            f"{self.price:.3g}, domain {self.domain!r}>"
        )
