"""Four different plants share a channel that serves one exchange a sample.

Each plant meets a load that steps now and then. Each loop asks for the channel when its trigger
says so, and the loop of the highest priority wins, as on a CAN bus. The rivals are send-on-delta on
the same channel, and turns at a fixed rate. Both are tuned in hindsight, and guarantee no limits.

Usage: python shared_channel.py [directory for the figure]
"""

import sys
from itertools import product
from pathlib import Path
from typing import NamedTuple

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_stc as stc

DT, STEPS = 0.05, 800
TIMEPTS = np.arange(STEPS) * DT

#: What one exchange costs.
PRICE = 0.001

REACTOR_A = [
    [1.380, -0.208, 6.715, -5.676],
    [-0.581, -4.290, 0, 0.675],
    [1.067, 4.273, -6.654, 5.893],
    [0.048, 4.273, 1.343, -2.104],
]
REACTOR_B = [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]]


class Loop(NamedTuple):
    plant: stc.ConstrainedStateSpace
    state_limits: np.ndarray
    input_limit: float
    loads: np.ndarray

    @property
    def weights(self):
        return np.diag(self.state_limits**-2.0), 0.1 / self.input_limit**2

    def cost(self, states, inputs):
        """Return the cost of a run, in which cancelling the load is free."""
        Q, R = self.weights
        return np.sum(Q @ states**2) + R * np.sum((inputs + self.loads) ** 2)


def make_loop(A, B, states, inputs, load, seed):
    """Return a sampled plant, with a load on its inputs that steps about every 10 s."""
    plant = stc.ConstrainedStateSpace(
        ct.ss(A, B, np.eye(len(A)), 0),
        state_constraints=states,
        input_constraints=inputs,
        disturbance_matrix=B,
        disturbance_bounds=load,
    ).sample(DT)
    rng = np.random.default_rng(seed)
    levels = rng.uniform(-0.95, 0.95, (plant.ninputs, STEPS))
    loads = levels[:, np.cumsum(rng.random(STEPS) < DT / 10)] + rng.uniform(-0.05, 0.05, STEPS)
    return Loop(plant, np.array(states), inputs, load * loads)


def make_loops():
    """Return the loops in order of priority."""
    return {
        "pendulum": make_loop([[0, 1], [4, -0.1]], [[0], [1]], [0.5, 1.5], 3, 0.3, 1),
        "reactor": make_loop(REACTOR_A, REACTOR_B, [2] * 4, 5, 0.1, 0),
        "car": make_loop([[0, 10], [0, 0]], [[0], [3.3]], [2, 0.3], 0.1, 0.01, 2),
        "tank": make_loop([[-0.1]], [[0.2]], [1], 1, 0.3, 3),
    }


def share(loops):
    """Return each loop's response, and which loop has the channel at each sample."""
    responses, served = {}, np.full(STEPS, "", object)
    for rank, (name, loop) in enumerate(loops.items()):
        # No loop asks twice within four samples, so a request waits once for each higher rank.
        plant = loop.plant.with_retries(rank)
        controller = plant.mpc(cost=loop.weights, price=PRICE, min_interval=len(loops))
        busy = served != ""
        response = controller.simulate(TIMEPTS, disturbances=loop.loads, lost=busy)
        served[response.attempts[~busy[response.attempts]]] = name
        responses[name] = response
    return responses, served


class Rival:
    """The clipped LQR for holds of some period, less the load that the last sample showed."""

    def __init__(self, loop, period):
        plant, (Q, R) = loop.plant, loop.weights
        powers = [np.linalg.matrix_power(plant.A, i) for i in range(period + 1)]
        gain = ct.dlqr(powers[-1], sum(powers[:-1]) @ plant.B, Q, R * np.eye(plant.ninputs))[0]
        self.loop, self.gain = loop, gain
        self.states, self.inputs = np.zeros((plant.nstates, STEPS + 1)), 0 * loop.loads
        self.held = self.wanted = self.load = np.zeros(plant.ninputs)

    def advance(self, sample, served):
        plant, limit, x = self.loop.plant, self.loop.input_limit, self.states[:, sample]
        self.held = self.inputs[:, sample] = self.wanted if served else self.held
        x = self.states[:, sample + 1] = plant.A @ x + plant.B @ (
            self.held + self.loop.loads[:, sample]
        )
        # With exact states, the prediction's error gives the last sample's load exactly.
        self.load = (self.load + self.loop.loads[:, sample]) / 2
        self.wanted = np.clip(-self.gain @ x - self.load, -limit, limit)

    def figures(self):
        states = self.states[:, :STEPS]
        kept = (np.abs(states.T) <= self.loop.state_limits).all()
        return self.loop.cost(states, self.inputs), kept


