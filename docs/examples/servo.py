"""A servo whose inertia is known to 30%: designed for the nominal one, and with `robust_to`.

It is a DC motor under a current loop, with an encoder of 4,096 counts. One turn is asked at 0.1 s,
and back at 1.8 s. A load torque starts at 1 s.

Usage: python servo.py [directory for the figure]
"""

import sys
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_stc as stc

DT, HALF_COUNT, INERTIAS = 0.001, 0.00077, (0.7, 1.0, 1.3)
SAMPLES = np.arange(2500)
WANTED = 2 * np.pi * ((SAMPLES >= 100) & (SAMPLES < 1800))
#: The samples from 0.5 s after each step, of the set point or the load, until the next.
SETTLED = np.r_[600:1000, 1500:1800, 2300:2500]


def servo(inertia=1.0):
    """Return the plant with this multiple of the nominal inertia."""
    A, B = [[0, 1], [0, -0.5 / inertia]], np.array([[0, 0], [301.5, -5000]]) / inertia
    names = {"states": ["angle", "speed"], "inputs": ["current", "load"], "outputs": ["angle"]}
    return stc.ConstrainedStateSpace(
        ct.ss(A, B, [[1, 0]], 0, **names),
        disturbance_indices=["load"],
        disturbance_bounds=0.05,
        state_constraints=[12.57, 300],
        input_constraints=5,
    ).sample(DT)


def design(**options):
    options = {"robust_to": [servo(0.7), servo(1.3)]} | options
    return servo().with_observer(HALF_COUNT).mpc(cost=({"angle": 1}, 1e-4), price=0.01, **options)


def simulate(controller, inertia=1.0):
    noise = np.random.default_rng(0).uniform(-HALF_COUNT, HALF_COUNT, len(SAMPLES))
    load = 0.04 * (SAMPLES >= 1000)
    return controller.simulate(
        SAMPLES * DT, setpoint=WANTED, disturbances=load, noise=noise, plant=servo(inertia)
    )


def settled_error(response):
    return np.abs(response.y[0] - WANTED)[SETTLED].max()


def compare():
    controllers = {"nominal": design(robust_to=None), "robust_to": design()}
    runs = {
        name: {inertia: simulate(controller, inertia) for inertia in INERTIAS}
        for name, controller in controllers.items()
    }
    return controllers, runs


def draw(runs):
    figure, axes = plt.subplots(
        2, 2, sharex=True, sharey="row", figsize=(9, 5), layout="constrained"
    )
    for (angle, current), (name, responses) in zip(axes.T, runs.items(), strict=True):
        for inertia, response in responses.items():
            label = f"inertia {inertia:g}: {len(response.transmissions)} sent"
            angle.plot(response.time, response.outputs, linewidth=1, label=label)
            current.step(response.time, response.inputs, where="post", linewidth=0.8)
        angle.step(SAMPLES * DT, WANTED, "k:", where="post", linewidth=1)
        angle.set_title(f"The {name} design")
        angle.legend(loc="lower center", bbox_to_anchor=(0.4, 0.05), fontsize="small")
        current.set_xlabel("Time [s]")
    axes[0, 0].set_ylabel("angle (rad)")
    axes[1, 0].set_ylabel("current (A)")
    return figure


def main(directory="figures"):
    controllers, runs = compare()
    for name, responses in runs.items():
        print(f"The {name} design:")
        for inertia, response in responses.items():
            sent, error = len(response.transmissions), settled_error(response)
            print(f"  inertia {inertia:g}: {sent} transmissions, settled within {error:.3f} rad")
    path = Path(directory) / "servo.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(runs).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
