"""Each of the five engineering jobs gets what its user wants."""

from functools import cache

import numpy as np
import pytest

from docs.examples import house, quadruple_tank

from . import jobs

pytestmark = pytest.mark.filterwarnings("ignore:the simulated disturbances went beyond")


@cache
def design(job, *arguments):
    return getattr(jobs, f"{job}_design")(*arguments)


def mean_errors(response, *ends):
    """Return the mean error of each output over the 50 samples before each end."""
    errors = np.atleast_2d(response.outputs - response.setpoints)
    return np.array([errors[:, end - 50 : end].mean(axis=1) for end in ends])


def test_the_tank_follows_closely_with_few_transmissions():
    response = jobs.tank_life(design("tank"))
    assert response.success and len(response.transmissions) < 120
    assert quadruple_tank.integrated_error(response.y) < 400


@pytest.mark.filterwarnings("ignore:at t = ")
def test_the_tank_has_no_steady_error_under_three_times_the_declared_leak():
    response = jobs.tank_life(design("tank"), leak=6)
    assert np.abs(mean_errors(response, 2200, 3000)).max() < 0.1  # The sensor's noise.


def test_the_house_is_kept_warm_in_winter_on_little_energy():
    response = jobs.house_life(design("house"))
    air, energy, sent = house.figures(response.y, response.u, len(response.transmissions))
    assert response.success and air > 19.7 and energy <= 1.05 * jobs.LEAST_ENERGY and sent <= 24


def test_its_heater_is_off_in_summer():
    response = jobs.house_life(design("house"), 25, jobs.SUMMER_START)
    assert response.success and not response.u.any()
    assert len(response.transmissions) <= 2 * house.DAYS


def test_a_cold_house_is_heated_at_nearly_full_power():
    response = jobs.house_life(design("house"), 0, jobs.COLD_START)
    near = np.argmax(response.y[0] > 19)
    assert response.success and near and response.u[0, :near].min() > 0.9 * 8


@pytest.mark.parametrize("inertia", [0.7, 1, 1.3])
def test_the_servo_settles_at_any_inertia(inertia):
    response = jobs.servo_life(design("servo"), inertia)
    assert jobs.servo_error(response) <= 0.02 and len(response.transmissions) <= 300


def test_the_platoon_keeps_its_gap_under_losses_and_is_quiet_behind_a_steady_leader():
    controller = design("platoon")
    assert jobs.platoon_life(controller).success
    steady = jobs.platoon_life(controller, steady=True)
    allowed = len(steady.time) / controller.min_interval
    assert steady.success and len(steady.transmissions) < allowed / 3


@pytest.mark.filterwarnings("ignore:at t = ")
def test_the_follower_brakes_for_a_cut_in_and_returns_to_its_gap():
    response = jobs.platoon_life(design("platoon"), steady=True, start=jobs.CUT_IN)
    assert response.u[0, 0] < -5 and np.abs(response.y[0, 300:]).max() < 1


@pytest.mark.parametrize(
    ("delay", "stretch", "gain", "longer"),
    [(23.4, 1, 1, 1), (23.4, 1, 1.2, 1), (23.4, 1, 1, 1.2), (200, 5, 1, 1.2)],
)
def test_a_dead_time_leaves_no_error(delay, stretch, gain, longer):
    actual = jobs.dead_time(longer * delay, gain)
    response = jobs.dead_time_life(design("dead_time", delay), actual, stretch)
    ends = stretch * np.array([500, 1000, 1500])
    assert np.abs(mean_errors(response, *ends)).max() < 0.05  # The sensor's noise.


@pytest.mark.filterwarnings("ignore:at t = ")
@pytest.mark.parametrize(
    ("gain", "longer", "feed"), [(1, 1, 0.3), (1.2, 1, 0.3), (1, 1.2, 0.3), (1, 1, 1)]
)
def test_the_column_returns_to_its_set_point(gain, longer, feed):
    response = jobs.column_life(design("column"), jobs.column(gain, longer), feed)
    assert np.abs(mean_errors(response, 200, 600)).max() < 0.05
