"""A house is heated by the weather forecast, within a comfort band, beside a thermostat.

The model follows Bacher and Madsen (2011), in °C, kW and hours. The outdoor temperature and the sun
are measured, and forecast for four hours.

Usage: python house.py [directory for the figure]
"""

import sys
from itertools import product
from pathlib import Path

import control as ct
import numpy as np

import control_stc as stc

DT, DAYS = 1 / 12, 3
HOURS = np.arange(DAYS * 24 * 12) * DT
WINTER_START = (21, 17.7, 45)


def house():
    A = [[-1.238706, 1.082943, 0.155763], [0.396832, -0.472265, 0], [1.666667, 0, -1.666667]]
    B = [[0, 0, 5.271028], [0, 0.075433, 0], [10, 0, 0]]
    names = {"states": ["air", "wall", "radiator"], "inputs": ["heat", "outdoors", "sun"]}
    return stc.ConstrainedStateSpace(
        ct.ss(A, B, [[1, 0, 0]], 0, outputs=["air"], **names),
        disturbance_indices=["outdoors", "sun"],
        measured_disturbances=["outdoors", "sun"],
        disturbance_bounds=([-10, 0], [30, 0.3]),
        state_constraints=(-15, [60, 60, 100]),
        input_constraints=(0, 8),
    ).sample(DT)


def design(plant, **options):
    """No output is tracked, so the heater does the least that keeps the air in its band."""
    zone = {"tracked_outputs": [], "soft_limits": {"air": (20, 24)}, "preview": 48}
    return plant.mpc(cost=(0, 0.01), price=0.05, **zone | options)


def weather(mean):
    sun = 0.25 * np.sin(np.pi * (HOURS % 24 - 8) / 8) * (np.abs(HOURS % 24 - 12) < 4)
    return np.array([mean + 4 * np.sin(2 * np.pi * (HOURS - 9) / 24), sun])


def simulate(controller, mean=0.0, start=WINTER_START, **options):
    """The mean outdoor temperature is 0 in winter, and 25 in summer."""
    return controller.simulate(HOURS, initial_state=start, disturbances=weather(mean), **options)


def figures(air, heat, sent):
    """Return the lowest air temperature, the energy in kWh, and the transmissions a day."""
    return np.min(air), np.sum(heat) * DT, sent / DAYS


def thermostat(least_air):
    """Return the air, the heat and the switchings of the best on-off thermostat in winter.

    It gets the thresholds that use the least energy while the air stays above `least_air`.
    """
    plant, runs = house(), []
    for low, gap in product(np.arange(19.8, 21, 0.05), [0.1, 0.25, 0.5]):
        x, air, heat = np.array(WINTER_START, float), [], [0.0]
        for w in weather(0).T:
            air.append(x[0])
            heat.append(8.0 if x[0] < low else 0.0 if x[0] > low + gap else heat[-1])
            x = plant.A @ x + plant.B[:, 0] * heat[-1] + plant.disturbance_matrix @ w
        if min(air) >= least_air:
            runs.append((air, heat[1:], np.count_nonzero(np.diff(heat))))
    return min(runs, key=lambda run: sum(run[1]))


def compare():
    response = simulate(design(house()))
    return response, thermostat(response.outputs.min())


def draw(response, rival):
    picture = response.plot(title="Three winter days: heating by the forecast")
    air, heat = picture.axes[:, 0]
    (line,) = air.plot(HOURS, rival[0], color="0.6", linewidth=1, zorder=1)
    air.legend([line], ["thermostat"], loc="upper right", fontsize="small")
    air.set_ylabel("air (°C)")
    heat.set(xlabel="Time [h]", ylabel="heat (kW)")
    return picture.figure


def main(directory="figures"):
    response, rival = compare()
    rows = {
        "mpc": figures(response.outputs, response.inputs, len(response.transmissions)),
        "thermostat": figures(*rival),
    }
    print(f"{'':12}{'lowest air':>12}{'kWh':>8}{'sent a day':>12}")
    for name, (air, energy, sent) in rows.items():
        print(f"{name:12}{air:12.2f}{energy:8.1f}{sent:12.1f}")
    path = Path(directory) / "house.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(response, rival).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
