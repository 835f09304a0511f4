"""The nonlinear quadruple tank under `mpc`, beside a tuned send-on-delta PI.

The plant is that of Johansson (2000), in cm, V and s. Two pumps fill four tanks, and only the two
lower levels are measured, with noise. Each lower tank may leak.

Usage: python quadruple_tank.py [directory for the figure]
"""

import sys
from itertools import product
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_stc as stc

AREAS, OUTLETS = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])
PUMPS = np.array([[0.7, 0], [0, 0.6], [0, 0.4], [0.3, 0]]) * [3.33, 3.35]
LEVELS, VOLTS = np.array([12.4, 12.7, 1.591949, 1.455096]), np.array([3.048629, 2.961199])

TIMES = np.arange(3000.0)
WANTED = np.array(
    [np.repeat([12.4, 15, 10], [300, 1900, 800]), np.repeat([12.7, 14.5, 10], [900, 1300, 800])]
)
NOISE = np.random.default_rng(0).uniform(-0.1, 0.1, (2, len(TIMES)))
INPUT_WEIGHT, PRICE = 0.1, 0.2


def slopes(t, levels, inputs, params):
    """The signals are on the last axis, so that many tanks can be stepped at once."""
    outflows = OUTLETS * np.sqrt(2 * 981 * np.maximum(levels, 0))
    flows = inputs[..., :2] @ PUMPS.T - outflows
    flows[..., :2] += outflows[..., 2:] - inputs[..., 2:]
    return flows / AREAS


def lower_levels(t, levels, inputs, params):
    return levels[:2]


TANK = ct.nlsys(
    slopes,
    lower_levels,
    states=["h1", "h2", "h3", "h4"],
    inputs=["v1", "v2", "leak1", "leak2"],
    outputs=["h1", "h2"],
)


def linear_plant():
    resting = ct.OperatingPoint(LEVELS, [*VOLTS, 0, 0], outputs=LEVELS[:2])
    plant = stc.ConstrainedStateSpace(
        ct.linearize(TANK, resting, copy_names=True),
        operating_point=resting,
        disturbance_indices=["leak1", "leak2"],
        disturbance_bounds=(-0.5, 2),
        state_constraints=([0, 0, -2, -2], 20),  # The model's upper levels may pass zero.
        input_constraints=(0, 10),
    )
    return plant.sample(1).with_observer(0.1)


def design(**options):
    return linear_plant().mpc(cost=({"h1": 1, "h2": 1}, INPUT_WEIGHT), price=PRICE, **options)


def simulate(controller, leak=1.5):
    leaks = {"leak1": leak * (TIMES >= 1500)}
    return controller.simulate(
        TIMES, initial_state=LEVELS, setpoint=WANTED, disturbances=leaks, noise=NOISE, plant=TANK
    )


def integrated_error(levels):
    return np.abs(levels - WANTED).sum(axis=(-2, -1))


def send_on_delta(leak=1.5):
    """Return the levels and the transmissions of the best send-on-delta PI.

    Each pump has a PI on its own tank's filtered level. Both inputs are sent when one has moved by
    delta. All tunings are simulated at once, and the one with the least sum of squared
    errors, plus the price of its transmissions, wins.
    """
    tunings = product([1, 1.5, 2, 3, 4, 6], [30, 45, 70, 100, 150], [0.1, 0.2, 0.3, 0.5, 0.8, 1.2])
    gain, reset_time, delta = np.array(list(tunings)).T[..., None]
    levels, integral = np.tile(LEVELS, (len(gain), 1)), np.tile(VOLTS, (len(gain), 1))
    filtered, held, history, sent = levels[:, :2], integral, [], []
    for time, wanted, noise in zip(TIMES, WANTED.T, NOISE.T, strict=True):
        filtered = filtered + 0.5 * (levels[:, :2] + noise - filtered)
        demand = integral + gain * (wanted - filtered)
        volts = np.clip(demand, 0, 10)
        integral = integral + (volts - integral) / reset_time  # This form cannot wind up.
        sends = (np.abs(volts - held) > delta).any(axis=1, keepdims=True) | (time == 0)
        held = np.where(sends, volts, held)
        history.append(levels[:, :2])
        sent.append(sends[:, 0])
        inputs = np.column_stack([held, np.tile([leak * (time >= 1500), 0], (len(held), 1))])
        levels = levels + slopes(time, levels + slopes(time, levels, inputs, {}) / 2, inputs, {})
    history, sent = np.moveaxis(history, 0, -1), np.transpose(sent)
    best = np.argmin(np.sum((history - WANTED) ** 2, axis=(1, 2)) + PRICE * sent.sum(axis=1))
    return history[best], np.flatnonzero(sent[best])


def compare():
    return simulate(design()), *send_on_delta()


def draw(response, rival_levels, rival_sent):
    figure, (levels, errors, sent) = plt.subplots(
        3, sharex=True, figsize=(7.5, 6), height_ratios=[3, 3, 1], layout="constrained"
    )
    levels.plot(TIMES, response.y.T, label=["h1", "h2"])
    levels.plot(TIMES, WANTED.T, "k:", linewidth=1)
    levels.set(ylabel="level (cm)", title="The nonlinear tank under mpc, with a leak from 1,500 s")
    levels.legend()
    runs = {
        "send-on-delta PI": (rival_levels, rival_sent),
        "mpc": (response.y, response.transmissions),
    }
    for row, (name, colour) in enumerate(zip(runs, ["0.6", "C0"], strict=True)):
        outputs, samples = runs[name]
        errors.plot(TIMES, (outputs - WANTED)[0], color=colour, linewidth=1, label=name)
        sent.eventplot(TIMES[samples], colors=colour, lineoffsets=row, linelengths=0.8, lw=0.7)
    errors.set(ylabel="error of h1 (cm)", ylim=(-1, 1))
    errors.legend(loc="upper center", ncols=2)
    counts = [f"{len(samples)} sent" for _, samples in runs.values()]
    sent.set(xlabel="Time [s]", yticks=[0, 1], yticklabels=counts)
    return figure


def main(directory="figures"):
    response, levels, sent = compare()
    print(f"{'':18}{'transmissions':>14}{'integrated error':>18}")
    print(f"{'mpc':18}{len(response.transmissions):14}{integrated_error(response.y):18.0f}")
    print(f"{'send-on-delta PI':18}{len(sent):14}{integrated_error(levels):18.0f}")
    path = Path(directory) / "quadruple_tank.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(response, levels, sent).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
