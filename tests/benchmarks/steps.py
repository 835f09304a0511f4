"""What a shortest hold gives: to everyday plants, to faster sampling, and to explicit designs."""

import re
import time
from functools import partial

import numpy as np

import control_stc as stc

from ..controllers import paper
from ..plants import X0, cart_pole, everyday, quietly, reactor, states_at
from .measure import Table, duration, in_new_process, peak_megabytes, processor_times
from .plants import PLANTS

EVERYDAY = {
    "motor at 1 kHz": (partial(everyday, "motor"), {}),
    "lane keeping": (partial(everyday, "lane_keeping"), {"containing": [-3, 0]}),
    "heater, from cold": (partial(everyday, "heater"), {"setpoint": 40, "containing": [0]}),
    "aircraft": (partial(everyday, "aircraft", noise_bounds=[0.01, 0.01, 0, 0, 0, 0]), {}),
}


def designed(plant, method, **options):
    """Return the controller, the processor's time for it, and for ten decisions."""
    start = time.process_time()
    controller = quietly(plant.self_triggered, method, **options)
    took = time.process_time() - start
    states = states_at(controller.domain, np.linspace(0.1, 1, 10))
    return controller, took, processor_times(controller.decide, states)


def kind(region):
    return re.search(r": (\w+)", repr(region))[1]


def share(region, other):
    """Return the mean reach of one set, as a share of another's."""
    return f"{np.mean(1 / region.gauge(states_at(other, np.ones(50)))):.3f}"


def everyday_plants():
    columns = {"plant": 18, "hold": 4, "set": 6, "bound": 5, "design": 6, "worst decision": 14}
    table = Table("The predictive controller with its defaults; times in yardsticks", columns)
    for name, (build, options) in EVERYDAY.items():
        yardstick = np.median(processor_times(partial(paper.decide, paper.reactor()), [X0 / 2] * 3))
        controller, took, decisions = designed(build(), "predictive", **options)
        chosen = controller.min_interval, kind(controller.domain), f"{controller.ultimate_bound:g}"
        table.row(name, *chosen, f"{took / yardstick:.1f}", f"{decisions.max() / yardstick:.3f}")


def sampling_case(build, method, faster):
    controller, took, decisions = designed(build(0.1 / faster), method, min_interval=faster)
    return controller.domain, np.array([took, decisions.max(), peak_megabytes()])


def faster_sampling(methods=("predictive", "online")):
    columns = {"plant": 14, "method": 10, "reach": 5, "design": 16, "worst decision": 16, "MB": 12}
    table = Table("Sampling at 0.01 s with min_interval=10, and the ratio to 0.1 s", columns)
    for name, build in (("reactor", reactor), ("cart and pole", cart_pole)):
        for method in methods:
            (slow, before), (fast, after) = (
                in_new_process(sampling_case, build, method, faster) for faster in (1, 10)
            )
            texts = [duration(after[0]), duration(after[1]), f"{after[2]:.0f}"]
            costs = (f"{text} ({up:.1f})" for text, up in zip(texts, after / before, strict=True))
            table.row(name, method, share(fast, slow), *costs)


def explicit_plants(names=None):
    columns = {"plant": 26, "hold": 4, "intervals": 9, "reach": 5}
    table = Table("Explicit controllers that send at every sample, with a longer hold", columns)
    for name, build, contraction in PLANTS:
        design = partial(quietly, build().self_triggered, "explicit", contraction=contraction)
        try:
            if (names and name not in names) or (
                first := design(min_interval=1)
            ).intervals.max() > 1:
                continue
        except stc.DesignError:
            continue
        try:
            longer = design(min_interval=2)
        except stc.DesignError:  # A mode that flips its sign is lost under an even hold.
            longer = design(min_interval=3)
        intervals = f"{longer.intervals.min()} to {longer.intervals.max()}"
        table.row(name, longer.min_interval, intervals, share(longer.domain, first.domain))


def main():
    everyday_plants()
    faster_sampling()
    explicit_plants()
