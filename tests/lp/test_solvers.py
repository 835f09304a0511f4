"""The solvers' answers are checked, their work is limited, and they take read-only arrays."""

import pickle
from itertools import combinations

import highspy
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_stc as stc
from control_stc.lp import solvers

from ..controllers.worst_case import PAIRS
from ..plants import reactor, states_at


def least_miss(matrix, target):
    """Try every choice of columns in plain least squares."""
    best = np.linalg.norm(target)
    for count in range(1, len(matrix) + 1):
        for columns in combinations(matrix.T, count):
            weights = np.linalg.lstsq(np.transpose(columns), target, rcond=None)[0]
            if weights.min() >= 0:
                best = min(best, np.linalg.norm(weights @ columns - target))
    return best


def gives_up(matrix, target, maxiter):
    raise RuntimeError("Maximum number of iterations reached.")


def is_wrong(matrix, target, maxiter):
    return np.ones(matrix.shape[1]), 0.0


@pytest.mark.parametrize("nnls", [solvers.nnls, gives_up, is_wrong])
def test_nonnegative_weights_are_the_best_whatever_scipy_answers(nnls, monkeypatch):
    monkeypatch.setattr(solvers, "nnls", nnls)
    rng = np.random.default_rng(0)
    for _ in range(60):
        rows, columns, scale = rng.integers(1, 5), rng.integers(0, 8), 10.0 ** rng.integers(-9, 9)
        # Small whole numbers give repeated, dependent and zero columns.
        matrix, target = 1.0 * rng.integers(-2, 3, (rows, columns)), rng.normal(size=rows)
        weights = solvers.solve_nonnegative(matrix, scale * target) / scale
        assert (weights >= 0).all()
        miss = np.linalg.norm(matrix @ weights - target)
        assert miss == pytest.approx(least_miss(matrix, target), abs=1e-12)


@pytest.mark.parametrize("spread", [1e-3, 1e-6, 1e-9])
def test_nearly_parallel_columns_lose_no_digits_without_scipy(spread, monkeypatch):
    monkeypatch.setattr(solvers, "nnls", gives_up)
    rng = np.random.default_rng(0)
    for _ in range(60):
        rows = rng.integers(2, 7)
        centres = rng.normal(size=(rows, rng.integers(1, rows + 1)))
        matrix = np.repeat(centres, 8, axis=1)
        matrix += spread * rng.normal(size=matrix.shape)
        target = matrix @ rng.dirichlet(np.full(matrix.shape[1], 0.1))
        weights = solvers.solve_nonnegative(matrix, target)
        assert (weights >= 0).all()
        assert_allclose(matrix @ weights, target, rtol=0, atol=1e-13)


def read_only_copy(value):
    buffers = []
    data = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[bytes(buffer.raw()) for buffer in buffers])


@pytest.mark.parametrize(("method", "kind"), PAIRS)
def test_a_controller_decides_alike_from_read_only_buffers(method, kind):
    region = reactor().contractive_set(method=kind)
    controller = reactor().self_triggered(method, domain=region, weights=(50, 1))
    states = states_at(region, np.linspace(0, 1, 8))
    unused = read_only_copy(controller)
    expected = [controller.decide(x) for x in states]
    for copy in (unused, read_only_copy(controller)):
        assert_allclose(copy.domain.gauge(states), region.gauge(states), rtol=1e-12)
        assert copy.domain.verify() == pytest.approx(region.verify())
        for x, decision in zip(read_only_copy(states), expected, strict=True):
            assert copy.decide(x).interval == decision.interval
            assert_allclose(copy.decide(x).input, decision.input, rtol=1e-12)


def test_highs_never_runs_without_limits(monkeypatch):
    limits, run = [], highspy.Highs.run

    def recorded(highs):
        options = highs.getOptions()
        limits.append((options.simplex_iteration_limit, options.time_limit))
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", recorded)
    assert stc.Polyhedron([[-1, 0], [0, -1], [1, 1]], [-1, -1, 3]).is_bounded
    assert (np.max(limits, axis=0) < [10_000, 60]).all()


@pytest.mark.parametrize("arrange", [lambda a: np.repeat(a, 2, axis=-1)[..., ::2], read_only_copy])
def test_each_solver_reads_arrays_of_any_layout(arrange):
    cost, rows, bounds = map(arrange, (np.array([1.0, 3]), -np.eye(2), np.array([-1.0, -2])))
    assert_allclose(solvers.solve_dense(cost, rows, bounds, quick=True).values, [1, 2])
    assert_allclose(solvers.solve_least(cost, rows, bounds, 1e-9).values, [1, 2])
    assert_allclose(solvers.solve_nearest(rows, bounds), [1, 2])
    simplex = arrange(np.array([[-1.0, 0], [0, -1], [1, 1]])), arrange(np.array([0.0, 0, 1]))
    assert_allclose(solvers.solve_dense(arrange(-cost), *simplex).values, [0, 1], atol=1e-9)
    assert_allclose(solvers.solve_nonnegative(rows, bounds), [1, 2])
    assert_allclose(solvers.solve_wide(cost, rows, bounds, rows[:1, :1], bounds[:1])[0], [1, 2])
