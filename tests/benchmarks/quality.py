"""How well the controllers control, against periodic MPC at its best period."""

import argparse
from functools import cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

import control_stc as stc

from ..controllers import paper
from ..plants import CASES, EVERYDAY, case, everyday, masses, quietly, reactor, reactor_set
from .measure import Table, processor_times
from .reactor import Report, uniform_states
from .trial import SEED, Trial

TRIGGERS = ("event", "self")
METHODS = ("online", "explicit", "predictive", *TRIGGERS)
SEEDS = (SEED, 0, 1)
#: Multiples of the measure's price.
PRICES = (0, 0.001, 0.01, 0.1, 1, 10, 100, 10_000)

#: Every plant is without its noise, delay and unknown disturbance, which the rival cannot take.
PLANTS = {
    "batch_reactor": reactor,
    "3_masses": partial(masses, 3),
    "6_masses": partial(masses, 6),
    **{name: partial(case, name) for name in CASES},
    **{name: partial(everyday, name, nominal=True) for name in EVERYDAY},
    "furnace": partial(everyday, "furnace", disturbance_bounds=(40, 40)),
}
SET_OPTIONS = {
    "helicopter_rank_deficient": {"contraction": 0.995},  # It has uncontrollable modes at 0.99.
    "heater": {"setpoint": [40]},
    "furnace": {"setpoint": [55]},
}
#: The plants whose mean is the headline figure.
TEN = [
    "batch_reactor",
    "3_masses",
    "6_masses",
    "mpt3_scalar_unstable",
    "mpt3_double_integrator",
    "mpt2_strongly_unstable",
    "pcis_hexagon",
    "ball_on_plate",
    "dc_servo_elastic_shaft",
    "pympc_cart_pole",
]
OTHERS = [name for name in PLANTS if name not in TEN]


@cache
def trial_of(name, seed):
    plant = PLANTS[name]()
    return Trial(plant, quietly(plant.contractive_set, **SET_OPTIONS.get(name, {})), seed)


@cache
def ratios_of(name, seed, method, multiple):
    trial = trial_of(name, seed)
    price = multiple * trial.price
    return trial.ratios(trial.score(trial.design(method, price)), price)


def cells(ratios):
    sent, cost, total = ratios
    return f"{sent:5.1f} {cost:7.2f} {total:6.2f}"


def compare(title, names, methods, seed):
    table = Table(
        f"{title}: transmissions, cost over every-sample MPC's, and total over the rival's",
        {"plant": 26, "rival's period": 14, **dict.fromkeys(methods, 20)},
    )
    table.row("", "", *[" sent    cost  total"] * len(methods))
    found = {method: [] for method in methods}
    for name in names:
        try:
            trial = trial_of(name, seed)
        except stc.DesignError as error:
            table.row(name, f"refused: {str(error).split('. ')[0]}")
            continue
        row = []
        for method in methods:
            if method == "explicit" and "lifted" in repr(trial.domain):
                row.append("    -")  # Its own domain would be smaller, and lack some starts.
            else:
                found[method].append(ratios_of(name, seed, method, 1))
                row.append(cells(found[method][-1]))
        table.row(name, trial.best_period(trial.price), *row)
    for label, summary in (("mean", np.mean), ("largest", np.max)):
        table.row(label, "", *(cells(summary(each, 0)) if each else "" for each in found.values()))


def other_starts(title, names, methods):
    """Six starts are few, so take the mean and the largest figures over several sets of them."""
    table = Table(
        f"{title}, from {len(SEEDS)} sets of starts: mean sent, and the mean (largest) ratios",
        {"plant": 26, **dict.fromkeys(methods, 32)},
    )
    table.row("", *[" sent  cost         total"] * len(methods))

    def add(name, found):
        """`found` has the axes (method, seed, figure)."""
        shown = "{0[0]:5.1f}  {0[1]:.2f} ({1[1]:.2f})  {0[2]:.2f} ({1[2]:.2f})".format
        table.row(name, *map(shown, np.mean(found, axis=1), np.max(found, axis=1)))

    every = []
    for name in names:
        try:
            every.append([[ratios_of(name, seed, each, 1) for seed in SEEDS] for each in methods])
        except stc.DesignError:
            continue
        add(name, every[-1])
    add("mean", np.mean(every, axis=0))


