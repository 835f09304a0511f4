"""A predictive controller's C in the place of the controller, and under the sanitizers."""

import warnings
from pathlib import Path

import numpy as np

from control_stc.facade import core_of

from ..plants import states_at
from .compiled import Compiled, Run, compile_c, run

OK, OUTSIDE, NOT_FINITE, GAVE_UP = range(4)

#: Inputs agree if they differ by less than this share of their limits, times the state's level.
AGREEMENT = 1e-6

SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]

_REPLAY = r"""
#include <stdio.h>
#include "stc.h"
int main(int count, char *words[])
{
    FILE *file = fopen(words[count - 1], "rb");
    double x[STC_NSTATES], setpoint[STC_NTRACKED], u[STC_NINPUTS];
    stc_memory memory;
    int interval, status, i;
    stc_start(&memory);
    while (fread(x, sizeof x, 1, file) && fread(setpoint, sizeof setpoint, 1, file)) {
        status = stc_step(&memory, x, setpoint, u, &interval);
        printf("%d %d", status, interval);
        for (i = 0; i < STC_NINPUTS; i++) printf(" %.17g", u[i]);
        printf("\n");
    }
    return fclose(file);
}
"""


class InC:
    """Decides in C, for the opponents, and notes each state at which Python decides otherwise."""

    def __init__(self, controller, directory, flags=("-O1",)):
        self.python, self.compiled = controller, Compiled(controller, directory, flags)
        self.states, self.differences = [], []

    def __getattr__(self, name):
        return getattr(self.python, name)

    def decide(self, x):
        """Return the decision, with the largest factor that Problem 1 allows it."""
        (u,), (interval,), (status,) = self.compiled.decide(x)
        assert status == OK, x
        gauge, bound = self.domain.gauge(x), self.ultimate_bound
        self.compare(x, u, interval, self.python.decide(x), max(gauge, bound))
        steps = core_of(self.python).options.steps(interval, self.min_interval)
        factor = self.contraction**steps
        return u, int(interval), max(factor * gauge, bound) / max(gauge, bound) if bound else factor

    def compare(self, x, u, interval, expected, level=1.0):
        scale = core_of(self.python).model.input_scale
        allowed = AGREEMENT * level * scale + 1e-14 * np.abs(self.setpoint.inputs)
        self.states.append(x)
        if interval != expected.interval or (np.abs(u - expected.input) > allowed).any():
            self.differences.append((x, u, interval, expected))

    def start(self):
        return _Both(self)


class _Both:
    """One run in C, and one in Python with the same arguments."""

    def __init__(self, owner):
        self._owner, self.c, self.python = owner, Run(owner.compiled), owner.python.start()

    def step(self, x, setpoint=None):
        u, interval, status = self.c.step(x, setpoint)
        assert status == OK, (x, setpoint)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the set point|an offset|the loop will settle")
            self._owner.compare(x, u, interval, self.python.step(x, setpoint))
        return u, interval


def hostile_cases(controller, count, seed=0):
    """Return states and set points, of which half have some extreme entries."""
    rng, law = np.random.default_rng(seed), core_of(controller)
    extremes = np.array([np.nan, np.inf, np.finfo(float).max, 1e300, 1e31, 1e9, 1e-300, 5e-324, 0])
    states = states_at(controller.domain, rng.choice([0, 1e-310, 1e-20, 0.5, 1, 1.1], count), seed)
    setpoints = law.equilibria.origin[law.tracked()] + law.equilibria.scale[
        law.tracked()
    ] * rng.normal(size=(count, len(law.tracked())))
    for values in (states, setpoints):
        chosen = (rng.uniform(size=(count, 1)) < 0.5) & (rng.uniform(size=values.shape) < 0.7)
        values[chosen] = rng.choice([*extremes, *-extremes], np.count_nonzero(chosen))
    return states, setpoints


def replay(controller, directory, states, setpoints, flags):
    """Return the inputs, intervals and statuses of one run, from a program of its own."""
    _, source = controller.to_c(directory)
    main, program, cases = (Path(directory, name) for name in ("main.c", "main", "cases"))
    main.write_text(_REPLAY)
    np.hstack([states, setpoints]).tofile(cases)
    compile_c(*flags, source, main, "-o", program, "-lm")
    table = np.loadtxt(run(program, cases).splitlines(), ndmin=2)
    return table[:, 2:], table[:, 1], table[:, 0]
