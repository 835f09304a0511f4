"""States that are inside only by tolerance, and ultimate bounds near the solvers' tolerances."""

import numpy as np
import pytest

import control_stc as stc

BEYOND = 1 + 9e-10


@pytest.mark.filterwarnings("ignore:the set point")
@pytest.mark.parametrize("shortest", [1, 3])
@pytest.mark.parametrize(
    ("method", "setpoint"), [("online", None), ("predictive", None), ("predictive", 100)]
)
def test_a_mixed_row_that_meets_the_input_limit_leaves_a_decision(method, setpoint, shortest):
    # Beyond a position of 4, no input within its limits keeps these rows.
    rows = stc.Polyhedron([[0.5, 0, -1], [-0.5, 0, 1]], [1, 1])
    plant = stc.ConstrainedStateSpace(
        0.5 * np.eye(2),
        [[0], [1]],
        [[0, 1]],
        0,
        1,
        state_constraints=[5, 1],
        input_constraints=1,
        mixed_constraints=rows,
    )
    region = plant.contractive_set(min_interval=shortest)
    controller = plant.self_triggered(method, domain=region)
    for corner in region.polyhedron.vertices * BEYOND:
        u, interval, _ = controller.decide(corner, setpoint)
        x = corner
        for _ in range(interval):
            assert (rows.H @ np.append(x, u)).max() <= 1 + 2e-9
            assert (np.abs(x) <= np.array([5, 1]) * (1 + 2e-9)).all()
            x = plant.A @ x + plant.B @ u
        assert region.gauge(x) < 1


@pytest.mark.parametrize("method", ["online", "predictive"])
def test_a_long_hold_of_an_unstable_plant_reports_what_it_amplifies(method):
    plant = stc.ConstrainedStateSpace(7.4, 1, 1, 0, 1, state_constraints=5, input_constraints=1)
    region = plant.contractive_set(min_interval=5)
    start = np.array([BEYOND / region.gauge([1.0])])
    u, interval, factor = plant.self_triggered(method, domain=region).decide(start)
    x = start
    for _ in range(interval):
        x = 7.4 * x + u
    assert region.gauge(x) <= factor + 2e-9
    assert factor < 0.9901


@pytest.mark.filterwarnings("ignore:an offset")
def test_an_estimate_beyond_the_input_limit_keeps_the_contraction_at_a_tiny_bound():
    plant = stc.ConstrainedStateSpace(
        0.5, 1e-9, 1, 0, 1, state_constraints=1, input_constraints=1, disturbance_bounds=4e-9
    )
    controller = plant.self_triggered(
        "predictive",
        offset_free=True,
        ultimate_bound=1e-8,
        min_interval=1,
        cost=(1, 1e-22),
        price=0,
    )
    running, x = controller.start(), 0.0
    for _ in range(20):
        u, _, factor = running.step([x])
        predicted = 0.5 * x + 1e-9 * u[0]
        assert abs(predicted) + 4e-9 <= (factor + 1e-9) * max(abs(x), 1e-8)
        x = predicted + 4e-9
    assert running.disturbance[0] > 3e-9
