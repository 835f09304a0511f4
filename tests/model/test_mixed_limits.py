"""Limits on [x; u], on outputs with feedthrough, and on rates."""

from itertools import permutations

import control as ct
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import control_stc as stc
from control_stc.model.channel import full_state
from control_stc.system import record_of

from ..opponent import games, worst_uses
from ..plants import discrete, double_integrator, everyday

A, B = [[1, 1], [0, 1]], [[0.5], [1]]
DESIGNS = [
    ("exact", "online"),
    ("exact", "explicit"),
    ("lifted", "online"),
    ("vertices", "online"),
    ("lifted", "predictive"),
]


def both_ways(rows, bound):
    return LinearConstraint(rows, -bound, bound)


def design(plant, kind="exact", method="online"):
    return plant.self_triggered(method, domain=plant.contractive_set(method=kind), max_interval=8)


@pytest.mark.parametrize("kind, method", DESIGNS)
@pytest.mark.parametrize("delay", [0, 1])
def test_mixed_rows_and_rates_hold_at_every_sample(kind, method, delay):
    base = double_integrator(mixed_constraints=both_ways([0, 1, 2], 1.5), disturbance_bounds=0.002)
    controller = design(base.with_rate_limits(0.4).with_delay(delay), kind, method)
    uses = worst_uses(controller, base, lag=delay, samples=50)
    assert max(uses.values()) <= 1 + 1e-8
    assert min(uses["mixed_constraints"], uses["rate_limits"]) > 0.9


def test_every_form_gives_the_same_rows():
    plant = stc.ConstrainedStateSpace(A, B, [[0, 1]], 2, 1)
    rows = stc.Polyhedron([[0, 1, 2], [0, -1, -2]], [3, 3])
    helper = (LinearConstraint, [[0, 1, 2]], [-3], [3])
    halves = [stc.Polyhedron([[0, 1, 2]], [3]), LinearConstraint([0, 1, 2], -3)]
    for form in (rows, both_ways([0, 1, 2], 3), helper, halves):
        plant.mixed_constraints = form
        assert np.array_equal(plant.mixed_constraints.H, rows.H)
        assert np.array_equal(plant.mixed_constraints.h, rows.h)
    assert "x[1] + 2 u[0] <= 3" in str(plant)
    plant.mixed_constraints = ct.optimal.input_poly_constraint(plant, [[2]], [3])
    assert plant.mixed_constraints.H.tolist() == [[0, 0, 2]]


@pytest.mark.parametrize("delay", [0, 2])
def test_an_output_limit_with_feedthrough_is_a_mixed_row(delay):
    limits = {"state_constraints": 5, "input_constraints": 1}
    output = stc.ConstrainedStateSpace(A, B, [[0, 1]], 2, 1, output_constraints=1.5, **limits)
    mixed = double_integrator(mixed_constraints=both_ways([0, 1, 2], 1.5))
    controller = design(output.with_delay(delay))
    points = np.random.default_rng(0).normal(size=(20, 2 + delay))
    assert controller.domain.gauge(points) == pytest.approx(
        design(mixed.with_delay(delay)).domain.gauge(points)
    )
    assert (
        0.9
        < worst_uses(controller, output, lag=delay, samples=40)["output_constraints"]
        <= 1 + 1e-8
    )


@pytest.mark.parametrize(
    "states, inputs, rows, bound",
    [
        (5, None, [0, 0.1, 1], 0.01),
        (None, 1, [1, 0, 1], 4),
        (None, None, [[1, 0, 1], [0, 1, 1], [1, 1, -1]], 1e4),
    ],
)
def test_signals_that_only_mixed_rows_bound_need_no_made_up_bounds(states, inputs, rows, bound):
    plant = discrete(A, B, states, inputs, mixed_constraints=both_ways(rows, bound))
    controller = design(plant)
    assert controller.domain.is_maximal
    assert worst_uses(controller, plant, samples=40)["mixed_constraints"] == pytest.approx(
        1, abs=1e-8
    )


def test_the_set_point_is_the_deepest_within_the_mixed_rows():
    # Any pair of inputs with the sum 1 holds the level, and the middle of U is not allowed.
    row = stc.Polyhedron([[1, 1, 0]], [1.3])
    tank = discrete(0, [[1, 1]], (0, 2), (0, 1), mixed_constraints=row)
    first, second = tank.self_triggered(setpoint=1).setpoint.inputs
    assert 0 < first < 0.3 and first + second == pytest.approx(1)


