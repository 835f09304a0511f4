import numpy as np
import pytest

import control_stc as stc

from ..plants import CASES, case, discrete, double_integrator, masses, random_plant, reactor_set
from .independent import needed_factor, outer_reach


def distance(first, second):
    """How far a vertex of either polyhedron lies outside the other."""
    return max(
        ((a.H @ b.vertices.T - a.h[:, None]) / np.linalg.norm(a.H, axis=1)[:, None]).max()
        for a, b in ((first, second), (second, first))
    )


def known_set(name):
    known = CASES[name]["known"]
    if "H" in known:
        return stc.Polyhedron(known["H"], known["h"]).minimal()
    return stc.Polyhedron.from_vertices(known["vertices"]).minimal()


def test_the_reactor_has_the_reference_set():
    region = reactor_set()
    polyhedron = region.polyhedron
    assert (len(polyhedron.h), len(polyhedron.vertices)) == (26, 80)
    assert polyhedron.volume == pytest.approx(226.2637, abs=1e-4)
    assert region.is_maximal
    assert region.verify() == pytest.approx(0.99, abs=1e-9)
    assert region.coverage() == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("name", [n for n in CASES if "known" in CASES[n] and "E" not in CASES[n]])
def test_contraction_one_gives_the_known_invariant_set(name):
    found, known = case(name).contractive_set(1).polyhedron, known_set(name)
    assert len(found.h) == len(known.h)
    assert distance(found, known) < 1e-4


def test_contraction_one_gives_the_known_robust_set():
    region = case("bbm_unstable_disturbed", disturbed=True).contractive_set(1)
    assert region.ultimate_bound == 1
    assert distance(region.polyhedron, known_set("bbm_unstable_disturbed")) < 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_a_random_set_is_contractive_and_the_largest(seed):
    plant = random_plant(seed)
    region = plant.contractive_set(0.95, method="exact")
    polyhedron = region.polyhedron
    corners = polyhedron.vertices[:: 1 + len(polyhedron.vertices) // 12]
    assert plant.state_constraints.contains(corners).all()
    assert max(needed_factor(plant, polyhedron.H, polyhedron.h, x) for x in corners) < 0.95 + 1e-7
    assert region.is_maximal
    assert outer_reach(plant, 0.95, corners[0], 150) == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize("contraction", [0, 0.3, 0.99, 1])
def test_a_scalar_set_that_converges_only_in_the_limit(contraction):
    region = discrete(2, 1, 5, (-1, 3)).contractive_set(contraction)
    ends = np.sort(region.polyhedron.vertices.ravel())
    assert ends == pytest.approx(np.array([-3, 1]) / (2 - contraction), rel=1e-5)
    assert region.verify() <= contraction + 1e-9
    assert region.coverage() == pytest.approx(1, abs=1e-4)


def test_a_singular_plant_keeps_all_of_its_limits():
    region = discrete([[0, 1], [0, 0]], [[0], [1]], [2, 3], 1).contractive_set(0.5)
    assert np.abs(region.polyhedron.vertices) == pytest.approx(np.tile([2, 1], (4, 1)))


def test_contraction_zero_needs_inputs_that_cancel_every_state():
    with pytest.raises(stc.DesignError, match="larger contraction"):
        double_integrator().contractive_set(0)


def test_a_slow_recursion_is_hurried_at_little_cost():
    plant = case("ball_on_plate")
    hurried, largest = plant.contractive_set(), plant.contractive_set(method="exact")
    assert largest.is_maximal
    assert hurried.gauge(largest.polyhedron.vertices).max() < 1.005


def test_over_its_budget_the_exact_method_names_the_others():
    with pytest.raises(stc.DesignError, match='budget.*"lifted".*"vertices"'):
        masses(6).contractive_set(method="exact")
