"""A sensor, a lossy channel and an actuator, written out in full, and an opponent for them.

The plant here has no added states. The actuator keeps a timetable of inputs, and the sensor a copy.
"""

from typing import NamedTuple

import numpy as np

from ..controllers.worst_case import SLACK
from ..plants import states_at

#: The samples after which an observer of these tests has forgotten everything.
MEMORY = 1500


class Record(NamedTuple):
    """A run, with one sample a row. `acting` is the input that reaches the plant."""

    states: np.ndarray
    estimates: np.ndarray
    acting: np.ndarray
    transmissions: list
    attempts: list


def emulate(bare, controller, state, estimate, w, v, lost, delay=0, retries=0, decide=None):
    """Run from the plant's own states, followed by the inputs that are already on the timetable."""
    n, m = bare.B.shape
    decide, observer = decide or (lambda k, x: controller.decide(x)), controller.plant.observer
    E = np.eye(n) if bare.disturbance_matrix is None else bare.disturbance_matrix
    x, past = np.array(state[:n], float), list(np.reshape(state[n:], (-1, m)))
    guess, lag = np.array(estimate, float), delay + retries
    timetable = dict(zip(range(lag - len(past), lag), past, strict=True))
    record, due, message = Record([], [], [], [], []), 0, None

    def planned(k):
        return timetable[max(time for time in timetable if time <= k)]

    for k in range(len(w)):
        if k == due:
            known = [planned(k + lag - age) for age in range(len(past), 0, -1)]
            message, due = (k, np.hstack([guess if observer else x, *known])), k + retries + 1
            record.transmissions.append(k)
        if message:
            record.attempts.append(k)
            if not lost[k]:
                u, interval, _ = decide(*message)
                timetable[message[0] + lag], due, message = u, message[0] + interval, None
        u = planned(k)
        for history, value in zip(record, (x, guess, u), strict=False):
            history.append(value)
        if observer:
            guess = observer.update(guess, u, bare.C @ x + bare.D @ u + v[k])
        x = bare.A @ x + bare.B @ u + E @ w[k]
    return Record(*map(np.array, record[:3]), *record[3:])


class WorstCase:
    """Picks the first error, the disturbance and the output noise, within symmetric boxes."""

    def __init__(self, controller, w, v, first=None):
        plant = controller.plant
        n, own = plant.nstates, len(plant.observer.gain)
        self.controller, self.own, self.A, self.B = controller, own, plant.A, plant.B
        self.L = np.pad(plant.observer.gain, ((0, n - own), (0, 0)))
        self.E, self.F = plant.disturbance_matrix, plant.A - self.L @ plant.C
        self.w, self.v = np.full(self.E.shape[1], w), np.full(len(plant.C), v)
        self.first = np.pad(np.broadcast_to(first or 0.0, own), (0, n - own))
        limits = plant.state_constraints
        self.limits = limits.H / limits.h[:, None]
        powers = [np.eye(n)]
        while len(powers) < MEMORY and np.abs(powers[-1][:own, :own]).max() > 1e-13:
            powers.append(powers[-1] @ self.F)
        self.powers = np.array(powers)

    def worst_error(self, rows):
        """Return the most that each row times the error can be, at any sample of any run."""
        turned = rows @ self.powers
        terms = np.abs(turned @ self.E) @ self.w + np.abs(turned @ self.L) @ self.v
        return (np.cumsum(terms, axis=0) - terms + np.abs(turned) @ self.first).max(axis=0)

    def check_hold(self, estimate):
        """Assert that no history and no future breaks a limit in one hold."""
        u, interval, _ = self.controller.decide(estimate)
        x, rows, pushed = estimate, self.limits, 0.0
        for _ in range(interval + 1):
            assert (self.limits @ x + self.worst_error(rows) + pushed).max() <= 1 + SLACK
            pushed = pushed + np.abs(rows @ self.E) @ self.w
            x, rows = self.A @ x + self.B @ u, rows @ self.A

    def signals(self, row, count, period):
        """Return w and v that hide as much of ``row @ x`` as they can, once every period."""
        turned = row @ self.powers[: min(period, len(self.powers))][::-1]
        w, v = np.sign(turned @ self.E) * self.w, -np.sign(turned @ self.L) * self.v
        return tuple(np.resize(signal, (count, signal.shape[1])) for signal in (w, v))

    def first_error(self, row):
        """Return a first error that is worst for the row."""
        if self.first.any():
            return np.sign(row) * self.first
        turned = row @ self.powers
        pushes = np.sign(turned @ self.E) * self.w @ self.E.T
        pushes += np.sign(turned @ self.L) * self.v @ self.L.T
        return np.einsum("kij,kj->i", self.powers, pushes) * (1 - 1e-9)

    def check(self, retries=0, holds=12, runs=4, count=60, **options):
        """Check holds from all over the domain, and play runs from its boundary."""
        controller, rng = self.controller, np.random.default_rng(0)
        gauges = [*rng.uniform(size=holds // 2), *[1] * holds]
        for estimate in states_at(controller.domain, gauges):
            self.check_hold(estimate)
        own_rows = self.limits[self.limits[:, : self.own].any(axis=1)]
        for estimate in states_at(controller.domain, [1 - 1e-9] * runs, seed=1):
            row = own_rows[(own_rows @ estimate).argmax()]
            w, v = self.signals(row, count, rng.integers(1, 20))
            lost = np.arange(count) % (retries + 1) < retries
            response = controller.simulate(
                np.arange(count) * controller.plant.dt,
                initial_state=estimate + self.first_error(row),
                initial_estimate=estimate[: self.own],
                disturbances=w.T,
                noise=v.T,
                lost=lost,
                squeeze=False,
                **options,
            )
            assert response.success
            assert (self.limits @ response.x).max() <= 1 + SLACK
            sent = response.estimates.T[response.transmissions]
            assert controller.domain.gauge(sent).max() <= 1 + SLACK
