"""Odd arguments to `mpc` and its run give an error in the user's terms, or a sound result."""

from functools import cache

import control as ct
import numpy as np
import pytest

import control_stc as stc

from .hostile import ODD, forms, tank
from .plants import guessing
from .storage.closed_loop import broken_run
from .test_fuzz import attempt, saved


def leaky(**limits):
    return tank(disturbance_bounds=0.02, **limits)


@cache
def _domain():
    return leaky().contractive_set(0.9, ultimate_bound=1)


def mpc(plant=None, **options):
    """Design quickly: on a domain that is at hand, unless a plant is given."""
    shape = {"domain": _domain()} if plant is None else {"min_interval": 1, "contraction": 0.9}
    return (plant or leaky()).mpc(**{"max_interval": 4, "robust_to": []} | shape | options)


def process(delay, **limits):
    names = {"inputs": ["a", "b"], "outputs": ["y"]}
    system = ct.ss(-0.5, [[1, 0.5]], 1, [[0, 0]], **names)
    plant = stc.ConstrainedStateSpace(system, output_constraints=2, input_constraints=1, **limits)
    return plant.sample(1, delay=delay)


#: Each has a value that it must accept, and gives a controller for an odd one.
DESIGNS = {
    f"soft_limits, {way}": (
        {"lower": -0.5, "rows' bounds": -0.5, "rows": np.eye(1)}.get(way, 0.5),
        lambda x, form=form: mpc(soft_limits=form(x)),
    )
    for way, form in forms("y", 1).items()
} | {
    "soft_cost": (2, lambda x: mpc(soft_limits=1, soft_cost=x)),
    "soft_cost, dict": (2, lambda x: mpc(soft_limits={"level": 1}, soft_cost={"level": x})),
    "trigger": ("self", lambda x: mpc(trigger=x)),
    "preview": (3, lambda x: mpc(preview=x)),
    "price": (0.5, lambda x: mpc(price=x)),
    "cost": ((1, 1), lambda x: mpc(cost=x)),
    "cost, Q": (2, lambda x: mpc(cost=(x, None))),
    "cost, R": (2, lambda x: mpc(cost=(None, x))),
    "cost, both": (2, lambda x: mpc(cost=(x, x), soft_limits=1)),
    "offset_free": (False, lambda x: mpc(offset_free=x)),
    "max_interval": (3, lambda x: mpc(max_interval=x)),
    "min_interval": (2, lambda x: mpc(leaky(), min_interval=x)),
    "contraction": (0.8, lambda x: mpc(leaky(), contraction=x)),
    "ultimate_bound": (0.5, lambda x: mpc(leaky(), ultimate_bound=x)),
    "setpoint": (0.5, lambda x: mpc(leaky(), setpoint=x)),
    "setpoint, dict": (0.5, lambda x: mpc(setpoint={"y": x})),
    "tracked_outputs": ([], lambda x: mpc(tracked_outputs=x)),
    "containing": ([[0.5]], lambda x: mpc(leaky().with_delay(2), containing=x)),
    "domain": (None, lambda x: mpc(leaky(), domain=x)),
    "robust_to": ([leaky()], lambda x: mpc(robust_to=x)),
    "robust_to, entry": (leaky(), lambda x: mpc(robust_to=[x])),
    "measured_disturbances": (0, lambda x: mpc(leaky(measured_disturbances=x))),
    "measured_disturbances, entry": (0, lambda x: mpc(leaky(measured_disturbances=[x]))),
    "delay": (1.5, lambda x: mpc(process(x))),
    "delay, list": (1.5, lambda x: mpc(process([1, x]))),
    "delay, matrix": (1.5, lambda x: mpc(process([[1, x]]))),
    "delay, dict": (1.5, lambda x: mpc(process({"a": x, "b": 0}))),
}


