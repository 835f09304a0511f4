"""The true state keeps its limits, whatever the disturbance, noise, first error and losses."""

from functools import cache

import numpy as np
import pytest

import control_stc as stc

from .. import plants
from ..controllers.worst_case import PAIRS
from .network import WorstCase

EVERY_PAIR = [*PAIRS, *(("predictive", kind) for kind in ("exact", "lifted", "vertices"))]


def cart(first=None):
    plant = stc.ConstrainedStateSpace(
        *([[1, 0.3], [0, 1.02]], [[0.045], [0.3]], [[1, 0]], 0, 1),
        state_constraints=[2, 1],
        input_constraints=1,
        disturbance_bounds=0.003,
    )
    return plant.with_observer(0.02, initial_error_bounds=first)


@cache
def lossy_set(kind):
    return cart(0.04).with_retries(1).contractive_set(0.95, method=kind)


@pytest.mark.parametrize(("method", "kind"), EVERY_PAIR)
def test_every_controller_and_kind_of_set(method, kind):
    plant = cart(0.04).with_retries(1)
    options = {"max_interval": 8, "ultimate_bound": lossy_set(kind).ultimate_bound}
    controller = plant.self_triggered(method, domain=lossy_set(kind), **options)
    WorstCase(controller, 0.003, 0.02, 0.04).check(retries=1, holds=8, runs=3, count=40)


def test_the_opponent_beats_a_controller_that_expects_less():
    controller = cart().self_triggered(max_interval=8, ultimate_bound=1)
    WorstCase(controller, 0.003, 0.02).check()
    with pytest.raises(AssertionError):
        WorstCase(controller, 0.003, 0.021).check(runs=0)


def test_with_a_delay_rate_limits_and_a_set_point_that_jumps_anywhere():
    plant = cart().with_rate_limits(0.8).with_retries(1).with_delay(1)
    controller = plant.self_triggered(
        "predictive", offset_free=True, max_interval=12, ultimate_bound=1
    )
    wanted = np.repeat(np.random.default_rng(0).choice([-9, -1.5, 1.5, 9], 8), 10)
    with pytest.warns(UserWarning, match="out of reach|an offset can remain"):
        WorstCase(controller, 0.003, 0.02).check(1, holds=6, runs=3, count=80, setpoint=wanted)


@pytest.mark.parametrize("retries", [0, 1])
def test_offset_free_removes_the_error_of_the_measured_output(retries):
    plant, timepts = cart().with_retries(retries), np.arange(500)
    signals = {"setpoint": 1, "disturbances": 0.002, "noise": 0.01, "lost": timepts % 2 < retries}
    errors = {}
    for offset_free in (False, True):
        controller = plant.self_triggered("predictive", offset_free=offset_free, ultimate_bound=0.5)
        response = controller.simulate(timepts, **signals)
        assert response.success
        errors[offset_free] = np.abs(response.outputs[-50:] + 0.01 - 1).max()
    assert errors[True] < 1e-4 and errors[False] > 0.01


@pytest.mark.parametrize("method", ["online", "predictive"])
def test_lane_keeping_from_its_position_alone(method):
    lane = plants.everyday("lane_keeping", nominal=True)
    pushed = stc.ConstrainedStateSpace(lane, disturbance_bounds=0.002, disturbance_matrix=lane.B)
    controller = pushed.with_observer(0.05).self_triggered(
        method, min_interval="auto", ultimate_bound=0.5
    )
    WorstCase(controller, 0.002, 0.05).check(holds=6, runs=2, count=150)


def test_the_reactor_from_two_outputs_sends_little():
    reactor = plants.reactor()
    plant = stc.ConstrainedStateSpace(
        *(reactor.A, reactor.B, [[1, 0, 1, -1], [0, 1, 0, 0]], 0, 0.1),
        state_constraints=2,
        input_constraints=5,
        disturbance_bounds=0.002,
    ).with_observer(0.01)
    controller = plant.self_triggered(ultimate_bound=0.5)
    WorstCase(controller, 0.002, 0.01).check()
    result = stc.evaluate({"a": controller}, np.arange(300) * 0.1, 5, disturbances="uniform")
    rows = result.to_pandas()
    assert rows.success.all() and rows.transmissions.max() <= 40
