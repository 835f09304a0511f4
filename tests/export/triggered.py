"""A triggered MPC's C in the place of the controller, and a closed loop that runs either."""

import ctypes
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from control_stc.facade import core_of

from ..opponent import Model, play
from ..plants import states_at
from .compiled import COMPILER, load_c

OK, OUTSIDE, NOT_FINITE, GAVE_UP = range(4)
REALS = {"double": np.float64, "single": np.float32}

_PEEK = """
#include "stc.h"
long work_of(const stc_memory *memory) { return memory->reply.work; }
long replaced_of(const stc_memory *memory) { return memory->reply.replaced; }
long status_of(const stc_memory *memory) { return memory->status; }
long most_work(void) { return STC_MOST_WORK; }
void decide_often(long repeats, const stc_real x[], stc_real u[], int *interval)
{
    while (repeats--) stc_decide(x, u, interval);
}
"""


def stated(header, macro):
    """Return the number that a header gives for a macro."""
    return float(re.search(rf"#define \w+_{macro} ([\d.e+-]+)", Path(header).read_text())[1])


class Firmware:
    """A controller's C, built in a directory that no other `Firmware` has used."""

    def __init__(
        self, controller, directory, precision="double", flags=("-O1",), compiler=COMPILER
    ):
        self.controller, self.real = controller, REALS[precision]
        self.header, source = controller.to_c(directory, precision=precision)
        peek = Path(directory, "peek.c")
        peek.write_text(_PEEK)
        self.library = load_c([source, peek], [*flags, "-Wdouble-promotion"], compiler)
        self.excess, self.most_work = stated(self.header, "LIMIT_EXCESS"), self.library.most_work()

    def start(self, initial_estimate=None):
        run = FirmwareRun(self)
        if initial_estimate is not None:
            first = np.array(initial_estimate, self.real)
            self.library.stc_assume(run.memory.ctypes, first.ctypes, None)
        return run


class Sent(NamedTuple):
    input: np.ndarray


class FirmwareRun:
    """One run, with the members of a `RunningController`. It notes each step's status and work."""

    def __init__(self, firmware):
        self._library, self._real, law = (
            firmware.library,
            firmware.real,
            core_of(firmware.controller),
        )
        self._inputs, self._samples = law.plant.ninputs, law.preview + 1
        self._measures = bool(law.plant.measured)
        self.memory = np.full(int(stated(firmware.header, "MEMORY_BYTES")) // 4, -1, np.int32)
        self.statuses, self.works = [], []
        self._library.stc_start(self.memory.ctypes)

    def update(self, y, setpoint=None, *, measured=None, applied=None):
        if applied is not None:
            self._library.stc_assume(self.memory.ctypes, None, np.array(applied, self._real).ctypes)
        u = np.full(self._inputs, np.nan, self._real)
        is_due = self._library.stc_update(*self._arguments(y, setpoint, measured), u.ctypes)
        self.statuses.append(self._library.status_of(self.memory.ctypes))
        return Sent(u.astype(float)) if is_due else None

    def due(self, x, setpoint=None, measured=None):
        return bool(self._library.stc_due(*self._arguments(x, setpoint, measured)))

    def step(self, x, setpoint=None, measured=None):
        u, interval = np.full(self._inputs, np.nan, self._real), ctypes.c_int(-1)
        arguments = *self._arguments(x, setpoint, measured), u.ctypes, ctypes.byref(interval)
        self.statuses.append(self._library.stc_step(*arguments))
        self.works.append(self._library.work_of(self.memory.ctypes))
        return u.astype(float), interval.value

    def observe(self, estimate, u, y, measured=None):
        arrays = [
            np.array(each, self._real) for each in (estimate, u, y, measured)[: 3 + self._measures]
        ]
        self.observed = self._library.stc_observe(*(each.ctypes for each in arrays))
        if self.observed != OK:
            self._library.stc_distrust(self.memory.ctypes)
        return arrays[0].astype(float)

    @property
    def guaranteed(self):
        return self.statuses[-1] == OK

    @property
    def replaced(self):
        return bool(self._library.replaced_of(self.memory.ctypes))

    def _arguments(self, x, setpoint, measured):
        with np.errstate(over="ignore"):
            signals = [np.array(x, self._real).ctypes, self._previewed(setpoint)]
            return self.memory.ctypes, *signals, *[self._previewed(measured)] * self._measures

    def _previewed(self, signal):
        """In Python time is the last axis, and its last column lasts."""
        if signal is None:
            return None
        rows = np.array(signal, self._real, ndmin=1)
        rows = rows.reshape(len(rows), -1).T.take(np.arange(self._samples), axis=0, mode="clip")
        return np.ascontiguousarray(rows).ctypes


class Life(NamedTuple):
    """A run, one sample a row: the true whole states, the inputs, and what the run was given."""

    states: np.ndarray
    inputs: np.ndarray
    transmissions: list
    guaranteed: list
    readings: list

    def excess(self, controller):
        """Return how far a limit is passed at most, as a share of its distance from the centre."""
        law = core_of(controller)
        limits, centre = law.plant.joint_limits, np.concatenate(law.interior_point)
        values = np.hstack([self.states, self.inputs]) @ limits.H.T - limits.h
        return (values / (limits.h - limits.H @ centre)).max(initial=-1)

    def cost(self, controller, setpoint=None):
        """Return the quadratic cost about a state and an input, by default the design's."""
        (Q, R), rest = controller.cost, controller.setpoint
        states, inputs = (
            self.states - (rest.states if setpoint is None else setpoint),
            self.inputs - rest.inputs,
        )
        return np.sum(states @ Q * states) + np.sum(inputs @ R * inputs)


def live(
    controller, running, start, samples, disturbances=None, setpoints=None, noise=None, actual=None
):
    """Close the loop around the declared plant, or the `actual` one with the same states.

    Signals have one sample a row. `disturbances` may be a function of the sample, the state and the
    input instead, and `noise` one of the sample and the state. The forecast is then the last value.
    """
    law = core_of(controller)
    plant, known = law.plant, list(law.plant.measured)
    x = estimate = np.array(start, float)
    states, inputs, sent, guaranteed, readings = [], [], [], [], []
    w, size = plant.known_disturbance, len(plant.C) if plant.observer else plant.nstates
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "the set point|an offset|the loop will|no limit on|the measured"
        )
        for k in range(samples):
            v = np.zeros(size) if noise is None else noise(k, x) if callable(noise) else noise[k]
            ahead, measured = slice(k, k + law.preview + 1), None
            if known:
                is_listed = isinstance(disturbances, np.ndarray)
                measured = disturbances[ahead, known].T if is_listed else w[known, None]
            setpoint = None if setpoints is None else setpoints[ahead].T
            given = [
                each if each is None or law.preview else each[:, 0] for each in (setpoint, measured)
            ]
            readings.append((estimate if plant.observer else x + v, *given))
            if running.due(*readings[-1]):
                u = running.step(*readings[-1])[0]
                sent.append(k)
                guaranteed.append(running.guaranteed)
            states.append(x)
            inputs.append(u)
            if disturbances is not None:
                w = disturbances(k, x, u) if callable(disturbances) else disturbances[k]
            if plant.observer:
                update = getattr(running, "observe", plant.estimator.update)
                estimate = update(estimate, u, plant.outputs(x, u) + v, w[known])
            if actual is None:
                x = plant.A @ x + plant.B @ u + plant.affine_term(w)
            else:
                x = actual.A @ x + actual.B @ u + actual.disturbance_matrix @ w
    return Life(np.array(states), np.array(inputs), sent, guaranteed, readings)


