"""The C code of `mpc` runs as Python does, and keeps the limits in both precisions."""

from functools import cache

import numpy as np
import pytest

import control_stc as stc

from ..plants import case, discrete, double_integrator, masses, quietly, reactor
from .compiled import needs_compiler
from .triggered import (
    NOT_FINITE,
    OK,
    OUTSIDE,
    REALS,
    Firmware,
    attack,
    live,
    moving_setpoints,
    start_at,
    stated,
    usual_signals,
)

pytestmark = needs_compiler


def cart(**more):
    return double_integrator(
        disturbance_bounds=(-0.02, 0.04), disturbance_matrix=[[0.5], [1]], **more
    )


def on_set(plant, method, ultimate_bound, **options):
    region = plant.contractive_set(0.95, method=method, ultimate_bound=ultimate_bound)
    return plant.mpc(domain=region, tracked_outputs=[0], **options)


def room():
    """A heater that keeps a band with the least input, and knows the weather ahead."""
    limits = {
        "disturbance_bounds": (0, 25),
        "disturbance_matrix": [[0.05]],
        "measured_disturbances": [0],
    }
    plant = discrete(0.95, 0.2, (-5, 45), (0, 8), **limits)
    band = {"tracked_outputs": [], "soft_limits": {"x[0]": (20, 24)}, "preview": 12}
    return plant.mpc(cost=(0, 0.01), price=0.05, **band)


DESIGNS = {
    "reactor": lambda: reactor().mpc(),
    "self, lifted": lambda: on_set(cart(noise_bounds=0.01), "lifted", 0.6, trigger="self"),
    "observer, tube": lambda: on_set(cart().with_observer(0.002), "tube", 1),
    "delay, rates": lambda: cart().with_delay(2).with_rate_limits(0.8).mpc(tracked_outputs=[0]),
    "forecast": lambda: (
        cart(measured_disturbances=[0]).with_delay(3).mpc(preview=8, tracked_outputs=[0])
    ),
    "band": room,
    "two pedals": lambda: discrete(
        1, [[0.1, 0.1]], 5, ([0, -1], [0.5, 0]), disturbance_bounds=0.01
    ).mpc(),
}


@cache
def designed(name):
    return quietly(DESIGNS[name])


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    @cache
    def build(name, precision="double"):
        return Firmware(designed(name), tmp_path_factory.mktemp("c"), precision, ["-O0"])

    return build


def usual_life(controller, runner, gauge, seed):
    signals = usual_signals(controller, 100, seed)
    setpoints = moving_setpoints(controller, 100, seed) if seed % 2 else None
    start = start_at(controller, gauge, seed)
    return live(controller, runner.start(), start, 100, setpoints=setpoints, **signals)


@pytest.mark.parametrize("name", DESIGNS)
def test_in_double_precision_it_follows_python_inside_the_domain_and_outside(name, built):
    controller = designed(name)
    # Far from its band, the room's schedules all cost the same to within the solvers' tolerances.
    for seed, gauge in enumerate([0.3, 0.2] if name == "band" else [1.2, 0.7]):
        ours, expected = (
            usual_life(controller, each, gauge, seed) for each in (built(name), controller)
        )
        assert ours.transmissions == expected.transmissions
        assert ours.guaranteed == expected.guaranteed and ours.guaranteed[0] == (gauge < 1)
        assert ours.inputs == pytest.approx(expected.inputs, abs=1e-6)


@pytest.mark.parametrize("name", DESIGNS)
def test_in_single_precision_its_cost_and_transmissions_are_within_five_percent(name, built):
    controller = designed(name)

    def totals(runner):
        runs = [usual_life(controller, runner, 0.8, seed) for seed in (0, 2, 4)]
        return np.sum([(life.cost(controller), len(life.transmissions)) for life in runs], axis=0)

    assert totals(built(name, "single")) == pytest.approx(totals(controller), rel=0.05)


