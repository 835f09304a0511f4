"""A loop in the field: noisy outputs, a wrong gain, and sensors on a wire or as they are sold.

The plants, Q, R and the declared load are those of the working life. The rival shares no code with
the package. It has a steady Kalman filter of the state and the load, and sends a clipped LQR's
input on a change. It is tuned in hindsight on the exact model, and nobody is told the true gain.
"""

import warnings
from collections import deque
from functools import cache
from itertools import product
from tempfile import TemporaryDirectory

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

import control_stc as stc

from ...export.triggered import Firmware
from .. import rival
from ..measure import Table
from ..trial import SEED, extents
from .contest import LOAD, NAMES, RUNS, SAMPLES, SIX, draw_loads, trial_for

#: The plants of the headline figures, each with the states that its sensors read.
FIVE = {name: SIX[name] for name in SIX if name != "pympc_cart_pole"}
GAINS = (1.0, 0.7, 1.4)

#: The noise's deviation as a share of the nearer limit, and a stock sensor's deadband in those.
NOISE, DEADBAND, HEARTBEAT = 0.002, 5, 200

#: The dead time that is declared where the true one is a sample longer.
DELAY = 5

#: The rival's tunings: the load's step as a share of its bound, the LQR's period, and the change of
#: the input on which it sends, as a share of the limits.
TUNINGS = list(product((0.006, 0.018, 0.06), (1, 3, 8), (0.005, 0.01, 0.02, 0.05, 0.1, 0.2)))


