"""The exact recursion gives up early, and counts Qhull's work before it is spent."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull

import control_stc as stc
from control_stc.geometry import hull as hulls
from control_stc.geometry.minkowski import sum_normals

from ..plants import discrete


@pytest.fixture
def simplices(monkeypatch):
    """The number of simplices that each call to Qhull made."""
    counts = []

    def counted(points, qhull_options):
        hull = ConvexHull(points, qhull_options=qhull_options)
        counts.append(len(hull.simplices))
        return hull

    monkeypatch.setattr(hulls, "ConvexHull", counted)
    return counts


def near_identity(states, inputs, pole=1.0):
    rng = np.random.default_rng(0)
    A = np.eye(states) + 0.1 * rng.normal(size=(states, states))
    return discrete(pole * A, 0.1 * rng.normal(size=(states, inputs)), 1, 1)


@pytest.mark.parametrize("size", [(5, 6), (6, 6), (7, 4)])
def test_auto_spends_little_before_it_takes_a_lifted_set(size, simplices):
    assert "lifted" in repr(near_identity(*size).contractive_set())
    assert 0 < sum(simplices) < 30_000


def test_the_exact_method_refuses_after_bounded_work(simplices):
    with pytest.raises(stc.DesignError, match='budget.*"lifted".*"vertices"'):
        near_identity(7, 4).contractive_set(method="exact")
    assert sum(simplices) < 100_000


def test_a_simple_set_is_found_however_many_inputs_there_are(simplices):
    region = near_identity(7, 6, pole=0.4).contractive_set()
    assert region.is_maximal and region.polyhedron.volume == pytest.approx(2**7)
    assert sum(simplices) < 1000


@pytest.mark.parametrize(("count", "size"), [(3000, 6), (2000, 10), (400, 20)])
def test_a_hull_is_refused_within_its_budget(count, size, simplices):
    points = np.random.default_rng(0).normal(size=(count, size))
    with pytest.raises(hulls.HullTooLarge, match="5,000 simplices"):
        hulls.polar(points / np.linalg.norm(points, axis=1)[:, None], budget=5000)
    assert sum(simplices) < 20_000


def test_a_hopeless_hull_is_refused_without_a_budget(simplices):
    with pytest.raises(hulls.HullTooLarge):
        hulls.polar(np.random.default_rng(0).normal(size=(5000, 14)))
    assert sum(simplices) < 100_000


def test_many_points_with_a_small_hull_are_within_budget():
    inner = np.random.default_rng(0).uniform(-1, 1, (20_000, 7)) / 7
    hull = hulls.polar(np.vstack([inner, np.eye(7), -np.eye(7)]), budget=500)
    assert_allclose(np.abs(hull.facets), np.ones((128, 7)))


@pytest.mark.parametrize("slanted", [False, True])
@pytest.mark.parametrize(("size", "inputs"), list(product([1, 2, 3, 4], [1, 2, 4])))
def test_the_normals_of_a_sum_include_those_of_the_hull_of_all_sums(size, inputs, slanted):
    rng = np.random.default_rng(size + 10 * inputs)
    # Whole numbers make faces parallel, and vertices degenerate.
    for draw in (lambda *shape: rng.normal(size=shape), lambda *shape: rng.integers(-1, 2, shape)):
        rows = np.vstack([np.eye(size), -np.eye(size), draw(4, size)])
        limits = np.vstack([np.eye(inputs), -np.eye(inputs), draw(2 * slanted, inputs)])
        matrix, first = draw(size, inputs), hulls.polar(rows)
        sums = (first.facets[:, None] + hulls.polar(limits).facets @ matrix.T).reshape(-1, size)
        normals = sum_normals(rows, first.simplices, matrix, limits)
        found = normals / (normals @ sums.T).max(axis=1)[:, None]
        gaps = np.abs(hulls.polar(sums).facets[:, None] - found).max(axis=2).min(axis=1)
        assert gaps.max() < 1e-9
