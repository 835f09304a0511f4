"""The online search skips work on long holds, and still finds the best interval."""

from unittest import mock

import numpy as np
import pytest

from control_stc.controllers.problem.planner import Planner

from ..plants import double_integrator, stable_reactor, states_at
from . import paper


@pytest.mark.parametrize("kind", ["exact", "lifted", "vertices"])
@pytest.mark.parametrize("disturbance", [None, 1e-4])
def test_a_long_decision_is_the_best_candidate(kind, disturbance):
    plant = double_integrator(disturbance_bounds=disturbance)
    region = plant.contractive_set(method=kind)
    controller = plant.self_triggered(domain=region, weights=(50, 1), max_interval=120)
    for x in states_at(region, np.geomspace(0.02, 1, 8)):
        expected = paper.best(controller.candidates(x), controller.weights)
        assert controller.decide(x).interval == expected.interval


def test_more_intervals_that_break_a_limit_cost_no_more_programs():
    plant = stable_reactor()
    region = plant.contractive_set()
    states = states_at(region, np.linspace(0.1, 1, 100))
    programs, shortest = [], []
    for longest in (200, 400):
        controller = plant.self_triggered(domain=region, weights=(50, 1), max_interval=longest)
        with mock.patch.object(Planner, "solve", autospec=True, side_effect=Planner.solve) as solve:
            intervals = [controller.decide(x).interval for x in states]
        programs.append(solve.call_count)
        shortest.append(sorted(intervals)[:3])
    assert shortest == [[43, 51, 200], [43, 51, 400]]
    assert programs[1] <= programs[0] + 10
