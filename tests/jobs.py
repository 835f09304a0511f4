"""Five engineering jobs: each one's plant, its design, and the life that it must get through.

Each design takes the options of `mpc`, and each life returns the response, with one row a signal.
The limits, the disturbances and the lives were chosen for this project.
"""

import control as ct
import numpy as np

import control_stc as stc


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


# The quadruple tank of Johansson (2000), in cm, V and s, with a leak from each lower tank.

AREAS, OUTLETS = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])
PUMPS = np.array([[0.7, 0], [0, 0.6], [0, 0.4], [0.3, 0]]) * [3.33, 3.35]
TANK_LEVELS, TANK_VOLTS = np.array([12.4, 12.7, 1.591949, 1.455096]), [3.048629, 2.961199]


def _tank_slopes(t, levels, inputs, params):
    out = OUTLETS * np.sqrt(2 * 981 * np.maximum(levels, 0))
    return (PUMPS @ inputs[:2] - out + np.append(out[2:] - inputs[2:], [0, 0])) / AREAS


def _lower_levels(t, levels, inputs, params):
    return levels[:2]


def nonlinear_tank():
    names = {"states": ["h1", "h2", "h3", "h4"], "outputs": ["h1", "h2"]}
    return ct.nlsys(_tank_slopes, _lower_levels, inputs=["v1", "v2", "leak1", "leak2"], **names)


def tank():
    point = ct.OperatingPoint(TANK_LEVELS, [*TANK_VOLTS, 0, 0], outputs=TANK_LEVELS[:2])
    return (
        stc.ConstrainedStateSpace(
            ct.linearize(nonlinear_tank(), point.states, point.inputs, copy_names=True),
            operating_point=point,
            disturbance_indices=["leak1", "leak2"],
            disturbance_bounds=(-0.5, 2),
            state_constraints=([0, 0, -2, -2], 20),
            input_constraints=(0, 10),
        )
        .sample(1)
        .with_observer(0.1)
    )


def tank_design(**options):
    return tank().mpc(cost=({"h1": 1, "h2": 1}, 0.1), price=0.2, **options)


def tank_life(controller, leak=1.5, seed=0):
    times = np.arange(3000.0)
    wanted = {
        "h1": _steps(times, (300, 15), (2200, 10), first=12.4),
        "h2": _steps(times, (900, 14.5), (2200, 10), first=12.7),
    }
    return controller.simulate(
        times,
        initial_state=TANK_LEVELS,
        setpoint=wanted,
        disturbances={"leak1": _steps(times, (1500, leak))},
        noise=_noise([0.1, 0.1], len(times), seed),
        plant=nonlinear_tank(),
        squeeze=False,
    )


# A house after Bacher and Madsen (2011), in °C, kW and hours. The weather is measured and forecast.

WINTER_START, COLD_START, SUMMER_START = (21, 17.7, 45), (16, 15, 16), (25, 25, 25)
#: The least energy, in kWh, that keeps the air at 20 from WINTER_START through the winter's life.
LEAST_ENERGY = 240.4


def house(observed=False):
    A = [[-1.238706, 1.082943, 0.155763], [0.396832, -0.472265, 0], [1.666667, 0, -1.666667]]
    B = [[0, 0, 5.271028], [0, 0.075433, 0], [10, 0, 0]]
    names = {"states": ["air", "wall", "radiator"], "inputs": ["heat", "outdoors", "sun"]}
    plant = stc.ConstrainedStateSpace(
        ct.ss(A, B, [[1, 0, 0]], 0, outputs=["air"], **names),
        disturbance_indices=["outdoors", "sun"],
        measured_disturbances=["outdoors", "sun"],
        disturbance_bounds=([-10, 0], [30, 0.3]),
        state_constraints=(-15, [60, 60, 100]),
        input_constraints=(0, 8),
    ).sample(1 / 12)
    return plant.with_observer(0.1) if observed else plant


def house_design(observed=False, **options):
    zone = {"tracked_outputs": [], "soft_limits": {"air": (20, 24)}, "preview": 48}
    return house(observed).mpc(cost=(0, 0.01), price=0.05, **zone | options)


def weather(hours, mean):
    sun = 0.25 * np.sin(np.pi * (hours % 24 - 8) / 8) * (np.abs(hours % 24 - 12) < 4)
    return np.array([mean + 4 * np.sin(2 * np.pi * (hours - 9) / 24), sun])


def house_life(controller, mean=0.0, start=WINTER_START, seed=0):
    """Three days. The mean outdoors is 0 in winter and 25 in summer."""
    hours = np.arange(3 * 24 * 12) / 12
    noise = _noise(0.1, len(hours), seed) if controller.plant.observer else None
    return controller.simulate(
        hours, initial_state=start, disturbances=weather(hours, mean), noise=noise, squeeze=False
    )


# A DC motor under a current loop, with an encoder of 4,096 counts and a load torque.

ENCODER = 0.00077


def servo(inertia=1.0):
    """The plant with this multiple of the nominal inertia, and no observer."""
    A, B = [[0, 1], [0, -0.5 / inertia]], np.array([[0, 0], [301.5, -5000]]) / inertia
    names = {"states": ["angle", "speed"], "inputs": ["current", "load"], "outputs": ["angle"]}
    return stc.ConstrainedStateSpace(
        ct.ss(A, B, [[1, 0]], 0, **names),
        disturbance_indices=["load"],
        disturbance_bounds=0.05,
        state_constraints=[12.57, 300],
        input_constraints=5,
    ).sample(0.001)


def servo_design(**options):
    options = {"robust_to": [servo(0.7), servo(1.3)]} | options
    return servo().with_observer(ENCODER).mpc(cost=({"angle": 1}, 1e-4), price=0.01, **options)


def servo_life(controller, inertia=1.0, seed=0):
    times = np.arange(2500) * 0.001
    return controller.simulate(
        times,
        setpoint=_steps(times, (0.1, 2 * np.pi), (1.8, 0)),
        disturbances=_steps(times, (1, 0.04)),
        noise=_noise(ENCODER, len(times), seed),
        plant=servo(inertia),
        squeeze=False,
    )


def servo_error(response):
    """Return the largest error of the angle from 0.5 s after each step until the next."""
    times, errors = response.time, np.abs(response.outputs - response.setpoints)[0]
    spans = ((0.6, 1), (1.5, 1.8), (2.3, 2.5))
    return max(errors[(times >= start) & (times < end - 1e-9)].max() for start, end in spans)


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
