"""The batch reactor under one disturbance: the nominal controller fails, and the robust one holds.

Usage: python robust_reactor.py [directory for the figure]
"""

import sys
import warnings
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_stc as stc

A = [
    [1.380, -0.208, 6.715, -5.676],
    [-0.581, -4.290, 0, 0.675],
    [1.067, 4.273, -6.654, 5.893],
    [0.048, 4.273, 1.343, -2.104],
]
B = [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]]
X0 = [0.5, 1, 1, 0.25]
DT, STEPS, LIMIT, PUSH = 0.1, 150, 2, 0.01


def design():
    """Return both controllers. Declared after sampling, the disturbance adds to each step."""
    reactor = ct.ss(A, B, np.eye(4), 0)
    plant = stc.ConstrainedStateSpace(reactor, state_constraints=LIMIT, input_constraints=5)
    plant = plant.sample(DT)
    disturbed = stc.ConstrainedStateSpace(plant, disturbance_bounds=PUSH)
    return {
        "nominal": plant.self_triggered(),
        "robust": disturbed.self_triggered(ultimate_bound=0.2),
    }


def simulate(controller):
    disturbances = PUSH * np.random.default_rng(0).choice([-1, 1], size=(4, STEPS + 1))
    with warnings.catch_warnings():
        # The nominal run warns of the undeclared disturbance, and of its failure.
        warnings.simplefilter("ignore", UserWarning)
        return controller.simulate(np.arange(STEPS + 1) * DT, X0=X0, disturbances=disturbances)


def draw(controllers, responses):
    figure, axes = plt.subplots(
        2, 2, sharex=True, sharey="row", figsize=(9, 5.5), layout="constrained"
    )
    for (top, bottom), (name, response) in zip(axes.T, responses.items(), strict=True):
        sent = response.transmissions
        top.set(title=f"{name.capitalize()}: {len(sent)} transmissions", ylim=(-5, 5))
        top.plot(response.time, response.states.T, label=["x1", "x2", "x3", "x4"])
        top.hlines([-LIMIT, LIMIT], 0, STEPS * DT, "black", "dashed", label="limit")
        bottom.set(xlabel="Time [s]", yscale="log")
        bottom.plot(response.time, response.gauge, color="silver", label="each sample")
        bottom.plot(response.time[sent], response.gauge[sent], "o", ms=4, label="transmission")
        bottom.axhline(1, color="black", linestyle="dashed", label="edge of the domain")
        if bound := controllers[name].ultimate_bound:
            bottom.axhline(bound, color="green", linestyle="dotted", label="ultimate bound")
    for row, label in zip(axes, ["States", "Gauge"], strict=True):
        row[0].set_ylabel(label)
        row[1].legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def main(directory="figures"):
    controllers = design()
    responses = {name: simulate(controller) for name, controller in controllers.items()}
    print(f"The batch reactor with |x| <= {LIMIT}, and {PUSH} added to or taken from each state")
    for name, response in responses.items():
        sent, largest = len(response.transmissions), np.abs(response.states).max()
        outcome = "every limit held" if response.success else response.message
        print(f"  {name:8} {sent} transmissions, largest |x| {largest:.3g}: {outcome}")
    path = Path(directory) / "robust_reactor.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(controllers, responses).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
