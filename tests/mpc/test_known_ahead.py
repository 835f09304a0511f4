"""Measured disturbances, preview and soft limits."""

from functools import cache

import control as ct
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import lsq_linear

import control_stc as stc

from .designs import both_triggers, cart, design, lag, simulate, step_at


def metered(plant=lag, load=0.5, **more):
    return plant(load=load, measured_disturbances=[0], **more)


@pytest.mark.parametrize(("sample", "size"), [(3, 0.4), (4, -0.05), (61, 0.2)])
@pytest.mark.parametrize("plant", [metered(), metered(cart, 0.4, dt=0.1)], ids=["lag", "cart"])
def test_a_measured_step_is_cancelled_in_the_sample_in_which_it_comes(plant, size, sample):
    controller = design(plant, cost=(1, 0.1), price=0.01, min_interval=3)
    loads = step_at(sample, 80, 0, size)
    response = simulate(controller, 80, disturbances=loads)
    np.testing.assert_allclose(response.inputs[0], -loads, atol=1e-9)
    assert response.transmissions.tolist() == [0, sample]


@both_triggers
def test_a_forecast_cancels_a_step_through_a_delay(trigger):
    options = {"trigger": trigger, "cost": (1, 0.01), "price": 1e-4}
    plant, loads, errors = metered().with_delay(4), step_at(40, 90, 0, 0.5), []
    for preview in (0, 20):
        response = simulate(design(plant, preview=preview, **options), 90, disturbances=loads)
        errors.append(np.abs(response.outputs).max())
    assert errors[1] < 0.15 * errors[0]


def test_an_observer_is_told_the_measured_disturbance():
    controller = design(metered().with_observer(0.05), cost=(1, 0.1), price=0.01)
    response = simulate(controller, 60, disturbances=step_at(20, 60, 0, 0.4))
    np.testing.assert_allclose(response.estimates, response.states, atol=1e-12)
    assert np.abs(response.outputs).max() < 1e-9


@both_triggers
def test_a_measured_value_beyond_its_bounds_is_used_with_one_warning(trigger):
    running = design(metered(), trigger=trigger).start()
    with pytest.warns(UserWarning, match=r"w\[0\].*guarantee has lapsed") as caught:
        for _ in range(2):
            assert running.step([0], measured=1.2).input == pytest.approx([-1.2])
    assert len(caught) == 1 and not running.guaranteed
    assert running.disturbance == pytest.approx([1.2])


def test_the_last_column_of_a_preview_lasts_and_names_may_be_used():
    controller = design(metered(), preview=6, cost=(1, 0.1), price=0)
    short = controller.decide([0], [[0, 0, 1]], [[0.1, 0.3]]).input
    full = controller.decide([0], [[0, 0, 1, 1, 1, 1, 1]], [[0.1] + [0.3] * 6]).input
    named = controller.decide([0], {"y": [0, 0, 1]}, {"w[0]": [0.1, 0.3]}).input
    assert short == pytest.approx(full) and named == pytest.approx(full)
    assert short[0] > controller.decide([0], 0, 0.1).input[0] + 0.1


def test_simulate_looks_exactly_as_far_ahead_as_declared():
    controller = design(lag(), preview=5, cost=(1, 0.1), price=0)
    response = simulate(controller, 30, setpoint=step_at(20, 30))
    assert np.flatnonzero(np.abs(response.inputs[0]) > 1e-9)[0] == 15


def test_a_change_anywhere_in_the_preview_wakes_the_sensor():
    running, wanted = design(lag(), preview=20).start(), np.zeros(21)
    assert running.due([0], wanted)
    assert running.step([0], wanted).interval == 10
    assert not running.due([0], wanted)
    wanted[12:] = 1
    assert running.due([0], wanted)


@cache
def follower(trigger):
    plant = cart([10, 10], dt=0.1)
    return design(plant, trigger=trigger, cost=([1, 0], 0.1), price=0.05, preview=30)


