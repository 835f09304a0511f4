"""One call a sample, in Python and in C: bad readings, cold starts, manual mode, and gains."""

import pickle
import warnings
from functools import cache

import control as ct
import numpy as np
import pytest

import control_stc as stc
from control_stc.facade import core_of

from ..export.compiled import needs_compiler
from ..export.test_mpc_c import DESIGNS, designed
from ..export.triggered import Firmware, attack

A, B = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([0.5, 1.0])


def cart(outputs=1):
    names = ["position", "speed"]
    model = ct.ss(A, B[:, None], np.eye(2)[:outputs], 0, 1, states=names, outputs=names[:outputs])
    limits = {"state_constraints": 5, "input_constraints": 1, "disturbance_bounds": 0.02}
    return stc.ConstrainedStateSpace(model, disturbance_matrix=B[:, None], **limits)


@cache
def controller_for(name):
    plants = {
        "observer": lambda: cart().with_observer(noise_std=0.001),
        "two sensors": lambda: cart(2).with_observer(noise_std=0.001),
        "delay": lambda: cart().with_observer(noise_std=0.001).with_delay(1),
        "state": cart,
    }
    return plants[name]().mpc(cost=({"position": 1}, 1), price=0.01, tracked_outputs=[0])


@pytest.fixture(scope="module", params=["python", pytest.param("c", marks=needs_compiler)])
def starter(request, tmp_path_factory):
    """Return, by name, what starts a run."""
    if request.param == "python":
        return controller_for
    return cache(lambda name: Firmware(controller_for(name), tmp_path_factory.mktemp("c")))


def loop(running, name, samples, *, start=(0, 0), spoil=None, manual=None, gain=1.0, setpoint=None):
    """Return the states, the inputs, and `guaranteed`, at each sample. The load is 0.01."""
    rng, x, held, log = np.random.default_rng(0), np.array(start, float), 0.0, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stc.GuaranteeWarning)
        for k in range(samples):
            y = x[: 2 if name in ("state", "two sensors") else 1].copy()
            y += (name != "state") * rng.uniform(-0.003, 0.003, len(y))
            y, acting = spoil(k, y) if spoil else y, held
            applied = [held] if manual and k else None
            if decision := running.update(y, setpoint and setpoint(k), applied=applied):
                held = decision.input[0]
            if manual and manual(k) is not None:
                held = manual(k)
            log.append((x, held, running.guaranteed))
            x = A @ x + B * (gain * (acting if name == "delay" else held) + 0.01)
    return tuple(map(np.array, zip(*log, strict=True)))


@pytest.mark.parametrize("name", ["observer", "two sensors", "delay", "state"])
def test_from_a_cold_start_the_guarantee_comes_and_stays(name, starter):
    states, _, guaranteed = loop(starter(name).start(), name, 150, start=(3, 0.3))
    assert guaranteed[0] == (name == "state")
    assert guaranteed[60:].all() and np.abs(states[100:, 0]).max() < 0.1


def test_with_a_first_estimate_the_guarantee_holds_at_once(starter):
    guaranteed = loop(starter("observer").start([3, 0.3]), "observer", 30, start=(3, 0.3))[2]
    assert guaranteed.all()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -127.0, 1e300])
@pytest.mark.parametrize("name", ["observer", "two sensors", "state"])
def test_a_broken_wire_moves_nothing_and_the_guarantee_returns(name, bad, starter):
    def spoil(k, y):
        return np.append(bad, y[1:]) if 80 <= k < 90 else y

    states, inputs, guaranteed = loop(starter(name).start(), name, 170, spoil=spoil)
    assert guaranteed[70:80].all() and not guaranteed[80:90].any() and guaranteed[150:].all()
    assert np.abs(states[70:, 0]).max() < 0.3 and np.abs(inputs[70:]).max() < 0.1


def test_a_plant_that_has_really_gone_far_is_believed(starter):
    def spoil(k, y):  # It is pushed 12 further, and drifts back at a speed that the model knows.
        return y + (k >= 40) * np.array([12.0, 0.0])

    inputs = loop(starter("state").start(), "state", 50, start=(0, 0), spoil=spoil)[1]
    assert np.abs(inputs[39:42]).max() < 0.1 and inputs[42:].min() < -0.5


@pytest.mark.parametrize("name", ["observer", "delay", "state"])
def test_manual_mode_voids_the_guarantee_and_hands_back_smoothly(name, starter):
    def manual(k):
        return (0.01 if k < 90 else -0.03) if 80 <= k < 100 else None

    states, _, guaranteed = loop(starter(name).start(), name, 200, manual=manual)
    assert states[100, 0] > 1.5 and np.abs(states[:, 0]).max() < states[100, 0] + 0.2
    assert guaranteed[110:].all() and np.abs(states[150:, 0]).max() < 0.1


@pytest.mark.parametrize("name", ["observer", "two sensors", "delay"])
@pytest.mark.parametrize("seed", range(3))
def test_whenever_it_is_guaranteed_the_error_is_within_the_observers_bounds(name, seed):
    controller, rng = controller_for(name), np.random.default_rng(seed)
    lower, upper = controller.plant.observer.error_bounds
    running, x, held, checked = controller.start(), rng.uniform(-1, 1, 2) * [3, 0.5], 0.0, 0
    with pytest.warns(stc.GuaranteeWarning):
        for k in range(300):
            side, acting = 1 if k // (2 + 3 * seed) % 2 else -1, held
            y = x[: controller.plant.noutputs] + 0.003 * side
            y[0] = np.nan if 100 <= k < 108 or k == 200 else y[0]
            if decision := running.update(y):
                held = decision.input[0]
            if running.guaranteed:
                error, checked = x - running._run.now[:2], checked + 1
                assert (1.01 * lower <= error).all() and (error <= 1.01 * upper).all()
            x = A @ x + B * ((acting if name == "delay" else held) - 0.02 * side)
    assert checked > 120


