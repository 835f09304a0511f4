"""Controllers with a shortest hold: the limits inside it, files, C, and the fallback."""

import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import control_stc as stc

from ..export.compiled import Compiled, needs_compiler
from ..opponent import worst_uses
from ..plants import discrete, everyday, sampled, states_at
from .every_sample import EverySample
from .worst_case import PAIRS

UNCERTAIN = {"disturbance_bounds": ([-1e-3, -2e-3], [2e-3, 1e-3]), "noise_bounds": 2e-3}


def spring(**more):
    """It swings half a period in 10 samples, so its peaks fall inside the holds."""
    return sampled([[0, 1], [-1, 0.1]], [[0], [1]], ([-1, -2], [1.5, 1]), 1, 0.3, **more)


def coupled(**more):
    return spring(mixed_constraints=LinearConstraint([0, 1, 1], -1.2, 0.9), **more)


def design(plant, method, kind, hold, **more):
    domain = plant.contractive_set(0.95, method=kind, min_interval=hold, **more)
    shells = {"shells": 3} if method == "explicit" else {}
    return plant.self_triggered(method, domain=domain, max_interval=hold + 4, **shells)


@pytest.mark.parametrize("method, kind", PAIRS)
@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("rate", [None, 0.5])
def test_every_limit_holds_at_every_sample(method, kind, robust, rate, tmp_path):
    plant = coupled(**UNCERTAIN if robust else {})
    plant = plant.with_rate_limits(rate) if rate else plant
    controller = design(plant, method, kind, 4, ultimate_bound=0.5)
    assert controller.min_interval == 4 and controller.domain.verify() <= 0.95 + 1e-9
    EverySample(controller, rate).check(count=6, steps=20)

    stc.save(controller, tmp_path / "saved.json")
    for twin in (stc.load(tmp_path / "saved.json"), pickle.loads(pickle.dumps(controller))):
        assert twin.min_interval == twin.domain.min_interval == 4
        for state in states_at(controller.domain, [0.3, 1]):
            np.testing.assert_equal(twin.decide(state), controller.decide(state))


@pytest.mark.parametrize("method, kind", PAIRS)
def test_a_step_so_long_that_only_some_of_its_rows_are_kept(method, kind):
    plant = sampled([[0, 1], [-1, 0.1]], [[0], [1]], [1, 1.2], 1, 0.04, disturbance_bounds=2e-4)
    EverySample(design(plant, method, kind, 37, ultimate_bound=0.3)).check(count=6, steps=80)


@pytest.mark.parametrize("method, kind", [PAIRS[0], PAIRS[1], PAIRS[4]])
def test_an_observer_and_retries(method, kind):
    base = coupled(disturbance_bounds=1e-3)
    noise, first = (stc.Polyhedron.from_bounds([-size] * 2, [size] * 2) for size in (5e-3, 0.02))
    plant = base.with_observer(noise, initial_error_bounds=first).with_retries(1)
    controller = design(plant, method, kind, 3, ultimate_bound=1)
    uses = worst_uses(controller, base, lag=1, samples=40)
    assert 0.9 < max(uses.values()) <= 1 + 1e-8


@pytest.mark.parametrize("method", ["online", "explicit"])
def test_the_longest_hold_follows_the_shortest(method):
    plant = discrete(0.999, 0.01, 1, 1)
    longest = [plant.self_triggered(method, min_interval=P).max_interval for P in (None, 3)]
    assert longest == [30, 90]
    assert discrete(1.2, 1, 1, 1).self_triggered(method, min_interval=40).max_interval == 1000
    periodic = plant.self_triggered(method, min_interval=5, max_interval=5)
    assert periodic.simulate(np.arange(21), X0=1).transmissions.tolist() == [0, 5, 10, 15, 20]
    assert periodic.decide([0.0]).interval == 5


@pytest.mark.parametrize("method", ["online", "explicit"])
def test_the_exponential_variant_contracts_once_a_step(method):
    controller = spring().self_triggered(method, contraction=0.8, min_interval=3, exponential=True)
    for state in states_at(controller.domain, [0.1, 0.5, 1, 1]):
        _, interval, factor = controller.decide(state)
        assert interval >= 3 and factor <= 0.8 ** (interval / 3) + 1e-9


def test_no_shorter_interval_is_offered():
    controller = spring().self_triggered(min_interval=3, max_interval=6)
    for state in states_at(controller.domain, [0, 0.5, 1]):
        assert controller.candidates(state)[0].interval == 3
    with pytest.raises(ValueError, match="from 3 to 6"):
        controller.problem([0.1, 0], 2)