@both_triggers
@pytest.mark.parametrize("shift", [0, 3, 7, 11, 14, 22])
def test_a_preview_follows_steps_nearly_as_well_as_mpc_at_every_sample(shift, trigger):
    """With the same preview and a transmission at each sample, plain MPC costs 27.8."""
    setpoint = 2.0 * (np.maximum(np.arange(600) - shift, 0) // 150 % 2)
    response = simulate(follower(trigger), 600, setpoint=setpoint)
    cost = np.sum((response.outputs - setpoint) ** 2) + 0.1 * np.sum(response.inputs**2)
    assert response.success and cost <= 1.15 * 27.8
    assert len(response.transmissions) <= 60


class PlainMPC:
    """MPC at every sample for the cart, as a bounded least-squares problem.

    A soft limit on the speed is the distance to a further unknown that stays within the band.
    """

    HORIZON = 35

    def __init__(self, plant, band, weight, preview):
        self.A, self.B, self.preview = plant.A, plant.B[:, 0], preview
        self.band, self.weight, count = band, weight, self.HORIZON
        powers = np.array([np.linalg.matrix_power(self.A, k) for k in range(count + 1)])
        self.free, self.forced = powers[1:], np.zeros((count, 2, count))
        for k in range(count):
            self.forced[k, :, : k + 1] = (powers[k::-1] @ self.B).T
        value = solve_discrete_are(plant.A, plant.B, np.diag([1.0, 0]), 0.1)
        self.root, zeros = np.linalg.cholesky(value).T, np.zeros((count, count))
        self.rows = np.block(
            [
                [self.forced[:-1, 0], zeros[1:]],
                [self.root @ self.forced[-1], zeros[:2]],
                [np.sqrt(0.1) * np.eye(count), zeros],
                [np.sqrt(weight) * self.forced[:, 1], -np.sqrt(weight) * np.eye(count)],
            ]
        )

    def input(self, x, setpoints, loads):
        known = np.minimum(np.arange(self.HORIZON + 1), min(self.preview, len(loads) - 1))
        setpoints, loads = setpoints[known][1:], loads[known][:-1]
        path = self.free @ x + self.forced @ loads
        end = self.root @ ([setpoints[-1], 0] - path[-1])
        parts = (setpoints - path[:, 0])[:-1], end, -np.sqrt(0.1) * loads
        wanted = np.concatenate([*parts, -np.sqrt(self.weight) * path[:, 1]])
        bounds = np.repeat([1, self.band], self.HORIZON)
        return lsq_linear(self.rows, wanted, (-bounds, bounds), "bvls").x[0]

    def run(self, setpoints, loads):
        x, states, inputs = np.zeros(2), [], []
        for k, load in enumerate(loads):
            states.append(x)
            inputs.append(self.input(x, setpoints[k:], loads[k:]))
            x = self.A @ x + self.B * (inputs[-1] + load)
        return np.transpose(states), np.array([inputs])

    def cost(self, states, inputs, setpoints, loads):
        excess = np.maximum(np.abs(states[1]) - self.band, 0)
        each = (states[0] - setpoints) ** 2 + 0.1 * (inputs[0] + loads) ** 2
        return np.sum(each + self.weight * excess**2)


@pytest.mark.parametrize(
    ("preview", "band", "weight"), [(12, None, None), (0, 0.5, 30), (12, 0.5, 30), (20, 0.7, None)]
)
def test_with_price_zero_it_agrees_with_an_independent_qp(preview, band, weight):
    plant = metered(cart, 0.3, states=50, dt=0.2)
    setpoints, loads = (
        np.repeat([0, 2, -0.5], [15, 30, 35]),
        np.repeat([0, 0.3, -0.2], [25, 30, 25]),
    )
    rival = PlainMPC(plant, band or 50, weight or 100 / (band or 50) ** 2, preview)
    expected = rival.cost(*rival.run(setpoints, loads), setpoints, loads)
    options = {"preview": preview, "soft_limits": band and {"v": band}, "soft_cost": weight}
    for trigger in ("event", "self"):
        controller = design(plant, trigger=trigger, cost=([1, 0], 0.1), price=0, **options)
        response = simulate(controller, 80, setpoint=setpoints, disturbances=loads)
        cost = rival.cost(response.states, response.inputs, setpoints, loads)
        assert cost == pytest.approx(expected, rel=0.02)


def test_soft_limits_take_each_form_and_do_not_shape_the_domain():
    forms = [
        {"position": (-1, 1)},
        {"x": 1},
        1,
        (-1, 1),
        stc.Polyhedron.from_bounds([-1], [1]),
    ]
    options = {"cost": (0.01, 1), "price": 0}
    plain = design(cart(), **options)
    soft = [design(cart(), soft_limits=form, **options) for form in forms]
    soft.append(design(cart(), soft_limits=1, soft_cost={"position": 100}, **options))
    inputs = [each.decide([1.05, 0.2]).input[0] for each in soft]
    assert inputs == pytest.approx([inputs[0]] * len(soft))
    assert -1 < inputs[0] < plain.decide([1.05, 0.2]).input[0] - 0.1
    assert soft[0].domain.gauge([4, 1]) == pytest.approx(plain.domain.gauge([4, 1]))
    assert simulate(soft[0], 20, [4, 0]).success


@pytest.mark.parametrize(("limits", "size"), [((1, 2), 0.5), ((1, None), 5)])
def test_the_default_soft_cost_is_100_over_the_square_of_the_size(limits, size):
    options = {"cost": (0, 1), "price": 0, "tracked_outputs": [], "soft_limits": {"y": limits}}
    default, given, other = (
        design(lag(inputs=20), soft_cost=weight, **options).decide([0.9]).input
        for weight in (None, 100 / size**2, 50 / size**2)
    )
    assert default == pytest.approx(given) and default != pytest.approx(other, rel=1e-3)


@cache
def room(trigger):
    """The heater adds up to 30 degrees to the temperature outdoors."""
    system = ct.ss(0.95, [[0.15, 0.05]], 1, 0, 1, inputs=["heat", "outdoors"], outputs="air")
    plant = stc.ConstrainedStateSpace(
        system,
        disturbance_indices=["outdoors"],
        measured_disturbances=["outdoors"],
        disturbance_bounds=(-5, 30),
        state_constraints=(-20, 70),
        input_constraints=(0, 10),
    )
    zone = {"tracked_outputs": [], "soft_limits": {"air": (20, 24)}}
    return design(plant, cost=(0, 0.01), price=0.05, trigger=trigger, **zone)


@both_triggers
@pytest.mark.parametrize(("outdoors", "air", "heat"), [(5, 20, 5), (22, 22, 0), (28, 28, 0)])
def test_zone_control_does_the_least_that_keeps_the_band(outdoors, air, heat, trigger):
    response = simulate(room(trigger), 300, 21.0, disturbances=outdoors)
    assert response.success and len(response.transmissions) < 40
    assert response.outputs[0, -50:] == pytest.approx(air, abs=0.05)
    assert response.inputs[0, -50:] == pytest.approx(heat, abs=0.05 * bool(heat))


def test_with_no_weight_on_the_state_a_surprise_that_threatens_the_band_wakes_the_sensor():
    response = simulate(room("event"), 150, 22.0, disturbances=step_at(50, 150, 22, 0))
    assert response.outputs.min() > 19.8


def test_a_controller_with_no_tracked_outputs_refuses_a_set_point():
    with pytest.raises(TypeError, match="tracked_outputs"):
        room("event").decide([21], setpoint=21, measured=5)


def test_self_triggered_treats_a_measured_disturbance_as_any_other():
    first, second = (
        plant.self_triggered(ultimate_bound=0.5).decide([3]) for plant in (metered(), lag(load=0.5))
    )
    assert first.input == pytest.approx(second.input) and first.interval == second.interval