def outcome(rivals, exchanges):
    costs, kept = zip(*(rival.figures() for rival in rivals), strict=True)
    return exchanges, sum(costs), all(kept)


def total(figures):
    exchanges, cost, kept = figures
    return cost + PRICE * exchanges if kept else np.inf


def take_turns(loops, period):
    """Each loop measures and acts in a slot of its own, so it has no delay."""
    rivals = [Rival(loop, period) for loop in loops]
    for sample, (slot, rival) in product(range(STEPS), enumerate(rivals)):
        rival.advance(sample, sample % period == slot)
    return outcome(rivals, np.sum(np.arange(STEPS) % period < len(rivals)))


def send_on_delta(loops, tunings):
    """A loop asks while its input is further than delta from the one that is held."""
    rivals = [Rival(loop, period) for loop, (period, _) in zip(loops, tunings, strict=True)]
    exchanges = 0
    for sample in range(STEPS):
        asking = [
            rival
            for rival, (_, delta) in zip(rivals, tunings, strict=True)
            if np.abs(rival.wanted - rival.held).max() > delta * rival.loop.input_limit
        ]
        exchanges += bool(asking)
        for rival in rivals:
            rival.advance(sample, rival in asking[:1])
    return outcome(rivals, exchanges)


def compare():
    loops = make_loops()
    responses, served = share(loops)
    cost = 0.0
    for loop, response in zip(loops.values(), responses.values(), strict=True):
        # The cost is of the input that acts, which is the oldest of those under way.
        states, inputs = np.split(np.vstack([response.x, response.u]), [loop.plant.nstates])
        cost += loop.cost(states, inputs[: loop.plant.ninputs])
    kept = all(response.success for response in responses.values())

    every = list(loops.values())
    tunings = list(product([1, 3, 8], [0.005, 0.01, 0.02, 0.04, 0.08]))
    best = [min(tunings, key=lambda one: total(send_on_delta([loop], [one]))) for loop in every]
    table = {
        "mpc": (np.count_nonzero(served), cost, kept),
        "send-on-delta": send_on_delta(every, best),
        "fixed turns": min((take_turns(every, period) for period in (4, 6, 8, 12, 16)), key=total),
    }
    return loops, responses, served, table


def draw(loops, responses, served, table):
    figure, axes = plt.subplot_mosaic(
        [["states", "total"], ["channel", "total"]],
        figsize=(10, 5),
        width_ratios=[2, 1],
        layout="constrained",
    )
    for row, (name, response) in enumerate(responses.items()):
        limits, colour = loops[name].state_limits, f"C{row}"
        used = (np.abs(response.x[: len(limits)].T) / limits).max(axis=1)
        axes["states"].plot(TIMEPTS, used, color=colour, linewidth=1, label=name)
        axes["channel"].eventplot(
            TIMEPTS[served == name], colors=colour, lineoffsets=row, linelengths=0.8, linewidths=1
        )
    axes["states"].set(ylabel="share of the nearest limit", title="The four loops under mpc")
    axes["states"].legend(ncols=4, loc="upper center", fontsize="small")
    axes["states"].margins(y=0.2)
    axes["states"].set_ylim(0, None)
    axes["channel"].sharex(axes["states"])
    axes["channel"].set_yticks(range(len(loops)), list(loops))
    axes["channel"].invert_yaxis()
    busy = np.mean(served != "")
    axes["channel"].set(xlabel="Time [s]", title=f"The channel is busy {busy:.0%} of the time")

    exchanges, costs, _ = np.transpose(list(table.values()))
    axes["total"].bar(list(table), costs, color="C4", label="control cost")
    axes["total"].bar(list(table), PRICE * exchanges, bottom=costs, color="0.7", label="exchanges")
    axes["total"].tick_params(axis="x", labelsize="small")
    axes["total"].set(title="Totals of all four")
    axes["total"].margins(y=0.2)
    axes["total"].legend(loc="upper left")
    return figure


def main(directory="figures"):
    *_, table = results = compare()
    print(f"{'':18}{'exchanges':>10}{'cost':>8}{'total':>8}  limits kept")
    for name, (exchanges, cost, kept) in table.items():
        print(f"{name:18}{exchanges:10}{cost:8.2f}{cost + PRICE * exchanges:8.2f}  {kept}")
    path = Path(directory) / "shared_channel.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(*results).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