@pytest.mark.parametrize("topic", dict.fromkeys(name.split(",")[0] for name in DESIGNS))
def test_designs(topic, tmp_path):
    names = [name for name in DESIGNS if name.split(",")[0] == topic]
    rng, refused = np.random.default_rng(list(topic.encode())), 0
    for name in names:
        ordinary, design = DESIGNS[name]
        for value in [ordinary, *(ODD[at] for at in rng.choice(len(ODD), 2 + 6 // len(names)))]:
            if controller := attempt(design, value):
                assert broken_run(saved(controller, tmp_path), controller) is None, (name, value)
            assert controller or value is not ordinary, name
            refused += controller is None
    assert refused


@pytest.mark.parametrize("far", [1e6, 1e9, -1e13, 1e30])
def test_a_set_point_far_beyond_a_limit_leaves_the_centre_an_equilibrium(far, tmp_path):
    with pytest.warns(UserWarning, match="out of reach"):
        controller = mpc(leaky(), setpoint=far)
    centre = controller.domain.setpoint
    assert 0.05 * centre.states == pytest.approx(0.5 * centre.inputs, abs=1e-12)
    assert controller.setpoint.states == pytest.approx(2 * np.sign(far), rel=0.02)
    assert broken_run(saved(controller, tmp_path), controller) is None


def test_a_contraction_that_leaves_a_single_point_is_refused():
    with pytest.raises(stc.DesignError, match="contraction"):
        mpc(leaky(), contraction=1e-9)


@cache
def forecaster():
    return mpc(leaky(measured_disturbances=[0]).with_delay(1), preview=2, soft_limits=1.5)


#: Each gives (x, setpoint, measured) for an odd value, and accepts 0.01.
READINGS = {
    "x": lambda x: (x, 1, 0),
    "x, own": lambda x: ([x], 1, 0),
    "x, under way": lambda x: ([0.5, x], 1, 0),
    "x, dict": lambda x: ({"level": x}, 1, 0),
    "setpoint": lambda x: ([0.5], x, 0),
    "setpoint, dict": lambda x: ([0.5], {"y": x}, 0),
    "setpoint, preview": lambda x: ([0.5], [[1, 1, x]], 0),
    "measured": lambda x: ([0.5], 1, x),
    "measured, dict": lambda x: ([0.5], 1, {"w[0]": x}),
    "measured, preview": lambda x: ([0.5], 1, [[0, x]]),
}


def _goes_on(running):
    return [running.due([0.4], 1, 0), *running.step([0.4], 1, 0).input]


@pytest.mark.parametrize("way", READINGS)
@guessing
def test_an_odd_reading_gives_an_admissible_input_or_leaves_the_run_as_it_was(way):
    def started():
        running = forecaster().start()
        running.step([0.5], 1, 0)
        return running

    undisturbed, taken = attempt(_goes_on, started()), []
    for value in [0.01, *ODD]:
        running, reading = started(), READINGS[way](value)
        is_due, decision = attempt(running.due, *reading), attempt(running.step, *reading)
        assert (is_due is None) == (decision is None), value
        afterwards = attempt(_goes_on, running)
        if decision is None:
            assert afterwards == undisturbed, value
        else:
            assert abs(decision.input[0]) <= 1 and abs(afterwards[1]) <= 1, value
        taken.append(decision is not None)
    assert taken[0] and not all(taken)


def _nonlinear(x):
    return ct.nlsys(lambda t, state, u, params: x, None, states=1, inputs=1, outputs=1, dt=1)


def _is_ragged(value):
    """python-control itself refuses such a result of an update function."""
    return isinstance(value, list) and len(value) == 2


@pytest.mark.parametrize("way", ["whole", "update"])
def test_actual_plants(way):
    controller, plants = mpc(), [leaky(), *ODD]
    if way == "update":
        plants = [_nonlinear(value) for value in [0.5, *ODD] if not _is_ragged(value)]
    responses = [
        attempt(lambda plant: controller.simulate(np.arange(6), X0=[1], plant=plant), plant)
        for plant in plants
    ]
    assert responses[0] is not None and any(response is None for response in responses)
    for response in responses:
        assert response is None or (np.abs(response.inputs) <= 1).all()
