"""A fixed rate and send-on-delta, each tuned in hindsight. They share no code with the package.

Both use the clipped LQR of some period, less an estimate of the load on the inputs. All tunings
and all runs are simulated at once: arrays have the axes (tuning, run, signal).
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from ..rival import Failed, lqr_gain

PERIODS = range(1, 31)
#: Send-on-delta's gains, by their period, and its thresholds, as shares of the inputs' limits.
GAIN_PERIODS, DELTAS = (1, 3, 8), (0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16)
#: The shares of each prediction error that the load's estimate takes.
SHARES = (0.5, 1.0)
#: A Kalman filter takes the level to move by these multiples of its true variance.
DRIFTS = (0.1, 1.0, 10.0)


class Loads(NamedTuple):
    """The load on each input, and its slow part, with the axes (sample, run, input)."""

    whole: np.ndarray
    level: np.ndarray
    #: The variances of the white part, and of the level's change in one sample.
    white: np.ndarray
    drift: np.ndarray


class Sensor(NamedTuple):
    """The outputs are C x plus `noise`, which is uniform within `bounds`."""

    C: np.ndarray
    noise: np.ndarray
    bounds: np.ndarray


class Tuning(NamedTuple):
    """`delta` is None for a fixed rate. `learning` is one of SHARES or DRIFTS, or 0."""

    period: int
    learning: float
    delta: float | None


class Outcome(NamedTuple):
    """Means over the runs. The cost is infinite if a run broke a limit."""

    sent: float
    cost: float

    def total(self, price):
        return self.cost + price * self.sent


def _times(matrices, vectors):
    return vectors @ matrices.transpose(0, 2, 1)


class _ExactStates:
    """The whole state is measured, and each prediction error corrects the load's estimate."""

    def __init__(self, task, tunings, runs):
        (n, m), self._task = task.B.shape, task
        weights, effects = np.sqrt(task.Q), [task.B]
        for _ in PERIODS[1:]:
            effects.append(task.A @ effects[-1] + task.B)
        inverses = [np.linalg.pinv(weights @ effect) @ weights for effect in effects]
        self._gains = np.array(
            [each.learning * inverses[0 if each.delta else each.period - 1] for each in tunings]
        )
        self._predicted = np.zeros((len(tunings), runs, n))
        self._load = np.zeros((len(tunings), runs, m))

    def look(self, x, looks):
        self._load += looks * _times(self._gains, x - self._predicted)
        self._predicted = np.where(looks, x, self._predicted)
        return x, self._load

    def advance(self, sample, x, u):
        self._predicted = self._predicted @ self._task.A.T + (u + self._load) @ self._task.B.T


class _KalmanFilter:
    """The steady predictor of the state and the level, which runs at every sample."""

    def __init__(self, task, tunings, loads, sensor):
        (n, m), self._sensor = task.B.shape, sensor
        self._A = np.block([[task.A, task.B], [np.zeros((m, n)), np.eye(m)]])
        self._B, self._C = np.pad(task.B, ((0, m), (0, 0))), np.pad(sensor.C, ((0, 0), (0, m)))
        noise, gains = np.diag(sensor.bounds**2 / 3), {}
        for learning in {each.learning for each in tunings}:
            size = n + m if learning else n
            pushes = block_diag(task.B * loads.white @ task.B.T, np.diag(learning * loads.drift))
            A, C = self._A[:size, :size], self._C[:, :size]
            error = solve_discrete_are(A.T, C.T, pushes[:size, :size], noise)
            gain = A @ error @ C.T @ np.linalg.inv(C @ error @ C.T + noise)
            gains[learning] = np.pad(gain, ((0, n + m - size), (0, 0)))
        self._gains = np.array([gains[each.learning] for each in tunings])
        self._estimate = np.zeros((len(tunings), loads.whole.shape[1], n + m))

    def look(self, x, looks):
        return np.split(self._estimate, [x.shape[-1]], axis=-1)

    def advance(self, sample, x, u):
        error = x @ self._sensor.C.T + self._sensor.noise[sample] - self._estimate @ self._C.T
        self._estimate = self._estimate @ self._A.T + u @ self._B.T + _times(self._gains, error)


def outcomes(task, input_bounds, loads, sensor=None):
    """Return the outcome of every tuning of both rivals. `input_bounds` is (lower, upper)."""
    gains = {}
    for period in PERIODS:
        try:
            gains[period] = lqr_gain(task, period)
        except Failed:
            continue
    learnings = (0.0,) if not loads.drift.any() else DRIFTS if sensor else SHARES
    tunings = [
        Tuning(*each)
        for each in (
            *product(PERIODS, learnings, [None]),
            *product(GAIN_PERIODS, learnings, DELTAS),
        )
        if each[0] in gains
    ]
    K = np.array([gains[each.period] for each in tunings])
    # A fixed rate looks once a period, and always sends. Send-on-delta looks at every sample.
    strides = np.array([1 if each.delta else each.period for each in tunings])[:, None, None]
    nearer = np.minimum(-input_bounds[0], input_bounds[1])
    deltas = np.array([each.delta or -1.0 for each in tunings])[:, None, None]
    deltas = deltas * np.where(np.isfinite(nearer), nearer, 1.0)

    runs = loads.whole.shape[1]
    estimator = (
        _KalmanFilter(task, tunings, loads, sensor) if sensor else _ExactStates(task, tunings, runs)
    )
    x, u = (np.zeros((len(tunings), runs, size)) for size in task.B.shape)
    sent, cost, used = np.zeros((3, len(tunings), runs))
    with np.errstate(all="ignore"):
        for sample, (load, level) in enumerate(zip(loads.whole, loads.level, strict=True)):
            looks = sample % strides == 0
            state, estimate = estimator.look(x, looks)
            wanted = np.clip(_times(K, state) - estimate, *input_bounds)
            sends = looks & (np.abs(wanted - u) > deltas).any(axis=-1, keepdims=True) | (not sample)
            u = np.where(sends, wanted, u)
            sent += sends[..., 0]
            cost += np.sum(x @ task.Q * x, axis=-1) + np.sum((u + level) @ task.R * (u + level), -1)
            used = np.maximum(used, (x @ task.state_rows.T).max(axis=-1, initial=0.0))
            estimator.advance(sample, x, u)
            x = x @ task.A.T + (u + load) @ task.B.T
    cost = np.where((used <= 1) & np.isfinite(cost), cost, np.inf)
    return dict(zip(tunings, map(Outcome, sent.mean(axis=1), cost.mean(axis=1)), strict=True))
