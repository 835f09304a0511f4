"""The online search skips work on long holds, and still finds the best interval."""

from unittest import mock

import daqp
import numpy as np
import pytest

from ..plants import double_integrator, stable_reactor, states_at
from . import paper


@pytest.mark.parametrize("kind", ["exact", "lifted", "tube", "vertices"])
@pytest.mark.parametrize("disturbance", [None, 1e-4])
def test_a_long_decision_is_the_best_candidate(kind, disturbance):
    plant = double_integrator(disturbance_bounds=disturbance)
    region = plant.contractive_set(method=kind)
    controller = plant.self_triggered(domain=region, weights=(50, 1), max_interval=120)
    for x in states_at(region, np.geomspace(0.02, 1, 8)):
        expected = paper.best(controller.candidates(x), controller.weights)
        assert controller.decide(x).interval == expected.interval


def test_infeasible_long_intervals_change_no_decision_and_cost_few_programs():
    plant = stable_reactor()
    region = plant.contractive_set()
    short, long = (
        plant.self_triggered(domain=region, weights=(50, 1), max_interval=longest)
        for longest in (200, 400)
    )
    states = states_at(region, np.linspace(0.1, 1, 100))
    limited = [x for x in states if short.decide(x).interval < short.max_interval]
    assert limited
    for x in limited:
        (interval, programs), (longer, more) = (counted(each, x) for each in (short, long))
        assert longer == interval == long.candidates(x)[-1].interval
        assert 0 < more <= programs + 10  # There are 200 more intervals to rule out.


def counted(controller, x):
    """Return the chosen interval, and how many programs were solved to find it."""
    with mock.patch.object(daqp, "solve", wraps=daqp.solve) as solve:
        return controller.decide(x).interval, solve.call_count
