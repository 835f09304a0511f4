"""How time and memory grow with the size of the job."""

from functools import partial

import numpy as np

import control_stc as stc

from ..plants import X0, masses, reactor, reactor_set, stable_reactor, states_at
from .measure import Table, allocated, duration, in_new_process, in_turns, peak_megabytes, timed


def tenfold():
    plant = reactor()
    design = partial(plant.self_triggered, domain=reactor_set(), weights=(50, 1))
    explicit = design("explicit")
    # Rounding ends the reactor's holds at 100 samples. This plant is stable, so it has them all.
    calm = stable_reactor()
    calm_design = partial(calm.self_triggered, domain=calm.contractive_set(), weights=(50, 1))
    states = states_at(calm.contractive_set(), np.linspace(0.1, 1, 100))

    def decisions(longest):
        decide = calm_design(max_interval=longest).decide
        return lambda: [decide(x) for x in states]

    jobs = {
        "simulate(), steps": (
            20_000,
            lambda k: partial(explicit.simulate, np.arange(k) * 0.1, 0, X0),
        ),
        "online design, max_interval": (30, lambda k: partial(calm_design, max_interval=k)),
        "100 online decisions, max_interval": (30, decisions),
        "explicit design, max_interval": (
            30,
            lambda k: partial(calm_design, "explicit", max_interval=k),
        ),
        "explicit design, shells": (10, lambda k: partial(design, "explicit", shells=k)),
        "evaluate(), runs": (
            100,
            lambda k: partial(stc.evaluate, {"": explicit}, np.arange(101) * 0.1, k),
        ),
    }
    columns = {"job": 36, "size": 17, "time": 9, "grows by": 8, "memory": 9, "and by": 6}
    table = Table("Ten times the job", columns)
    for name, (size, job) in jobs.items():
        small, large = job(size), job(10 * size)
        before, after = np.median(in_turns([small, large], 3), axis=1)
        least, most = allocated(small), allocated(large)
        sizes, memory = f"{size:,} to {10 * size:,}", f"{most / 1e6:.2f} MB"
        table.row(
            name, sizes, duration(after), f"{after / before:.1f}", memory, f"{most / least:.1f}"
        )


def row_of_masses(count):
    return timed(masses(count).self_triggered)[0], peak_megabytes()


def more_states():
    columns = {"states": 6, "design": 9, "peak memory": 11}
    table = Table("The online controller on rows of masses", columns)
    for count in (2, 6, 15):
        seconds, memory = in_new_process(row_of_masses, count)
        table.row(2 * count, duration(seconds), f"{memory:.0f} MB")


def main():
    tenfold()
    more_states()
