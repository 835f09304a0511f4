"""Each kind of set has a large polytope inside it that needs no LP."""

import numpy as np
import pytest
from scipy.spatial import HalfspaceIntersection

from control_stc.facade import core_of
from control_stc.sets.inner import inner_box

from ..plants import masses, random_plant

PLANTS = {
    "masses": lambda: masses(2, disturbance_bounds=0.005),
    "lopsided": lambda: random_plant(5, disturbance_bounds=0.01),
}


@pytest.mark.parametrize(("method", "least"), [("lifted", 0.65), ("tube", 0.65), ("vertices", 0.4)])
@pytest.mark.parametrize("name", PLANTS)
def test_the_inner_polytope_lies_inside_and_has_much_of_the_reach(name, method, least):
    region = core_of(PLANTS[name]().contractive_set(method=method, ultimate_bound=1))
    region.facets = None  # A vertex set with more states would have none.
    facets, size = region.inner_facets, region.model.nstates
    halfspaces = np.column_stack([facets, -np.ones(len(facets))])
    corners = HalfspaceIntersection(halfspaces, np.zeros(size)).intersections
    assert region.gauges(corners[:: 1 + len(corners) // 300]).max() <= 1 + 1e-9
    rays = np.random.default_rng(0).normal(size=(30, size)) / region.axis_gauges
    assert (region.gauges(rays) / (rays @ facets.T).max(axis=1)).mean() > least


def test_a_box_of_many_states_lies_in_a_cross_polytope_and_touches_it():
    axes = np.diag(np.arange(1.0, 11))
    facets = inner_box(np.vstack([axes, -axes]), lambda points: np.abs(points) @ (1 / axes.sum(0)))
    corner = np.linalg.solve(facets[:10], np.ones(10))
    assert np.abs(corner) @ (1 / axes.sum(0)) == pytest.approx(1)
