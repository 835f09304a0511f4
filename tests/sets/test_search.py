"""Plants that the usual kinds of set refuse, or take too long over, and the budgets of work.

The jet is three states of the model in pronenewbits/Arduino_Constrained_MPC_Library, and the
platoon follows Ploeg et al. (2011). The other numbers were chosen for this project.
"""

import re
import warnings

import numpy as np
import pytest
import slycot
from slycot.exceptions import SlycotResultWarning

import control_stc as stc
from control_stc.facade import core_of
from control_stc.lp.work import YARDSTICK, budget, spend, uncounted
from control_stc.model.step import Step
from control_stc.sets.lifted import LiftedSet

from .. import jobs
from ..disturbed import disturbed_plant, least_share
from ..plants import discrete, everyday, quietly, reactor, sampled, states_at


def jet():
    A = [[-0.0558, -0.9968, 0.0802], [0.598, -0.115, -0.0318], [-3.05, 0.388, -0.465]]
    B, C = [[0.0073, 0], [-0.475, 0.0077], [0.153, 0.143]], np.eye(3)[1:]
    limits = {"output_constraints": 3.5, "input_constraints": 150}
    return stc.ConstrainedStateSpace(A, B, C, 0, 1, **limits).with_rate_limits(5)


def loaded_aircraft():
    plant = everyday("aircraft")
    return stc.ConstrainedStateSpace(
        plant, disturbance_bounds=[1.25, 5], disturbance_matrix=plant.B
    )


def cart(limit, **more):
    return sampled([[0, 1], [0, 0]], [[0], [1]], [limit, 1], 1, 0.1, **more)


def test_a_budget_ends_its_block_and_is_paid_from_the_one_around_it():
    done = []
    with budget(3):
        for part in "abc":
            with budget(2):
                for _ in range(5):
                    spend(YARDSTICK)
                    done.append(part)
                    with uncounted():
                        spend(100 * YARDSTICK)
    spend(100 * YARDSTICK)
    assert done == ["a", "a"]


def test_the_tube_is_taken_only_where_the_lifted_set_is_refused():
    options = {"min_interval": 1, "ultimate_bound": 1}
    with pytest.raises(stc.DesignError, match="too large"):
        loaded_aircraft().contractive_set(method="lifted", **options)
    assert "tube" in repr(loaded_aircraft().self_triggered(**options).domain)
    assert "lifted" in repr(disturbed_plant(1).self_triggered(**options).domain)
    with pytest.raises(stc.DesignError, match="too large"):
        loaded_aircraft().self_triggered("explicit", max_interval=1, **options)


@pytest.mark.parametrize("seed", [1, 16])
def test_mpc_takes_the_kind_that_reaches_further(seed):
    plant = disturbed_plant(seed)
    options = {"contraction": 0.99, "min_interval": 1, "ultimate_bound": 1}
    domain = plant.mpc(**options).domain
    for kind in ("lifted", "tube"):
        other = plant.contractive_set(method=kind, **options)
        assert np.mean(1 / domain.gauge(states_at(other, np.ones(40)))) > 0.98


def test_a_plant_with_retries_gets_the_exact_set_where_no_tube_exists():
    plant = jobs.platoon(3)
    with pytest.raises(stc.DesignError, match="too large"):
        plant.contractive_set(method="tube", min_interval=4, ultimate_bound=1)
    domain = plant.contractive_set(min_interval=4, ultimate_bound=1)
    assert domain.is_maximal and domain.verify() <= 0.99 + 1e-9


def test_a_plant_that_an_lqr_can_hold_is_not_refused():
    plant = disturbed_plant(25)
    assert least_share(plant) < 1
    assert plant.contractive_set(min_interval=2, ultimate_bound=1).verify() <= 0.99 + 1e-9


@pytest.mark.parametrize("design", [lambda p: p.self_triggered("predictive"), lambda p: p.mpc()])
def test_the_jet_settles_at_a_set_point_that_only_a_long_ramp_reaches(design):
    response = quietly(design, jet()).simulate(np.arange(200), setpoint=[3, -3])
    assert response.success and response.outputs[:, -1] == pytest.approx([3, -3], abs=1e-3)


def test_coverage_sees_the_equilibria_that_a_short_horizon_lacks():
    domain = jet().contractive_set()
    region = core_of(domain)
    short = stc.ContractiveSet(LiftedSet(region.rollout.lengthened(10), region.contraction))
    assert short.coverage() < 0.9 < 0.99 < domain.coverage()
    assert domain.contains(states_at(short, np.ones(50))).all()


@pytest.mark.parametrize("limit", [1e3, 1e6])
def test_mpc_gains_reach_from_the_contraction_and_not_from_the_hold(limit):
    controller = cart(limit).mpc(cost=(1, 0.1))
    assert [900, 0] in controller.domain
    assert controller.min_interval <= 4 and controller.contraction > 0.99
    horizon = re.search(r"(\d+) steps", repr(controller.domain))
    assert not horizon or int(horizon[1]) <= 32


def test_mpc_keeps_the_usual_contraction_where_it_costs_no_reach():
    controller = reactor().mpc()
    assert (controller.contraction, controller.min_interval) == (0.99, 1)


def test_mpc_takes_a_costly_hold_only_for_a_required_state():
    design, options = cart(1e3).mpc, {"cost": (1, 0.1), "contraction": 0.99}
    holding = design(containing=[100, 0], **options)
    assert [100, 0] in holding.domain and holding.contraction == 0.99
    assert design(**options).min_interval < holding.min_interval == 16


@pytest.mark.parametrize("length", [5, 64])
def test_the_rows_that_a_design_keeps_imply_those_of_every_sample(length):
    step = Step(core_of(reactor(0.01).contractive_set()).model, length)
    kept = np.vstack([step.bounding_rows, step.design_rows])
    corners = stc.Polyhedron(kept, np.ones(len(kept))).vertices
    assert (corners @ step.rows.T).max() <= 1 + 1e-8 and step.is_implied()
    vars(step)["design_rows"] = 0.99 * step.design_rows
    assert not step.is_implied()


def test_a_long_delay_is_told_of_remedies_that_work():
    plant = discrete(0.9, 0.1, 1, 1)
    with pytest.raises(ValueError, match=r"Use mpc\(\).* at most 59 samples") as caught:
        plant.with_delay(60).self_triggered()
    assert "balanced_reduction" not in str(caught.value)
    assert plant.with_delay(60).mpc().simulate(np.arange(100), initial_state=[0.5]).success


def test_slycots_doubt_of_a_riccati_solution_ends_no_design(monkeypatch):
    def doubtful(*_, **__):
        warnings.warn(SlycotResultWarning("may be inaccurate", 1, 0), stacklevel=1)

    monkeypatch.setattr(slycot, "sg02ad", doubtful)
    assert discrete(1.1, 1, 5, 1).contractive_set(method="lifted").verify() <= 0.99
