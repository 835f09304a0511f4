"""Periodic MPC, the best that a user could do in our place. It shares no code with the package.

The input is held for a whole period, while the cost and the limits count at every sample.
"""

from typing import NamedTuple

import daqp
import numpy as np

#: A plan covers at least this many samples, and at least this many holds.
HORIZON, HOLDS = 90, 10


class Task(NamedTuple):
    """Least sum of x'Qx + u'Ru, with ``state_rows @ x <= 1`` and ``input_rows @ u <= 1``."""

    A: np.ndarray
    B: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    state_rows: np.ndarray
    input_rows: np.ndarray

    def cost(self, states, inputs):
        return float(np.sum(states @ self.Q * states) + np.sum(inputs @ self.R * inputs))

    def keeps_limits(self, states, inputs):
        used = np.hstack([states @ self.state_rows.T, inputs @ self.input_rows.T])
        return bool((used <= 1 + 1e-6).all())


class Failed(Exception):
    """At this period there is no plan that keeps the limits."""


def _hold(task, period):
    """Return the maps from [u; x] to the state after 0, 1, ..., `period` samples."""
    n, m = task.B.shape
    maps = [np.eye(n, m + n, m)]
    for _ in range(period):
        maps.append(task.A @ maps[-1] + task.B @ np.eye(m, m + n))
    return np.array(maps)


def _riccati(task, maps):
    """Return T and K, such that a hold of u costs |T (u - K x)|² more than the LQR's.

    The steps are on square roots, since long holds of an unstable plant ruin the usual form.
    """
    n, m = task.B.shape
    states = np.linalg.cholesky(task.Q).T @ maps[:-1]
    inputs = np.linalg.cholesky(len(states) * task.R).T @ np.eye(m, m + n)
    stage = np.linalg.qr(np.vstack([*states, inputs]), mode="r")
    root, size = np.zeros((n, n)), 0.0
    for _ in range(20_000):
        factor = np.linalg.qr(np.vstack([stage, root @ maps[-1]]), mode="r")
        root, before = factor[m:, m:], size
        size = np.linalg.norm(root, axis=0)
        if not (np.isfinite(size).all() and factor.diagonal()[:m].all()):
            raise Failed
        if (size - before <= 1e-10 * size).all():
            break
    return factor[:m, :m], -np.linalg.solve(factor[:m, :m], factor[:m, m:])


def lqr_gain(task, period):
    """Return K of the best u = K x that is held for a period, whatever the limits."""
    with np.errstate(all="ignore"):
        return _riccati(task, _hold(task, period))[1]


class PeriodicMPC:
    """Plans the inputs u = K x + T⁻¹v, whose cost, with the LQR's to follow, grows by |v|².

    So the predictions are of a stable loop, and the program is for the least |v|.
    """

    def __init__(self, task, period, horizon=HORIZON):
        self.task, self.period = task, period
        n, m = task.B.shape
        maps = _hold(task, period)
        factor, self._gain = _riccati(task, maps)
        self._correction = np.linalg.inv(factor)
        limits = np.vstack([task.input_rows @ np.eye(m, m + n), *(task.state_rows @ maps[1:])])
        holds = max(-(-horizon // period), HOLDS)
        state, rows = np.eye(n, n + holds * m), []  # Both act on [x; v₀; v₁; ...].
        for hold in range(holds):
            held = self._gain @ state
            held[:, n + hold * m : n + (hold + 1) * m] += self._correction
            pair = np.vstack([held, state])
            rows.append(limits @ pair)
            state = maps[-1] @ pair
        rows = np.vstack(rows)
        sizes = np.linalg.norm(rows[:, n:], axis=1)
        if not np.isfinite(sizes).all():
            raise Failed
        moved = sizes > 0  # No plan can mend a limit that the inputs do not reach.
        self._free, self._sizes = rows[moved, :n], sizes[moved]
        self._rows = rows[moved, n:] / self._sizes[:, None]

    def decide(self, x):
        room = 1 - self._free @ x
        if (room >= 0).all():
            return self._gain @ x
        count = self._rows.shape[1]
        plan, _, status, _ = daqp.solve(
            np.eye(count), np.zeros(count), self._rows, room / self._sizes, primal_tol=1e-9
        )
        if status < 1:
            raise Failed
        return self._gain @ x + self._correction @ plan[: len(self._gain)]

    def run(self, x, disturbances):
        """Return the states and the inputs, with a row for each row of `disturbances`."""
        states, inputs = [], []
        for sample, disturbance in enumerate(disturbances):
            if sample % self.period == 0:
                u = self.decide(x)
            states.append(x)
            inputs.append(u)
            x = self.task.A @ x + self.task.B @ u + disturbance
        return np.array(states), np.array(inputs)


def mean_cost(task, period, starts, disturbances):
    """Return the mean cost of a run from each start, or infinity if any breaks a limit."""
    with np.errstate(all="ignore"):
        try:
            controller = PeriodicMPC(task, period)
            runs = list(map(controller.run, starts, disturbances))
        except Failed:
            return np.inf
        kept = all(task.keeps_limits(*run) for run in runs)
    return np.mean([task.cost(*run) for run in runs]) if kept else np.inf
