"""The batch reactor of Hashimoto, Adachi and Dimarogonas (arXiv:1801.04436), with both algorithms.

Usage: python batch_reactor.py [directory for the figures]
"""

import sys
import timeit
from functools import partial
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
X0 = [1, 2, 2, 0.5]
DT = 0.1

# The paper's designs, each with the transmissions and the convergence step that it prints.
PAPER = {
    ("online", (0, 1)): (5, 141),
    ("online", (50, 1)): (6, 93),
    ("online", (100, 1)): (10, 69),
    ("explicit", (0, 1)): (7, "-"),
    ("explicit", (400, 1)): ("-", "-"),
    ("explicit", (600, 1)): ("-", "-"),
}


def simulate(controller, steps):
    return controller.simulate(np.arange(steps + 1) * DT, initial_state=X0)


def convergence_step(controller):
    """Return the first sample at which the state's norm is at most 0.001."""
    norms = np.linalg.norm(simulate(controller, 1000).states, axis=0)
    return np.flatnonzero(norms <= 0.001)[0]


def decision_time(controller, response):
    """Return the mean, over the transmitted states, of the median seconds that a decision takes."""
    calls = [partial(controller.decide, x) for x in response.states.T[response.transmissions]]
    return np.mean([np.median(timeit.repeat(call, number=1, repeat=21)) for call in calls])


def print_table(title, columns, rows):
    print(f"\n{title}")
    for (method, weights), cells in [(("controller", "weights"), columns), *rows.items()]:
        print(f"  {method:12}{weights!s:10}" + "".join(f"{cell:>14}" for cell in cells))


def print_results(controllers, responses):
    sent, converged, times = {}, {}, {}
    for design, controller in controllers.items():
        response = responses[design]
        sent[design] = len(response.transmissions), PAPER[design][0]
        converged[design] = convergence_step(controller), PAPER[design][1]
        times[design] = [f"{1e6 * decision_time(controller, response):.1f}"]
    print_table("Transmissions in samples 0 to 100 (periodic: 101)", ["here", "paper"], sent)
    print_table("Convergence: the first sample with |x| <= 0.001", ["here", "paper"], converged)
    print_table("Time per decision, measured in this run", ["microseconds"], times)
    print("\nEvery run kept its limits:", all(run.success for run in responses.values()))


def save_figures(directory, region, controllers, responses):
    figures = {}
    for method, weights in [("online", (50, 1)), ("explicit", (0, 1))]:
        # python-control would otherwise draw the second response over the first.
        figures[method] = plt.figure()
        responses[method, weights].plot(title=f"The {method} controller, weights {weights}")
    figures["intervals"], ax = plt.subplots()
    for (method, _), controller in controllers.items():
        if method == "explicit":
            controller.plot_intervals(ax)
    figures["set"] = region.plot(["x1", "x3"]).figure
    figures["shells"] = controllers["explicit", (0, 1)].plot_shells(["x1", "x3"]).figure
    directory.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(directory / f"batch_reactor_{name}.png", dpi=120, bbox_inches="tight")
    print(f"Saved {len(figures)} figures in {directory.resolve()}")


def main(directory="figures"):
    names = ["x1", "x2", "x3", "x4"]
    reactor = ct.ss(A, B, np.eye(4), 0, states=names, outputs=names, inputs=["u1", "u2"])
    plant = stc.ConstrainedStateSpace(reactor, state_constraints=2, input_constraints=5).sample(DT)
    region = plant.contractive_set(0.99)
    print(f"The batch reactor, sampled at {DT} s, with |x| <= 2 and |u| <= 5, from x = {X0}")
    print(region)

    controllers = {
        (method, weights): plant.self_triggered(method, domain=region, weights=weights)
        for method, weights in PAPER
    }
    responses = {design: simulate(controller, 100) for design, controller in controllers.items()}
    print_results(controllers, responses)
    save_figures(Path(directory), region, controllers, responses)


if __name__ == "__main__":
    main(*sys.argv[1:])
