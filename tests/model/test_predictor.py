"""The predictor, checked against the plant with its added states."""

import json

import control as ct
import numpy as np
import pytest

import control_stc as stc
from control_stc.fileformat.fields import Fields
from control_stc.model.channel import full_state
from control_stc.model.observer import slowed
from control_stc.model.predictor import predictor_like, predictor_of
from control_stc.storage.plant import plant_fields, read_plant
from control_stc.system import record_of

from ..plants import discrete

TRIANGLE = stc.Polyhedron([[1, 1], [-1, 0], [0, -1]], [4, 3, 3])


def loaded(**more):
    """Two inputs, an operating point, a known load, a D and a mixed limit."""
    A, B = np.array([[0.9, 0.2], [-0.1, 0.8]]), np.array([[0.1, 0], [0.3, -0.2]])
    settings = {
        "state_constraints": 20,
        "input_constraints": TRIANGLE,
        "output_constraints": 30,
        "mixed_constraints": stc.Polyhedron([[1, 0, 1, 0]], [18]),
        "disturbance_bounds": ([0.1, -0.05], [0.2, 0.1]),
        "operating_point": ct.OperatingPoint([1, 2], [0.5, -0.5]),
    }
    return stc.ConstrainedStateSpace(A, B, [[1, 1]], [[0.5, 0]], 1, **settings | more)


PLANTS = {
    "delay": lambda: loaded().with_delay(4),
    "noise and retries": lambda: loaded(noise_bounds=0.1).with_delay(1).with_retries(2),
    "rates": lambda: loaded(noise_bounds=0.1).with_rate_limits(1).with_delay(3),
    "observer": lambda: loaded().with_delay(3).with_observer(0.1),
    "measured": lambda: loaded(measured_disturbances=[0]).with_observer(0.1).with_delay(2),
    "undisturbed": lambda: loaded(disturbance_bounds=None).with_delay(2).with_rate_limits(1),
}


def step(plant, state, sent, disturbance):
    return plant.A @ state + plant.B @ sent + plant.affine_term(disturbance)


@pytest.mark.parametrize("name", PLANTS)
def test_the_prediction_obeys_the_plant_without_delay_at_every_sample(name):
    record, rng = record_of(PLANTS[name]()), np.random.default_rng(0)
    whole, predictor = record.design_plant, predictor_of(record)
    free, state = predictor.plant, rng.normal(size=record.nstates)
    assert free.design_plant is free
    assert free.declared is record
    assert (free.retries, free.delay) == (record.retries, int(bool(record.rate_limits)))
    for _ in range(12):
        sent, w, w_free = rng.normal(size=2), whole.known_disturbance, free.known_disturbance
        if whole.disturbance_bounds:
            w = w_free = rng.normal(size=len(w))
        following = step(whole, state, sent, w)
        expected = step(free, predictor.predict(state), sent, w_free)
        assert predictor.predict(following) == pytest.approx(expected)
        later = state
        for _ in range(predictor.delay):
            later = step(whole, later, rng.normal(size=2), w)
        powers = (np.linalg.matrix_power(record.A[:2, :2], i) for i in range(predictor.delay))
        effect = sum(powers) @ whole.disturbance_map[:2] @ (w - whole.known_disturbance)
        assert predictor.predict(state[None])[0, :2] + effect == pytest.approx(later[:2])
        state = following


def test_the_limits_are_tightened_by_the_disturbance_over_the_delay():
    plant = discrete(0.5, 1, 1, 1, disturbance_bounds=(-0.1, 0.2), noise_bounds=0.01)
    free = predictor_of(record_of(plant.with_delay(3))).plant
    assert free.state_limits.h == pytest.approx([1 - 0.2 * 1.75, 1 - 0.1 * 1.75])
    assert free.disturbance_map == free.noise_map == 0.125
    assert free.state_limit_name(0) == "x[0] <= 1 (less the disturbance over the delay of 0.35)"
    free = predictor_of(record_of(PLANTS["rates"]())).plant
    assert free.mixed_limit_name(2).startswith("x[0] + u[0] <= 18 (less the disturbance")
    assert free.mixed_limit_name(3) == "change of u[0] <= 1"


