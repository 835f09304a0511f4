"""A robust controller balances a nonlinear pendulum.

Usage: python nonlinear_pendulum.py [directory for the figure]
"""

import sys
from pathlib import Path

import control as ct
import numpy as np

import control_stc as stc

# The angle is measured from upright, and the torque is divided by the inertia.
GRAVITY, DAMPING = 9.81, 0.5
DT, STEPS = 0.05, 120
LIMITS = {"angle": 0.3, "rate": 1.5, "torque": 6.0}
X0 = [0.25, 0.2]


def slope(t, state, torque, params):
    angle, rate = state
    return [rate, GRAVITY * np.sin(angle) - DAMPING * rate + torque[0]]


def linear_plant():
    """Return the sampled linearisation, with its error declared as a disturbance."""
    names = {"states": ["angle", "rate"], "outputs": ["angle", "rate"], "inputs": ["torque"]}
    linear = ct.ss([[0, 1], [GRAVITY, -DAMPING]], [[0], [1]], np.eye(2), 0, **names).sample(DT)
    # The limits hold at the samples. In between the angle can pass its own, by less than this.
    angle = LIMITS["angle"] + DT**2 / 8 * (GRAVITY + LIMITS["torque"] + 2 * LIMITS["rate"])
    error = GRAVITY * (angle - np.sin(angle))
    # The error enters as a torque does, but varies within a sample. The impulse responses of both
    # states are positive over one, so a constant error moves each of them the furthest.
    return stc.ConstrainedStateSpace(
        linear,
        state_constraints=[LIMITS["angle"], LIMITS["rate"]],
        input_constraints=LIMITS["torque"],
        disturbance_bounds=error * linear.B[:, 0],
    )


def design():
    return linear_plant().self_triggered("explicit", containing=[X0], ultimate_bound=0.1)


def simulate(controller):
    pendulum = ct.nlsys(slope, states=["angle", "rate"], inputs="torque")
    return controller.simulate(np.arange(STEPS + 1) * DT, initial_state=X0, plant=pendulum)


def draw(response):
    return response.plot(title="A nonlinear pendulum under a robust controller").figure


def main(directory="figures"):
    controller = design()
    response = simulate(controller)
    gauges = response.gauge[response.transmissions]
    print(f"{len(gauges)} transmissions in {STEPS + 1} samples")
    print(f"The gauge went from {gauges[0]:.3f} to {gauges[-1]:.3f}", end="; ")
    print(f"the ultimate bound is {controller.ultimate_bound:g}")
    for (name, limit), signal in zip(LIMITS.items(), [*response.x, *response.u], strict=True):
        print(f"  largest |{name}| {np.abs(signal).max():.3f}, limit {limit:g}")
    path = Path(directory) / "nonlinear_pendulum.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(response).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
