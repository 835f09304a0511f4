"""The measure of control quality: one plant's cost, starts and price, and the scores under them.

Q is 1/r² and R is 0.1/r² on each axis, with r the distance to the nearer limit. A run has 300
samples. Its total is its cost plus a price for each transmission, which is 1% of the mean cost of
the LQR from the domain's boundary.
"""

import hashlib
import tempfile
import warnings
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import linprog

from . import rival

SAMPLES = 300
GAUGES = np.tile([0.999, 0.7, 0.3], 2)
SEED = 7
PERIODS = np.arange(1, 31)


class Score(NamedTuple):
    """Means over the starts."""

    sent: float
    cost: float

    def total(self, price):
        return self.cost + price * self.sent


class Trial:
    """With `disturbance`, each state gets a uniform draw within that bound at each sample."""

    def __init__(self, plant, domain, seed=SEED, disturbance=0.0, gauges=GAUGES):
        self.plant, self.domain = plant, domain
        centre, axes = domain.setpoint.states, np.eye(plant.nstates)
        state_rows = _rows_about(plant.state_constraints, centre)
        input_rows = _rows_about(plant.input_constraints, domain.setpoint.inputs)
        # A state with no limit takes the domain's reach along its axis, and such an input takes 1.
        reach = 1 / np.maximum(domain.gauge(centre + axes), domain.gauge(centre - axes))
        Q = np.diag(1 / _nearer_limits(state_rows, reach) ** 2)
        R = np.diag(0.1 / _nearer_limits(input_rows, 1.0) ** 2)
        self.task = rival.Task(plant.A, plant.B, Q, R, state_rows, input_rows)

        rays = np.random.default_rng(seed).normal(size=(len(gauges), plant.nstates))
        rays /= domain.gauge(centre + axes)
        boundary = rays / domain.gauge(centre + rays)[:, None]
        value = solve_discrete_are(plant.A, plant.B, Q, R)
        self.price = 0.01 * np.mean(np.sum(boundary @ value * boundary, axis=1))
        self._starts = boundary * gauges[:, None]
        shape = len(gauges), SAMPLES, plant.nstates
        self._disturbances = disturbance * np.random.default_rng(seed).uniform(-1, 1, shape)

    def design(self, method, price=None):
        """Return a controller on the trial's domain, whose shortest hold is one sample.

        `method` is one of `self_triggered`, or a trigger of `mpc`.
        """
        if method in ("online", "explicit"):
            return self.plant.self_triggered(method, domain=self.domain)
        price = self.price if price is None else price
        options = {"cost": (self.task.Q, self.task.R), "price": price, "min_interval": 1}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # Some of these designs earn advice.
            if method == "predictive":
                return self.plant.self_triggered(method, domain=self.domain, **options)
            return self.plant.mpc(trigger=method, domain=self.domain, **options)

    def score(self, controller):
        """Run one of the package's controllers, which must keep the limits."""
        point, times, scores = self.domain.setpoint, np.arange(SAMPLES) * self.plant.dt, []
        for start, pushes in zip(self._starts, self._disturbances, strict=True):
            options = {"disturbances": pushes.T} if pushes.any() else {}
            run = controller.simulate(times, 0, point.states + start, squeeze=False, **options)
            states = np.asarray(run.states).T - point.states
            inputs = np.asarray(run.inputs).T - point.inputs
            assert run.success and self.task.keeps_limits(states, inputs), (start, run.message)
            scores.append((len(run.transmissions), self.task.cost(states, inputs)))
        return Score(*np.mean(scores, axis=0))

    @cached_property
    def periodic(self):
        """The rival's score at each period. Its cost is infinite where it breaks a limit."""
        key = hashlib.sha256(Path(rival.__file__).read_bytes())
        for array in (*self.task, self._starts, self._disturbances, PERIODS):
            key.update(repr(array.shape).encode() + array.tobytes())
        path = Path(tempfile.gettempdir(), "control-stc-rival", f"{key.hexdigest()}.npy")
        try:
            costs = np.load(path)
        except (OSError, ValueError, EOFError):
            runs = self._starts, self._disturbances
            costs = [rival.mean_cost(self.task, period, *runs) for period in PERIODS]
            path.parent.mkdir(exist_ok=True)
            np.save(path, costs)
        return {
            int(period): Score(np.ceil(SAMPLES / period), cost)
            for period, cost in zip(PERIODS, costs, strict=True)
        }

    def best_period(self, price):
        return min(self.periodic, key=lambda period: self.periodic[period].total(price))

    def ratios(self, score, price):
        """Return the count sent, the cost over every-sample MPC's, and the total over the best."""
        best = self.periodic[self.best_period(price)]
        assert np.isfinite(self.periodic[1].cost), "MPC at every sample broke a limit"
        return (
            score.sent,
            score.cost / self.periodic[1].cost,
            score.total(price) / best.total(price),
        )


def _rows_about(region, centre):
    return region.H / (region.h - region.H @ centre)[:, None]


def extents(rows):
    """Return how far each coordinate can go down, and how far up, while ``rows @ x <= 1``."""

    def extent(direction):
        found = linprog(-direction, rows, np.ones(len(rows)), bounds=(None, None))
        return -found.fun if found.success else np.inf

    return np.array([[extent(side * axis) for axis in np.eye(rows.shape[1])] for side in (-1, 1)])


def _nearer_limits(rows, otherwise):
    nearer = extents(rows).min(axis=0)
    return np.where(np.isfinite(nearer), nearer, otherwise)