@pytest.mark.parametrize(
    ("state", "keeps"),
    [
        ([0.9, 1, -1, 0], False),  # It predicts -0.14, but passes 1.45 on the way.
        ([0.9, 0.44, -0.5, 0], True),
        ([0.9, 0.46, -0.5, 0], False),  # The disturbance can add 0.1 to 0.91.
        ([0, 0, 0, 1.1], False),
        ([1, 0, 0, 1], True),
    ],
)
def test_the_inputs_under_way_must_keep_the_limits_too(state, keeps):
    plant = discrete(0.5, 1, 1, 1, disturbance_bounds=0.1).with_delay(3)
    centre = np.zeros(1), np.zeros(1)
    assert predictor_of(record_of(plant)).keeps_limits(np.array(state, float), centre) is keeps


def test_only_samples_on_which_nothing_depends_are_predicted():
    plant = discrete(0.5, 1, 1, 1)
    late = plant.with_delay(3)

    def delay(**more):
        predictor = predictor_of(record_of(stc.ConstrainedStateSpace(late, **more)))
        return predictor.delay

    assert predictor_of(record_of(plant)).delay == 0
    assert predictor_of(record_of(plant.with_rate_limits(1))).delay == 0
    assert delay() == delay(state_constraints={"x[0]": 1}) == 3
    assert delay(mixed_constraints=stc.Polyhedron([[1, 0, 0, 0, 1]], [1])) == 0
    assert delay(state_constraints={"u[0]@1": 0.5}) == 1
    assert delay(noise_bounds=0.1) == delay(disturbance_bounds=0.1) == 0


def test_a_delay_that_nothing_can_bridge_is_refused():
    with pytest.raises(stc.DesignError, match=r"delay of 30 samples.*limit x\[0\] .= -?1 "):
        predictor_of(record_of(discrete(1, 1, 1, 1, disturbance_bounds=0.1).with_delay(30)))
    with pytest.raises(stc.DesignError, match="At most 18 samples"):
        predictor_of(record_of(discrete(2, 1, 1, 1).with_delay(19)))
    assert predictor_of(record_of(discrete(2, 1, 1, 1).with_delay(18))).delay == 18


def test_the_variants_that_refusals_try_are_predicted_too():
    free = predictor_of(record_of(PLANTS["observer"]())).plant
    changed = free.less_disturbed(0.5), slowed(free.declared, 10)
    milder, slower = (predictor_like(each, free).plant for each in changed)
    for variant in (milder, slower):
        assert (variant.nstates, variant.predicted_samples) == (2, 3)
        assert variant.disturbance_bounds.h @ variant.disturbance_map[0, [0, 1, 0, 1]] != 0
    assert (milder.state_limits.h > free.state_limits.h).all()


def test_a_long_delay_is_stored_as_a_count():
    plant = loaded(measured_disturbances=[1]).with_rate_limits(1).with_delay(298)
    record = record_of(plant.with_retries(2).with_observer(0.1))
    text = json.dumps(plant_fields(record))
    assert len(text) < 2000
    again = record_of(read_plant(Fields(json.loads(text, parse_int=float))))
    assert again.difference(record) is None
    assert again.state_labels == record.state_labels
    assert np.array_equal(predictor_of(again).bounds, predictor_of(record).bounds)
    short = record_of(loaded(measured_disturbances=[1]).with_delay(1).with_observer(0.1))
    assert record.observer.gain == pytest.approx(short.observer.gain)
    start = full_state(record, np.array([1.0, 2.0]))
    assert start[2:] == pytest.approx(np.tile(full_state(short, start[:2])[2:], 300))


@pytest.mark.parametrize("trigger", ["self", "event"])
@pytest.mark.parametrize("dead_time", [3, 4.6, 80])
def test_mpc_keeps_a_limit_that_the_set_point_and_the_disturbance_press_on(dead_time, trigger):
    limits = {"state_constraints": 1, "input_constraints": 2, "noise_bounds": 0.02}
    lag = stc.ConstrainedStateSpace(-0.1, 0.1, 1, 0, disturbance_bounds=(-0.01, 0.02), **limits)
    controller = lag.sample(1, delay=dead_time).mpc(trigger=trigger, price=0)
    # The disturbance pulls down, to be learnt, and then pushes up while the sensor reads low.
    times = np.arange(500)
    pushing = times % 250 > 120
    with pytest.warns(UserWarning, match="out of reach"):
        pushes = np.where(pushing, 0.02, -0.01)
        response = controller.simulate(times, setpoint=1, disturbances=pushes, noise=-0.02)
    assert response.success
    assert 0.95 < response.states[0].max() <= 1
