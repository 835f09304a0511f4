"""The plant class: it is a StateSpace, it keeps its limits, and it checks its arguments."""

import copy
import pickle

import control as ct
import numpy as np
import pytest

import control_stc as stc

from .plants import masses, plain

CART = ct.ss([[0, 1], [0, -0.5]], [[0], [1]], [[1, 0]], 0, name="cart")
CART.update_names(states=["position", "speed"], inputs="force", outputs="seen")
SETS = ["state_constraints", "input_constraints", "output_constraints"]
SETS += ["disturbance_bounds", "noise_bounds"]


class Rig(stc.ConstrainedStateSpace):
    """A user's subclass, with a constructor of its own."""

    def __init__(self, owner):
        limits = dict(zip(SETS, ({"speed": 2}, 1, (-1, 4), [0, 0.01], 1e-3), strict=True))
        super().__init__(CART, **limits)
        self.owner = owner


@pytest.fixture
def plant():
    return stc.ConstrainedStateSpace(CART, state_constraints=[4, 2], input_constraints=1).sample(1)


def assert_same_system(ours, theirs):
    for name in "ABCD":
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-14)
    for name in ("dt", "state_labels", "input_labels", "output_labels"):
        assert getattr(ours, name) == getattr(theirs, name)


def assert_same_limits(ours, theirs):
    for name in SETS:
        np.testing.assert_array_equal(getattr(ours, name).H, getattr(theirs, name).H)
        np.testing.assert_array_equal(getattr(ours, name).h, getattr(theirs, name).h)


@pytest.mark.parametrize("dt", [0, 0.1, True, None])
def test_it_takes_the_arguments_of_a_state_space(dt):
    matrices, names = (CART.A, CART.B, CART.C, 0), {"states": ["a", "b"], "name": "named"}
    expected = ct.ss(*matrices, dt, **names)
    for built in (
        stc.ConstrainedStateSpace(*matrices, dt, **names),
        stc.ConstrainedStateSpace(*matrices, dt=dt, **names),
        stc.ConstrainedStateSpace(expected),
        stc.ConstrainedStateSpace(ct.ss(*matrices, dt), **names),
    ):
        assert_same_system(built, expected)
        assert built.name == "named"


@pytest.mark.parametrize(
    "duplicate",
    [Rig.copy, copy.copy, copy.deepcopy, lambda plant: pickle.loads(pickle.dumps(plant))],
)
def test_copies_keep_the_class_and_are_independent(duplicate):
    rig = Rig("lab")
    twin = duplicate(rig)
    assert type(twin) is Rig and twin.owner == "lab"
    assert_same_system(twin, CART)
    assert_same_limits(twin, rig)
    twin.A, twin.input_constraints = 2 * twin.A, 7
    assert twin.updfcn(0, [0, 1], [0], {}).tolist() == [2, -1]
    assert_same_system(rig, CART)
    assert rig.input_constraints.h.tolist() == [1, 1]


@pytest.mark.parametrize("options", [{}, {"name": "fast"}, {"copy_names": False}, {"inputs": "f"}])
@pytest.mark.parametrize("sample", [ct.c2d, lambda system, *a, **k: system.sample(*a, **k)])
def test_sampling_keeps_the_class_and_the_limits(sample, options):
    sampled, expected = sample(Rig("lab"), 0.5, **options), CART.sample(0.5, **options)
    assert type(sampled) is Rig and sampled.owner == "lab"
    assert_same_system(sampled, expected)
    assert_same_limits(sampled, Rig("lab"))
    assert sampled.name == expected.name or "copy_names" in options


def test_a_subclass_designs_and_simulates():
    delayed = Rig("lab").sample(0.5).with_delay(1)
    assert type(delayed) is Rig and delayed.owner == "lab"
    controller = delayed.self_triggered(contraction=0.9, max_interval=3)
    assert controller.plant.owner == "lab"
    assert controller.simulate(X0=[2, 0, 0]).success


def test_it_inherits_what_is_not_given_again():
    rig = Rig("lab")
    assert_same_limits(stc.ConstrainedStateSpace(rig), rig)
    changed = stc.ConstrainedStateSpace(rig, input_constraints=3)
    assert changed.input_constraints.h.tolist() == [3, 3]
    assert changed.output_constraints.h.tolist() == [4, 1]


def test_a_disturbance_can_be_taken_away():
    rig = Rig("lab")
    rig.disturbance_bounds = None
    assert rig.disturbance_bounds is None and rig.disturbance_matrix is None


@pytest.mark.parametrize(
    "operation",
    [
        lambda g: g * g,
        lambda g: 2 * g,
        lambda g: g + g,
        lambda g: 1 - g,
        lambda g: -g,
        lambda g: g[0, 0],
        lambda g: g["seen", "force"],
        lambda g: g.feedback(),
        lambda g: ct.feedback(1, g),
        lambda g: ct.series(g, g),
        lambda g: ct.parallel(g, g),
        lambda g: ct.append(g, g),
        lambda g: ct.similarity_transform(g, [[2, 1], [0, 1]]),
        lambda g: ct.canonical_form(g)[0],
        lambda g: g.minreal(),
        ct.ss,
    ],
)
def test_operations_give_a_plain_state_space(plant, operation):
    result = operation(plant)
    assert type(result) is ct.StateSpace
    assert_same_system(result, operation(CART.sample(1)))


def test_analysis_and_design_functions_take_it(plant):
    for function in (
        lambda g: ct.lqr(g, np.eye(2), 1)[0],
        lambda g: ct.step_response(g, 5).outputs,
        lambda g: ct.input_output_response(g, np.arange(4), 1).outputs,
        lambda g: ct.frequency_response(g, [0.1, 1]).magnitude,
        lambda g: ct.tf(g).den[0][0],
        ct.poles,
    ):
        assert np.asarray(function(plant)) == pytest.approx(np.asarray(function(plain(plant))))


