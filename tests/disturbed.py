"""Seeded plants under a load, and an independent test of whether one can be controlled at all."""

import control as ct
import numpy as np
from scipy.linalg import block_diag

import control_stc as stc

PERIODS = (1, 2, 4, 8, 16, 32, 64, 128)
INPUT_WEIGHTS = 10.0 ** np.arange(-3, 5)


def _random(rng, n, m):
    """Dense dynamics, whose least stable pole lies between -0.5 and 0.3."""
    A = rng.normal(size=(n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() - rng.uniform(-0.5, 0.3)) * np.eye(n)
    return A, rng.normal(size=(n, m)), rng.choice([0.05, 0.1, 0.3])


def _masses(rng, n, m):
    """Lightly damped masses on springs."""
    count = (n + 1) // 2
    springs = rng.uniform(0.5, 2) * (np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count))
    A = np.block([[0 * springs, np.eye(count)], [springs, -rng.uniform(0, 0.2) * np.eye(count)]])
    return A, np.eye(2 * count)[:, count::2][:, :m], rng.choice([0.05, 0.2, 0.5])


def _drives(rng, n, m):
    """For each input a chain of lags, which ends in an integrator."""
    sizes = [len(part) for part in np.array_split(range(min(n, 4 * m)), min(m, n))]
    chains = [np.eye(k, k=1) - np.diag([0, *rng.uniform(0, 3, k - 1)]) for k in sizes]
    B = block_diag(*(rng.uniform(1, 4) * np.eye(k)[:, -1:] for k in sizes))
    return block_diag(*chains), B, rng.choice([0.02, 0.05, 0.2])


def _fast_sampled(rng, n, m):
    """Coupled lags, whose time constants range from ten to a few thousand samples."""
    rates = 10.0 ** rng.uniform(-1.3, 1, n)
    A = rates[:, None] * (0.5 * np.triu(rng.normal(size=(n, n)), 1) - np.eye(n))
    return A, rates[:, None] * rng.normal(size=(n, m)), 0.01


FAMILIES = (_random, _masses, _drives, _fast_sampled)


def disturbed_plant(seed):
    """A plant of 2 to 12 states, with a load on each input of 2% to 40% of its limit.

    One in four is loaded in other directions than its inputs, and one in four has noise as well.
    """
    rng = np.random.default_rng(seed)
    n = rng.choice([2, 3, 3, 4, 4, 5, 6, 6, 8, 10, 12])
    A, B, dt = FAMILIES[seed % 4](rng, n, rng.integers(1 + n // 6, 3 + n // 6))
    n, m = B.shape
    states = -rng.uniform(1, 4, n), rng.uniform(1, 4, n)
    E = B if rng.random() < 0.75 else rng.normal(size=(n, m)) * np.abs(B).mean()
    load = np.exp(rng.uniform(np.log(0.02), np.log(0.4)))
    return stc.ConstrainedStateSpace(
        ct.ss(A, B, np.eye(n), 0),
        state_constraints=states,
        input_constraints=1,
        disturbance_bounds=load,
        disturbance_matrix=E,
        noise_bounds=0.002 if rng.random() < 0.25 else None,
    ).sample(float(dt))


def least_share(plant):
    """The least share of its limits that an LQR, held for a fixed period, needs from rest.

    Each signal's worst value, at every sample of the hold, is the sum of its impulse responses.
    """
    A, B, E, (n, m) = plant.A, plant.B, plant.disturbance_matrix, plant.B.shape
    X, U = (each.H / each.h[:, None] for each in (plant.state_constraints, plant.input_constraints))
    E = E * np.abs(plant.disturbance_bounds.vertices).max(axis=0)
    V = np.eye(n) * (plant.noise_bounds.h.max() if plant.noise_bounds else 0)
    holds, pushes = [np.eye(n, n + m)], [np.zeros((n, 0))]
    for _ in range(PERIODS[-1]):
        holds.append(A @ holds[-1] + np.hstack([0 * A, B]))
        pushes.append(np.hstack([A @ pushes[-1], E]))
    best = np.inf
    for period in PERIODS:
        Ap, Bp = np.hsplit(holds[period], [n])
        for weight in INPUT_WEIGHTS:
            try:
                K = -ct.dlqr(Ap, Bp, X.T @ X, weight * U.T @ U)[0]
            except (ValueError, ArithmeticError):
                continue
            closed = Ap + Bp @ K
            if (radius := np.abs(np.linalg.eigvals(closed)).max()) > 0.9999:
                continue
            # A few samples of the hold are looked at, among them the first and the last.
            inside = sorted({*np.linspace(0, period - 1, 9).astype(int)})
            rows = np.vstack([U @ K, *(X @ holds[i] @ np.vstack([np.eye(n), K]) for i in inside)])
            noisy = np.vstack([U @ K, *(X @ holds[i][:, n:] @ K for i in inside)])
            used = np.abs(noisy @ V).sum(axis=1)
            used[len(U) :] += np.concatenate([np.abs(X @ pushes[i]).sum(axis=1) for i in inside])
            response = np.hstack([pushes[period], Bp @ K @ V])
            for _ in range(2 * n + int(-12 / np.log(max(radius, 0.1)))):
                used += np.abs(rows @ response).sum(axis=1)
                response = closed @ response
                if used.max() > best:
                    break
            best = min(best, used.max())
    return best
