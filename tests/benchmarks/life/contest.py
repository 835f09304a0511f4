"""One plant under one kind of load: its runs, its price, and each controller's total.

Each input carries a load, declared within 10% of its nearer limit. A run has 1,200 samples, from
rest. Q and R are those of `trial`, and R weighs the input plus the load's level, so that cancelling
a load is free. The price is ten times the mean cost a sample of the best rival that always sends.
"""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

import control_stc as stc

from ... import jobs
from ...plants import case, plain, quietly
from .. import rival
from ..quality import PLANTS, trial_of
from ..trial import SEED, Trial, extents
from .rivals import Loads, Outcome, Sensor, outcomes

SAMPLES, RUNS, FIRST_STEP, LOAD = 1200, 3, 20, 0.1

#: The chance of a new level at each sample, and the white part's share of the bounds.
KINDS = {"white": (0.0, 1.0), "steps": (1 / 100, 0.1), "quiet": (1 / 300, 0.01)}

#: The plants of the headline figures, each with the states that its noisy sensor reads.
SIX = {
    "batch_reactor": [0, 1],
    "3_masses": [0, 1, 2],
    "mpt3_double_integrator": [0],
    "pcis_hexagon": [0, 1],
    "ball_on_plate": [0],
    "pympc_cart_pole": [0, 2],
}

#: More plants than those of `quality`, each with its set point. They lose their own disturbances.
MORE = {
    "pycvxset_rendezvous": (lambda: case("pycvxset_rendezvous"), [0, -100, 0, 0]),
    "tank": (jobs.tank, None),
    "house": (jobs.house, [21]),
    "servo": (jobs.servo, None),
    "platoon": (lambda: jobs.platoon(0), None),
    "dead_time": (lambda: jobs.dead_time(0), None),
}
NAMES = list(PLANTS | MORE)


@cache
def trial_for(name):
    if name not in MORE:
        return trial_of(name, SEED)
    build, setpoint = MORE[name]
    given = build()
    kept = {key: getattr(given, key) for key in ("state_constraints", "input_constraints")}
    plant = stc.ConstrainedStateSpace(plain(given), operating_point=given.operating_point, **kept)
    return Trial(plant, quietly(plant.contractive_set, setpoint=setpoint))


class Result(NamedTuple):
    """Our outcome, and our total over that of each rival."""

    sent: float
    cost: float
    over_fixed_rate: float
    over_send_on_delta: float


def draw_loads(bounds, kind, seed):
    chance, share = KINDS[kind]
    rng, shape = np.random.default_rng(seed), (SAMPLES, RUNS, len(bounds))
    white, level = share * bounds * rng.uniform(-1, 1, shape), np.zeros(shape)
    for sample in range(FIRST_STEP, SAMPLES) if chance else ():
        changes = (rng.random((RUNS, 1)) < chance) | (sample == FIRST_STEP)
        drawn = 0.9 * bounds * rng.uniform(-1, 1, shape[1:])
        level[sample] = np.where(changes, drawn, level[sample - 1])
    return Loads(
        white + level, level, (share * bounds) ** 2 / 3, 2 * chance * (0.9 * bounds) ** 2 / 3
    )


class Contest:
    """With `observed`, the sensor reads some states, or all, with uniform noise.

    The noise's bound is that state's standard deviation under the white load and the LQR.
    """

    def __init__(self, name, kind, observed=False, seed=SEED):
        trial = trial_for(name)
        self.task = task = trial.task
        self.dt, limits = trial.plant.dt, extents(task.input_rows)
        self.bounds = LOAD * np.nan_to_num(limits.min(axis=0), posinf=1.0)
        self.loads, self.sensor = draw_loads(self.bounds, kind, seed), None
        if observed:
            C = np.eye(len(task.A))[SIX.get(name, slice(None))]
            loop, pushes = task.A + task.B @ rival.lqr_gain(task, 1), task.B * self.bounds
            spread = solve_discrete_lyapunov(loop, pushes @ pushes.T / 3)
            noise = np.sqrt(np.diag(C @ spread @ C.T).clip(0))
            draws = np.random.default_rng([seed, 1]).uniform(-1, 1, (SAMPLES, RUNS, len(C)))
            self.sensor = Sensor(C, noise * draws, noise)

        self.rivals = outcomes(task, (-limits[0], limits[1]), self.loads, self.sensor)
        fixed = [tuning for tuning in self.rivals if tuning.delta is None]
        always = min(self.rivals[tuning].cost for tuning in fixed if tuning.period == 1)
        self.price = 10 * always / SAMPLES
        #: The best tuning of each rival.
        self.fixed_rate, self.send_on_delta = (
            min(tunings, key=lambda tuning: self.rivals[tuning].total(self.price))
            for tunings in (fixed, self.rivals.keys() - fixed)
        )

    def plant(self, gain=1.0):
        """Return the plant, about its set point. `gain` scales its inputs, and their loads."""
        task, sensor = self.task, self.sensor
        plant = stc.ConstrainedStateSpace(
            task.A,
            gain * task.B,
            sensor.C if sensor else np.eye(len(task.A)),
            0,
            self.dt,
            state_constraints=stc.Polyhedron(task.state_rows, np.ones(len(task.state_rows))),
            input_constraints=stc.Polyhedron(task.input_rows, np.ones(len(task.input_rows))),
            disturbance_bounds=self.bounds,
            disturbance_matrix=gain * task.B,
        )
        return plant.with_observer(sensor.bounds) if sensor else plant

    def design(self, trigger="event", **options):
        """Return our controller, which is given the cost and the price and nothing else."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            cost = self.task.Q, self.task.R
            return self.plant().mpc(trigger=trigger, cost=cost, price=self.price, **options)

    def responses(self, controller, **options):
        """Return each run of one of the package's controllers. `options` go to `simulate`."""
        times, sensor = np.arange(SAMPLES) * self.dt, self.sensor
        return [
            controller.simulate(
                times,
                disturbances=self.loads.whole[:, run].T,
                noise=sensor.noise[:, run].T if sensor else None,
                squeeze=False,
                **options,
            )
            for run in range(RUNS)
        ]

    def score(self, controller, **options):
        """Return the result of a controller. Its cost is infinite if it breaks a limit."""
        figures = []
        for run, response in enumerate(self.responses(controller, **options)):
            states, inputs = np.asarray(response.states).T, np.asarray(response.inputs).T
            cost = self.task.cost(states, inputs + self.loads.level[:, run])
            kept = self.task.keeps_limits(states, inputs)
            figures.append((len(response.transmissions), cost if kept else np.inf))
        ours = Outcome(*np.mean(figures, axis=0))
        theirs = (self.rivals[tuning] for tuning in (self.fixed_rate, self.send_on_delta))
        return Result(*ours, *(ours.total(self.price) / each.total(self.price) for each in theirs))


@cache
def contest(name, kind, observed=False, seed=SEED):
    return Contest(name, kind, observed, seed)


@cache
def result(name, kind, trigger="event", observed=False, seed=SEED):
    """Design our controller for one plant and kind of load, and return its result."""
    entry = contest(name, kind, observed, seed)
    return entry.score(entry.design(trigger))
