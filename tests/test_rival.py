"""The benchmarks' periodic MPC is optimal, so that beating it means something."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize

from .benchmarks import rival


def task(A, B, x_max, u_max):
    n, m = np.shape(B)
    state_rows, input_rows = (np.vstack([np.eye(size), -np.eye(size)]) for size in (n, m))
    matrices = np.array(A, dtype=float), np.array(B, dtype=float), np.eye(n), 0.1 * np.eye(m)
    return rival.Task(*matrices, state_rows / x_max, input_rows / u_max)


def cost_from(problem, period, start):
    return rival.mean_cost(problem, period, np.array([start]), np.zeros((1, 300, len(start))))


def test_away_from_the_limits_it_is_the_lqr():
    problem, start = task([[1.1, 1], [0, 1]], [[0.5], [1]], 100, 100), np.array([1.0, -2.0])
    value = solve_discrete_are(problem.A, problem.B, problem.Q, problem.R)
    assert cost_from(problem, 1, start) == pytest.approx(start @ value @ start, rel=1e-9)


@pytest.mark.parametrize("period", [1, 3])
def test_no_held_inputs_within_the_limits_cost_less(period):
    problem, start = task([[1, 1], [0, 1]], [[0.5], [1]], 5, 0.3), np.array([4.0, 0.5])

    def run(held):
        inputs, states = np.repeat(held, period)[:, None], [start]
        for u in inputs[:-1]:
            states.append(problem.A @ states[-1] + problem.B @ u)
        return np.array(states), inputs

    best = minimize(
        lambda held: problem.cost(*run(held)) / 100,
        np.zeros(30 // period),
        method="SLSQP",
        bounds=[(-0.3, 0.3)] * (30 // period),
        constraints={"type": "ineq", "fun": lambda held: 5 - run(held)[0][:, 0]},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert cost_from(problem, period, start) == pytest.approx(100 * best.fun, rel=1e-5)


def test_a_long_hold_of_an_unstable_plant_keeps_its_digits():
    # With x = 1, the state after i samples is 2**i + (2**i - 1) u. These steps are exact.
    maps, value = [(2**i, 2**i - 1) for i in range(26)], Fraction(0)
    for _ in range(4):
        terms = [*((1, *pair) for pair in maps[:-1]), (Fraction(25, 10), 0, 1), (value, *maps[-1])]
        gain = -sum(w * a * b for w, a, b in terms) / sum(w * b * b for w, _, b in terms)
        value = sum(w * (a + b * gain) ** 2 for w, a, b in terms)
    assert cost_from(task([[2]], [[1]], 5, 1), 25, [0.5]) == pytest.approx(
        float(value) / 4, rel=1e-6
    )


def test_a_start_that_no_input_can_save_has_no_cost():
    assert cost_from(task([[2]], [[1]], 5, 1), 1, [1.01]) == np.inf