@pytest.mark.parametrize("gain", [0.7, 1.0, 1.4])
@pytest.mark.parametrize("name", ["observer", "delay", "state"])
def test_it_learns_the_gain(name, gain):
    running = controller_for(name).start()
    states = loop(running, name, 300, gain=gain, setpoint=lambda k: [2.0 * (k // 50 % 2)])[0]
    assert running.gains == pytest.approx([gain], rel=0.05)
    assert running.estimate == pytest.approx(states[-1], abs=0.01)
    assert states[-10:, 0] == pytest.approx(2, abs=0.1)


def test_without_learn_gains_the_gain_stays_at_one_also_in_a_file(tmp_path):
    controller = cart().with_observer(noise_std=0.001).mpc(learn_gains=False, robust_to=[])
    stc.save(controller, tmp_path / "cart.json")
    for each in (
        controller,
        stc.load(tmp_path / "cart.json"),
        pickle.loads(pickle.dumps(controller)),
    ):
        running = each.start()
        loop(running, "observer", 60, gain=0.9, setpoint=lambda k: [1.0])
        assert running.gains.tolist() == [1.0]
        assert core_of(each).plant.sensing.noise_std.tolist() == [0.001]


@needs_compiler
@pytest.mark.parametrize("name", ["observer", "two sensors", "delay", "state"])
def test_c_follows_python_through_a_cold_start_an_outage_and_manual_mode(name, tmp_path):
    events = {
        "start": (2, -0.2),
        "gain": 1.2,
        "spoil": lambda k, y: np.append(np.nan if k % 2 else -127, y[1:]) if 50 <= k < 55 else y,
        "manual": lambda k: 0.02 if 100 <= k < 104 else None,
        "setpoint": lambda k: [1.0 * (k > 70)],
    }
    controller = controller_for(name)
    ours, expected = (
        loop(each.start(), name, 160, **events)
        for each in (Firmware(controller, tmp_path), controller)
    )
    assert ours[1] == pytest.approx(expected[1], abs=1e-6)
    assert ours[2].tolist() == expected[2].tolist()


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("precision", [None, pytest.param("single", marks=needs_compiler)])
def test_the_opponent_breaks_no_limit(name, precision, tmp_path):
    controller = designed(name)
    runner = Firmware(controller, tmp_path, precision) if precision else controller
    for seed in range(2):
        game, excess = attack(controller, runner, seed, updates=True)
        assert game.guaranteed[0] and excess <= getattr(runner, "excess", 1e-7)


def test_a_sensor_that_is_left_out_is_named_once():
    running = controller_for("two sensors").start([0, 0])
    with pytest.warns(stc.GuaranteeWarning, match="sensor of speed") as caught:
        for y in ({"position": 0.0}, [0.0, None], [0.0, np.nan]):
            running.update(y)
    assert len(caught) == 1 and not running.guaranteed


def test_simulate_loses_the_reports_that_are_missing():
    missing = np.zeros((2, 60), bool)
    missing[1, 20:25] = True
    with pytest.warns(stc.GuaranteeWarning, match="t = 20 the sensor of speed"):
        response = controller_for("two sensors").simulate(
            np.arange(60), setpoint=1, missing=missing
        )
    assert response.outputs[0, -1] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda run: run.update([0.0, 0.0]), ct.ControlDimension, "position"),
        (lambda run: run.update({"height": 0.0}), ValueError, "height"),
        (lambda run: run.update([0.0], applied=[np.nan]), ValueError, "applied"),
        (lambda run: run.update([0.0], [1.0, 2.0]), ct.ControlDimension, "setpoint"),
        (lambda run: run.due([0.0, 0.0]), ValueError, "driven by update"),
        (lambda run: run.step([0.0, 0.0]), ValueError, "driven by update"),
    ],
)
def test_bad_input_is_named_and_leaves_the_run_as_it_was(call, error, words):
    running = controller_for("observer").start([0, 0])
    running.update([0.0])
    before = running._run.memory()
    with pytest.raises(error, match=words):
        call(running)
    assert running.guaranteed and running._run.memory().tolist() == before.tolist()


def test_a_run_of_due_and_step_refuses_update():
    running = controller_for("state").start()
    running.due([0.0, 0.0])
    with pytest.raises(ValueError, match="driven by due and step"):
        running.update([0.0, 0.0])


def test_noise_must_be_declared_and_not_negative():
    with pytest.raises(ValueError, match="noise_std"):
        cart().with_observer(noise_std=-0.1)
    with pytest.raises(TypeError, match="noise_std or noise_bounds"):
        cart().with_observer()


def test_at_rest_the_noise_teaches_it_no_gain():
    running = controller_for("observer").start([0, 0])
    loop(running, "observer", 300)
    settled = running.gains
    rng, x, held = np.random.default_rng(1), running.estimate, running._run.hold.input[0]
    for noise in rng.uniform(-0.003, 0.003, 2000):
        if decision := running.update([x[0] + noise]):
            held = decision.input[0]
        x = A @ x + B * (held + 0.01)
    assert running.gains == pytest.approx(settled, abs=0.05)
