"""Each value that a refusal suggests works, exactly as it is printed."""

import re
from functools import partial

import numpy as np
import pytest

import control_stc as stc

from ..plants import case, discrete, double_integrator, everyday, quietly, random_plant

NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)"


def advice(pattern, design, **options):
    with pytest.raises(stc.DesignError) as caught:
        quietly(design, **options)
    found = re.findall(pattern, str(caught.value))
    assert found, caught.value
    return list(map(float, found))


def two_tanks():
    limit = {"output_constraints": (None, [None, 35])}
    matrices = np.diag([-0.1, -0.25]), [[0.2], [2.5]], np.eye(2), 0
    return stc.ConstrainedStateSpace(*matrices, **limit).sample(1)


@pytest.mark.parametrize("wanted", [(5, 0), (50, 0), (-3, 7), (1e-3, 0)])
def test_the_nearest_equilibrium(wanted):
    plant = two_tanks()
    values = advice(rf"\] = {NUMBER}", plant.contractive_set, setpoint=wanted)
    region = quietly(plant.contractive_set, setpoint=values)
    assert region.setpoint.outputs == pytest.approx(values, rel=1e-5)


@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 7])
def test_the_nearest_equilibrium_of_a_random_plant(seed):
    plant = random_plant(seed)
    one = discrete(plant.A, plant.B[:, :1], plant.state_constraints, 1)
    values = advice(rf"\] = {NUMBER}", one.contractive_set, setpoint=3)
    assert one.contractive_set(0.999, method="lifted", setpoint=values).verify() < 1


def test_the_least_ultimate_bound():
    plant = everyday("cruise_control")
    (bound,) = advice(rf"ultimate_bound={NUMBER}", plant.self_triggered, ultimate_bound=0.1)
    assert bound == 0.7
    assert plant.self_triggered(ultimate_bound=bound, min_interval=1).ultimate_bound == 0.7


@pytest.mark.parametrize("kind", ["exact", "lifted", "vertices"])
@pytest.mark.parametrize("size", [0.07, 0.3, 4])
def test_a_bound_or_a_share_of_the_disturbance(kind, size):
    options = {"method": kind, "containing": [3, 0], "ultimate_bound": 0.03}
    design = double_integrator(disturbance_bounds=size).contractive_set
    (share,) = advice(rf"{NUMBER} times", design, **options)
    (bound,) = advice(rf"ultimate_bound={NUMBER}", design, **options)
    smaller = double_integrator(disturbance_bounds=share * size).contractive_set
    with pytest.raises(stc.DesignError) as caught:
        design(**options)
    if "too small" in str(caught.value):
        assert [3, 0] in design(**options | {"ultimate_bound": bound})
        assert [3, 0] in smaller(**options)
    else:
        assert [3, 0] in smaller(**options | {"ultimate_bound": bound})


def test_a_contraction_above_an_uncontrollable_mode():
    design = case("helicopter_rank_deficient").contractive_set
    (factor,) = advice(rf"such as {NUMBER}", design, contraction=0.95)
    assert quietly(design, factor, method="lifted").contraction == factor


@pytest.mark.parametrize("pole", [1.7321, 0.5, 1.05])
def test_the_contraction_of_a_polyhedron(pole):
    design, box = (
        discrete(pole, 0.9 * pole / 2, 5, 1).self_triggered,
        stc.Polyhedron.from_bounds([-1], [1]),
    )
    (factor,) = advice(rf"contraction={NUMBER}", design, domain=box, contraction=0.1)
    assert design(domain=box, contraction=factor).contraction == factor


def test_a_slower_contraction():
    """An input moves the first state by under 1% of 40, and the second forbids a long hold."""
    plant = discrete(np.diag([1, 2]), np.diag([0.05, 2]), [100, 1], 1, disturbance_bounds=[0, 0.02])
    design = partial(plant.self_triggered, "predictive", containing=[40, 0], ultimate_bound=1)
    (factor,) = advice(rf"use contraction={NUMBER}", design)
    assert factor == 0.999 and [40, 0] in design(contraction=factor).domain


def test_another_kind_of_set():
    plant = discrete(np.eye(2), np.diag([0.05, 1]), [100, 1], 1, disturbance_bounds=[0, 0.1])
    design = partial(plant.contractive_set, containing=[4, 0], ultimate_bound=1, min_interval=1)
    with pytest.raises(stc.DesignError, match='try method="auto"'):
        design(method="lifted")
    assert [4, 0] in design(method="auto")


def test_a_slower_observer():
    """A fast observer passes the noise on to its estimate, further than the input can take back."""
    plant, options = discrete(1, 0.05, 5, 1, disturbance_bounds=0.02), {"max_interval": 1}
    fast = plant.with_observer(0.1, gain=0.2)
    (factor,) = advice(rf"noise bounds {NUMBER} times as large", fast.self_triggered, **options)
    slow = plant.with_observer(0.1, gain=plant.with_observer(0.1 * factor).observer.gain)
    assert quietly(slow.self_triggered, **options).domain.verify() < 1


