"""The times of `mpc`: its decisions, its trigger, a preview and a long delay."""

import warnings

import numpy as np

from ... import jobs
from ...plants import sampled, states_at
from ..measure import timed
from ..quality import trial_of
from ..slow_cases import Report, in_yardsticks
from ..trial import SEED
from .contest import SAMPLES, contest
from .field import field


def _median_times(functions, states):
    """The functions take turns, so that a slow spell of the machine meets them all."""
    return np.median([[timed(function, x)[0] for function in functions] for x in states], axis=0)


def decisions(report):
    for name in ("batch_reactor", "3_masses", "6_masses"):
        trial = trial_of(name, SEED)
        states = states_at(trial.domain, np.linspace(0.05, 0.999, 100))
        pair = [trial.design(method).decide for method in ("event", "predictive")]
        report.within(f"decision, {name}", *_median_times(pair, states), 1.5, 1, "predictive ones")


def _median_due(running, states):
    took = []
    for x in states:
        seconds, due = timed(running.due, x)
        took.append(seconds)
        if due:
            running.step(x)
    return np.median(took)


def trigger(report):
    """Time `due` at every sample of a run under the quiet load."""
    for name in ("batch_reactor", "6_masses"):
        entry = contest(name, "quiet")
        controller = entry.design()
        states = entry.responses(controller)[0].x.T.copy()
        _, unit, seconds = in_yardsticks(_median_due, controller.start(), states)
        report.faster(f"due, {len(entry.task.A)} states", seconds, unit, 500, "")


def _median_update(running, readings):
    calls = [timed(running.update, y) for y in readings]
    return np.median([seconds for seconds, decision in calls if decision is None])


def update(report):
    """Time each `update` that sends nothing, behind an observer."""
    for name in ("batch_reactor", "6_masses"):
        entry = field(name)
        controller = entry.design()
        times, noise = np.arange(SAMPLES) * entry.dt, entry.noise[:, 0]
        response = controller.simulate(times, disturbances=entry.loads[:, 0].T, noise=noise.T)
        running = controller.start(np.zeros(len(entry.task.A)))
        _, unit, seconds = in_yardsticks(_median_update, running, response.y.T + noise)
        report.faster(f"update, {len(entry.task.A)} states", seconds, unit, 300, "")


def preview(report):
    plant = sampled([[0, 1], [0, 0]], [[0], [1]], 10, 1, 0.1)
    options = {"cost": ([1, 0], 0.1), "price": 0.05, "tracked_outputs": [0]}
    plain, ahead = plant.mpc(**options), plant.mpc(preview=50, **options)
    wanted = 2.0 * (np.arange(51) < 25)[None]
    pair = [lambda x: ahead.decide(x, wanted), lambda x: plain.decide(x, 2.0)]
    states = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    report.within(
        "decision with a preview of 50", *_median_times(pair, states), 5, "", "plain ones"
    )


def long_delay(report):
    designs = [lambda _, delay=delay: jobs.dead_time(delay).mpc() for delay in (300, 0)]
    report.within(
        "design with a delay of 300", *_median_times(designs, range(3)), "", 1, "with none"
    )


def main(parts=(decisions, trigger, update, preview, long_delay)):
    report = Report("The times of mpc")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for part in parts:
            part(report)
