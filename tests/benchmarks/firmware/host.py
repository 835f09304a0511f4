"""The C code of `mpc` on this machine: against an opponent, against Python, and for speed."""

import ctypes
import re
import tempfile
from functools import cache, partial

import control as ct
import daqp
import numpy as np

from ... import jobs
from ...controllers import paper
from ...export.triggered import REALS, Firmware, attack, live, start_at, stated, usual_signals
from ...plants import CASES, EVERYDAY, case, everyday, masses, quietly, reactor, states_at
from ..measure import Table, duration, in_turns, processor_times
from ..reactor import uniform_states

PLANTS = {
    "batch_reactor": reactor,
    "disturbed_reactor": partial(reactor, disturbance_bounds=0.01),
    "3_masses": partial(masses, 3),
    "6_masses": partial(masses, 6),
    **{name: partial(case, name, disturbed="E" in CASES[name]) for name in CASES},
    **{name: partial(everyday, name) for name in EVERYDAY},
    **{name: getattr(jobs, f"{name}_design") for name in ("tank", "servo", "platoon", "dead_time")},
}

#: The horizon of the plain MPC that DAQP solves.
HORIZON = 15


@cache
def designed(name):
    found = quietly(PLANTS[name])
    return quietly(found.mpc, robust_to=[]) if hasattr(found, "mpc") else found


def kilobytes(count):
    return f"{count / 1000:.1f} kB"


def lives(controller, runner):
    """Return the cost and the transmissions of some runs from the domain, under usual signals."""
    samples, totals = 100 * min(controller.min_interval, 4), np.zeros(2)
    for seed, gauge in enumerate([0.99, 0.9, 0.7, 0.5] * 2):
        start, signals = start_at(controller, gauge, seed), usual_signals(controller, samples, seed)
        life = live(controller, runner.start(), start, samples, **signals)
        totals += life.cost(controller), len(life.transmissions)
    return totals


def sweep_row(controller, precision, expected, directory):
    try:
        firmware = Firmware(controller, directory, precision)
    except ValueError as error:
        return [f"refused: {str(error).split('. ')[0].partition(': ')[2]}"]
    attacks = [attack(controller, firmware.start(), seed) for seed in range(8)]
    guaranteed = [(game, excess) for game, excess in attacks if game.guaranteed[0]]
    excess = max(excess for _, excess in guaranteed)
    assert excess <= firmware.excess and all(all(game.guaranteed) for game, _ in guaranteed)
    return [
        *(kilobytes(stated(firmware.header, macro)) for macro in ("TABLE_BYTES", "STACK_BYTES")),
        f"{max(excess, 0):.1g}",
        f"{firmware.excess:.2g}",
        *(f"{ratio:.3f}" for ratio in lives(controller, firmware) / expected),
    ]


def sweep(names):
    columns = {"plant": 26, "set": 8, "precision": 9, "tables": 9, "stack": 9, "passed": 7}
    table = Table(
        "How far an opponent passed a limit, and the cost and transmissions over Python's",
        columns | {"stated": 7, "cost": 6, "sent": 6},
    )
    for name in names:
        controller = designed(name)
        kind, expected = (
            re.search(r": (\w+)", repr(controller.domain))[1],
            lives(controller, controller),
        )
        for precision in REALS:
            with tempfile.TemporaryDirectory() as directory:
                table.row(
                    name, kind, precision, *sweep_row(controller, precision, expected, directory)
                )


def decision_time(firmware, x, repeats):
    """Return the least time of a decision. A call with no repeats shows what Python adds."""
    x, u = np.array(x, firmware.real), np.empty(firmware.controller.plant.ninputs, firmware.real)
    arguments = x.ctypes, u.ctypes, ctypes.byref(ctypes.c_int())
    calls = [
        partial(firmware.library.decide_often, ctypes.c_long(count), *arguments)
        for count in (repeats, 0)
    ]
    full, empty = in_turns(calls, 5).min(axis=1)
    return (full - empty) / repeats


class PlainMPC:
    """DAQP's C on a plain MPC of the reactor, set up once, in the corrections to the LQR.

    Its time is that of the solver alone, by DAQP's own clock, from a cold start.
    """

    def __init__(self, controller):
        (Q, R), A, B = controller.cost, controller.plant.A, controller.plant.B
        (n, m), (K, P, _) = B.shape, ct.dlqr(A, B, Q, R)
        correction = np.linalg.inv(np.linalg.cholesky(R + B.T @ P @ B)).T
        state, rows = np.eye(n, n + HORIZON * m), []
        for step in range(HORIZON):
            held = correction @ np.eye(m, n + HORIZON * m, n + step * m) - K @ state
            state = A @ state + B @ held
            rows += [held / 5, state / 2]
        self._free, forced = np.hsplit(np.vstack(rows), [n])
        self._model, ones = daqp.Model(), np.ones(len(forced))
        self._model.setup(np.eye(HORIZON * m), np.zeros(HORIZON * m), forced.copy(), ones, -ones)

    def time(self, x):
        free, seconds = self._free @ x, []
        for _ in range(15):
            self._model.update(
                bupper=1 - free, blower=-1 - free, sense=np.zeros(len(free), np.intc)
            )
            _, _, status, found = self._model.solve()
            assert status > 0
            seconds.append(found["solve_time"])
        return min(seconds)


def speed():
    columns = {"median": 9, "worst": 9, "ratio": 40, "must": 6, "aim": 6}
    table, setup = (
        Table("Decisions in C, in double precision", {"what": 30, **columns}),
        paper.reactor(),
    )

    def row(what, seconds, *more):
        table.row(what, duration(np.median(seconds)), duration(np.max(seconds)), *more)

    controller = designed("batch_reactor")
    with tempfile.TemporaryDirectory() as directory:
        firmware, peer = Firmware(controller, directory, flags=["-O2"]), PlainMPC(controller)
        boundary = states_at(controller.domain, np.ones(200))
        # The least of three rounds leaves out the machine's slow spells.
        rounds = [
            [(decision_time(firmware, x, 20), peer.time(x)) for x in boundary] for _ in range(3)
        ]
        ours, theirs = np.min(rounds, axis=0).T
    row("DAQP, reactor's boundary", theirs)
    row(
        "mpc, reactor's boundary", ours, f"worst is {ours.max() / theirs.max():.2f} of DAQP's", 2, 1
    )

    starts, gauges = (
        uniform_states(controller.domain, 10),
        np.random.default_rng(0).uniform(size=100),
    )
    for name, wanted in {"6_masses": (), "osqp_quadcopter": (100, 500)}.items():
        with tempfile.TemporaryDirectory() as directory:
            firmware, yardstick, ours = Firmware(designed(name), directory, flags=["-O2"]), [], []
            batches = np.split(states_at(designed(name).domain, gauges**0.5), 10)
            for batch, start in zip(batches, starts, strict=True):
                yardstick += list(processor_times(partial(paper.decide, setup), [start]))
                ours += [decision_time(firmware, x, 1) for x in batch]
        ratio = np.median(yardstick) / np.median(ours)
        row(f"mpc, {name}", ours, f"median is {ratio:,.0f} times the yardstick's speed", *wanted)
