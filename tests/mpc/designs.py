"""The plants and the one way of designing that the tests of `mpc` share."""

import warnings

import control as ct
import numpy as np
import pytest

import control_stc as stc

from ..plants import LITTLE_USE

both_triggers = pytest.mark.parametrize("trigger", ["event", "self"])


def design(plant, **options):
    """Return ``plant.mpc``, without the advice on made-up bounds, small domains and model error."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"the constraints leave|.*robust_to|{LITTLE_USE}")
        return plant.mpc(**options)


def cart(states=5, dt=1.0, load=None, **more):
    """A double integrator whose position is the output. A `load` adds to its force."""
    A, B = [[1, dt], [0, 1]], [[dt**2 / 2], [dt]]
    system = ct.ss(A, B, [[1, 0]], 0, dt, states=["x", "v"], inputs="force", outputs="position")
    if load is not None:
        more |= {"disturbance_bounds": load, "disturbance_matrix": B}
    return stc.ConstrainedStateSpace(system, state_constraints=states, input_constraints=1, **more)


def lag(pole=0.9, gain=0.1, states=5, inputs=2, load=None, **more):
    """A first-order plant. A `load` adds to its input."""
    system = ct.ss(pole, gain, 1, 0, 1, states="x", inputs="u", outputs="y")
    if load is not None:
        more |= {"disturbance_bounds": load, "disturbance_matrix": [[gain]]}
    limits = {"state_constraints": states, "input_constraints": inputs}
    return stc.ConstrainedStateSpace(system, **limits, **more)


def simulate(controller, samples, start=0.0, **signals):
    """Return the response over so many samples, with one row for each signal."""
    timepts = np.arange(samples) * controller.plant.dt
    return controller.simulate(timepts, initial_state=start, squeeze=False, **signals)


def step_at(sample, samples, before=0.0, after=1.0):
    return np.where(np.arange(samples) < sample, before, after)