def prices(names, seed, method):
    """Follow a controller from every-sample MPC to its longest holds."""
    columns = {"price": 6, " sent    cost  total": 20, "rival's sent": 12, "rival's cost": 12}
    table = Table(
        f"The {method} controller at multiples of the price: means over the plants",
        {**columns, "plants that send more than at the price before": 46},
    )
    trials, before = [trial_of(name, seed) for name in names], np.inf
    for multiple in PRICES:
        ours = np.array([ratios_of(name, seed, method, multiple) for name in names])
        theirs = []
        for trial in trials:
            price = multiple * trial.price
            theirs.append(trial.ratios(trial.periodic[trial.best_period(price)], price))
        sent, cost, _ = np.mean(theirs, axis=0)
        rises = ", ".join(np.array(names)[ours[:, 0] > before])
        table.row(f"{multiple:g}", cells(ours.mean(axis=0)), f"{sent:.1f}", f"{cost:.2f}", rises)
        before = ours[:, 0]


def disturbances(methods, seed):
    plant = reactor(disturbance_bounds=0.01)
    domain = plant.contractive_set(ultimate_bound=0.2)
    trials = {
        "the six starts": Trial(plant, domain, seed, 0.01),
        "the origin": Trial(plant, domain, seed, 0.01, gauges=np.zeros(6)),
    }
    columns = {"from": 14, "controller": 14, " sent    cost  total": 20}
    table = Table(
        "The batch reactor under uniform disturbances, |w| ≤ 0.01, with the ultimate bound 0.2",
        {**columns, "sent over online's": 18, "cost over online's": 18},
    )
    for start, trial in trials.items():
        scores = {each: trial.score(trial.design(each)) for each in {"online", *methods}}
        period = trial.best_period(trial.price)
        rows = {each: scores[each] for each in methods} | {
            f"period {period}": trial.periodic[period]
        }
        for name, score in rows.items():
            shares = (f"{share:.2f}" for share in np.divide(score, scores["online"]))
            table.row(start, name, cells(trial.ratios(score, trial.price)), *shares)


def speed(seed):
    trial, setup = Trial(reactor(), reactor_set(), seed), paper.reactor()
    decide, yardstick, ours = trial.design("predictive").decide, [], []
    for batch in np.split(uniform_states(trial.domain, 1000), 10):
        yardstick += list(processor_times(partial(paper.decide, setup), batch[:2]))
        ours += list(processor_times(decide, batch))
    # The first decision is included, so that work which waits for it is counted.
    designs = processor_times(lambda x: trial.design("predictive").decide(x), batch[:7])
    report = Report()
    report.plain("yardstick: 30 linprog calls", yardstick)
    report.faster("predictive decide()", ours, yardstick, 100)
    report.within("predictive design, beyond its set", designs, yardstick, "a yardstick", 5)


PARTS = ("plants", "starts", "prices", "disturbances", "speed")


def main(names=(), methods=METHODS, parts=PARTS, seed=SEED):
    groups = {"Chosen plants": names} if names else {"Ten plants": TEN, "More plants": OTHERS}
    if "plants" in parts:
        for title, group in groups.items():
            compare(title, group, methods, seed)
    if "starts" in parts:
        planning = [method for method in methods if method in (*TRIGGERS, "predictive")]
        for title, group in groups.items():
            other_starts(title, group, planning)
    for method in ("predictive", "event"):
        if "prices" in parts and method in methods:
            prices(names or TEN, seed, method)
    if "disturbances" in parts:
        disturbances(methods, seed)
    if "speed" in parts and "predictive" in methods:
        speed(seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m tests.benchmarks.quality", description=__doc__)
    parser.add_argument("plants", nargs="*", metavar="plant", help=f"ten, {', '.join(PLANTS)}")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--parts", nargs="+", choices=PARTS, help="all, unless plants are named")
    parser.add_argument("--seed", type=int, default=SEED, help="of the starts and disturbances")
    given = parser.parse_args()
    chosen = [name for each in given.plants for name in (TEN if each == "ten" else [each])]
    if unknown := set(chosen) - set(PLANTS):
        parser.error(f"unknown plant {unknown.pop()!r}; choose among ten, {', '.join(PLANTS)}")
    with threadpool_limits(1):
        main(chosen, given.methods, given.parts or (["plants"] if chosen else PARTS), given.seed)