def test_the_transforms_commute():
    base = stc.ConstrainedStateSpace(
        A,
        B,
        [[1, 0], [0, 1]],
        [[0], [2]],
        1,
        output_constraints=[5, 3],
        input_constraints=1,
        mixed_constraints=both_ways([1, 1, 1], 6),
        disturbance_bounds=0.001,
    )
    steps = [("with_delay", 2), ("with_rate_limits", 0.5), ("with_retries", 1)]
    records = []
    for order in permutations([*steps, ("with_observer", 0.01)]):
        plant = base
        for name, argument in order:
            plant = getattr(plant, name)(argument)
        assert plant.state_labels == ["x[0]", "x[1]", "u[0]@3", "u[0]@2", "u[0]@1"]
        records.append(record_of(plant))
    assert {record.difference(records[0]) for record in records} == {None}
    assert np.array_equal(plant.A, base.with_delay(3).A)
    assert np.array_equal(plant.C, base.with_delay(3).C)


def test_a_delay_keeps_rows_on_the_last_input_about_the_one_that_acted():
    plant = double_integrator().with_rate_limits(0.5)
    plant.mixed_constraints = stc.Polyhedron([[1, 0, 2, 3]], [9])
    late = plant.with_delay(1)
    assert late.state_labels[2:] == ["u[0]@2", "u[0]@1"]
    assert late.mixed_constraints.H.tolist() == [[1, 0, 2, 3, 0]]
    assert late.A[:2, 2:].tolist() == [[0, 0.5], [0, 1]]


def test_rate_limits_add_up_and_may_be_lopsided():
    plant = double_integrator().with_rate_limits((-0.5, 0.1)).with_rate_limits(0.3)
    changes = np.array(
        [game.changes for game in games(design(plant), double_integrator(), samples=40)]
    )
    assert (changes.min(), changes.max()) == pytest.approx((-0.3, 0.1))


@pytest.mark.parametrize("level, heat", [(0, 0), (35, 50), (-3, 0), (59, 59 / 0.7)])
def test_the_inputs_before_the_start_keep_the_state_still_if_they_can(level, heat):
    heater = record_of(everyday("heater"))
    assert full_state(heater, np.array([float(level)])) == pytest.approx([level] + [heat] * 3)


def test_the_inputs_before_the_start_keep_slanted_and_mixed_limits():
    inputs, row = stc.Polyhedron([[1, 1], [-1, 0], [0, -1]], [1, 1, 1]), [1, 0, 1, 0]
    plant = discrete(0 * np.eye(2), np.eye(2), 3, inputs).with_rate_limits(1)
    assert full_state(record_of(plant), np.array([2.0, 1.5]))[2:] == pytest.approx([0.75, 0.25])
    plant = discrete(0 * np.eye(2), np.eye(2), 3, inputs, mixed_constraints=both_ways(row, 2.5))
    start = full_state(record_of(plant.with_delay(1)), np.array([2.0, 1.5]))
    assert start[2:] == pytest.approx([0.5, 0.5])


def test_containing_may_leave_out_the_added_states():
    domain = everyday("heater").contractive_set(containing=[[0], [50]], setpoint=40, min_interval=4)
    assert domain.gauge([[0, 0, 0, 0], [50, *[50 / 0.7] * 3]]).max() <= 1 + 1e-9


@pytest.mark.parametrize(
    "limits, message",
    [
        ((0.1, 1), r"change of u\[0\] >= 0.1 leaves out zero"),
        ((0, 1), "has zero on its edge"),
        ([1, 1], r"one value for each of \['u\[0\]'\]"),
    ],
)
def test_bad_rate_limits(limits, message):
    with pytest.raises(ValueError, match=message):
        double_integrator().with_rate_limits(limits)


def test_bad_mixed_rows():
    plant = double_integrator(mixed_constraints=stc.Polyhedron([[1, 0, 1]], [2]))
    with pytest.raises(stc.DesignError, match=r"outside the limit x\[0\] \+ u\[0\] <= 2"):
        plant.self_triggered(setpoint=[3, 0])
    with pytest.raises(ct.ControlDimension, match="each of the 3 signals"):
        double_integrator(mixed_constraints=stc.Polyhedron([[1, 0]], [2]))
    with pytest.raises(ValueError, match="other mixed constraints"):
        plant.self_triggered(domain=double_integrator().contractive_set())


def test_the_added_states_must_stay_past_inputs():
    plant = double_integrator().with_rate_limits(0.5)
    with pytest.raises(ValueError, match="renamed or edited"):
        stc.ConstrainedStateSpace(plant, states=["a", "b", "c"]).self_triggered()
    with pytest.raises(ValueError, match=r"disturbance acts on u\[0\]@1"):
        stc.ConstrainedStateSpace(plant, disturbance_bounds=0.01).self_triggered()
    with pytest.raises(ValueError, match="count must be from 0"):
        plant.with_retries(-1)
    with pytest.raises(ValueError, match="sample"):
        discrete(A, B, dt=0).with_rate_limits(1)
