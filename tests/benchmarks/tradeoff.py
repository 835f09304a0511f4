"""The plot of cost against transmissions: python -m tests.benchmarks.tradeoff FILE."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import NullFormatter

from ..plants import reactor, reactor_set
from .trial import Trial

LONGEST = (1, 2, 3, 4, 6, 8, 10, 15, 20, 30)
WEIGHTS = ((0, 1), (50, 1), (500, 1))
PRICES = (0, 1e-9, 1e-6, 1e-3, 0.03, 1, 10, 30, 100, 1e4)


def front(scores):
    """Return the scores that no other beats in both transmissions and cost."""
    kept = []
    for score in sorted(scores):
        if np.isfinite(score.cost) and (not kept or score.cost < kept[-1].cost):
            kept.append(score)
    return kept


def main(path):
    trial = Trial(reactor(), reactor_set())
    curves = {"periodic MPC, by its period": trial.periodic.values()}
    for method in ("online", "explicit"):
        curves[f"{method}, by max_interval and weights"] = [
            trial.score(
                trial.plant.self_triggered(
                    method, domain=trial.domain, max_interval=longest, weights=weights
                )
            )
            for longest in LONGEST
            for weights in WEIGHTS
        ]
    for method, label in (("predictive", "predictive"), ("event", "mpc")):
        curves[f"{label}, by its price"] = [
            trial.score(trial.design(method, share * trial.price)) for share in PRICES
        ]
    figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for (label, scores), style in zip(
        curves.items(), ("k.--", "C1s-", "C2^-", "C4d-", "C0o-"), strict=True
    ):
        sent, cost = np.transpose(front(scores))
        ax.loglog(sent, cost / trial.periodic[1].cost, style, label=label, ms=4)
    ax.set(xlabel="Transmissions in 300 samples", ylabel="Cost, over that of MPC at every sample")
    ax.set_title("The batch reactor: each controller at its best settings")
    for axis, ticks in ((ax.xaxis, (5, 10, 20, 50, 100, 300)), (ax.yaxis, (1, 1.5, 2, 3, 5, 8))):
        axis.set_ticks(ticks, map(str, ticks))
        axis.set_minor_formatter(NullFormatter())
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
