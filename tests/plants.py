"""The plants that the tests and benchmarks share.

plants.json holds numbers from other toolboxes' tests and examples, each with its source. Values
listed under "chosen_here" are not the source's. "known" is its largest control invariant set.

everyday.json holds six loops of the kind that users bring, with the limits chosen for this project.
"""

import json
import warnings
from functools import cache
from pathlib import Path

import control as ct
import numpy as np
import pytest
from scipy.linalg import logm

import control_stc as stc

CASES, EVERYDAY = (
    {case["name"]: case for case in json.loads(Path(__file__).with_name(name).read_text())}
    for name in ("plants.json", "everyday.json")
)

LITTLE_USE = "the domain is small|the default ultimate bound|every shell has|.*gauge must fall"

#: Marks a test whose runs start without the inputs under way, which gives a warning.
guessing = pytest.mark.filterwarnings("ignore:.*had to be guessed")

# The batch reactor of Hashimoto, Adachi and Dimarogonas.
REACTOR_A = [
    [1.380, -0.208, 6.715, -5.676],
    [-0.581, -4.290, 0, 0.675],
    [1.067, 4.273, -6.654, 5.893],
    [0.048, 4.273, 1.343, -2.104],
]
REACTOR_B = [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]]
X0 = np.array([1, 2, 2, 0.5])


def discrete(A, B, states=None, inputs=None, dt=1.0, **more):
    A, B = np.atleast_2d(A), np.atleast_2d(B)
    return stc.ConstrainedStateSpace(
        A, B, np.eye(len(A)), 0, dt, state_constraints=states, input_constraints=inputs, **more
    )


def sampled(A, B, states, inputs, dt, **more):
    """Sample first, so that a disturbance in `more` adds to each sample."""
    return stc.ConstrainedStateSpace(discrete(A, B, states, inputs, dt=0).sample(dt), **more)


def reactor(dt=0.1, **more):
    return sampled(REACTOR_A, REACTOR_B, 2, 5, dt, **more)


@cache
def reactor_set():
    return reactor().contractive_set(0.99)


def stable_reactor():
    """The reactor with 0.8 times its A, so that rounding ends none of its holds."""
    plant = reactor()
    return discrete(0.8 * plant.A, plant.B, 2, 5, dt=plant.dt)


def double_integrator(**more):
    return discrete([[1, 1], [0, 1]], [[0.5], [1]], 5, 1, **more)


def integrators(count, **more):
    return sampled(np.eye(count, k=1), np.eye(count)[:, -1:], 5, 1, 0.2, **more)


def masses(count, **more):
    """Unit masses in a row between two walls, on unit springs. Every second one is pushed."""
    springs = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    A = np.block([[0 * springs, np.eye(count)], [springs, 0 * springs]])
    return sampled(A, np.eye(2 * count)[:, count::2], 4, 0.5, 0.5, **more)


def case(name, disturbed=False, **more):
    data = CASES[name]
    states = [stc.Polyhedron.from_bounds(data["x_lb"], data["x_ub"])]
    if "Hx" in data:
        states.append(stc.Polyhedron(data["Hx"], data["hx"]))
    if disturbed:
        more.update(disturbance_bounds=(data["w_lb"], data["w_ub"]), disturbance_matrix=data["E"])
    build = sampled if data["time"] == "continuous" else discrete
    plant = build(data["A"], data["B"], states, (data["u_lb"], data["u_ub"]), data["dt"])
    return stc.ConstrainedStateSpace(plant, **more)


def cart_pole(dt):
    """The case at another sampling time, through the continuous plant whose hold it is."""
    data = CASES["pympc_cart_pole"]
    rates = logm(np.vstack([np.hstack([data["A"], data["B"]]), np.eye(5)[4]])).real / data["dt"]
    return sampled(rates[:4, :4], rates[:4, 4:], data["x_ub"], data["u_ub"], dt)


def everyday(name, nominal=False, **more):
    """The sampled plant, with its disturbance, noise and delay unless it is to be nominal."""
    data = EVERYDAY[name]
    limits = {
        "state_constraints": (data["x_lb"], data["x_ub"]),
        "input_constraints": (data["u_lb"], data["u_ub"]),
    }
    if not nominal:
        limits["noise_bounds"] = data.get("noise")
        if "E" in data:
            bounds = data["w_lb"], data["w_ub"]
            limits.update(disturbance_bounds=bounds, disturbance_matrix=data["E"])
    plant = stc.ConstrainedStateSpace(data["A"], data["B"], data["C"], 0, **limits | more)
    plant = plant.sample(data["dt"])
    return plant if nominal or "delay" not in data else plant.with_delay(data["delay"])


def random_plant(seed, most_states=3, **more):
    """A small plant with poles up to 1.5 and lopsided limits."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, most_states + 1), rng.integers(1, 3)
    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.6, 1.5) / np.abs(np.linalg.eigvals(A)).max()
    states = -rng.uniform(1, 4, n), rng.uniform(1, 4, n)
    inputs = -rng.uniform(0.5, 2, m), rng.uniform(0.5, 2, m)
    return discrete(A, rng.normal(size=(n, m)), states, inputs, **more)


def in_units(plant, states, inputs):
    """The same plant with x multiplied by `states`, and u by `inputs`."""
    X, U = plant.state_constraints, plant.input_constraints
    A, B = plant.A * states[:, None] / states, plant.B * states[:, None] / inputs
    X, U = stc.Polyhedron(X.H / states, X.h), stc.Polyhedron(U.H / inputs, U.h)
    return discrete(A, B, X, U, plant.dt)


def states_at(region, gauges, seed=0):
    """States in seeded directions, with these gauges."""
    centre = region.setpoint.states
    axes = np.eye(len(centre))
    reach = 1 / region.gauge(centre + axes) + 1 / region.gauge(centre - axes)
    rays = np.random.default_rng(seed).normal(size=(len(gauges), len(centre))) * reach
    return centre + rays * (np.asarray(gauges) / region.gauge(centre + rays))[:, None]


def quietly(design, *args, **kwargs):
    """Design without the warnings about made-up bounds, and about a design of little use."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the constraints leave|" + LITTLE_USE)
        return design(*args, **kwargs)


def plain(plant):
    return ct.ss(plant.A, plant.B, plant.C, plant.D, plant.dt)