@pytest.mark.parametrize("precision", REALS)
@pytest.mark.parametrize("name", DESIGNS)
def test_an_opponent_passes_no_limit_by_more_than_the_header_states(name, precision, built):
    firmware = built(name, precision)
    assert firmware.excess <= 1e-4
    assert_withstands(firmware.controller, firmware, firmware.excess)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_same_opponent_passes_no_limit_in_python(name):
    assert_withstands(designed(name), designed(name), 1e-7)


def assert_withstands(controller, runner, most):
    attacks = [attack(controller, runner.start(), seed, 90) for seed in range(4)]
    guaranteed = [(game, excess) for game, excess in attacks if game.guaranteed[0]]
    assert len(guaranteed) >= 3
    for game, excess in guaranteed:
        assert all(game.guaranteed) and excess <= most
        assert np.diff(game.transmissions).min(initial=1000) >= controller.min_interval


@pytest.mark.parametrize("precision", REALS)
def test_a_state_that_is_outside_by_a_rounding_is_served(precision, built):
    firmware = built("reactor", precision)
    region, plant = firmware.controller.domain, firmware.controller.plant
    for corner in region.polyhedron.vertices * (1 + np.finfo(firmware.real).eps):
        running = firmware.start()
        u, interval = running.step(corner)
        for _ in range(interval):
            corner = plant.A @ corner + plant.B @ u
            assert np.abs(corner).max() <= 2 * (1 + firmware.excess)
        assert running.statuses == [OK] and region.gauge(corner) <= 1


@pytest.mark.parametrize("name", ["reactor", "self, lifted", "band"])
@pytest.mark.parametrize("cap", [0, 3000])
def test_a_capped_search_keeps_the_guarantee_and_its_bound_on_the_work(name, cap, tmp_path):
    firmware = Firmware(designed(name), tmp_path, "single", ["-O0", f"-DSTC_SEARCH_WORK={cap}"])
    assert firmware.most_work == cap + stated(firmware.header, "RESERVED_WORK")
    for seed in range(4):
        excess = attack(firmware.controller, running := firmware.start(), seed, 90)[1]
        assert set(running.statuses) == {OK} and excess <= firmware.excess
        running.step(start_at(firmware.controller, 3, seed), measured=[10])
        assert running.statuses[-1] == OUTSIDE and 0 < max(running.works) <= firmware.most_work


@pytest.mark.parametrize("precision", REALS)
def test_both_pedals_rest_at_exactly_zero(precision, built):
    firmware = built("two pedals", precision)
    life = live(firmware.controller, firmware.start(), [0.0], 5)
    assert life.inputs.tolist() == [[0, 0]] * 5


@pytest.mark.parametrize("precision", REALS)
def test_a_far_set_point_on_an_unstable_plant_breaks_no_limit(precision, tmp_path):
    """Long holds amplify any error of the nearest equilibrium."""
    plant = stc.ConstrainedStateSpace(
        [[7.4, 1], [0, 0.5]], [[0], [1]], [[1, 0]], 0, 1, state_constraints=5, input_constraints=3
    )
    firmware = Firmware(quietly(plant.mpc, price=100), tmp_path, precision, ["-O0"])
    for wanted in (1e2, 1e5, 1e7, -1e9):
        running, setpoints = firmware.start(), np.full((60, 1), wanted)
        life = live(firmware.controller, running, [0, 0], 60, setpoints=setpoints)
        assert set(running.statuses) == {OK} and running.replaced
        assert life.excess(firmware.controller) <= firmware.excess


@pytest.mark.parametrize("precision", REALS)
def test_a_wild_forecast_does_not_move_a_limit(precision, tmp_path):
    """The forecast drives the output x + u onto its limit, and the cost's centre far beyond."""
    plant = stc.ConstrainedStateSpace(
        *(0.9, [[0.1, 0.1]], 1, [[1, 0]], 1),
        disturbance_indices=[1],
        measured_disturbances=[0],
        disturbance_bounds=0.1,
        state_constraints=5,
        input_constraints=3,
        output_constraints=1,
    )
    controller = quietly(plant.mpc, preview=10, trigger="self", robust_to=[])
    firmware = Firmware(controller, tmp_path, precision, ["-O0"])
    for size in np.logspace(1, 23, 12):
        running, state, forecast = firmware.start(), 0.0, [[0.1] + 10 * [-size]]
        for _ in range(30):
            if running.due([state], measured=forecast):
                held = running.step([state], measured=forecast)[0][0]
            assert abs(state + held) <= 1 + firmware.excess, size
            state = 0.9 * state + 0.1 * (held + 0.1)
        assert set(running.statuses) == {OK}


