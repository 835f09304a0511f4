"""The tables and the plot of the working life."""

import matplotlib.pyplot as plt
import numpy as np

import control_stc as stc

from ..measure import Table
from ..trial import SEED
from .contest import KINDS, NAMES, SIX, contest, result

TRIGGERS = ("event", "self")
OTHERS = [name for name in NAMES if name not in SIX]


def compare(title, names, kinds=KINDS, triggers=TRIGGERS, observed=False, seed=SEED):
    columns = {"plant": 26, "load": 5, "period": 6, "delta sent": 10}
    table = Table(
        f"{title}: transmissions, and the total over the fixed rate's and send-on-delta's",
        columns | dict.fromkeys(triggers, 20),
    )
    found = {kind: [] for kind in kinds}
    for name in names:
        for kind in kinds:
            try:
                entry = contest(name, kind, observed, seed)
                if not np.isfinite(entry.price):
                    table.row(name, kind, "the rivals break a limit")
                    continue
                results = [result(name, kind, trigger, observed, seed) for trigger in triggers]
            except stc.DesignError as error:
                table.row(name, kind, f"refused: {str(error).split('. ')[0]}")
                break
            found[kind].append(results)
            rivals = entry.fixed_rate.period, f"{entry.rivals[entry.send_on_delta].sent:.0f}"
            table.row(name, kind, *rivals, *map(_cells, results))
    found["all"] = [results for each in found.values() for results in each]
    for label, summary in (("mean", np.mean), ("largest", np.max)):
        for kind, results in found.items():
            if results:
                table.row(label, kind, "", "", *map(_cells, summary(results, axis=0)))


def _cells(figures):
    sent, _, over_fixed_rate, over_send_on_delta = figures
    return f"{sent:5.0f} {over_fixed_rate:6.2f} {over_send_on_delta:6.2f}"


def plot(path, seed=SEED):
    """Draw the totals on the six plants, as shares of the best fixed rate's."""
    titles = {"white": "White loads", "steps": "Steps of load", "quiet": "Rare steps, little else"}
    names = ["batch reactor", "3 masses", "double integrator", "hexagon", "ball on plate"]
    names += ["cart and pole", "mean"]
    figure, axes = plt.subplots(
        1, 3, sharex=True, sharey=True, figsize=(9, 3.6), layout="constrained"
    )
    for ax, kind in zip(axes, KINDS, strict=True):
        results = np.array([result(name, kind, "event", False, seed) for name in SIX])
        ours, delta = results[:, 2], results[:, 2] / results[:, 3]
        places = np.append(np.arange(len(SIX)), len(SIX) + 0.4)
        for shift, totals, label, colour in (
            (-0.19, delta, "send-on-delta, tuned in hindsight", "C1"),
            (0.19, ours, "plant.mpc(cost=..., price=...)", "C0"),
        ):
            bars = ax.barh(
                places + shift, [*totals, totals.mean()], 0.38, color=colour, label=label
            )
            ax.bar_label(bars, fmt="%.2f", padding=-22, color="w", fontsize="x-small")
        ax.axvline(1, color="k", linewidth=1, linestyle="--", label="the best fixed rate", zorder=3)
        ax.set(title=titles[kind], yticks=places, yticklabels=names)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].invert_yaxis()
    axes[0].set(xlim=(0, 1.12), xticks=[0, 0.5, 1])
    axes[1].set_xlabel(
        "Control cost plus the price of transmissions, over the fixed rate's: less is better"
    )
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(path, dpi=110)


def main():
    for observed, sensor in ((False, "exact states"), (True, "noisy outputs")):
        compare(f"Six plants, {sensor}", SIX, observed=observed)
    compare("More plants, exact states", OTHERS, triggers=["event"])
    compare("Six plants, other draws of the loads", SIX, triggers=["event"], seed=SEED + 1)
