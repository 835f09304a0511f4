"""The package's own simplex methods, against `linprog`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from control_stc.lp.simplex import UNBOUNDED, TwoSidedLP, maximise_first, nearest_tie
from control_stc.lp.sweep import Sweep


def seeded_lp(seed):
    """Lopsided rows, some with one side and some repeated, of which half leave z[0] out."""
    rng = np.random.default_rng(seed)
    size, count = rng.integers(2, 25), rng.integers(20, 300)
    rows = rng.normal(size=(count, size)) * (rng.uniform(size=(count, size)) < 0.7)
    rows[::2, 0] = 0.0
    rows = np.vstack([np.eye(size), rows, rows[:5]])
    lower, upper = -rng.uniform(0.2, 2, len(rows)), rng.uniform(0.2, 2, len(rows))
    lower[rng.uniform(size=len(rows)) < 0.3] = -UNBOUNDED
    lower[0], upper[0] = 0.0, 50.0
    return TwoSidedLP(rows, lower, upper, 50 * np.eye(size)[0], np.ones(len(rows)))


def largest_first(lp):
    real = lp.lower > -UNBOUNDED
    rows, bounds = np.vstack([lp.rows, -lp.rows[real]]), np.append(lp.upper, -lp.lower[real])
    return -linprog(-np.eye(len(lp.start))[0], rows, bounds, bounds=(None, None)).fun


@pytest.mark.parametrize("seed", range(25))
def test_an_optimum_keeps_the_rows_and_meets_its_bound(seed):
    lp = seeded_lp(seed)
    best, expected = maximise_first(lp), largest_first(lp)
    reached = lp.rows @ best.values
    assert max((reached - lp.upper).max(), (lp.lower - reached).max()) <= 2e-11
    assert_allclose([best.values[0], best.bound], expected, rtol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_a_search_ends_early_only_with_a_true_bound(seed):
    lp = seeded_lp(seed)
    expected = largest_first(lp)
    short = maximise_first(lp, 1.5 * expected)
    assert short.values is None
    assert expected * (1 - 1e-9) <= short.bound < 1.5 * expected
    assert maximise_first(lp, 0.999 * expected).values is not None


def test_the_nearest_tie_stays_within_the_rows():
    rows = np.vstack([np.eye(3), [0, 1, 1]])
    lp = TwoSidedLP(rows, -np.ones(4), np.array([1, 5, 5, 1.0]), np.eye(3)[0], np.ones(4))
    found = nearest_tie(lp, np.eye(3)[0], np.eye(3)[:, 1:], slice(1, 2), np.array([4.0]))
    assert_allclose(found, [1, 2, -1], atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_sweep_answers_each_question_from_any_earlier_one(seed):
    rng = np.random.default_rng(seed)
    size, free, count = 5, 1 + seed % 3, 12
    points, axes = rng.normal(size=(200, size)), np.eye(size)
    rows = np.vstack([axes[:free], -axes[:free], rng.normal(size=(6, size)) / 2])
    sweep = Sweep(points, np.ones(200), axes[free:], rows, count)
    for _ in range(3):
        centres = rng.normal(size=(count, size))
        bounds = centres @ rows.T + rng.uniform(-0.02, 0.5, (count, len(rows)))
        found = sweep.solve(np.arange(count), centres[:, free:], bounds, np.inf)
        for centre, limit, point, gauge in zip(centres, bounds, *found, strict=True):
            best = linprog(np.ones(200), rows @ points.T, limit, points.T[free:], centre[free:])
            assert_allclose(gauge, best.fun if best.success else np.inf, rtol=1e-9)
            if best.success:
                assert (rows @ point <= limit + 1e-12).all()
                assert_allclose(point[free:], centre[free:], atol=1e-12)
