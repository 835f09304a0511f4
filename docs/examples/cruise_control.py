"""Cruise control: from a nonlinear car to a closed loop that follows three speeds up a hill.

The car's figures are those of python-control's cruise control example, which follows Åström and
Murray, Feedback Systems, section 4.1.

Usage: python cruise_control.py [directory for the figure]
"""

import sys
from pathlib import Path

import control as ct
import numpy as np

import control_stc as stc

DT = 0.1
MASS, GRAVITY, ROLLING, DRAG = 1600, 9.8, 0.01, 0.5 * 1.3 * 0.32 * 2.4
GEAR, PEAK_TORQUE, PEAK_SPEED = 12, 190, 420


def acceleration(t, x, u, params):
    (speed,), (throttle, slope) = x, u
    torque = PEAK_TORQUE * (1 - 0.4 * (GEAR * speed / PEAK_SPEED - 1) ** 2)
    push = (GEAR * torque * np.clip(throttle, 0, 1) - DRAG * speed**2) / MASS
    return np.array([push - GRAVITY * (ROLLING + np.sin(slope))])


SIGNALS = {"inputs": ["throttle", "slope"], "states": "speed", "outputs": "speed"}
CAR = ct.nlsys(acceleration, None, name="car", **SIGNALS)


def linear_plant():
    cruising = ct.find_operating_point(CAR, [20], [0.2, 0], [20], iu=[1], iy=[0])
    return stc.ConstrainedStateSpace(
        ct.linearize(CAR, cruising, copy_names=True),
        operating_point=cruising,
        disturbance_indices=["slope"],
        state_constraints=(15, 27),
        input_constraints=(0, 1),
        disturbance_bounds=(-0.01, 0.07),
    ).sample(DT)


def design():
    return linear_plant().self_triggered(
        "predictive", cost=({"speed": 1}, 10), offset_free=True, ultimate_bound=0.8
    )


def simulate(controller):
    timepts = np.arange(1200) * DT
    wanted, hill = np.repeat([20, 24, 18], 400), np.radians(3) * (timepts >= 10)
    return controller.simulate(timepts, X0=20, setpoint=wanted, disturbances=hill, plant=CAR)


def draw(response):
    sent = len(response.transmissions)
    title = f"The nonlinear car meets a hill at 10 s, with {sent} transmissions"
    return response.plot(title=title).figure


def main(directory="figures"):
    response = simulate(design())
    speed = response.outputs
    print(f"The speed stays between {speed.min():.2f} and {speed.max():.2f} m/s")
    path = Path(directory) / "cruise_control.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(response).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
