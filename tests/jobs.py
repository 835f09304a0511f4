"""Five engineering jobs: each one's plant, its design, and the life that it must get through.

The tank, the house and the servo are examples of the manual. Each design takes the options of
`mpc`, and each life returns the response.
The limits, the disturbances and the lives were chosen for this project.
"""

import control as ct
import numpy as np

import control_stc as stc
from docs.examples import house as _house
from docs.examples import quadruple_tank
from docs.examples import servo as _servo


def _steps(times, *changes, first=0.0):
    """Return a signal that starts at `first`, and takes each (time, value) in turn."""
    signal = np.full(len(times), first, float)
    for time, value in changes:
        signal[times >= time - 1e-9] = value
    return signal


def _noise(bounds, count, seed):
    return np.reshape(bounds, (-1, 1)) * np.random.default_rng(seed).uniform(
        -1, 1, (np.size(bounds), count)
    )


tank, nonlinear_tank = quadruple_tank.linear_plant, quadruple_tank.TANK
tank_design, tank_life = quadruple_tank.design, quadruple_tank.simulate

servo, servo_design = _servo.servo, _servo.design
servo_life, servo_error = _servo.simulate, _servo.settled_error

WINTER_START, COLD_START, SUMMER_START = _house.WINTER_START, (16, 15, 16), (25, 25, 25)
#: The least energy, in kWh, that keeps the air at 20 from WINTER_START through the winter's life.
LEAST_ENERGY = 240.4


def house(observed=False):
    return _house.house().with_observer(0.1) if observed else _house.house()


def house_design(observed=False, **options):
    return _house.design(house(observed), **options)


def house_life(controller, mean=0.0, start=WINTER_START):
    noise = _noise(0.1, len(_house.HOURS), 0) if controller.plant.observer else None
    return _house.simulate(controller, mean, start, noise=noise, squeeze=False)


# A follower in a platoon, after Ploeg et al. (2011). The disturbance is the leader's acceleration.

PLATOON_NOISE = [0.1, 0.1, 0.05]
#: A car cuts in, 2 m nearer than the gap to keep, and 5 m/s slower.
CUT_IN = (-2, -5, 0)


def platoon(retries=5):
    A, B = [[0, 1, -0.7], [0, 0, -1], [0, 0, -10]], [[0, 0], [0, 1], [10, 0]]
    names = {"states": ["gap", "speed", "acceleration"], "inputs": ["command", "leader"]}
    plant = stc.ConstrainedStateSpace(
        ct.ss(A, B, [[1, 0, 0]], 0, outputs=["gap"], **names),
        disturbance_indices=["leader"],
        disturbance_bounds=(-4, 2),
        noise_bounds=PLATOON_NOISE,
        state_constraints=([-4, -10, -7], [15, 10, 3.5]),
        input_constraints=(-6, 3),
    )
    return plant.sample(0.1).with_retries(retries)


def platoon_design(**options):
    return platoon().mpc(**options)


def platoon_life(controller, steady=False, start=(0, 0, 0), seed=0):
    """120 s, in which 5% of the packets are lost, in bursts of up to five."""
    times, rng = np.arange(1200) * 0.1, np.random.default_rng([seed, 1])
    leader = _steps(times, (10, 1.5), (15, 0), (40, -4), (44, 0), (70, 1.5), (80, 0))
    lost = np.zeros(len(times), bool)
    for first in rng.choice(np.arange(0, len(times), 6), 20, replace=False):
        lost[first : first + rng.integers(1, 6)] = True
    return controller.simulate(
        times,
        initial_state=[*start, *np.zeros(controller.plant.nstates - 3)],
        disturbances=0 * leader if steady else leader,
        noise=_noise(PLATOON_NOISE, len(times), seed),
        lost=lost,
        squeeze=False,
    )


# 2 exp(-23.4 s) / (40 s + 1), with a load on its input.


def dead_time(delay=23.4, gain=1.0):
    """The plant with this multiple of the nominal gain, and no observer."""
    names = {"states": ["x"], "inputs": ["u", "load"], "outputs": ["y"]}
    return stc.ConstrainedStateSpace(
        ct.ss(-0.025, [[0.05 * gain, 0.05 * gain]], 1, 0, **names),
        disturbance_indices=["load"],
        disturbance_bounds=1,
        state_constraints=10,
        input_constraints=5,
    ).sample(1, delay=delay)


def dead_time_design(delay=23.4, **options):
    options = {"robust_to": [dead_time(1.2 * delay), dead_time(delay, 1.2)]} | options
    return dead_time(delay).with_observer(0.05).mpc(cost=({"y": 1}, 0.1), price=0.01, **options)


def dead_time_life(controller, actual=None, stretch=1, seed=0):
    """1,500 s, or `stretch` times as long for a longer dead time."""
    times = np.arange(1500.0 * stretch)
    return controller.simulate(
        times,
        setpoint=_steps(times / stretch, (50, 5), (1000, 2)),
        disturbances=_steps(times / stretch, (500, 0.8)),
        noise=_noise(0.05, len(times), seed),
        plant=actual,
        squeeze=False,
    )


# The distillation column of Wood and Berry (1973), in minutes. Its third input is the feed.

COLUMN_GAINS = np.array([[12.8, -18.9, 3.8], [6.6, -19.4, 4.9]])
COLUMN_LAGS = [[16.7, 21, 14.9], [10.9, 14.4, 13.2]]
COLUMN_DELAYS, COLUMN_NOISE = np.array([[1, 3, 8.1], [7, 3, 3.4]]), 0.01


def column(gain=1.0, delay=1.0):
    """The plant with these multiples of the nominal gains and dead times, and no observer."""
    model = ct.tf(
        (gain * COLUMN_GAINS[..., None]).tolist(),
        [[[lag, 1] for lag in row] for row in COLUMN_LAGS],
        inputs=["reflux", "steam", "feed"],
        outputs=["top", "bottom"],
    )
    limits = {"disturbance_bounds": 0.34, "output_constraints": 3, "input_constraints": 0.5}
    plant = stc.ConstrainedStateSpace(model, disturbance_indices=["feed"], **limits)
    return plant.sample(1, delay=delay * COLUMN_DELAYS)


def column_design(**options):
    options = {"robust_to": [column(gain=1.2), column(delay=1.2)]} | options
    return column().with_observer(COLUMN_NOISE).mpc(**options)


def column_life(controller, actual=None, feed=0.3, seed=0):
    """600 min. The top is set to 1 at 10 min, and the feed changes at 200."""
    times = np.arange(600.0)
    return controller.simulate(
        times,
        setpoint={"top": _steps(times, (10, 1)), "bottom": 0},
        disturbances=_steps(times, (200, feed)),
        noise=_noise([COLUMN_NOISE] * 2, len(times), seed),
        plant=actual,
        squeeze=False,
    )
