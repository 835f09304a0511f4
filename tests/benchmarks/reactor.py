"""The batch reactor, against what a user would write in its place."""

import subprocess
import sys
import tempfile
from functools import partial

import control as ct
import numpy as np
import pulp

from ..controllers import paper
from ..export.compiled import COMPILER, Compiled
from ..plants import X0, reactor, reactor_set
from . import peers
from .measure import Table, duration, in_turns, processor_times, timed

WEIGHTS = (50, 1)


def uniform_states(region, count):
    states = np.random.default_rng(0).uniform(-2, 2, (3 * count, 4))
    return states[region.contains(states)][:count]


class Report(Table):
    def __init__(self):
        columns = {"median": 9, "99th pct": 9, "ratio of medians": 24, "aim": 8}
        super().__init__("The batch reactor", {"what": 42, **columns, "met": 3})

    def plain(self, name, seconds, *more):
        self.row(name, *map(duration, np.percentile(seconds, [50, 99])), *more)

    def faster(self, name, seconds, peer, aim=None):
        ratio = np.median(peer) / np.median(seconds)
        verdict = [f">= {aim}", "yes" if ratio >= aim else "NO"] if aim else []
        self.plain(name, seconds, f"{ratio:,.{0 if ratio >= 100 else 1}f} times faster", *verdict)

    def within(self, name, seconds, peer, what, aim):
        ratio = np.median(seconds) / np.median(peer)
        self.plain(
            name, seconds, f"{ratio:.2f} of {what}", f"<= {aim}", "yes" if ratio <= aim else "NO"
        )


def decisions(report):
    plant, region, setup = reactor(), reactor_set(), paper.reactor()
    design = partial(plant.self_triggered, domain=region, weights=WEIGHTS)
    online, explicit = design("online"), design("explicit")
    disturbed = reactor(disturbance_bounds=0.01)
    robust_region = disturbed.contractive_set(ultimate_bound=0.2)
    states = uniform_states(robust_region, 1000)
    deciders = {
        "online": online.decide,
        "explicit": explicit.decide,
        **{
            f"robust {method}": disturbed.self_triggered(
                method, domain=robust_region, weights=WEIGHTS
            ).decide
            for method in ("online", "explicit")
        },
    }
    took = {name: [] for name in [*deciders, "yardstick", "PuLP"]}
    external = design(solver=pulp.HiGHS(msg=False))
    for batch in np.split(states, 20):
        took["yardstick"] += list(
            processor_times(partial(paper.decide, setup, weights=WEIGHTS), batch[:3])
        )
        took["PuLP"] += list(processor_times(external.decide, batch[:3]))
        for name, decide in deciders.items():
            took[name] += list(processor_times(decide, batch))

    yardstick = took["yardstick"]
    report.plain("yardstick: 30 linprog calls", yardstick)
    report.faster("online decide()", took["online"], yardstick, 500)
    report.faster("online decide(), solver=pulp.HiGHS()", took["PuLP"], yardstick)
    report.faster("explicit decide()", took["explicit"], yardstick, 3000)
    for method in ("online", "explicit"):
        report.within(
            f"robust {method} decide()", took[f"robust {method}"], took[method], "nominal", 2
        )
    if COMPILER:
        with tempfile.TemporaryDirectory() as folder:
            code = Compiled(explicit, folder)
            # One call is too short for the clock, so each figure is a mean over all the states.
            each = np.array([timed(code.decide, states)[0] / len(states) for _ in range(200)])
        report.faster(
            f"decision in C, {code.table_bytes / 1e3:.0f} kB of tables", each, yardstick, 50_000
        )
    return yardstick


def designs(report, yardstick):
    plant, setup = reactor(), paper.reactor()
    (explicit,) = in_turns([partial(plant.self_triggered, "explicit", weights=WEIGHTS)], 15)
    report.within("explicit design, set included", explicit, yardstick, "a yardstick", 3)

    others = [partial(peer, setup) for peer in (peers.with_qhull, peers.with_pycddlib)]
    ours, qhull, cddlib = in_turns([plant.contractive_set, *others], 40)
    slow = [timed(peers.with_polytope, setup) for _ in range(3)]
    facets = {len(reactor_set().polyhedron.h), slow[0][1], *(other() for other in others)}
    assert len(facets) == 1, facets
    report.plain("recursion on pycddlib", cddlib)
    report.faster("  the certified exact set", ours, cddlib, 2)
    report.plain("recursion on polytope", polytope := [seconds for seconds, _ in slow])
    report.faster("  the certified exact set", ours, polytope, 20)
    report.plain("bare recursion on Qhull", qhull)
    report.within("  the certified exact set", ours, qhull, "that", 2.5)


def simulations(report):
    plant, timepts = reactor(), np.arange(100_000) * 0.1
    stable = ct.ss(plant.A / 2, plant.B, plant.C, plant.D, plant.dt)
    # A small input keeps both loops moving, as a state of exactly zero would flatter them.
    inputs = 1e-6 * np.sin(np.outer([1, 2], timepts))
    runs = {
        method: partial(
            plant.self_triggered(method, domain=reactor_set()).simulate, timepts, inputs, X0 / 2
        )
        for method in ("online", "explicit")
    }
    forced, *ours = in_turns(
        [partial(ct.forced_response, stable, timepts, inputs, X0), *runs.values()], 7
    )
    report.plain("forced_response, 100,000 steps", forced)
    for method, seconds in zip(runs, ours, strict=True):
        report.within(f"  {method} simulate()", seconds, forced, "that", 1)


def imports(report):
    # Both times come from one process, since two differ by more than the package costs.
    script = (
        "from time import process_time as now; start = now(); import control; "
        "print(now() - start); import control_stc; print(now() - start)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script]).split() for _ in range(9)]
    control, ours = np.array(runs, dtype=float).T
    report.plain("import control", control)
    report.within("  import control_stc", ours, control, "that", 1.2)


def main():
    report = Report()
    designs(report, decisions(report))
    simulations(report)
    imports(report)
