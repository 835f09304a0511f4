"""What `method="auto"` costs where it gives up the exact set and ends with a lifted one."""

import numpy as np

from ..plants import discrete
from .measure import Table, duration, timed


def near_identity(states, inputs, seed):
    rng = np.random.default_rng(seed)
    A = np.eye(states) + 0.1 * rng.normal(size=(states, states))
    return discrete(A, 0.1 * rng.normal(size=(states, inputs)), 1, 1)


def main(states=range(2, 13), inputs=range(1, 7), seeds=(0,)):
    columns = {"states": 6, "end lifted": 10, "inputs": 6, "lifted": 9, "auto": 9, "ratio": 5}
    table = Table("The worst ratio of auto to three times lifted plus a second", columns)
    for size in states:
        found = []
        for count in inputs:
            for seed in seeds:
                design = near_identity(size, count, seed).contractive_set
                auto, region = timed(design)
                if "lifted" in repr(region):
                    lifted = timed(design, method="lifted")[0]
                    found.append((auto / (3 * lifted + 1), count, lifted, auto))
        share = f"{len(found)} of {len(inputs) * len(seeds)}"
        if found:
            ratio, count, lifted, auto = max(found)
            table.row(size, share, count, duration(lifted), duration(auto), f"{ratio:.2f}")
        else:
            table.row(size, share)
