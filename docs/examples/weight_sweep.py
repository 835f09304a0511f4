"""Both controllers on the batch reactor, over a range of weights, against the periodic one.

Usage: python weight_sweep.py [directory for the figure]
"""

import sys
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
DT, STEPS, RUNS = 0.1, 250, 20

# The weight on the speed of convergence. A shell's factor is that of its worst vertex, so the
# explicit controller needs more of it before it shortens an interval.
SPEEDS = {"online": [0, 100, 200], "explicit": [0, 600, 2000]}


def design():
    reactor = ct.ss(A, B, np.eye(4), 0)
    plant = stc.ConstrainedStateSpace(reactor, state_constraints=2, input_constraints=5).sample(DT)
    region = plant.contractive_set(0.99)
    controllers = {
        f"{method} ({speed}, 1)": plant.self_triggered(method, domain=region, weights=(speed, 1))
        for method, speeds in SPEEDS.items()
        for speed in speeds
    }
    return {**controllers, "periodic": plant.self_triggered(domain=region, max_interval=1)}


def sweep():
    return stc.evaluate(design(), np.arange(STEPS + 1) * DT, RUNS)


def draw(result):
    figure, ax = plt.subplots(figsize=(8, 5), layout="constrained")
    result.plot(ax)
    ax.set(xlim=(5, 400), xscale="log")
    return figure


def main(directory="figures"):
    result = sweep()
    print(f"The batch reactor for {STEPS * DT:g} s, from {RUNS} states\n\n{result}")
    path = Path(directory) / "weight_sweep.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(result).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
