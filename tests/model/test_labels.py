"""Values that are labelled by the signals' names are read by name, and masked ones are refused."""

from functools import cache

import control as ct
import numpy as np
import pytest

import control_stc as stc

from ..plants import guessing, quietly

pd = pytest.importorskip("pandas")

STATES, INPUTS, OUTPUTS, PUSHES = ["pos", "vel"], ["a", "b"], ["left", "right"], ["wind", "slope"]
TIMES = np.arange(6)


def cart(**more):
    system = ct.ss(
        [[0.9, 0.5], [0, 0.8]], [[1, 0, 1, 0], [0, 1, 0, 1]], [[1, 0], [0, 2]], 0, 1,
        states=STATES, inputs=INPUTS + PUSHES, outputs=OUTPUTS,
    )  # fmt: skip
    limits = {"state_constraints": [5, 2], "input_constraints": 1, "noise_bounds": 0.02}
    limits |= {"disturbance_indices": PUSHES, "disturbance_bounds": 0.02}
    return stc.ConstrainedStateSpace(system, **limits | more)


@cache
def controller(kind="predictive"):
    if kind == "observer":
        plant = cart(noise_bounds=None, measured_disturbances=PUSHES).with_observer(0.01)
        return quietly(plant.self_triggered, "predictive")
    if kind == "mpc":
        return quietly(cart(measured_disturbances=PUSHES).with_delay(1).mpc)
    if kind == "delay":
        return quietly(cart().with_delay(1).self_triggered)
    return quietly(cart().self_triggered, kind)


def limits_of(name):
    def bounds(value):
        region = getattr(cart(**{name: value}), name)
        return np.column_stack([region.H, region.h])

    return bounds


def simulated(name, kind="predictive"):
    return lambda value: controller(kind).simulate(TIMES, **{name: value}).inputs


def updated(name):
    zeros = dict.fromkeys(["estimate", "u", "y", "measured"], np.zeros(2))
    return lambda value: controller("observer").plant.observer.update(**zeros | {name: value})


def stepped(name):
    def call(value):
        run = controller("mpc").start()
        given = dict.fromkeys(["x", "setpoint", "measured"], np.zeros(2)) | {name: value}
        assert run.due(**given)
        return run.step(**given).input

    return call


def designed(**options):
    return quietly(cart().self_triggered, "predictive", **options).decide([0.3, 0.1]).input


def resting(states, inputs):
    point = ct.OperatingPoint(None, None)
    point.states, point.inputs = states, inputs
    return np.concatenate(tuple(cart(operating_point=point).operating_point))


def started(estimate):
    return controller("observer").simulate(TIMES, initial_estimate=estimate).estimates


def evaluated(states):
    return (
        stc.evaluate({"ours": controller()}, initial_states=states, timepts=TIMES)
        .to_pandas()["transmissions"]
        .to_numpy()
    )


#: By entry point: the names, a value for each, and a call that takes them.
POINTS = {
    "state_constraints": (STATES, [5, 1], limits_of("state_constraints")),
    "input_constraints": (INPUTS, [5, 1], limits_of("input_constraints")),
    "output_constraints": (OUTPUTS, [5, 1], limits_of("output_constraints")),
    "disturbance_bounds": (PUSHES, [5, 1], limits_of("disturbance_bounds")),
    "noise_bounds": (STATES, [5, 1], limits_of("noise_bounds")),
    "an upper bound": (STATES, [5, 1], lambda x: limits_of("state_constraints")((-1, x))),
    "rate limits": (INPUTS, [5, 1], lambda x: str(cart().with_rate_limits(x)).split("Rate")[1]),
    "output noise": (
        OUTPUTS,
        [5e-3, 1e-3],
        lambda x: cart(noise_bounds=0).with_observer(x).observer.gain,
    ),
    "operating states": (STATES, [1, 0], lambda x: resting(x, [0, 0])),
    "operating inputs": (INPUTS, [1, 0], lambda x: resting([0, 0], x)),
    "estimate": (STATES, [1, 0], updated("estimate")),
    "u": (INPUTS, [1, 0], updated("u")),
    "y": (OUTPUTS, [1, 0], updated("y")),
    "measured": (PUSHES, [0.01, 0], updated("measured")),
    "the design's setpoint": (OUTPUTS, [1, 0.2], lambda x: designed(setpoint=x).round(9)),
    "Q": (STATES, [9, 0.1], lambda x: designed(cost=(x, 1))),
    "R": (INPUTS, [9, 0.1], lambda x: designed(cost=(1, x))),
    "online decide": (STATES, [1, 0], lambda x: controller("online").decide(x).input),
    "explicit decide": (STATES, [1, 0], lambda x: controller("explicit").decide(x).input),
    "predictive decide": (STATES, [1, 0], lambda x: controller().decide(x).input),
    "decide's setpoint": (OUTPUTS, [1, 0.2], lambda x: controller().decide([0, 0], x).input),
    "step": (STATES, [1, 0], lambda x: controller().start().step(x).input),
    "step's setpoint": (OUTPUTS, [1, 0.2], lambda x: controller().start().step([0, 0], x).input),
    "mpc's x": (STATES, [1, 0], stepped("x")),
    "mpc's setpoint": (OUTPUTS, [1, 0.2], stepped("setpoint")),
    "mpc's measured": (PUSHES, [0.01, 0], stepped("measured")),
    "gauge": (STATES, [1, 0], lambda x: controller().domain.gauge(x)),
    "contains": (STATES, [3, 0], lambda x: controller().domain.contains(x)),
    "initial_state": (STATES, [1, 0], simulated("initial_state")),
    "a delayed initial_state": (STATES, [1, 0], simulated("initial_state", "delay")),
    "initial_estimate": (STATES, [1e-9, 0], started),
    "simulate's setpoint": (OUTPUTS, [1, 0.2], simulated("setpoint")),
}


