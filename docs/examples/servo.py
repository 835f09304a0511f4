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
    """Return the controller and its runs, by its trigger and by whether it has `robust_to`."""
    found = {}
    for trigger in ("self", "event"):
        for name, options in (("nominal", {"robust_to": []}), ("robust_to", {})):
            controller = design(trigger=trigger, **options)
            found[trigger, name] = controller, [simulate(controller, each) for each in INERTIAS]
    return found


def draw(found):
    figure, axes = plt.subplots(
        2, 2, sharex=True, sharey=True, figsize=(9, 6), layout="constrained"
    )
    for ax, ((trigger, name), (_, responses)) in zip(axes.flat, found.items(), strict=True):
        for inertia, response in zip(INERTIAS, responses, strict=True):
            label = f"inertia {inertia:g}: {len(response.transmissions)} sent"
            ax.plot(response.time, response.y[0] - WANTED, linewidth=0.8, label=label)
        ax.axhspan(-0.02, 0.02, color="0.9", zorder=0)
        ax.set_yscale("symlog", linthresh=0.1)
        ax.set_title(f'trigger="{trigger}", {name}')
        ax.legend(loc="upper center", bbox_to_anchor=(0.42, 1), fontsize="x-small")
    figure.supxlabel("Time [s]", fontsize="medium")
    figure.supylabel("error of the angle (rad); the band is ±0.02", fontsize="medium")
    return figure


def main(directory="figures"):
    found = compare()
    for (trigger, name), (controller, responses) in found.items():
        print(f'\ntrigger="{trigger}", {name}\n{controller.margins()}')
        for inertia, response in zip(INERTIAS, responses, strict=True):
            sent, error = len(response.transmissions), settled_error(response)
            print(f"inertia {inertia:g}: {sent} transmissions, settled within {error:.3f} rad")
    path = Path(directory) / "servo.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(found).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
