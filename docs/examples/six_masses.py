"""A plant of 12 states, far beyond the paper's recursion: six masses on springs, three pushed.

Usage: python six_masses.py [directory for the figure]
"""

import sys
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_stc as stc

MASSES, DT = 6, 0.5
START = np.array([3, 1, -2, 0, 2, -1, *[0] * MASSES])


def build_plant():
    springs = np.eye(MASSES, k=1) + np.eye(MASSES, k=-1) - 2 * np.eye(MASSES)
    A = np.block([[0 * springs, np.eye(MASSES)], [springs, 0 * springs]])
    B = np.eye(2 * MASSES)[:, MASSES::2]
    positions, speeds = ([f"{name}{k + 1}" for k in range(MASSES)] for name in ("p", "v"))
    names = {"states": positions + speeds, "outputs": positions, "inputs": ["f1", "f3", "f5"]}
    chain = ct.ss(A, B, np.eye(MASSES, 2 * MASSES), 0, name="masses", **names)
    return stc.ConstrainedStateSpace(chain, state_constraints=4, input_constraints=0.5).sample(DT)


def draw(region, response):
    figure, axes = plt.subplot_mosaic("ab;ac", figsize=(10, 4.2), layout="constrained")
    region.plot(["p2", "v2"], axes["a"])
    axes["a"].plot(response.states["p2"], response.states["v2"], "k", linewidth=0.8)
    axes["b"].plot(response.time, response.outputs.T, linewidth=1)
    axes["b"].set(ylabel="positions", title=f"{len(response.transmissions)} transmissions")
    axes["c"].step(response.time, response.inputs.T, where="post")
    axes["c"].set(xlabel="time (s)", ylabel="forces")
    return figure


def run():
    plant = build_plant()
    region = plant.contractive_set(containing=[START])
    controller = plant.self_triggered(domain=region, weights=(200, 1), max_interval=10)
    return region, controller.simulate(np.arange(121) * DT, initial_state=START)


def main(directory="figures"):
    region, response = run()
    print(region)
    print(f"It has {region.coverage():.1%} of the largest set's reach.")
    print(f"{len(response.transmissions)} transmissions in {len(response.time)} samples")
    print(f"The gauge falls from {response.gauge[0]:.2g} to {response.gauge[-1]:.2g}.")
    path = Path(directory) / "six_masses.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(region, response).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
