"""Cruise control: from a nonlinear car to a closed loop that follows three speeds up a hill.

The car's figures are those of python-control's cruise control example, which follows Åström and
Murray, Feedback Systems, section 4.1.

Usage: python cruise_control.py [directory for the figure]
"""

import sys
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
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


def sampled_car():
    """python-control joins no continuous system to a discrete one, so this steps the car."""

    def update(t, x, u, params):
        for _ in range(10):
            x = x + DT / 10 * acceleration(t, x, u, params)
        return x

    return ct.nlsys(update, None, dt=DT, name="car", **SIGNALS)


def design():
    return linear_plant().self_triggered(
        "predictive", cost=({"speed": 1}, 10), offset_free=True, ultimate_bound=0.8
    )


def simulate(controller):
    loop = ct.interconnect(
        [sampled_car(), controller.to_iosystem(tracking=True)],
        inputs=["speed_ref", "slope"],
        outputs=["speed", "throttle", "transmit"],
    )
    timepts = np.arange(1200) * DT
    wanted, hill = np.repeat([20, 24, 18], 400), np.radians(3) * (timepts >= 10)
    return ct.input_output_response(loop, timepts, [wanted, hill], initial_state=[20, 0])


def draw(response):
    figure, axes = plt.subplots(2, sharex=True, layout="constrained")
    axes[0].step(response.time, response.inputs["speed_ref"], "k:", where="post")
    sent = response.outputs["transmit"] > 0
    for ax, name in zip(axes, ["speed", "throttle"], strict=True):
        style = "steps-post" if name == "throttle" else "default"
        ax.plot(response.time, response.outputs[name], drawstyle=style)
        ax.plot(response.time[sent], response.outputs[name][sent], "C0o", ms=3)
        ax.set_ylabel(name)
    axes[0].set_title(f"The nonlinear car meets a hill at 10 s, with {sent.sum()} transmissions")
    axes[1].set_xlabel("Time [s]")
    return figure


def main(directory="figures"):
    response = simulate(design())
    speed = response.outputs["speed"]
    print(f"The speed stays between {speed.min():.2f} and {speed.max():.2f} m/s")
    path = Path(directory) / "cruise_control.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(response).savefig(path, dpi=120)
    print(f"Saved {path.resolve()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
