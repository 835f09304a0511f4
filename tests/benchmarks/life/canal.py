"""Three pools of an irrigation canal, each with a battery sensor, one of which dies for a while.

The pools are after Heyden, Pates and Rantzer (2022), in minutes. The life is this project's.
"""

import warnings

import control as ct
import numpy as np

import control_stc as stc

from ...opponent import StockSensors
from ..measure import Table, timed
from ..slow_cases import in_yardsticks

GATES = np.array([[0.069, -0.063, 0], [0, 0.0213, -0.0156], [0, 0, 0.069]])
OFFTAKES, DELAYS = np.diag([-0.063, -0.0156, -0.063]), np.diag([3, 14, 3])
TRUE_GAINS, SAMPLES, NOISE, DEAD = np.array([1.15, 0.85, 1.1]), 2880, 0.02, range(1500, 1700)
SENSORS = {"deadband": 0.1, "heartbeat": 60}


def design():
    model = ct.ss(np.zeros((3, 3)), np.hstack([GATES, OFFTAKES]), np.eye(3), 0)
    limits = {"disturbance_bounds": 0.7, "output_constraints": 5, "input_constraints": 4}
    plant = stc.ConstrainedStateSpace(model, disturbance_indices=[3, 4, 5], **limits)
    plant = plant.sample(1, delay=np.hstack([DELAYS, 0 * DELAYS]))
    plant = plant.with_observer(noise_std=NOISE, **SENSORS)
    return plant.mpc(cost=(dict.fromkeys(plant.output_labels, 1), 0.05), price=1)


def life(controller, seed):
    """Return the largest level, the busiest sensor's share, and what the run made of the death."""
    rng, offtakes = np.random.default_rng(seed), np.zeros((SAMPLES, 3))
    for pool in range(3):
        times = [k for k in range(SAMPLES) if pool != 1 or not 1400 <= k < 1700]
        for sample in np.sort(rng.choice(times, 4)):
            offtakes[sample:, pool] = rng.uniform(-0.6, 0.6)
    running, sensors, levels = controller.start(), StockSensors(3, **SENSORS), np.zeros(3)
    flows, log = np.zeros((SAMPLES, 3)), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for sample in range(SAMPLES):
            reports = sensors.arriving(levels + rng.normal(0, NOISE, 3), np.zeros(3))
            reports[1] = np.nan if sample in DEAD else reports[1]
            decision = running.update(reports)
            flows[sample] = TRUE_GAINS * decision.input if decision else flows[sample - 1]
            log.append([np.abs(levels).max(), running.guaranteed, *np.isfinite(reports)])
            acting = flows[sample - DELAYS, np.arange(3)] * (sample >= DELAYS)
            levels = levels + (GATES * acting).sum(axis=1) + OFFTAKES @ offtakes[sample]
    largest, guaranteed, *sent = np.transpose(log)
    is_named = any("sensor of y[1]" in str(each.message) for each in caught)
    back = np.flatnonzero(guaranteed[DEAD.stop :])[:1].tolist()
    return f"{largest.max():.2f}", f"{np.mean(sent, axis=1).max():.1%}", str(is_named), str(back)


def main(seeds=range(3)):
    _, unit, (seconds, controller) = in_yardsticks(timed, design)
    columns = {"level": 6, "reports": 8, "named": 6, "guaranteed again after": 22}
    table = Table(f"The canal, designed in {seconds / unit:.0f} yardsticks", columns)
    for seed in seeds:
        table.row(*life(controller, seed))
