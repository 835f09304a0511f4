"""A robust controller balances a nonlinear pendulum, in a python-control diagram.

Usage: python nonlinear_pendulum.py [directory for the figure]
"""

import sys
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_stc as stc

# The angle is measured from upright, and the torque is divided by the inertia.
GRAVITY, DAMPING = 9.81, 0.5
DT, STEPS, SUBSTEPS = 0.05, 120, 10
LIMITS = {"angle": 0.3, "rate": 1.5, "torque": 6.0}
X0 = [0.25, 0.2]


def slope(state, torque):
    angle, rate = state
    return np.array([rate, GRAVITY * np.sin(angle) - DAMPING * rate + torque])


def advance(t, state, torque, params):
    """Integrate over one sample, by Runge-Kutta: a diagram cannot mix timebases."""
    step = DT / SUBSTEPS
    for _ in range(SUBSTEPS):
        k1 = slope(state, torque[0])
        k2 = slope(state + step / 2 * k1, torque[0])
        k3 = slope(state + step / 2 * k2, torque[0])
        k4 = slope(state + step * k3, torque[0])
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return state


def linear_plant():
    """Return the sampled linearisation, with its error declared as a disturbance."""
    names = {"states": ["angle", "rate"], "inputs": ["torque"]}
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
    signals = ["angle", "rate"]
    pendulum = ct.nlsys(advance, states=signals, inputs="torque", outputs=signals, dt=DT)
    loop = ct.interconnect(
        [pendulum, controller.to_iosystem()], inplist=[], outputs=[*LIMITS, "transmit"]
    )
    return ct.input_output_response(loop, np.arange(STEPS + 1) * DT, initial_state=[X0, 0])


def draw(response):
    sent = np.flatnonzero(response.outputs["transmit"])
    figure, axes = plt.subplots(3, sharex=True, figsize=(7, 6), layout="constrained")
    units = ["rad", "rad/s", "rad/s²"]
    for ax, (name, limit), unit in zip(axes, LIMITS.items(), units, strict=True):
        signal, style = response.outputs[name], "steps-post" if name == "torque" else "default"
        ax.plot(response.time, signal, drawstyle=style)
        ax.plot(response.time[sent], signal[sent], "C0o", ms=4, label="transmission")
        ax.hlines([-limit, limit], 0, STEPS * DT, "C3", "dashed", label="limit")
        ax.set_ylabel(f"{name} ({unit})")
    axes[0].set_title("A nonlinear pendulum under a robust self-triggered controller")
    axes[-1].set_xlabel("time (s)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def main(directory="figures"):
    controller = design()
    response = simulate(controller)
    sent = np.flatnonzero(response.outputs["transmit"])
    gauges = controller.domain.gauge(response.states[:2, sent].T)
    print(f"{len(sent)} transmissions in {STEPS + 1} samples")
    print(f"The gauge went from {gauges[0]:.3f} to {gauges[-1]:.3f}", end="; ")
    print(f"the ultimate bound is {controller.ultimate_bound:g}")
    for name, limit in LIMITS.items():
        print(f"  largest |{name}| {np.abs(response.outputs[name]).max():.3f}, limit {limit:g}")
    path = Path(directory) / "nonlinear_pendulum.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(response).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
