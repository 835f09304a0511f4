"""The first try: `mpc` with only Q and R, on seeded plants, beside a plain QP at every sample.

Each plant has a natural range for every state and input, and declares limits of one of `KINDS`. It
makes steps of the set point from rest, as shares of the furthest equilibrium within 0.8 of those
ranges. A plant's figures are those of its worst step.
"""

import warnings
from typing import NamedTuple

import control as ct
import numpy as np
from scipy.linalg import block_diag, null_space

import control_stc as stc

from . import rival
from .measure import Table, timed

KINDS = ("none", "placeholders", "inputs", "real", "rates")
STEPS, SAMPLES, PLANTS = (1e-3, 0.03, 1.0), 200, 100


class Example(NamedTuple):
    """A plant with its cost, the equilibrium [x; u] of its largest step, and its limits."""

    kind: str
    plant: stc.ConstrainedStateSpace
    Q: np.ndarray
    R: np.ndarray
    furthest: np.ndarray
    limits: np.ndarray
    rates: np.ndarray | None


def _dynamics(rng, n, m):
    """Return a continuous plant of lags, integrators, resonances and mildly unstable modes."""
    modes = []
    while (left := n - sum(map(len, modes))) > 0:
        speed = 10 ** rng.uniform(-1.5, -0.3)
        choices = [[[-speed]], [[-speed]], [[0.0]], [[0.15 * speed]]]
        if left > 1:
            damping = rng.uniform(0.02, 0.7) * speed
            choices += [[[-damping, speed], [-speed, -damping]], [[0, speed], [0, 0]]]
        mode = np.array(choices[rng.integers(len(choices))], float)
        # Each input can steer only one chain of integrators.
        if np.linalg.det(mode) or sum(not np.linalg.det(each) for each in modes) < m:
            modes.append(mode)
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.random() < 0.5 else np.eye(n)
    return turn @ block_diag(*modes) @ turn.T, 0.1 * rng.normal(size=(n, m))


def example(seed):
    rng, kind = np.random.default_rng([seed, 30]), KINDS[seed % len(KINDS)]
    n = int(rng.integers(1, 9))
    m = int(rng.integers(1, min(n, 3) + 1))
    A, B = _dynamics(rng, n, m)
    ranges = 10 ** rng.uniform(-1, 1, n + m)
    A, B = A * ranges[:n, None] / ranges[:n], B * ranges[:n, None] / ranges[n:]
    system = ct.ss(A, B, np.eye(n), 0).sample(1)
    weights = 10 ** rng.uniform(-1, 1, n + m) * np.repeat([1, 0.3], [n, m]) / ranges**2
    resting = null_space(np.hstack([A, B]) * ranges / ranges[:n, None])
    furthest = resting @ rng.normal(size=resting.shape[1])
    furthest *= 0.8 * ranges / np.abs(furthest).max()

    limits = {
        "none": np.full(n + m, np.inf),
        "placeholders": np.full(n + m, 10 ** rng.uniform(2, 6)),
        "inputs": np.append(np.full(n, np.inf), ranges[n:]),
    }.get(kind, ranges)
    plant = stc.ConstrainedStateSpace(
        system, state_constraints=list(limits[:n]), input_constraints=list(limits[n:])
    )
    rates = ranges[n:] * 10 ** rng.uniform(-1.7, -0.5) if kind == "rates" else None
    plant = plant if rates is None else plant.with_rate_limits(list(rates))
    return Example(kind, plant, np.diag(weights[:n]), np.diag(weights[n:]), furthest, limits, rates)


def _rivals_cost(case, target):
    """Return the cost of the QP for a step to this [x; u], or inf if it has no plan."""
    n, m = len(case.Q), len(case.R)
    A, B, axes = case.plant.A[:n, :n], case.plant.B[:n], np.eye(n + m)
    rows = np.vstack(
        [axes / (case.limits - target)[:, None], -axes / (case.limits + target)[:, None]]
    )
    on_input = rows[:, n:].any(axis=1)
    task = rival.Task(A, B, case.Q, case.R, rows[~on_input, :n], rows[on_input, n:])
    start = -target[:n]
    if case.rates is not None:
        # The last input joins the state, and its change is the new input.
        change = np.vstack([np.diag(1 / case.rates), -np.diag(1 / case.rates)])
        A, B = np.block([[A, B], [np.zeros((m, n)), np.eye(m)]]), np.vstack([B, np.eye(m)])
        task = rival.Task(A, B, block_diag(case.Q, case.R), 1e-9 * case.R, rows, change)
        start = -target
    try:
        states, inputs = rival.PeriodicMPC(task, 1, SAMPLES).run(start, np.zeros((SAMPLES, 1)))
    except rival.Failed:
        return np.inf
    inputs = inputs if case.rates is None else states[:, n:] + inputs
    return _cost(case, states[:, :n], inputs)


def _cost(case, states, inputs):
    return float(np.sum(states @ case.Q * states) + np.sum(inputs @ case.R * inputs))


def tried(case, controller):
    """Return, for each step, our cost over the rival's and the share of the samples sent."""
    n, found = len(case.Q), []
    for share in STEPS:
        target = share * case.furthest
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            response = controller.simulate(np.arange(SAMPLES), setpoint=target[:n], squeeze=False)
        errors = np.vstack([response.states[:n], response.inputs]).T - target
        ours = _cost(case, errors[:, :n], errors[:, n:]) if response.success else np.inf
        found.append((ours / _rivals_cost(case, target), len(response.transmissions) / SAMPLES))
    return np.array(found)


def designed(case):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the constraints leave")
        return case.plant.mpc(cost=(case.Q, case.R))


def main(seeds=range(PLANTS)):
    columns = {"seed": 4, "limits": 12, "size": 6, "design": 8, "hold": 4, "cost": 20, "sent": 20}
    table, worst = Table("The first try: each step's cost over a QP's, and share sent", columns), []
    for seed in seeds:
        case = example(seed)
        label = seed, case.kind, f"{len(case.Q)} x {len(case.R)}"
        try:
            seconds, controller = timed(designed, case)
        except stc.DesignError as error:
            table.row(*label, f"refused: {error}")
            worst.append((np.inf, 0.0, case.rates is None))
            continue
        found = tried(case, controller)
        cells = (" ".join(f"{each:6.2f}" for each in column) for column in found.T)
        table.row(*label, f"{seconds:.2f} s", controller.min_interval, *cells)
        worst.append((*found.max(axis=0), case.rates is None))
    costs, sent, is_free = np.array(worst).T
    print(f"\nWithin 1.3: {np.sum(costs <= 1.3)} of {len(costs)}. The median is ", end="")
    print(f"{np.median(costs):.2f}, and the worst {costs.max():.2f}. At most ", end="")
    print(f"{np.max(sent * is_free):.0%} is sent, and with rate limits {sent.max():.0%}.")