class Field:
    """One plant with wired or with stock sensors."""

    def __init__(self, name, is_stock=False, seed=SEED):
        trial = trial_for(name)
        self.task = task = trial.task
        self.dt, self.limits = trial.plant.dt, extents(task.input_rows)
        self.nearer = np.nan_to_num(self.limits.min(axis=0), posinf=1.0)
        self.bounds, rng = LOAD * self.nearer, np.random.default_rng([seed, 2])
        self.level = draw_loads(self.bounds, "steps", seed).level
        self.loads = self.level + 0.05 * self.bounds * rng.standard_normal(self.level.shape)
        self.C = np.eye(len(task.A))[SIX.get(name, slice(None))]
        sizes = np.nan_to_num(extents(task.state_rows).min(axis=0), posinf=1.0)
        self.std = NOISE * self.C @ sizes
        self.noise = self.std * rng.standard_normal((SAMPLES, RUNS, len(self.C)))
        self.deadband = 0 * self.std
        self.price = 10 * self._rival([(0.06, 1, -1.0)], 1.0)[1][0] / SAMPLES
        self.deadband = DEADBAND * self.std * is_stock
        self._best = TUNINGS[np.argmin(self._totals(TUNINGS, 1.0))]

    def rivals_total(self, gain):
        return self._totals([self._best], gain)[0]

    def _totals(self, tunings, gain):
        sent, cost = self._rival(tunings, gain)
        return cost + self.price * sent

    def _rival(self, tunings, gain):
        """Return each tuning's mean transmissions and cost. Arrays are (tuning, run, signal)."""
        task, (n, m) = self.task, self.task.B.shape
        A = np.block([[task.A, task.B], [np.zeros((m, n)), np.eye(m)]])
        B, C = np.pad(task.B, ((0, m), (0, 0))), np.pad(self.C, ((0, 0), (0, m)))
        R, white = np.diag(self.std**2 + self.deadband**2 / 3), task.B * 0.05 * self.bounds

        @cache
        def kalman(step):
            Q = block_diag(white @ white.T, np.diag(step * self.bounds) ** 2)
            P = solve_discrete_are(A.T, C.T, Q, R)
            return np.linalg.solve(C @ P @ C.T + R, C @ P)

        @cache
        def lqr(period):
            try:
                return np.vstack([rival.lqr_gain(task, period).T, -np.eye(m)])
            except rival.Failed:
                return np.zeros((n + m, m))

        L = np.array([kalman(step) for step, _, _ in tunings])
        K = np.array([lqr(period) for _, period, _ in tunings])
        deltas = np.array([delta for *_, delta in tunings])[:, None, None] * self.nearer
        x, u, estimate = (np.zeros((len(tunings), RUNS, size)) for size in (n, m, n + m))
        reported, silent = np.zeros((2, len(tunings), RUNS, len(C)))
        sent, cost, used = np.zeros((3, len(tunings), RUNS))
        with np.errstate(all="ignore"):
            for sample in range(SAMPLES):
                y = x @ self.C.T + self.noise[sample]
                reports = (
                    (np.abs(y - reported) > self.deadband) | (silent >= HEARTBEAT) | (not sample)
                )
                reported, silent = np.where(reports, y, reported), 1 + silent * ~reports
                estimate = estimate + (reported - estimate @ C.T) @ L
                wanted = np.clip(estimate @ K, -self.limits[0], self.limits[1])
                sends = (np.abs(wanted - u) > deltas).any(axis=-1, keepdims=True) | (not sample)
                u = np.where(sends, wanted, u)
                sent += sends[..., 0] + reports.sum(axis=-1) * self.deadband.any()
                net = gain * u + self.level[sample]
                cost += np.sum(x @ task.Q * x, axis=-1) + np.sum(net @ task.R * net, axis=-1)
                used = np.maximum(used, (x @ task.state_rows.T).max(axis=-1, initial=0.0))
                estimate = estimate @ A.T + u @ B.T
                x = x @ task.A.T + (gain * u + self.loads[sample]) @ task.B.T
        return sent.mean(axis=1), np.where(used <= 1, cost, np.inf).mean(axis=1)

    def plant(self, gain=1.0):
        task = self.task
        return stc.ConstrainedStateSpace(
            task.A,
            gain * task.B,
            self.C,
            0,
            self.dt,
            state_constraints=stc.Polyhedron(task.state_rows, np.ones(len(task.state_rows))),
            input_constraints=stc.Polyhedron(task.input_rows, np.ones(len(task.input_rows))),
            disturbance_bounds=self.bounds,
            disturbance_matrix=task.B,
        )

    def design(self, delay=0, **options):
        """Return our controller, which is given the sensors, the cost and the price."""
        stock = {"deadband": self.deadband, "heartbeat": HEARTBEAT} if self.deadband.any() else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            plant = self.plant().with_delay(delay).with_observer(noise_std=self.std, **stock)
            return plant.mpc(cost=(self.task.Q, self.task.R), price=self.price, **options)

    def total(self, controller, gain, runs=RUNS):
        """Return our mean total, which is infinite if a limit is broken."""
        totals, actual = [], None if gain == 1 else self.plant(gain)
        for run in range(runs):
            signals = {"disturbances": self.loads[:, run].T, "noise": self.noise[:, run].T}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                times = np.arange(SAMPLES) * self.dt
                response = controller.simulate(times, squeeze=False, plant=actual, **signals)
            states, inputs = np.asarray(response.states).T, np.asarray(response.inputs).T
            sent = len(response.transmissions)
            if self.deadband.any():
                sent += sum(map(len, response.reports.values()))
            cost = self.task.cost(states, gain * inputs + self.level[:, run])
            totals.append(
                cost + self.price * sent if self.task.keeps_limits(states, inputs) else np.inf
            )
        return float(np.mean(totals))

    def total_through(self, running, actuator, run=0, laps=1):
        """Return a run's total where the input acts through something that the model lacks."""
        task, x, acting, total = self.task, np.zeros(len(self.task.A)), 0 * self.nearer, 0.0
        commands, span = deque([acting] * (DELAY + 2), DELAY + 2), self.limits.sum(axis=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            for sample in np.tile(np.arange(SAMPLES), laps).tolist():
                decision = running.update(self.C @ x + self.noise[sample, run])
                commands.append(decision.input if decision else commands[-1])
                acting = actuator(commands, acting, span)
                net = acting + self.level[sample, run]
                total += x @ task.Q @ x + net @ task.R @ net + self.price * bool(decision)
                if (task.state_rows @ x).max(initial=0.0) > 1:
                    return np.inf
                x = task.A @ x + task.B @ (acting + self.loads[sample, run])
        return total


#: By fault, the declared delay, and the input that acts, given the commands and the last one.
FAULTS = {
    "dead time": (DELAY, lambda sent, last, span: sent[-DELAY - 2]),
    "lag": (0, lambda sent, last, span: (sent[-1] + last) / 2),
    "stiction": (
        0,
        lambda sent, last, span: np.where(abs(sent[-1] - last) > span / 100, sent[-1], last),
    ),
}


@cache
def field(name, is_stock=False):
    return Field(name, is_stock)


def compare(title, names, is_stock=False, **options):
    """Print the totals over the rival's. In a mean, a ratio below 0.5 counts as 0.5."""
    columns = {"plant": 26, **{f"gain {gain:g}": 8 for gain in GAINS}, "wrong over exact": 16}
    table, found = Table(f"{title}: our total over the rival's", columns), []
    for name in names:
        try:
            entry = field(name, is_stock)
            if not np.isfinite(entry.price + entry.rivals_total(1.0)):
                table.row(name, "the rival breaks a limit")
                continue
            controller = entry.design(**options)
        except np.linalg.LinAlgError:
            table.row(name, "the rival has no steady filter")
            continue
        except stc.DesignError as error:
            table.row(name, f"refused: {str(error).split('. ')[0]}")
            continue
        ours = np.array([entry.total(controller, gain) for gain in GAINS])
        with np.errstate(invalid="ignore"):
            found.append([*ours / [*map(entry.rivals_total, GAINS)], ours[1:].max() / ours[0]])
        table.row(name, *(f"{each:.2f}" for each in found[-1]))
    table.row("mean", *(f"{each:.2f}" for each in np.fmax(found, 0.5).mean(axis=0)))
    table.row("largest", *(f"{each:.2f}" for each in np.fmax.reduce(found)))


def harm(names):
    """Print the total with learnt gains over that without, under faults that are no wrong gain."""
    table = Table(
        "Learning the gains, over not learning them", {"plant": 26} | dict.fromkeys(FAULTS, 10)
    )
    for name in names:
        entry, cells = field(name), []
        for delay, actuator in FAULTS.values():
            try:
                designs = [entry.design(delay, learn_gains=each) for each in (True, False)]
            except stc.DesignError:
                cells.append("refused")
                continue
            first = np.zeros(len(entry.task.A))
            learning, fixed = (
                sum(entry.total_through(each.start(first), actuator, run) for run in range(RUNS))
                for each in designs
            )
            cells.append("both break" if learning == fixed == np.inf else f"{learning / fixed:.2f}")
        table.row(name, *cells)


def endurance(names=("batch_reactor", "ball_on_plate"), laps=834):
    """Print the total of a million samples in floats over that in doubles, which are Python's."""
    table = Table(
        "A million samples, and 100,000 quiet ones", {"plant": 26, "floats": 8, "gains": 24}
    )
    for name in names:
        entry, totals = field(name), []
        controller, first = entry.design(), np.zeros(len(entry.task.A))
        for precision in ("single", "double"):
            with TemporaryDirectory() as folder:
                running = Firmware(controller, folder, precision, ["-O2"]).start(first)
                totals.append(entry.total_through(running, lambda sent, *_: sent[-1], laps=laps))
        running, x, rng = controller.start(first), first, np.random.default_rng(SEED)
        for noise in entry.std * rng.uniform(-1.7, 1.7, (100_000, len(entry.std))):
            if decision := running.update(entry.C @ x + noise):
                net = decision.input + entry.bounds / 2
            x = entry.task.A @ x + entry.task.B @ net
        table.row(name, f"{totals[0] / totals[1]:.3f}", str(running.gains.round(3)))


def main():
    compare("Five plants, wired sensors", FIVE)
    compare("Five plants, stock sensors", FIVE, is_stock=True)
    harm(FIVE)
    endurance()
    compare("More plants, wired sensors", [name for name in NAMES if name not in FIVE])