def test_without_a_finite_set_point_it_follows_the_last(built):
    controller, firmware = designed("delay, rates"), built("delay, rates", "single")
    wanted = np.where(np.arange(80) < 3, 2, np.nan)[:, None]
    life = live(controller, running := firmware.start(), np.zeros(4), 80, setpoints=wanted)
    assert life.states[-1, 0] == pytest.approx(2, abs=0.05) and not running.replaced
    assert running.statuses[0] == OK and running.statuses[-1] == NOT_FINITE
    running.step(life.states[-1], 7)
    assert running.replaced and running.guaranteed


def test_a_measurement_that_is_not_finite_is_due_at_the_end_of_the_interval(built):
    running = built("reactor", "single").start()
    assert running.due(np.zeros(4))
    interval = running.step(np.zeros(4))[1]
    lost = np.full(4, np.nan)
    assert [running.due(lost) for _ in range(interval)] == [False] * (interval - 1) + [True]
    u, interval = running.step(lost)
    assert (u.tolist(), interval, running.statuses[-1]) == ([0, 0], 1, NOT_FINITE)


def test_a_measured_disturbance_beyond_its_bounds_voids_the_guarantee(built):
    running = built("band").start()
    for outdoors in (25, 26):
        running.step([22], measured=[outdoors])
    assert running.statuses == [OK, OUTSIDE]


def test_a_float_offers_no_hold_that_amplifies_its_rounding_too_far(tmp_path):
    controller = quietly(case("mpt2_strongly_unstable").mpc, trigger="self")
    firmware, rest = Firmware(controller, tmp_path, "single", ["-O0"]), np.zeros(2)
    assert 1 < (longest := firmware.start().step(rest)[1]) < controller.decide(rest).interval
    assert f"at most {longest} samples" in firmware.header.read_text()
    assert attack(controller, firmware.start(), 0)[1] <= firmware.excess


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        (
            lambda: discrete(0.9, 0.1, (1e5 - 1, 1e5 + 1), (0, 2e5)).mpc(),
            r"x\[0\] lies .* from zero",
        ),
        (lambda: masses(1).mpc(contraction=1 - 1e-6), r"contraction 0.999999 .* contraction=0.9"),
        (lambda: discrete(0.9, 1e20, 1e20, 1).mpc(), "too far from 1"),
    ],
)
def test_what_a_float_cannot_serve_is_refused_with_the_cause(design, cause, tmp_path):
    controller = quietly(design)
    with pytest.raises(ValueError, match=f"single precision cannot serve.*{cause}") as caught:
        controller.to_c(tmp_path, precision="single")
    assert not list(tmp_path.iterdir())
    controller.to_c(tmp_path, precision="double")
    if "contraction=" in str(caught.value):
        advised = float(str(caught.value).rpartition("=")[2].rstrip("."))
        masses(1).mpc(contraction=advised).to_c(tmp_path, precision="single")


def test_the_precision_must_be_one_of_the_two(tmp_path):
    with pytest.raises(ValueError, match="precision.*single"):
        designed("reactor").to_c(tmp_path, precision="half")


def test_a_saved_controller_gives_the_same_files(tmp_path):
    stc.save(designed("forecast"), tmp_path / "saved.json")
    first = designed("forecast").to_c(tmp_path / "a", precision="single")[0]
    second = stc.load(tmp_path / "saved.json").to_c(tmp_path / "b", precision="single")[0]
    assert first.read_text().partition("#ifndef")[2] == second.read_text().partition("#ifndef")[2]