def test_interconnect_takes_it(plant):
    gain = ct.ss([], [], [], -0.2, inputs="seen", outputs="force")
    loop = ct.interconnect([plant, gain], inputs="force", outputs="seen")
    assert pytest.approx(ct.feedback(plain(plant), 0.2).A) == loop.A


def test_printing_shows_the_limits():
    rig = Rig("lab")
    for text in (str(rig), ct.iosys_repr(rig, "info"), rig._repr_html_().replace("&lt;", "<")):
        for limit in ("-2 <= speed <= 2", "-1 <= force <= 1", "-1 <= seen <= 4", "Noise bounds"):
            assert limit in text
    assert str(rig).startswith(str(CART).replace("StateSpace", "Rig"))


def test_repr_loads_again_at_any_size():
    slanted = stc.Polyhedron(np.random.default_rng(0).normal(size=(20, 12)), np.ones(20))
    more = {"output_constraints": slanted, "input_constraints": ([-1, None, 0], 2)}
    plant = masses(6, disturbance_bounds=0.1, noise_bounds=0.2, **more)
    loaded = eval(repr(plant), {**vars(stc), "array": np.array})
    assert "input_constraints=([-1.0, None, 0.0], [2.0, 2.0, 2.0])" in repr(plant)
    assert_same_limits(loaded, plant)


def test_editing_a_plant_does_not_reach_its_controller(plant):
    controller = plant.self_triggered(max_interval=4)
    before = controller.simulate(X0=[3, 0]).states
    plant.A[:] = 0
    plant.input_constraints = 0.01
    np.testing.assert_array_equal(controller.simulate(X0=[3, 0]).states, before)


@pytest.mark.parametrize(
    "args, kwargs, error, message",
    [
        ((np.nan, 1, 1, 0), {}, ValueError, "A contains NaN"),
        ((1, np.inf, 1, 0), {}, ValueError, "B must be finite"),
        ((np.eye(2), [[1]], np.eye(2), 0), {}, ct.ControlDimension, "B matrix"),
        (([], [], [], 2), {}, ct.ControlDimension, "at least one state"),
        ((ct.tf(1, [1, 1]),), {"state_constraints": 1}, TypeError, r"control.ss\(sys\)"),
        ((CART,), {"state_constraint": 1}, TypeError, "state_constraint"),
        ((CART,), {"disturbance_matrix": [0, 1]}, stc.DesignError, "give disturbance_bounds"),
        ((CART,), {"disturbance_bounds": {"speed": 1}}, stc.DesignError, "position unbounded"),
        ((CART,), {"noise_bounds": (0, None)}, stc.DesignError, "position, speed unbounded"),
        ((CART,), {"disturbance_matrix": [[1, 2]]}, ct.ControlDimension, "each of the 2 states"),
    ],
)
def test_bad_plants(args, kwargs, error, message):
    with pytest.raises(error, match=message):
        stc.ConstrainedStateSpace(*args, **kwargs)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda rig: rig.sample(0.1, "tustin"), "changes what the states mean"),
        (lambda rig: ct.c2d(rig, 0.1, "foh"), "changes what the states mean"),
        (lambda rig: rig.sample(0), "positive number"),
        (lambda rig: rig.sample(0.1).sample(0.1), "continuous-time"),
        (lambda rig: stc.ConstrainedStateSpace(100, 1, 1, 0).sample(100), "sample faster"),
        (lambda rig: rig.contractive_set(), r"call plant.sample\(dt\)"),
        (lambda rig: rig.self_triggered(), r"call plant.sample\(dt\)"),
        (lambda rig: rig.with_delay(1), r"call plant.sample\(dt\)"),
    ],
)
def test_bad_sampling(call, message):
    with pytest.raises(ValueError, match=message):
        call(Rig("lab"))


@pytest.mark.parametrize(
    "options, error, message",
    [
        ({"method": "offline"}, ValueError, "unknown method 'offline'.*'explicit'"),
        ({"weights": (-1, 1)}, ValueError, "negative"),
        ({"method": "explicit", "shells": [0.5, 0.2, 1]}, ValueError, "increasing"),
        ({"contraction": 1}, stc.DesignError, "contraction below 1"),
        ({"contraction": 1.5}, ValueError, "from 0 to 1"),
        ({"contraction": np.nan}, ValueError, "from 0 to 1"),
        ({"contraction": "0.9"}, TypeError, "must be a number"),
        ({"max_interval": 2.5}, TypeError, "max_interval must be an integer"),
        ({"containing": [[1], [0]]}, ct.ControlDimension, "one state a row"),
        ({"domain": 3}, TypeError, "ContractiveSet or a Polyhedron"),
        ({"progress": "yes"}, TypeError, "True, False or None"),
    ],
)
def test_bad_design_arguments(plant, options, error, message):
    with pytest.raises(error, match=message):
        plant.self_triggered(**options)


def test_a_domain_from_another_plant_is_refused(plant):
    other = stc.ConstrainedStateSpace(plant, input_constraints=2)
    with pytest.raises(ValueError, match="another plant, with other input constraints"):
        plant.self_triggered(domain=other.contractive_set(0.9))


@pytest.mark.parametrize("progress", [None, False, True])
def test_a_bar_shows_in_a_log_only_if_forced(plant, progress, capsys):
    plant.self_triggered("explicit", contraction=0.8, max_interval=3, progress=progress)
    printed = capsys.readouterr()
    assert not printed.out and bool(printed.err) == bool(progress)
