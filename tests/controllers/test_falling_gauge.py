"""The predictive design warns where its falling gauge costs more than a quarter, and only there."""

import re

import numpy as np
import pytest

from ..plants import case, discrete, double_integrator, masses, reactor

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OPTIONS = {"cost": ([1, 0], 0.1), "price": 0}


def cart(position_limit):
    return discrete([[1, 1], [0, 1]], [[0.5], [1]], [position_limit, 1], 1)


def cost_from_a_small_offset(controller):
    run = controller.simulate(np.arange(1500), X0=[0.01, 0])
    return np.sum(run.states[0] ** 2) + 0.1 * np.sum(run.inputs**2)


@pytest.mark.parametrize("limit", [3, 10, 1000])
def test_the_stated_ratio_is_one_that_a_run_shows(limit):
    with pytest.warns(UserWarning, match=r"offset in x\[0\].*plant.mpc\(\)") as caught:
        controller = cart(limit).self_triggered("predictive", **OPTIONS)
    (warning,) = caught
    stated = float(re.search(r"about (\S+) times", str(warning.message))[1])
    advised = cart(limit).mpc(**OPTIONS)
    ratio = cost_from_a_small_offset(controller) / cost_from_a_small_offset(advised)
    assert 1.25 < stated <= 1.05 * ratio


def test_a_smaller_loss_gives_no_warning():
    controller, advised = cart(2).self_triggered("predictive", **OPTIONS), cart(2).mpc(**OPTIONS)
    assert cost_from_a_small_offset(controller) < 1.25 * cost_from_a_small_offset(advised)


@pytest.mark.parametrize("plant", [reactor(), double_integrator(), masses(2), case("pcis_hexagon")])
def test_ordinary_plants_give_no_warning(plant, recwarn):
    plant.self_triggered("predictive")
    assert not recwarn.list


def test_a_set_of_predicted_states_is_refused():
    plant = double_integrator().with_delay(3)
    with pytest.raises(ValueError, match="predicted states.*pass it to mpc"):
        plant.self_triggered(domain=plant.mpc().domain)
