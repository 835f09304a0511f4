"""A steam-heated tank with a wireless transmitter, beside a tuned PIDPlus.

The transmitter reports when the temperature has moved by its deadband, and each report costs
battery. The valve is on a wire. The model is from a poor step test: the true plant has four lags,
an equal-percentage valve, and stiction. Signals are in °F and %, and time is in minutes.

Run it as `python wireless_heater.py [directory for the figures]`.
"""

import sys
import warnings
from itertools import product
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import expm

import control_stc as stc

DT, SAMPLES, NOISE, HEARTBEAT, REPORT_PRICE = 2 / 15, 3600, 0.1, 450, 5
WANTED = np.where((np.arange(SAMPLES) >= 900) & (np.arange(SAMPLES) < 2100), 155.0, 150.0)


def heater(deadband=0.6):
    model = ct.ss(
        -1 / 10.4, [[1.5 / 10.4, 1 / 10.4]], 1, 0, inputs=["valve", "load"], outputs="water"
    )
    plant = stc.ConstrainedStateSpace(
        model,
        operating_point=ct.OperatingPoint([150], [82.3, 0], outputs=[150]),
        disturbance_indices=["load"],
        disturbance_bounds=15,
        state_constraints=(135, 170),
        input_constraints=(0, 100),
    )
    plant = plant.sample(DT, delay=1.1).with_rate_limits(5)
    return plant.with_observer(noise_std=NOISE, deadband=deadband, heartbeat=HEARTBEAT)


def design(deadband=0.6):
    return heater(deadband).mpc(cost=({"water": 1}, 0.05), price=0, setpoint=150)


def live(command, deadband, seed=0):
    """Return the true plant's temperatures, valve positions and reports, with a row a sample.

    `command` takes the sample and the reports, which are NaN for a silence. There is a plant for
    each entry of `deadband`, so that many tunings can run at once.
    """
    rng, deadband = np.random.default_rng(seed), np.atleast_1d(deadband)
    feeds = np.repeat(np.append(15, rng.uniform(12.5, 17.5, 5)), 600)
    inlets = 100 + 2 * np.sin(np.linspace(0, 2 * np.pi, SAMPLES))
    inlets += rng.normal(0, 0.02, SAMPLES).cumsum()
    steps = {feed: _step(feed) for feed in set(feeds)}
    state = np.tile([150, 230.45, 42.24, 150], (len(deadband), 1))
    valve, last, age, log = 82.3 + 0 * deadband, np.nan, 0, []
    for sample, noise in enumerate(rng.normal(0, NOISE, SAMPLES)):
        reading = state[:, 3] + noise
        reports = ~(np.abs(reading - last) <= deadband) | (age >= HEARTBEAT)
        last, age = np.where(reports, reading, last), 1 + age * ~reports
        move = command(sample, np.where(reports, reading, np.nan)) - valve
        valve = valve + np.clip(move, -5, 5) * (np.abs(move) > 1)
        log.append((state[:, 0], valve, reports))
        steam = 84.4 * 50 ** (valve / 100 - 1)
        state = np.column_stack([state, steam, inlets[sample] + 0 * steam]) @ steps[feeds[sample]].T
    return tuple(map(np.array, zip(*log, strict=True)))


def _step(feed):
    """Return one sample of the water, the coil, the steam flow and the thermowell."""
    heat, slopes = 507.15 * np.array([-1, 1, 0, 0, 0, 0]), np.zeros((6, 6))
    slopes[0] = feed * np.array([-1, 0, 0, 0, 0, 1]) / 128 + heat / 6963
    slopes[1] = (np.array([0, 0, 966, 0, 0, 0]) - heat) / 265.7
    slopes[2, [2, 4]], slopes[3, [3, 0]] = (-1 / 0.2, 1 / 0.2), (-1 / 0.75, 1 / 0.75)
    return expm(slopes * DT)[:4]


def totals(life):
    return np.square(life[0].T - WANTED).sum(axis=1) + REPORT_PRICE * life[2].sum(axis=0)


def with_mpc(controller, deadband=0.6, seed=0):
    running, held = controller.start(), [82.3]

    def command(sample, reports):
        if decision := running.update(reports, WANTED[sample]):
            held[:] = decision.input
        return held[0]

    with warnings.catch_warnings():  # The true plant is not the declared one.
        warnings.simplefilter("ignore", stc.GuaranteeWarning)
        return live(command, deadband, seed)


def with_pidplus(seed=0):
    """Return the life of the best of 125 PIs whose integral advances only at news."""
    tunings = product((1.5, 2, 3, 4, 6), (4, 6, 9, 13, 20), (0.3, 0.4, 0.5, 0.6, 0.8))
    gain, reset, deadband = np.array([*tunings]).T
    known, integral, output, age = (np.full(len(gain), each) for each in (150, 82.3, 82.3, 0.0))

    def command(sample, reports):
        nonlocal known, integral, output, age
        is_news = ~np.isnan(reports) | (WANTED[sample] != WANTED[sample - 1])
        known, age = np.where(np.isnan(reports), known, reports), age + DT
        integral = integral + is_news * (output - integral) * (1 - np.exp(-age / reset))
        output, age = np.clip(integral + gain * (WANTED[sample] - known), 0, 100), age * ~is_news
        return output

    lives = live(command, deadband, seed)
    best = totals(lives).argmin()
    return tuple(each[:, [best]] for each in lives)


def deadbands(choices=(0.3, 0.6, 1.2)):
    """Return runs on the declared model, behind each deadband."""
    controllers = {f"deadband {each:g}": design(each) for each in choices}
    return stc.evaluate(controllers, np.arange(300) * DT, [[150]] * 3, disturbances="uniform")


def compare():
    return {"mpc": with_mpc(design()), "PIDPlus": with_pidplus()}, deadbands()


def draw(lives, evaluation):
    figure, axes = plt.subplot_mosaic("aac;bbc", figsize=(11, 5), layout="constrained")
    hours = np.arange(SAMPLES) * DT / 60
    for name, (water, valve, reports) in lives.items():
        axes["a"].plot(hours, water, linewidth=1, label=f"{name}: {reports.sum()} reports")
        axes["b"].plot(hours, valve, linewidth=1)
    axes["a"].plot(hours, WANTED, "k:", linewidth=1, label="set point")
    axes["a"].set(ylabel="water (°F)")
    axes["a"].legend(loc="upper right")
    axes["b"].set(xlabel="Time [h]", ylabel="valve (%)")
    evaluation.plot(axes["c"], x="reports", y="cost").set_title("On the declared model")
    return figure


def main(directory="figures"):
    lives, evaluation = compare()
    for name, life in lives.items():
        print(f"{name}: {life[2].sum()} reports, and a total of {totals(life)[0]:.0f}")
    print(evaluation)
    path = Path(directory) / "wireless_heater.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(lives, evaluation).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
