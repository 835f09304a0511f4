"""Pictures of sets, shells, responses and evaluations. Each takes plain data."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from control import ControlPlot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, to_rgba
from matplotlib.ticker import MaxNLocator

from .arrays import Array
from .geometry.drawing import draw_hull, make_axes


def chosen_states(states: Any, labels: Sequence[str]) -> list[int]:
    """Return the indices of the states to show, given by index or name."""
    if states is None:
        return list(range(min(len(labels), 2)))
    chosen = []
    for state in [states] if isinstance(states, str | Integral) else states:
        if isinstance(state, Integral) and -len(labels) <= int(state) < len(labels):
            chosen.append(int(state) % len(labels))
        elif isinstance(state, str) and state in labels:
            chosen.append(labels.index(state))
        else:
            raise ValueError(f"unknown state {state!r}; give an index or one of {list(labels)}")
    if not 1 <= len(chosen) <= 3 or len(set(chosen)) < len(chosen):
        raise ValueError(f"a plot shows up to three different states, but got {states!r}")
    return chosen


def _state_axes(labels: Sequence[str], ax: Axes | None) -> Axes:
    ax = make_axes(len(labels), ax)
    ax.set(**{f"{axis}label": label for axis, label in zip("xyz", labels, strict=False)})
    return ax


def _legend_below(ax: Axes) -> None:
    drop = -0.6 if ax.name != "3d" and not len(ax.get_yticks()) else -0.14
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, drop), ncols=4, frameon=False)


def plot_set(
    points: Array,
    centre: Array,
    limits: Array,
    view: Array,
    ultimate_bound: float,
    labels: Sequence[str],
    title: str,
    ax: Axes | None,
) -> Axes:
    """Draw the hull of `points` inside that of `limits`, with the set point and ultimate bound.

    `view` has the lower and the upper ends of the axes, and NaN where they may fit the limits.
    """
    ax = _state_axes(labels, ax)
    draw_hull(ax, limits, facecolor="none", edgecolor="C3", linestyle="--", label="limits")
    draw_hull(ax, points, facecolor=to_rgba("C0", 0.3), edgecolor="C0", label="contractive set")
    if ultimate_bound:
        inner = centre + ultimate_bound * (points - centre)
        style = {"facecolor": to_rgba("C2", 0.4), "edgecolor": "C2"}
        draw_hull(ax, inner, label=f"ultimate bound {ultimate_bound:g}", **style)
    name = "set point" if centre.any() else "origin"
    if len(centre) == 1:
        ax.axvline(centre[0], color="k", label=name)
    else:
        ax.plot(*centre[:, None], "k+", label=name, zorder=10)
    for axis, ends in zip("xyz", view.T, strict=False):
        ax.set(**{f"{axis}lim": [None if np.isnan(end) else end for end in ends]})
    ax.set_title(title)
    _legend_below(ax)
    return ax


def plot_shells(
    points: Array,
    centre: Array,
    levels: Array,
    intervals: Array,
    labels: Sequence[str],
    ax: Axes | None,
) -> Axes:
    """Draw each multiple of the hull of `points`, coloured by its interval."""
    ax = _state_axes(labels, ax)
    colours = plt.cm.ScalarMappable(Normalize(0.5, intervals.max() + 0.5), "viridis")
    solid = len(centre) == 3
    for level, interval in zip(levels[::-1], intervals[::-1], strict=True):
        colour = to_rgba(colours.to_rgba(interval), 0.15 if solid else 1.0)
        shell = centre + level * (points - centre)
        edge = "none" if solid else "white"
        draw_hull(ax, shell, facecolor=colour, edgecolor=edge, linewidth=0.5)
    ticks = MaxNLocator(integer=True, min_n_ticks=1)
    gap = 0.12 if solid else 0.03
    ax.figure.colorbar(colours, ax=ax, ticks=ticks, pad=gap, label="interval (samples)")
    ax.set_title("Shells, coloured by their interval")
    return ax


def plot_intervals(intervals: Array, label: str, ax: Axes | None) -> Axes:
    """Draw the interval against the shell."""
    ax = make_axes(2, ax)
    ax.plot(intervals, "o-", drawstyle="steps-mid", label=label)
    ax.set(xlabel="shell, from the inside out", ylabel="interval (samples)")
    ax.set(title="Interval of each shell", ylim=(0, 1.08 * ax.dataLim.y1))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend()
    return ax


class SignalMarks(NamedTuple):
    """What a response's plot shows besides its signals: the outputs, then the inputs, one a row."""

    transmission_times: Array
    transmitted: Array
    noutputs: int
    limits: Array
    targets: Array | None
    bands: Array


def mark_response(picture: ControlPlot, signals: Array, marks: SignalMarks) -> None:
    """Add transmissions, limits, set points and ultimate bounds to python-control's time plot."""
    keys: dict[str, Artist] = {}
    waiting = list(range(len(signals)))
    # The layout depends on the caller's options, so each line is recognised by its data.
    for line in [line for lines in picture.lines.flat for line in lines]:
        same = (i for i in waiting if np.array_equal(line.get_ydata(), signals[i], equal_nan=True))
        index = next(same, None)
        if index is None:
            continue
        waiting.remove(index)
        ax = line.axes
        if index >= marks.noutputs:
            line.set_drawstyle("steps-post")
        keys["transmission"] = ax.scatter(
            marks.transmission_times, marks.transmitted[index], 14, line.get_color(), zorder=3
        )
        if marks.targets is not None:
            keys["set point"] = ax.axhline(marks.targets[index], color="k", ls=":", lw=1.0)
        if np.isfinite(marks.bands[index]).all():
            keys["ultimate bound"] = ax.axhspan(*marks.bands[index], color="C2", alpha=0.15, lw=0)
        # A limit far from the signal would flatten it, so that one is left out.
        low, high = ax.dataLim.intervaly
        for limit in marks.limits[index]:
            if np.isfinite(limit) and (low == high or abs(limit - low) < 25 * (high - low)):
                keys["limit"] = ax.axhline(limit, color="C3", ls="--", lw=1.0)
        ax.autoscale_view()
    figure = picture.figure
    if len(signals) > 4 and tuple(figure.get_size_inches()) == tuple(
        plt.rcParams["figure.figsize"]
    ):
        figure.set_figheight(min(1.1 * picture.axes.shape[0] + 1, 16))
    for old in list(figure.legends):
        old.remove()
    figure.legend(keys.values(), keys, loc="lower center", ncols=4, frameon=False, fontsize="small")
    if figure.get_layout_engine() is None or not figure.get_constrained_layout():
        figure.tight_layout(rect=(0, 0.25 / figure.get_figheight(), 1, 1))


def plot_tradeoff(runs: dict[str, Array], unit: str, ax: Axes | None) -> Axes:
    """Draw (transmissions, settling time) for each run, with a large mark at each median."""
    ax = make_axes(2, ax)
    for name, points in runs.items():
        settled = points[np.isfinite(points).all(axis=1)]
        missing = len(points) - len(settled)
        label = f"{name} ({missing} not settled)" if missing else name
        dots = ax.scatter(*settled.T, s=14, alpha=0.5, linewidths=0, label=label)
        if len(settled):
            colour = dots.get_facecolor()[0][:3]  # type: ignore[index]
            ax.plot(*np.median(settled, axis=0), "D", color=colour, markeredgecolor="k")
    ax.set(xlabel="transmissions", ylabel=f"settling time ({unit})", xlim=(0, None), ylim=(0, None))
    ax.set_title("Transmissions against settling time (diamonds: medians)")
    ax.legend()
    return ax