@pytest.mark.parametrize("method, kind", PAIRS)
def test_the_fallback_keeps_the_hold_and_the_rates_and_comes_back(method, kind):
    plant = discrete([[0.9, 0.3], [0, 0.95]], [[0], [0.2]], 2, (-1, 0.6)).with_rate_limits(0.15)
    controller, kick = design(plant, method, kind, 3), np.zeros(150)
    kick[4] = 40
    with pytest.warns(UserWarning, match="without the guarantee"):
        response = controller.simulate(np.arange(150), kick, [0.2, 0, 0.5])
    sent = response.inputs.ravel() - kick
    assert np.diff(response.transmissions).min() == 3
    assert np.abs(np.diff(np.append(0.5, sent))).max() <= 0.15 + 1e-9
    assert -1 <= sent.min() < 0 and sent.max() <= 0.6
    assert response.states[:, -1] in controller.domain


@needs_compiler
def test_the_fallback_in_c_is_that_in_python(tmp_path):
    inputs = stc.Polyhedron([[1, 1], [-1, 0], [0, -1]], [1, 1, 1])
    plant = discrete(1.02, [[0.1, 0.05]], 2, inputs).with_rate_limits([0.2, 0.1])
    controller = plant.self_triggered("explicit", min_interval=2, shells=3, setpoint=0.5)
    rng = np.random.default_rng(0)
    states = np.column_stack([rng.choice([-1e9, -3, 4, np.nan, np.inf], 40), rng.random((40, 2))])
    states[:, 1:] -= 0.5
    broken = np.array([[5, np.nan, 0.3], [5, 4, 4], [np.nan] * 3])
    found, intervals, statuses = Compiled(controller, tmp_path).decide([*states, *broken])
    assert set(intervals) == {2} and set(statuses) == {1, 2}
    assert (found @ inputs.H.T <= inputs.h + 1e-12).all()
    assert (np.abs(found[:40] - states[:, 1:]) <= np.array([0.2, 0.1]) + 1e-12).all()
    block = controller.to_iosystem()
    for state, sent in zip([*states, *broken], found, strict=True):
        assert block.output(0, np.zeros(block.nstates), state)[:2] == pytest.approx(sent, abs=1e-9)


@needs_compiler
def test_c_decides_as_python_does(tmp_path):
    controller = everyday("lane_keeping").self_triggered(
        "explicit", min_interval=4, ultimate_bound=1
    )
    states = states_at(controller.domain, np.linspace(0, 1, 30))
    inputs, intervals, statuses = Compiled(controller, tmp_path).decide(states)
    assert not statuses.any() and intervals.min() >= 4
    for state, sent, interval in zip(states, inputs, intervals, strict=True):
        assert controller.decide(state)[:2] == (pytest.approx(sent, abs=1e-12), interval)


@pytest.mark.parametrize("kind", ["exact", "lifted", "vertices"])
@pytest.mark.parametrize("robust", [False, True])
def test_the_predictive_controller_keeps_every_limit_too(kind, robust):
    plant = coupled(**UNCERTAIN if robust else {}).with_rate_limits(0.5)
    controller = design(plant, "predictive", kind, 4, ultimate_bound=0.5)
    EverySample(controller, 0.5).check(count=6, steps=20)


def test_lane_keeping_comes_to_the_centre_under_any_noise():
    plant, times = everyday("lane_keeping"), np.arange(500) * 0.05
    with pytest.warns(UserWarning, match="ultimate bound came out as 1"):
        controller = plant.self_triggered("predictive", containing=[-3, 0])
    corners = plant.noise_bounds.vertices
    for period in (1, 7, 40, 500):
        for first in range(4):
            noise = corners[(first + np.arange(500) // period) % 4].T
            response = controller.simulate(times, X0=[-3, 0], noise=noise)
            assert response.success and np.abs(response.states[0, 300:]).max() < 0.5


def test_the_delayed_heater_starts_cold():
    controller = everyday("heater").self_triggered("predictive", setpoint=40, containing=[0])
    response = controller.simulate(np.arange(600) * 5.0, X0=[0])
    assert response.success and response.states[0, -1] == pytest.approx(40, abs=0.05)


def test_the_motor_at_1_khz_turns_home():
    controller = everyday("motor").self_triggered("predictive")
    response = controller.simulate(np.arange(20_001) * 1e-3, X0=[2.5, 0, 0])
    assert response.success and abs(response.states[0, -1]) < 0.025


def test_the_aircraft_hovers_with_noisy_positions():
    plant = everyday("aircraft", noise_bounds=[0.01, 0.01, 0, 0, 0, 0])
    controller = plant.self_triggered("predictive")
    noise = np.random.default_rng(0).choice([-0.01, 0.01], (6, 400)) * (np.arange(6) < 2)[:, None]
    response = controller.simulate(np.arange(400) * 0.05, X0=[2, 2, 0, 0, 0, 0], noise=noise)
    assert controller.ultimate_bound < 1
    assert response.success and np.abs(response.states[:2, 300:]).max() < 0.1
