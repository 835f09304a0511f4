"""What the controllers of `self_triggered` do and say where their guarantee ends."""

import control as ct
import numpy as np
import pytest

import control_stc as stc

from ..plants import double_integrator, quietly


def overloaded():
    return stc.ConstrainedStateSpace(
        ct.ss(0.9 * np.eye(2), [[0.1], [0]], [[1, 1]], 0, 1),
        output_constraints=1,
        input_constraints=4,
        disturbance_matrix=[[0], [0.1]],
        disturbance_bounds=0.3,
    )


@pytest.mark.parametrize("method", ["online", "explicit"])
def test_the_fallback_breaks_a_limit_only_by_what_it_cannot_foresee(method):
    controller = quietly(overloaded().self_triggered, method, min_interval=3, ultimate_bound=1)
    with pytest.warns(UserWarning, match="guarantee"):
        response = controller.simulate(np.arange(300), disturbances=3.5)
    # It knows nothing of the load, which adds 0.35 to the output in each sample. With no input the
    # output would rest at 3.5.
    assert np.abs(response.outputs[-60:]).max() < 1.4
    assert np.abs(response.inputs).max() <= 4


@pytest.mark.filterwarnings("ignore::control_stc.GuaranteeWarning")
@pytest.mark.parametrize("load", [3, 3.5, 4])
def test_under_too_large_a_load_the_predictive_controller_settles_as_mpc_does(load):
    plant, options = overloaded(), {"cost": ({"y[0]": 1}, None), "min_interval": 3}
    predictive = quietly(plant.self_triggered, "predictive", ultimate_bound=1, **options)
    mpc = quietly(plant.mpc, trigger="self", offset_free=False, **options)
    for controller in (predictive, mpc):
        outputs = controller.simulate(np.arange(300), disturbances=load).outputs[-60:]
        assert np.abs(outputs).max() < 1 and np.ptp(outputs) < 1e-3


@pytest.mark.parametrize("method", ["online", "explicit", "predictive"])
def test_a_start_that_breaks_a_limit_is_told_which(method):
    controller = quietly(double_integrator().self_triggered, method)
    with pytest.raises(stc.OutsideDomainError, match=r"breaks the limit x\[1\] >= -5") as error:
        controller.simulate(np.arange(5), X0=[0, -6])
    assert "containing" not in str(error.value)
    with pytest.raises(stc.OutsideDomainError, match="containing"):
        controller.decide([5, 4])


@pytest.mark.parametrize("offset_free", [False, True])
def test_a_set_point_that_the_ultimate_bound_keeps_off_names_one_that_works(offset_free):
    lag = ct.ss(-1 / 40, 2 / 40, 1, 0)
    plant = stc.ConstrainedStateSpace(
        lag,
        state_constraints=10,
        input_constraints=5,
        disturbance_matrix=lag.B,
        disturbance_bounds=1,
    )
    plant = plant.sample(1).with_delay(23)
    options = {"cost": (1, 0.1), "min_interval": 32, "offset_free": offset_free}
    controller = quietly(plant.self_triggered, "predictive", **options)
    with pytest.warns(UserWarning, match="settle short.*even with no disturbance") as caught:
        assert controller.simulate(np.arange(1500), setpoint=5).outputs[-1] < 4.9
    bound = float(str(caught[0].message).split("ultimate_bound=")[1].split()[0].rstrip("."))
    mended = quietly(plant.self_triggered, "predictive", ultimate_bound=bound, **options)
    assert mended.simulate(np.arange(1500), setpoint=5).outputs[-1] == pytest.approx(5, abs=0.01)
