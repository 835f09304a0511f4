"""How long designs take on seeded plants under a load, and how many are refused without need.

A refusal is false if some LQR, held for a fixed period, keeps the limits from rest.
"""

import argparse
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import control_stc as stc

from ..disturbed import disturbed_plant, least_share
from .measure import Table
from .slow_cases import in_yardsticks

DESIGNS = {
    "predictive": lambda plant: plant.self_triggered("predictive"),
    "mpc": lambda plant: plant.mpc(),
}


def is_refused(design, plant):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            design(plant)
    except stc.DesignError:
        return True
    return False


def main(seeds=range(100), names=tuple(DESIGNS)):
    columns = {"design": 10, "median": 6, "90%": 4, "worst": 5, "its seed": 8, "refused": 7}
    columns |= {"falsely": 7, "where an LQR uses under 80%": 27}
    table = Table(f"Designs for {len(seeds)} disturbed plants; times in yardsticks", columns)
    for name in names:
        times, shares = [], []
        for plant in map(disturbed_plant, seeds):
            seconds, unit, refused = in_yardsticks(is_refused, DESIGNS[name], plant)
            times.append(seconds / unit)
            if refused:
                shares.append(least_share(plant))
        spread = (f"{time:.0f}" for time in np.percentile(times, [50, 90, 100]))
        false = (sum(share < most for share in shares) for most in (1, 0.8))
        table.row(name, *spread, seeds[np.argmax(times)], len(shares), *false)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m tests.benchmarks.designs", description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=range(100))
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    given = parser.parse_args()
    with threadpool_limits(1):
        main(given.seeds, given.designs)
