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
