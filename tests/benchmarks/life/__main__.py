"""The working life of chosen plants, or its plot."""

import argparse

from threadpoolctl import threadpool_limits

from ..trial import SEED
from .contest import KINDS, NAMES, SIX
from .tables import OTHERS, TRIGGERS, compare, plot

if __name__ == "__main__":
    groups = {"six": list(SIX), "others": OTHERS}
    parser = argparse.ArgumentParser("python -m tests.benchmarks.life", description=__doc__)
    parser.add_argument("plants", nargs="*", metavar="plant", help=", ".join([*groups, *NAMES]))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--triggers", nargs="+", choices=TRIGGERS, default=TRIGGERS)
    parser.add_argument("--observed", action="store_true", help="read noisy outputs")
    parser.add_argument("--seed", type=int, default=SEED, help="of the loads and the noise")
    parser.add_argument("--plot", metavar="FILE", help="draw the six plants' totals into this file")
    given = parser.parse_args()
    chosen = [name for each in given.plants or ["six"] for name in groups.get(each, [each])]
    if unknown := set(chosen) - set(NAMES):
        parser.error(
            f"unknown plant {unknown.pop()!r}; choose among {', '.join([*groups, *NAMES])}"
        )
    with threadpool_limits(1):
        if given.plot:
            plot(given.plot, given.seed)
        else:
            compare("Working life", chosen, given.kinds, given.triggers, given.observed, given.seed)
