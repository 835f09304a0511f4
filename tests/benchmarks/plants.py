"""Both controllers on public plants, with default arguments, each in a process of its own."""

import re
from functools import partial

import numpy as np

import control_stc as stc

from ..plants import CASES, case, integrators, masses, quietly, reactor, states_at
from ..sets.independent import keeps_limits
from ..sets.test_exact import distance, known_set
from .measure import Table, duration, in_new_process, peak_megabytes, processor_times, timed

HELICOPTER = "helicopter_rank_deficient"
PLANTS = [
    *((name, partial(case, name), 0.99) for name in CASES if name != HELICOPTER),
    *((f"helicopter, λ = {factor}", partial(case, HELICOPTER), factor) for factor in (0.95, 0.995)),
    ("reactor at 0.01 s", partial(reactor, 0.01), 0.99),
    ("4 integrators", partial(integrators, 4), 0.99),
    ("3 masses", partial(masses, 3), 0.99),
    ("6 masses", partial(masses, 6), 0.99),
]


def measure(build, contraction, method):
    plant = build()
    try:
        design, controller = timed(quietly, plant.self_triggered, method, contraction=contraction)
    except stc.DesignError as error:
        return [plant.nstates, method, f"refused: {str(error).split('. ')[0]}"]
    region = controller.domain
    starts = states_at(region, np.ones(10))
    decide = processor_times(controller.decide, starts)
    runs = [controller.simulate(np.arange(100) * plant.dt, X0=x) for x in starts]
    memory = peak_megabytes()
    kept = sum(run.success and keeps_limits(plant, run) for run in runs)
    return [
        plant.nstates,
        method,
        " ".join(re.search(r": (\w+), (\d+ \w+)", repr(region)).groups()),
        f"{region.coverage():.3f}" if plant.state_constraints.is_bounded else "-",
        duration(design),
        duration(np.median(decide)),
        duration(decide.max()),
        f"{memory:.0f}",
        f"{np.mean([len(run.transmissions) for run in runs]):.0f}",
        f"{kept}/{len(runs)}",
    ]


def known_sets():
    table = Table(
        "Known sets, with contraction 1", {"plant": 28, "facets": 6, "known": 5, "distance": 8}
    )
    for name in (name for name in CASES if "known" in CASES[name]):
        found = case(name, disturbed="E" in CASES[name]).contractive_set(1).polyhedron
        known = known_set(name)
        table.row(name, len(found.h), len(known.h), f"{abs(distance(found, known)):.0e}")


def main():
    columns = {"plant": 26, "n": 2, "method": 8, "set": 20, "coverage": 8, "design": 8}
    columns |= {"decide": 8, "slowest": 8, "MB": 4, "sent": 4, "kept": 5}
    table = Table("Ten runs of 100 samples from the boundary of each domain", columns)
    for name, build, contraction in PLANTS:
        for method in ("online", "explicit"):
            table.row(name, *in_new_process(measure, build, contraction, method))
    known_sets()
