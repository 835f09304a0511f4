"""An estimate of what a slower tuning costs on the declared plant. It only ranks the tunings."""

import warnings

import numpy as np
from scipy.linalg import LinAlgWarning, block_diag, solve_discrete_lyapunov

from ..mpc.decisions import LevelLaw
from ..mpc.planning.timetables import fees_for
from ..predictive.riccati import Stage
from ..predictive.schedules import covariances
from .laws import load_shift
from .loop import LoadFilter

#: The life that is assumed: each load steps by its declared spread once in so many samples, and
#: the white disturbance and the noise have this share of their declared variance.
_STEP_EVERY, _WHITE = 200, 0.01

#: On the benchmark, an event trigger transmits at the end of about this share of its periods.
_WAKING = 0.25

#: An error of the estimate is counted for about so many samples, even if it never dies out.
_HORIZON = 5000


class NominalTotal:
    """The cost plus the price for each sample, of loops that transmit with the period of `best`.

    `best` is that period's LQR for the user's own cost. A plant with no load to learn is taken to
    start afresh near the boundary of its domain, as often as a load would step.
    """

    def __init__(self, law: LevelLaw, best: Stage) -> None:
        model, loads, period, n = law.model, law.loads, best.period, law.model.nstates
        self._best, self._hold, self._shift = best, law.holds[period - 1], load_shift(law)
        pushes = loads.scaled(loads.on_own[:, : len(loads.spreads)] * loads.spreads)
        self._white = _WHITE * covariances(model.A, pushes, period)[-1] / period
        self._steps = np.zeros((loads.count, n))
        self._errors = np.diag(1 / law.region.axis_gauges) / np.sqrt(n)
        # A step goes unanswered for one period, or for the shortest hold if the sensor looks.
        self._unanswered = law.shortest if law.is_event else period
        if law.objective.offset_free and loads.unmeasured:
            self._steps = np.eye(loads.count)[:, loads.declared] * loads.spreads[loads.declared]
            hold = law.holds[self._unanswered - 1]
            self._errors = (
                -np.hstack([hold.from_state, hold.from_input]) @ self._shift @ self._steps
            )
        price = law.scaled_price * (_WAKING if law.is_event else 1.0)
        fees = fees_for(model, loads, law.regulators, price, period, _WHITE)
        self._least = fees.of(best, best) / period
        self._least += np.square(best.root @ self._errors).sum() / _STEP_EVERY

    def of(self, stage: Stage, loads: LoadFilter) -> float:
        """Return the total with another LQR of the period, and this filter of the loads.

        It is the least total, plus the cost of each input's difference from the best one. That
        follows from the errors of the state and of the estimate, about the true equilibrium.
        """
        best, hold, n = self._best, self._hold, len(self._white)
        first, kept = (
            np.linalg.matrix_power(loads.from_loads, samples // loads.samples)
            for samples in (self._unanswered, best.period)
        )
        sent = np.hstack([stage.gain, stage.gain @ self._shift[:n] - self._shift[n:]])
        closed = block_diag(hold.from_state, np.exp(-best.period / _HORIZON) * kept)
        closed[:n] += hold.from_input @ sent
        steps = np.vstack([self._errors, first @ self._steps])
        pushes = steps @ steps.T / _STEP_EVERY + np.pad(self._white, (0, len(kept)))
        with warnings.catch_warnings():  # A rough total is good enough for a rank.
            warnings.simplefilter("ignore", LinAlgWarning)
            spread = solve_discrete_lyapunov(closed, pushes)
        excess = np.linalg.solve(
            best.correction, sent - np.pad(best.gain, ((0, 0), (0, len(kept))))
        )
        return float(self._least + np.sum(excess @ spread * excess))
