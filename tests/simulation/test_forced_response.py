"""simulate against control.forced_response, argument by argument and shape by shape.

The twin is an ordinary StateSpace that behaves as the closed loop does: the plant's A is stable,
and the controller transmits once, at the origin, and holds zero for the whole run.
"""

import inspect
import pickle
from functools import cache

import control as ct
import numpy as np
import pytest

import control_stc as stc

from ..plants import X0, plain, reactor, reactor_set

T = np.arange(9) * 0.25
SIZES = {"siso": (2, 1, 1), "scalar": (1, 1, 1), "simo": (2, 1, 2), "miso": (3, 2, 1)}
SIZES["mimo"] = (3, 2, 4)


@cache
def pair(kind, dt=0.25):
    n, m, p = SIZES[kind]
    rng = np.random.default_rng(n + m + p)
    A, B = 0.4 * np.eye(n) + 0.1 * np.eye(n, k=1), rng.uniform(0.1, 0.3, (n, m))
    names = {"input_prefix": "push", "output_prefix": "seen", "state_prefix": "z", "name": kind}
    twin = ct.ss(A, B, rng.normal(size=(p, n)), rng.normal(size=(p, m)), dt, **names)
    plant = stc.ConstrainedStateSpace(twin, state_constraints=5, input_constraints=2)
    return twin, plant.self_triggered(max_interval=40)


def signal(kind, count=9):
    return np.random.default_rng(0).uniform(-1, 1, (SIZES[kind][1], count))


def assert_same(ours, theirs):
    assert isinstance(ours, ct.TimeResponseData)
    names = "time", "outputs", "states", "inputs", "t", "y", "x"
    arrays = [(getattr(ours, name), getattr(theirs, name)) for name in names]
    for mine, other in [*arrays, *zip(ours, theirs, strict=True)]:
        assert type(mine) is type(other) and mine.shape == other.shape
        np.testing.assert_allclose(mine, other, rtol=0, atol=1e-13)
    for name in (
        *("input_labels", "output_labels", "state_labels", "ninputs", "noutputs", "nstates"),
        *("ntraces", "issiso", "sysname", "params", "success", "message", "plot_inputs"),
        *("transpose", "squeeze", "return_x", "trace_types"),
    ):
        assert getattr(ours, name) == getattr(theirs, name), name


def compare(kind, *args, dt=0.25, **kwargs):
    twin, controller = pair(kind, dt)
    ours, theirs = controller.simulate(*args, **kwargs), ct.forced_response(twin, *args, **kwargs)
    assert_same(ours, theirs)
    return ours, theirs


@pytest.fixture(params=SIZES)
def kind(request):
    return request.param


def test_the_arguments_have_the_same_names_order_and_defaults():
    def positional(function):
        parameters = list(inspect.signature(function).parameters.values())[1:]
        return [(p.name, p.default) for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]

    assert positional(stc.SelfTriggeredController.simulate) == positional(ct.forced_response)


@pytest.mark.parametrize("squeeze", [None, True, False])
@pytest.mark.parametrize("return_states", [None, True, False])
@pytest.mark.parametrize("transpose", [False, True])
def test_every_argument_by_position(kind, transpose, return_states, squeeze):
    U = signal(kind).T if transpose else signal(kind)
    compare(kind, T, U, 0, transpose, {"a": 1}, False, return_states, squeeze)


def test_shapes_that_the_arguments_may_have(kind):
    n, m, _ = SIZES[kind]
    U = signal(kind)
    for inputs in [0, 0.5, np.float64(0.5), U, U.tolist(), np.ones((m, 9), int), *U[: m == 1]]:
        compare(kind, T, inputs)
    for state in (0, [0] * n, np.zeros((n, 1))):
        compare(kind, T, U, state)
    for times in (None, T.tolist(), T + 3, T[None]):
        compare(kind, times, U)


def test_aliases(kind):
    U = signal(kind)
    compare(kind, T=T, U=U, X0=0, return_x=True)
    compare(kind, timepts=T, inputs=U, initial_state=0, return_states=True)
    compare(kind, T, 0, 0, U=0.5)
    with pytest.warns(PendingDeprecationWarning, match="legacy"):
        compare(kind, T, u=0.5, x0=0)