def test_bounds_that_the_design_chose_cause_no_refusal():
    """Within the hold, the disturbance alone crosses the first box that is tried."""
    plant = discrete(1, 1, None, 1, disturbance_bounds=0.5)
    with pytest.warns(UserWarning, match="unbounded"):
        assert plant.contractive_set(min_interval=1000).verify() <= 0.99 + 1e-9


def tower(pump=(0, 1), demand=(400, 1950), level=(100, 150)):
    """A level whose pump gives 1,800 at an input of 1."""
    limits = {"state_constraints": level, "input_constraints": pump, "disturbance_bounds": demand}
    names = {"inputs": "pump", "disturbance_matrix": [[-0.004005]]}
    return stc.ConstrainedStateSpace(0, 7.209, 1, 0, **limits, **names).sample(0.25)


@pytest.mark.parametrize("method", ["mpc", "self_triggered"])
def test_the_input_that_cannot_balance_the_load_is_named(method):
    def design(**changes):
        return getattr(tower(**changes), method)(setpoint=[125], ultimate_bound=1, min_interval=1)

    pattern = rf"takes pump = {NUMBER}, within its limit pump <= 1\. Wider limits on the state"
    for level in (100, 150), (50, 200):
        assert advice(pattern, design, level=level) == pytest.approx([1950 / 1800], rel=1e-5)
    quietly(design, pump=(0, 1.1))
    (share,) = advice(rf"About {NUMBER} times the declared", design)
    (middle,) = advice(rf"bounds about \[{NUMBER}\]", design)
    quietly(design, demand=tuple(middle + share * (np.array([400, 1950]) - middle)))


def test_an_input_is_too_weak_on_either_side_behind_a_delay_or_for_an_unstable_mode():
    low = tower(pump=(0.3, 2)).with_delay(2)
    pattern = rf"takes pump = {NUMBER}, within its limit pump >= 0\.3"
    assert advice(pattern, low.mpc) == pytest.approx([400 / 1800], rel=1e-5)
    unstable = discrete(1.1, 1, 100, 1, disturbance_bounds=(-0.5, 1.5))
    assert advice(rf"takes u\[0\] = {NUMBER},", unstable.contractive_set) == [-1.5]


def test_a_stable_plant_is_told_to_widen_its_limits_which_helps():
    with pytest.raises(stc.DesignError, match="widen the limits"):
        discrete(0.5, 1, 2, 1, disturbance_bounds=3).contractive_set()
    quietly(discrete(0.5, 1, 20, 1, disturbance_bounds=3).contractive_set)


@pytest.mark.parametrize("method", ["mpc", "self_triggered"])
def test_a_distant_set_point_is_not_blamed_on_the_hold(method):
    def design(offset):
        limits = {"state_constraints": (offset - 2, offset + 2), "input_constraints": (-1, 1)}
        plant = stc.ConstrainedStateSpace(1, 1, 1, 0, 1, disturbance_bounds=(-0.1, 0.1), **limits)
        return quietly(getattr(plant.with_retries(2), method), setpoint=[offset])

    with pytest.raises(stc.DesignError, match=r"far from zero.* x\[0\] .*Measure") as caught:
        design(1e6)
    assert "short" not in str(caught.value)
    design(0)


def test_a_hold_that_the_retries_need_is_not_to_be_shortened():
    plant = stc.ConstrainedStateSpace(5, 1, 1, 0, state_constraints=1, input_constraints=10)
    with pytest.raises(stc.DesignError, match="sample faster or declare fewer retries"):
        plant.sample(1).with_retries(2).contractive_set()
    quietly(plant.sample(0.1).with_retries(2).contractive_set)
    quietly(plant.sample(1).contractive_set)


@pytest.mark.parametrize(("retries", "setpoint"), [(0, 4.9), (1, 4.7)])
def test_a_set_point_near_a_limit_is_not_told_to_shorten_the_least_hold(retries, setpoint):
    plant = discrete(1, 1, 5, 1, disturbance_bounds=0.2).with_retries(retries)
    controller = plant.self_triggered(
        method="predictive", ultimate_bound=1, min_interval=1 + retries
    )
    with pytest.warns(UserWarning, match="Use wider limits"):
        controller.start().step([0.0] * plant.nstates, setpoint=setpoint)


@pytest.mark.parametrize("excess", [0.3, 4e-3, 4e-5, 4e-8])
def test_a_printed_gauge_shows_its_excess(excess):
    plant, state = discrete(1, 1, 1, 1), [1 + excess]
    with pytest.raises(stc.OutsideDomainError) as outside:
        plant.self_triggered().decide(state)
    with pytest.raises(stc.DesignError) as left_out:
        plant.self_triggered(containing=[state], domain=plant.contractive_set())
    with pytest.warns(UserWarning, match="gauge") as warned:
        plant.mpc().start().step(state)
    with pytest.warns(UserWarning, match="gauge"):
        lapse = plant.mpc().simulate(np.arange(3), 0, state).message
    for text in outside.value, left_out.value, warned[0].message, lapse:
        gauge = float(re.search(f"gauge {NUMBER}", str(text))[1])
        assert gauge - 1 == pytest.approx(excess, rel=0.05)
