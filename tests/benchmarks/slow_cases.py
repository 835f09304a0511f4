"""The slowest decisions and designs, against the yardstick.

The times are the processor's. Each figure is set against yardsticks taken just before and after it.
"""

import warnings
from functools import partial

import control as ct
import numpy as np

import control_stc as stc

from ..controllers import paper
from ..plants import X0, everyday, masses, reactor, reactor_set, states_at
from .measure import Table, duration, timed
from .plants import PLANTS
from .reactor import WEIGHTS, uniform_states

DECIDING = ("online", "predictive")


def yardstick():
    decide = partial(paper.decide, paper.reactor(), weights=WEIGHTS)
    return np.median([timed(decide, x)[0] for x in uniform_states(reactor_set(), 3)])


def in_yardsticks(function, *args, **kwargs):
    """Return the seconds of a call, the yardstick around it, and its result."""
    before = yardstick()
    seconds, result = timed(function, *args, **kwargs)
    return seconds, (before + yardstick()) / 2, result


def decisions(controller, states):
    """Return the seconds of each decision, and the yardstick."""
    _, unit, took = in_yardsticks(lambda: [timed(controller.decide, x)[0] for x in states])
    return np.array(took), unit


class Report(Table):
    def __init__(self, title="The slow cases"):
        columns = {"what": 58, "time": 9, "ratio": 22, "must reach": 10, "aim": 5}
        super().__init__(title, columns)

    def faster(self, name, seconds, unit, must, aim):
        self.row(name, duration(seconds), f"{unit / seconds:,.0f} times faster", must, aim)

    def within(self, name, seconds, unit, must, aim, what="yardsticks"):
        ratio = seconds / unit
        shown = f"{ratio:.{0 if ratio >= 10 else 2}f} {what}"
        self.row(name, duration(seconds), shown, must, aim)

    def worst(self, name, found, must, aim):
        plant = max(found, key=lambda key: found[key][0] / found[key][1])
        self.within(f"{name}: {plant}", *found[plant], must, aim)


def typical_decisions(report):
    controller = reactor().self_triggered(domain=reactor_set(), weights=WEIGHTS)
    took, unit = decisions(controller, uniform_states(reactor_set(), 1000))
    report.faster("online decision, reactor", np.median(took), unit, 1000, 2000)
    for count, add, goals in ((6, report.faster, (20, 100)), (15, report.within, (0.7, 0.2))):
        plant = masses(count)
        region = plant.contractive_set()
        states = states_at(region, np.linspace(0.1, 1, 40))
        for method in DECIDING:
            took, unit = decisions(plant.self_triggered(method, domain=region), states)
            add(f"{method} decision, {2 * count} states", np.median(took), unit, *goals)


def designable():
    for name, build, contraction in PLANTS:
        plant = build()
        try:
            yield name, plant, plant.contractive_set(contraction)
        except stc.DesignError:
            continue


def worst_cases(report):
    slowest, designs = {method: {} for method in DECIDING}, {}
    for name, plant, region in designable():
        states = states_at(region, np.append(np.linspace(0.1, 1, 20), np.ones(10)))
        for method in DECIDING:
            took, unit = decisions(plant.self_triggered(method, domain=region), states)
            slowest[method][name] = took.max(), unit
        design = partial(plant.self_triggered, "explicit", contraction=region.contraction)
        designs[name] = in_yardsticks(design)[:2]
    for method in DECIDING:
        report.worst(f"worst {method} decision", slowest[method], 2, 0.5)
    report.worst("worst explicit design", designs, 150, 30)


def large_design(report):
    seconds, unit, controller = in_yardsticks(masses(25).self_triggered)
    name = f"design at 50 states, coverage {controller.domain.coverage():.3f}"
    report.within(name, seconds, unit, 300, 100)


def busy_simulations(report):
    plant, timepts = reactor(), np.arange(10_000) * 0.1
    stable = ct.ss(plant.A / 2, plant.B, plant.C, plant.D, plant.dt)
    run = timepts, 1e-6 * np.sin(np.outer([1, 2], timepts)), X0 / 2
    for method in ("explicit", *DECIDING):
        simulate = plant.self_triggered(method, domain=reactor_set(), max_interval=1).simulate
        pair = partial(ct.forced_response, stable), simulate
        forced, ours = np.median([[timed(one, *run)[0] for one in pair] for _ in range(9)], axis=0)
        name = f"{method} simulate(), sending at every sample"
        report.within(name, ours, forced, 4, 1, "forced_response")


def moving_set_points(report):
    """Each set point is new, so that none of its work is kept from an earlier decision."""
    options = {"cost": (1, 10), "ultimate_bound": 0.8, "offset_free": True}
    controllers = {
        "car": everyday("cruise_control").self_triggered("predictive", **options),
        "aircraft": everyday("aircraft").self_triggered("predictive"),
    }
    for name, controller in controllers.items():
        states = states_at(controller.domain, np.linspace(0.1, 1, 200))
        wanted = np.random.default_rng(0).uniform(-3, 3, (len(states), controller.plant.noutputs))
        took = [
            [timed(controller.decide, x, setpoint)[0] for setpoint in (None, new)]
            for x, new in zip(states, wanted, strict=True)
        ]
        plain, moved = np.median(took, axis=0)
        report.within(f"decision with a new set point, {name}", moved, plain, 3, "", "plain ones")


PARTS = (typical_decisions, worst_cases, large_design, busy_simulations, moving_set_points)


def main(parts=PARTS):
    report = Report()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Some of these plants earn advice.
        for part in parts:
            part(report)