def start_at(controller, gauge, seed):
    """Return a whole state in a seeded direction, for which the controller sees this gauge."""
    law = core_of(controller)
    centre, own = law.interior_point[0], law.plant.own_states
    move = np.zeros(len(centre))
    move[:own] = (states_at(controller.domain, [1], seed)[0] - controller.domain.setpoint.states)[
        :own
    ]
    return centre + move * gauge / controller.domain.gauge(law.domain_states(centre + move))


def moving_setpoints(controller, samples, seed):
    """Return equilibria that change every 40 samples, some of them beyond the limits."""
    law, rng = core_of(controller), np.random.default_rng(seed)
    if not law.tracked():
        return None
    points = law.equilibria.resting @ rng.normal(
        size=(law.equilibria.resting.shape[1], samples // 40 + 1)
    )
    rests = law.equilibria
    outputs = (rests.origin + rests.scale * (rests.rows @ points).T)[:, rests.tracked]
    return np.repeat(outputs, 40, axis=0)[:samples]


def usual_signals(controller, samples, seed):
    """Return a load that steps now and then, with a white part, and a noise, both within bounds."""
    plant, rng = core_of(controller).plant, np.random.default_rng(seed)

    def draws(bounds, count):
        return rng.dirichlet(np.full(len(bounds.vertices), 0.5), count) @ bounds.vertices

    loads, noise = plant.disturbance_bounds, (plant.observer or plant).noise_bounds
    if loads is not None:
        steps = np.repeat(draws(loads, samples // 50 + 1), 50, axis=0)[:samples]
        loads = 0.8 * steps + 0.2 * draws(loads, samples)
    return {"disturbances": loads, "noise": None if noise is None else draws(noise, samples)}


def attack(controller, running, seed, samples=120, updates=False):
    """Let the opponent play from the boundary against a run in Python or in C.

    With `updates`, `running` is what starts that run. Return the game and its worst excess.
    """
    plant, law = controller.plant, core_of(controller)
    is_blurred = law.plant.delay or plant.noise_bounds is not None
    start, model = start_at(controller, 0.6 if is_blurred else 1, seed), Model.of(plant)

    def aim(row, rng):
        return moving_setpoints(controller, 1, rng)[0] if seed % 2 and law.tracked() else None

    rng = np.random.default_rng(seed)
    if updates:
        running = running.start(start[: law.plant.own_states] if plant.observer else None)
    game = play(
        model,
        running,
        start,
        rng,
        samples,
        aim,
        preview=law.preview,
        updates=updates and len(law.plant.sensing.rows),
    )
    return game, game.excess(model, controller)