@pytest.mark.filterwarnings("error")
def test_current_aliases_give_no_warning():
    assert len(pair("siso")[1].simulate(T=T, U=0, X0=0, return_x=True)) == 3


@pytest.mark.parametrize("interpolate", [False, True])
@pytest.mark.parametrize("stride", [2, 4])
def test_coarse_grids(kind, stride, interpolate):
    compare(kind, 1 + T * stride, signal(kind), interpolate=interpolate)


@pytest.mark.parametrize("times", [None, np.arange(9), T, 5 * T + 1])
def test_each_point_is_a_step_with_an_unspecified_sampling_time(kind, times):
    compare(kind, times, signal(kind), dt=True)


@pytest.mark.parametrize(
    "key, value",
    [
        ("forced_response.return_x", True),
        ("control.squeeze_time_response", True),
        ("control.squeeze_time_response", False),
    ],
)
def test_configured_defaults(kind, key, value, monkeypatch):
    monkeypatch.setitem(ct.config.defaults, key, value)
    compare(kind, T, signal(kind))
    compare(kind, T, signal(kind), return_states=False, squeeze=not value)


def test_what_can_be_done_with_a_response(kind):
    ours, theirs = compare(kind, T, signal(kind), squeeze=False)
    for name, label in (("outputs", "seen[0]"), ("states", "z[0]"), ("inputs", "push[0]")):
        assert getattr(ours, name)[label] == pytest.approx(getattr(theirs, name)[label])
    assert ours[2] == pytest.approx(theirs[2])
    changes = {"transpose": True, "squeeze": True, "return_x": True}
    assert_same(ours(**changes), theirs(**changes))
    assert_same(pickle.loads(pickle.dumps(ours)), theirs)
    assert list(ours.to_pandas()) == list(theirs.to_pandas())
    np.testing.assert_allclose(ours.to_pandas(), theirs.to_pandas(), atol=1e-13)
    assert_same(*(ct.combine_time_responses([each, each]) for each in (ours, theirs)))


@pytest.mark.parametrize(
    "arguments, error",
    [
        ({"inputs": np.zeros(9)}, ValueError),
        ({"inputs": np.zeros((9, 2))}, ValueError),
        ({"inputs": np.zeros((2, 8))}, ValueError),
        ({"inputs": np.zeros((2, 9)), "transpose": True}, ValueError),
        ({"inputs": "1"}, TypeError),
        ({"initial_state": [0, 0]}, ValueError),
        ({"initial_state": np.zeros((1, 3))}, ValueError),
        ({"squeeze": 3}, ValueError),
        ({"unknown": 1}, TypeError),
        ({"initial_state": 1, "X0": 2}, TypeError),
        ({"return_states": True, "return_x": False}, TypeError),
    ],
)
def test_the_same_arguments_are_refused(arguments, error):
    twin, controller = pair("mimo")
    with pytest.raises(error):
        ct.forced_response(twin, T, **arguments)
    with pytest.raises(error):
        controller.simulate(T, **arguments)


def test_transpose_works_with_the_default_input():
    assert pair("mimo")[1].simulate(T, transpose=True).outputs.shape == (9, 4)


@pytest.mark.parametrize("state", [0.5, [0.5, -1, 2], [[0.5], [-1], [2]]])
def test_inputs_are_what_entered_the_plant(state):
    twin, controller = pair("mimo")
    ours = controller.simulate(T, 0.1 * signal("mimo"), state)
    assert_same(ours, ct.forced_response(twin, T, ours.inputs, state))
    held = controller.decide(ours.states[:, 0]).input
    assert ours.inputs == pytest.approx(held[:, None] + 0.1 * signal("mimo"))


def test_the_inputs_replay_on_the_unstable_reactor():
    times = np.arange(101) * 0.1
    ours = reactor().self_triggered(domain=reactor_set()).simulate(times, X0=X0)
    theirs = ct.forced_response(plain(reactor()), times, ours.inputs, X0)
    # Ten seconds multiply rounding by 4e8.
    np.testing.assert_allclose(ours.outputs, theirs.outputs, rtol=0, atol=1e-6)
