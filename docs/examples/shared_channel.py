"""Four different plants share a channel that serves one exchange a sample.

Each loop asks for the channel when its controller says so, and requests are served in order of
arrival. The rival takes turns at a fixed rate, with MPC in each loop.

Usage: python shared_channel.py [directory for the figure]
"""

import sys
from collections import deque
from functools import partial
from pathlib import Path
from typing import NamedTuple

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_stc as stc

DT, STEPS = 0.05, 400
TIMEPTS = np.arange(STEPS) * DT

#: What one exchange costs, and the periods at which the rival takes turns.
PRICE, PERIODS = 0.1, (4, 8, 16, 24)

REACTOR_A = [
    [1.380, -0.208, 6.715, -5.676],
    [-0.581, -4.290, 0, 0.675],
    [1.067, 4.273, -6.654, 5.893],
    [0.048, 4.273, 1.343, -2.104],
]
REACTOR_B = [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]]


class Loop(NamedTuple):
    plant: stc.ConstrainedStateSpace
    start: list
    weights: tuple
    loads: np.ndarray


def make_loop(A, B, states, inputs, load, start, seed):
    """Return a sampled plant with a random load on its inputs. Its limits set its cost."""
    plant = stc.ConstrainedStateSpace(
        ct.ss(A, B, np.eye(len(A)), 0),
        state_constraints=states,
        input_constraints=inputs,
        disturbance_matrix=B,
        disturbance_bounds=load,
    ).sample(DT)
    loads = np.random.default_rng(seed).uniform(-load, load, (plant.ninputs, STEPS))
    return Loop(plant, start, (1 / np.square(states), 0.1 / inputs**2), loads)


def make_loops():
    return {
        "reactor": make_loop(REACTOR_A, REACTOR_B, [2] * 4, 5, 0.02, [0.5, 1, 0.5, 0.2], 0),
        "pendulum": make_loop([[0, 1], [4, -0.1]], [[0], [1]], [0.5, 1.5], 3, 0.03, [0.2, 0], 1),
        "car": make_loop([[0, 10], [0, 0]], [[0], [3.3]], [2, 0.3], 0.1, 0.002, [1.5, 0], 2),
        "tank": make_loop([[-0.1]], [[0.2]], [1], 1, 0.05, [0.8], 3),
    }


def design(loop, plant, start, **options):
    options.update(cost=loop.weights, containing=[start], ultimate_bound=0.5)
    return plant.self_triggered("predictive", **options)


def cost_of(loop, states, inputs):
    Q, R = loop.weights
    return np.sum(Q @ states[: len(Q)] ** 2) + R * np.sum(inputs**2)


def share(loops):
    """Return each loop's response, and which loop has the channel at each sample."""
    # In order of arrival, a request waits for each of the other loops once at most.
    retries, runs = len(loops) - 1, {}
    for name, loop in loops.items():
        start = [*loop.start, *np.zeros(retries * loop.plant.ninputs)]
        controller = design(loop, loop.plant.with_retries(retries), start, price=PRICE)
        runs[name] = partial(controller.simulate, TIMEPTS, 0, start, disturbances=loop.loads)

    # Waiting changes nothing at the plant, so a run alone tells when a loop will ask.
    asks = {name: run().transmissions for name, run in runs.items()}
    queue, served = deque(), np.full(STEPS, "", object)
    for sample in range(STEPS):
        queue.extend(name for name in loops if sample in asks[name])
        served[sample] = queue.popleft() if queue else ""
    return {name: run(lost=served != name) for name, run in runs.items()}, served


def take_turns(loops, period):
    """Return the exchanges and the cost of MPC at this period, and whether it kept the limits.

    Each loop measures and acts in a slot of its own, so it has no delay after its first turn.
    """
    exchanges, cost, kept = 0, 0.0, True
    for slot, loop in enumerate(loops.values()):
        plant, x = loop.plant, np.array(loop.start)
        for load in loop.loads.T[:slot]:
            cost += cost_of(loop, x, np.zeros(1))
            x = plant.A @ x + plant.disturbance_matrix @ load
        controller = design(loop, plant, x, price=0, min_interval=period, max_interval=period)
        response = controller.simulate(TIMEPTS[slot:], 0, x, disturbances=loop.loads[:, slot:])
        exchanges += len(response.transmissions)
        cost += cost_of(loop, response.x, response.u)
        kept &= response.success
    return exchanges, cost, kept


def compare():
    loops = make_loops()
    responses, served = share(loops)
    # The cost is of the input that acts, which is the oldest of those under way.
    costs = [
        cost_of(loop, response.x, response.x[len(loop.start) :][: loop.plant.ninputs])
        for loop, response in zip(loops.values(), responses.values(), strict=True)
    ]
    kept = all(response.success for response in responses.values())
    table = {"self-triggered": (np.count_nonzero(served), sum(costs), kept)}
    for period in PERIODS:
        try:
            table[f"turns, period {period}"] = take_turns(loops, period)
        except stc.DesignError as error:
            print(f"No turns at the period {period}: {error}")
    return loops, responses, served, table


def draw(loops, responses, served, table):
    figure, axes = plt.subplot_mosaic(
        [["states", "cost"], ["channel", "cost"]],
        figsize=(10, 5),
        width_ratios=[2, 1],
        layout="constrained",
    )
    for row, (name, response) in enumerate(responses.items()):
        Q, colour = loops[name].weights[0], f"C{row}"
        used = (np.sqrt(Q) * np.abs(response.x[: len(Q)].T)).max(axis=1)
        axes["states"].plot(TIMEPTS, used, color=colour, label=name)
        waits = response.attempts[served[response.attempts] != name]
        axes["channel"].eventplot(
            TIMEPTS[served == name], colors=colour, lineoffsets=row, linelengths=0.8
        )
        axes["channel"].eventplot(TIMEPTS[waits], colors="0.6", lineoffsets=row, linelengths=0.3)
    axes["states"].axhline(1, color="0.35", linestyle="--", linewidth=1)
    axes["states"].set(ylabel="share of the nearest limit", title="Each keeps its limits")
    axes["states"].legend(loc="center right")
    axes["channel"].sharex(axes["states"])
    axes["channel"].set_yticks(range(len(loops)), list(loops))
    axes["channel"].invert_yaxis()
    busy = np.mean(served != "")
    axes["channel"].set(
        xlabel="time (s)", title=f"The channel is busy {busy:.0%} of the time (grey: waiting)"
    )

    ours, *turns = np.array([row[:2] for row in table.values()])
    axes["cost"].plot(*np.transpose(turns), "o-", color="0.35", label="turns at a fixed rate")
    axes["cost"].plot(*ours, "D", color="C4", label="self-triggered")
    axes["cost"].set(xlabel="exchanges", ylabel="cost of all four", xlim=(0, None))
    axes["cost"].legend(loc="upper right")
    return figure


def main(directory="figures"):
    *_, table = results = compare()
    print(f"{'':18}{'exchanges':>10}{'cost':>8}{'total':>8}  limits kept")
    for name, (exchanges, cost, kept) in table.items():
        print(f"{name:18}{exchanges:10}{cost:8.1f}{cost + PRICE * exchanges:8.1f}  {kept}")
    path = Path(directory) / "shared_channel.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(*results).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