ROWS = {
    "gauge": lambda x: controller().domain.gauge(x),
    "containing": lambda x: quietly(cart().contractive_set, containing=x).gauge([1, 1]),
    "evaluate": evaluated,
}


@pytest.mark.parametrize("name", POINTS)
@guessing
def test_a_series_is_read_by_its_labels(name):
    labels, values, call = POINTS[name]
    np.testing.assert_equal(call(pd.Series(values, labels)[::-1]), call(values))
    np.testing.assert_equal(call(pd.Series(values, [7, 3])), call(values))


@pytest.mark.parametrize("name", POINTS)
def test_a_masked_entry_is_refused(name):
    _, values, call = POINTS[name]
    with pytest.raises(ValueError, match="masked"):
        call(np.ma.array(values, mask=[False, True], dtype=float))


@pytest.mark.parametrize("name", POINTS)
def test_a_label_that_is_no_signal_is_refused(name):
    labels, values, call = POINTS[name]
    with pytest.raises(ValueError, match="speed"):
        call(pd.Series(values, [labels[1], "speed"]))


@pytest.mark.parametrize("name", ROWS)
def test_a_table_of_states_is_read_by_its_labels(name):
    states = np.array([[3.0, 0.1], [-2.5, 0.2]])
    table = pd.DataFrame(states, columns=STATES).iloc[:, ::-1]
    for given in (table, table.T):
        np.testing.assert_equal(ROWS[name](given), ROWS[name](states))


@pytest.mark.parametrize(
    ("name", "labels"), [("setpoint", OUTPUTS), ("disturbances", PUSHES), ("noise", STATES)]
)
def test_a_table_over_time_is_read_by_its_labels(name, labels):
    signals, call = np.outer([0.01, 0], np.linspace(0, 1, len(TIMES))), simulated(name)
    table = pd.DataFrame(signals, index=labels).iloc[::-1]
    for given in (table, table.T):
        np.testing.assert_equal(call(given), call(signals))
    with pytest.raises(ValueError, match="masked"):
        call(np.ma.masked_equal(signals, 0))


def test_a_matrix_of_weights_is_read_by_its_labels():
    weights = np.array([[9, 0.3], [0.3, 0.1]])
    table = pd.DataFrame(weights, STATES, STATES).iloc[::-1, ::-1]
    np.testing.assert_equal(designed(cost=(table, 1)), designed(cost=(weights, 1)))


def test_a_gain_and_a_disturbance_matrix_are_read_by_their_labels():
    matrix = np.array([[0.5, 0.1], [0, 0.2]])
    table = pd.DataFrame(matrix, STATES, OUTPUTS).iloc[::-1, ::-1]
    assert np.array_equal(cart(noise_bounds=0).with_observer(0.1, table).observer.gain, matrix)
    pushed = stc.ConstrainedStateSpace(
        cart(), disturbance_matrix=pd.DataFrame(matrix, STATES)[::-1]
    )
    assert np.array_equal(pushed.disturbance_matrix, matrix)
