"""`mpc(robust_to=...)`, and the warning of a design without it."""

import pickle
import warnings

import control as ct
import numpy as np
import pytest

import control_stc as stc

from .. import jobs
from ..plants import quietly
from .test_margins import cart


def test_a_slow_estimate_does_not_transmit_its_noise():
    run = jobs.dead_time_life(jobs.dead_time_design())
    assert len(run.transmissions) < len(run.time) / 10


@pytest.mark.parametrize("trigger", ["event", "self"])
def test_the_margins_cover_the_listed_plants_and_the_price_stays(trigger):
    plain = cart().mpc(trigger=trigger, robust_to=[])
    controller = cart().mpc(trigger=trigger, robust_to=[cart(0.5), cart(1.8), cart(late=2)])
    least, greatest, delay = controller.margins()["force"]
    assert least < 0.5 and greatest > 1.8 > plain.margins()["force"].greatest_gain and delay >= 2
    assert controller.price == plain.price
    np.testing.assert_array_equal(controller.cost[1], plain.cost[1])


def test_a_design_that_is_damped_already_is_kept():
    plain, listed = cart().mpc(robust_to=[]), cart().mpc(robust_to=[cart()])
    assert listed.margins() == plain.margins()


def test_every_form_of_one_plant_gives_the_same_design():
    declared = cart(observed=True, delay=0.4)
    continuous = ct.ss([[0, 1], [0, -0.5]], [[0], [1.6]], [[1, 0]], 0)
    swapped = ct.ss([[-0.5, 0], [1, 0]], [[1.6], [0]], [[0, 1]], 0, states=["speed", "place"])
    forms = [continuous, continuous.sample(0.2), swapped, ct.tf(1.6, [1, 0.5, 0])]
    expected = declared.mpc(robust_to=[cart(1.6, delay=0.4)]).margins()
    assert expected["force"].greatest_gain > 1.6
    assert all(declared.mpc(robust_to=[form]).margins() == expected for form in forms)


def test_a_lag_that_the_model_leaves_out_is_survived():
    actual = ct.tf(1, [1, 0.5, 0]) * ct.tf(1, [0.6, 1])
    controller = cart(observed=True).mpc(cost=({"place": 1}, 0.01), robust_to=[actual])
    run = quietly(controller.simulate, np.arange(600) * 0.2, setpoint=1, plant=actual)
    assert np.abs(run.outputs[-200:] - 1).max() < 0.02


def test_the_tuning_is_saved_and_pickled(tmp_path):
    controller = cart(observed=True).mpc(robust_to=[cart(1.9)])
    stc.save(controller, tmp_path / "controller.json")
    expected = pytest.approx(controller.margins()["force"])
    for copy in stc.load(tmp_path / "controller.json"), pickle.loads(pickle.dumps(controller)):
        assert copy.margins()["force"] == expected


def test_a_plant_that_no_tuning_suits_is_named():
    backward = ct.ss([[0, 1], [0, -0.5]], [[0], [-1]], [[1, 0]], 0, name="backward")
    with pytest.raises(stc.DesignError, match=r"damped on robust_to\[1\] \(backward\):"):
        cart().mpc(robust_to=[cart(1.1), backward])


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        (cart(), TypeError, "must be a list"),
        ([1.4], TypeError, r"robust_to\[0\] must be a linear system"),
        (
            [ct.nlsys(lambda t, x, u, params: u - x**3, states=1, inputs=1)],
            TypeError,
            "control.linearize",
        ),
        ([cart(), ct.ss(np.eye(2), [[0], [1]], [[1, 0]], 0, 0.1)], ValueError, r"\[1\].*time 0.1"),
        ([ct.ss(-1, 1, 1, 0)], ValueError, "needs the states"),
        ([ct.ss(-np.eye(2), np.ones((2, 3)), [[1, 0]], 0)], ValueError, "has the inputs"),
    ],
)
def test_bad_entries_are_refused_with_their_cause(given, error, words):
    with pytest.raises(error, match=words):
        cart().mpc(robust_to=given)


def test_a_brittle_design_warns_once_unless_it_learns_gains_or_has_robust_to():
    with pytest.warns(UserWarning, match="a gain error of 20%.*current.*robust_to") as caught:
        controller = jobs.servo_design(robust_to=None, learn_gains=False)
    assert len(caught) == 1 and caught[0].filename.endswith("servo.py")
    assert controller.margins()["current"].greatest_gain < 1.2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        jobs.servo_design(robust_to=None)
        jobs.servo_design(robust_to=[], learn_gains=False)
        cart(disturbed=False).mpc()
        assert jobs.dead_time_design(robust_to=None).margins()["u"].greatest_gain > 1.2


def test_an_observer_that_hides_the_load_is_warned_of():
    plant = stc.ConstrainedStateSpace(
        0.5, 1, 1, 0, 1, state_constraints=5, input_constraints=1, disturbance_bounds=0.1
    ).with_observer(0.1, gain=0)
    with pytest.warns(UserWarning, match="its offset remains"):
        plant.mpc()
    plant.mpc(offset_free=False)


def test_an_output_with_a_band_has_no_default_set_point():
    room = ct.ss(0.9, 1, 1, 0, 1, states="air", outputs="reading")
    plant = stc.ConstrainedStateSpace(room, state_constraints=40, input_constraints=4)
    for name in ("air", "reading"):
        rest = plant.mpc(soft_limits={name: (20, 23)}).setpoint
        assert rest.outputs == pytest.approx(20, abs=0.01)
