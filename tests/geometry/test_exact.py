"""Random small polyhedra, moved and stretched, against exact arithmetic."""

from functools import cache

import numpy as np
import pytest

from control_stc.geometry.polyhedron import Polyhedron, support

from .exact import Exact
from .test_reported import assert_same_points

KINDS = ["any", "bounded", "flat", "hidden equality", "cone"]
CHANGES = ["none", "far", "tiny", "units", "rows", "slanted", "all"]


@cache
def random_set(kind, seed):
    """Return small integer rows, which makes ties, repeats and zero rows common."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    size = 1 + seed % 4 if kind != "bounded" else 1 + seed % 3
    H = rng.integers(-2, 3, (rng.integers(1, 6), size))
    h = rng.integers(-1, 5, len(H))
    if kind == "bounded" or (kind != "any" and rng.random() < 0.5):
        H = np.vstack([H, -np.eye(size, dtype=int), np.ones(size, dtype=int)])
        h = np.append(h, rng.integers(0, 4, size + 1))
    if kind == "flat":
        H, h = np.vstack([H, -3 * H[0]]), np.append(h, -3 * h[0])
    if kind == "hidden equality":
        H, h = np.vstack([H, -H[:2].sum(axis=0)]), np.append(h, -h[:2].sum())
    if kind == "cone":
        h = 0 * h
    exact = Exact(H.tolist(), h.tolist())
    return H, h, exact, exact.volume()


def random_change(change, size, count, rng):
    """Return the new x = units * (shift + inverse(shear) @ x), and factors for the rows."""
    shear, shift, units, factors = np.eye(size), np.zeros(size), np.ones(size), np.ones(count)
    if change in ("far", "all"):
        shift = rng.integers(-(10**6), 10**6, size) / (1 if change == "far" else 1024)
    if change == "tiny":
        units *= 1e-8
    if change in ("units", "all"):
        units = 10 ** rng.uniform(-9, 9, size)
    if change in ("rows", "all"):
        factors = 10 ** rng.uniform(-10, 10, count)
    if change in ("slanted", "all"):
        thin = rng.choice([-1, 1], size) * rng.integers(1, 4, size)
        shear += np.outer(thin, thin) * (10**5 if change == "slanted" else 10)
    return shear, shift, units, factors


def check_rows(kind, change, seed):
    H, h, exact, volume = random_set(kind, seed)
    rng, size = np.random.default_rng(seed), H.shape[1]
    shear, shift, units, factors = random_change(change, size, len(h), rng)
    moved = factors[:, None] * (H @ shear) / units, factors * (h + H @ shear @ shift)
    polyhedron = Polyhedron(*moved)
    # What rounding in the moved data allows, in the units of the integer set.
    error = 1e-13 * (np.linalg.cond(shear) + np.abs(shear).max() * np.abs(shift).max())

    minimal = polyhedron.minimal()
    assert len(minimal.h) == exact.count_minimal_rows()
    expected = exact.vertices()
    reach = np.abs(expected).max(initial=1.0)
    for each in (polyhedron, minimal):
        assert each.is_empty == exact.is_empty
        assert each.is_bounded == exact.is_bounded
        assert_same_points((each.vertices / units - shift) @ shear, expected, error * reach)
        assert each.contains(each.vertices).all()
        scale = np.linalg.det(shear) / units.prod()
        assert each.volume * scale == pytest.approx(volume, rel=10 * error, abs=0)

    directions = np.vstack([H, -H, rng.integers(-2, 3, (3, size))])
    found = support(polyhedron, directions @ shear / units) - directions @ shear @ shift
    assert found == pytest.approx(
        [exact.support(d) for d in directions.tolist()], abs=10 * error * reach
    )


def check_points(change, seed):
    rng, size = np.random.default_rng(seed), 1 + seed % 3
    points = rng.integers(-2, 3, (rng.integers(1, 10), size))
    if seed % 2:
        points = points[:, 1:] @ rng.integers(-1, 2, (size - 1, size)) + rng.integers(-1, 2, size)
    vertices, count, volume = exact_hull(tuple(map(tuple, points.tolist())))
    shear, shift, units, _ = random_change(change, size, 0, rng)
    moved = units * (shift + points @ shear)
    error = 1e-13 * (np.linalg.cond(shear) + np.abs(shift).max())

    hull = Polyhedron.from_vertices(moved)
    assert len(hull.h) == count
    assert hull.contains(moved).all()
    for each in (hull, Polyhedron(hull.H, hull.h)):
        assert each.is_bounded and not each.is_empty
        found = np.linalg.solve(shear, (each.vertices / units - shift).T).T
        assert_same_points(found, vertices, 10 * error)
        assert each.contains(each.vertices).all()
        scale = np.linalg.det(shear) * units.prod()
        assert each.volume / scale == pytest.approx(volume, rel=10 * error, abs=0)


@cache
def exact_hull(points):
    """Return the vertices, row count and volume, from the cone of inequalities that hold."""
    valid = Exact([[*point, -1] for point in points], [0] * len(points))
    rows = np.array([*valid.rays, *valid.lines, *(-line for line in valid.lines)])
    hull = Exact(rows[:, :-1], rows[:, -1])
    return hull.vertices(), hull.count_minimal_rows(), hull.volume()


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", KINDS)
def test_rows_agree_with_exact_arithmetic(kind, change):
    for seed in range(12):
        check_rows(kind, change, seed)


@pytest.mark.parametrize("change", ["none", "far", "tiny", "units", "slanted", "all"])
def test_points_agree_with_exact_arithmetic(change):
    for seed in range(24):
        check_points(change, seed)


@pytest.mark.parametrize(
    "kind, seed",
    [
        ("flat", 22),
        *(("flat", seed) for seed in (562, 851, 2814, 2902, 3147)),
        ("any", 77),
        ("any", 2890),
        ("any", 3209),
        ("any", 166),
        ("cone", 359),
        *(("hidden equality", seed) for seed in (106, 114, 137, 1206, 1307, 2475)),
    ],
)
def test_slanted_sets_whose_rounding_is_magnified_most(kind, seed):
    check_rows(kind, "slanted", seed)


@pytest.mark.parametrize("seed", [246, 253])
def test_flat_cones_have_no_scale_to_hide_an_error_in(seed):
    check_rows("cone", "tiny", seed)


def test_a_long_flat_hull_keeps_its_equality_exact():
    check_points("slanted", 290)


def test_the_samples_cover_every_sort_of_set():
    sets = [random_set(kind, seed)[2] for kind in KINDS for seed in range(12)]
    sorts = {(s.is_bounded, s.dimension == s.size, bool(s.lines)) for s in sets if not s.is_empty}
    assert len(sorts) == 6
    assert any(s.is_empty for s in sets)
