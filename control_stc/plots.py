"""Pictures of sets, shells, responses and evaluations. Each takes plain data."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from numbers import Integral
from typing import Any, NamedTuple, cast

import matplotlib.pyplot as plt
import numpy as np
from control import ControlDimension, ControlPlot, TimeResponseData, time_response_plot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import pts_to_poststep
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation
from matplotlib.typing import ColorType

from . import tolerances
from .arrays import Array, Indices
from .geometry.drawing import draw_edges, draw_hull, make_axes

#: The cause of a transmission that comes when its interval has passed.
_PLANNED = "plan"

#: The marker and the colour of each cause. Signals and estimates have other colours.
_CAUSE_MARKS = {
    "start": (">", "0.45"),
    _PLANNED: ("o", "C9"),
    "cost": ("o", "k"),
    "safety": ("^", "C6"),
    "setpoint": ("s", "C2"),
    "forecast": ("*", "C8"),
    "timeout": ("v", "0.45"),
    "outside": ("D", "C4"),
    "retry": ("P", "C5"),
}


def chosen_states(states: Sequence[int | str] | None, labels: Sequence[str]) -> list[int]:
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


def _shown(name: str) -> str:
    """Return a name with its dollar signs escaped, unless they enclose a formula, as in $x_1$."""
    if re.fullmatch(r"([^$]*\s)?(\$[^$\s]([^$]*[^$\s])?\$(\s[^$]*)?)+", name):
        with suppress(ValueError):
            MathTextParser("path").parse(name)
            return name
    return re.sub(r"(?<!\\)\$", r"\\$", name)


def _state_axes(labels: Sequence[str], ax: Axes | None) -> Axes:
    axes: Any = make_axes(len(labels), ax)
    axes.set(**{f"{axis}label": _shown(name) for axis, name in zip("xyz", labels, strict=False)})
    if len(labels) == 3:
        axes.computed_zorder = False  # Sorting by depth would bury a set in the one around it.
        axes.locator_params(nbins=4)
    return axes


def _mark_centre(ax: Axes, centre: Array) -> None:
    style: Any = {"color": "k", "label": "set point" if centre.any() else "origin", "zorder": 10}
    if len(centre) == 1:
        ax.axvline(centre[0], **style)
    else:
        ax.plot(*centre[:, None], marker="+", linestyle="", **style)


def _legend_below(ax: Axes, dimension: int) -> None:
    drop = ScaledTranslation(0, -0.2 if dimension == 3 else -0.5, ax.figure.dpi_scale_trans)
    place: Any = {"bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + drop}
    ax.legend(loc="upper center", ncols=4, frameon=False, fontsize="small", **place)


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
    draw_edges(
        ax, limits, view, colors="C3", linestyles="--", linewidth=1, zorder=3, label="limits"
    )
    parts = [(1.0, "C0", "contractive set")]
    if ultimate_bound:
        parts.append((ultimate_bound, "C2", f"ultimate bound {ultimate_bound:g}"))
    for level, colour, label in parts:
        style = {"facecolor": to_rgba(colour, 0.3), "edgecolor": colour, "label": label}
        # The edges of a solid with hundreds of faces would cover it.
        width = 0.2 if len(centre) == 3 and len(points) > 100 else 1.0
        draw_hull(ax, centre + level * (points - centre), linewidth=width, **style)
    _mark_centre(ax, centre)
    for axis, ends in zip("xyz", view.T, strict=False):
        fitted = getattr(ax, f"get_{axis}lim")()
        if not np.isnan(ends).all():
            ax.set(**{f"{axis}lim": np.where(np.isnan(ends), fitted, ends)})
    ax.set_title(_shown(title))
    _legend_below(ax, len(centre))
    return ax


def plot_shells(
    points: Array,
    centre: Array,
    levels: Array,
    intervals: Indices,
    labels: Sequence[str],
    ax: Axes | None,
) -> Axes:
    """Draw each multiple of the hull of `points`, coloured by its interval."""
    ax = _state_axes(labels, ax)
    colours = plt.cm.ScalarMappable(Normalize(0.5, intervals.max() + 0.5), "viridis")
    solid = len(centre) == 3
    if solid or len(levels) > 20:  # Draw only the borders at which the interval changes.
        outermost = np.append(intervals[:-1] != intervals[1:], True)
        levels, intervals = levels[outermost], intervals[outermost]
    for level, interval in zip(levels[::-1], intervals[::-1], strict=True):
        colour = colours.to_rgba(interval, alpha=0.6 if solid else 1.0)
        shell = centre + level * (points - centre)
        draw_hull(ax, shell, facecolor=colour, edgecolor="white", linewidth=0.2 if solid else 0.5)
    _mark_centre(ax, centre)
    _legend_below(ax, len(centre))
    ticks = MaxNLocator(3 if len(centre) == 1 else 8, steps=[1, 2, 5], integer=True, min_n_ticks=1)
    gap = 0.12 if solid else 0.03
    ax.figure.colorbar(colours, ax=ax, ticks=ticks, pad=gap, label="interval (samples)")
    ax.set_title("Shells, coloured by their interval")
    return ax


def plot_intervals(intervals: Indices, label: str, ax: Axes | None) -> Axes:
    """Draw the interval against the shell."""
    ax = make_axes(2, ax)
    ax.plot(intervals, "o-", drawstyle="steps-mid", label=label)
    ax.set(xlabel="shell, from the inside out", ylabel="interval (samples)")
    ax.set(title="Interval of each shell", ylim=(0, 1.08 * ax.dataLim.y1))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend()
    return ax


class Trace(NamedTuple):
    """One output or input of a response, with what its plot shows besides the line."""

    is_input: bool
    limits: Array
    target: float | None
    band: Array | None = None
    #: A moving set point and an estimate, at every sample.
    wanted: Array | None = None
    estimate: Array | None = None
    soft_limits: Array | None = None
    #: The samples at which a stock sensor reported.
    reports: Indices | None = None


class Marks(NamedTuple):
    """The samples of the transmissions, their causes, and the attempts that were lost."""

    transmissions: Indices
    causes: Sequence[str]
    lost: Indices


def plot_response(
    data: TimeResponseData,
    traces: Sequence[Trace],
    marks: Marks,
    *args: Any,
    **options: Any,
) -> ControlPlot:
    """Draw python-control's time plot, and add transmissions, limits, set points and bounds.

    `data` is a copy with every sample, and `traces` has its outputs and then its inputs.
    """
    data.output_labels = [*map(_shown, data.output_labels)]
    data.input_labels = [*map(_shown, data.input_labels)]
    picture = time_response_plot(data, *args, **options)
    keys: dict[str, Artist] = {}
    lines = [line for cell in picture.lines.flat for line in cell]
    for line, index in zip(lines, _drawing_order(data, options), strict=True):
        shared = sum(other.axes is line.axes for other in lines) > 1
        keys |= _mark_trace(line, traces[index], marks, shared)

    figure = picture.figure
    if options.get("ax") is not None:  # The caller's figure keeps its size and its layout.
        if not figure.legends:
            _figure_legend(figure, keys)
        return picture
    rows = len(picture.axes)
    if rows > 4 and list(figure.get_size_inches()) == list(plt.rcParams["figure.figsize"]):
        figure.set_figheight(min(1.1 * rows + 1, 16))
    for old in list(figure.legends):  # An earlier response in the same figure keeps its keys.
        labels = [text.get_text() for text in old.get_texts()]
        keys = dict(zip(labels, old.legend_handles, strict=True)) | keys
        old.remove()
    _figure_legend(figure, keys)
    if not figure.get_constrained_layout():
        figure.tight_layout(
            rect=(0, 0.25 * math.ceil(len(keys) / 4) / figure.get_figheight(), 1, 1)
        )
    return picture


def _figure_legend(figure: Figure, keys: dict[str, Artist]) -> None:
    place: Any = "outside lower center" if figure.get_constrained_layout() else "lower center"
    figure.legend(keys.values(), keys, loc=place, ncols=4, frameon=False, fontsize="small")


def _drawing_order(data: TimeResponseData, options: dict[str, Any]) -> list[int]:
    """Return which signal each of python-control's lines shows, axes by axes."""
    mode = data.plot_inputs if options.get("plot_inputs") is None else options["plot_inputs"]
    outputs = list(range(data.noutputs)) if options.get("plot_outputs", True) else []
    inputs = [data.noutputs + index for index in range(data.ninputs)] if mode else []
    if mode != "overlay":
        return inputs + outputs if options.get("transpose") else outputs + inputs
    if options.get("overlay_signals"):
        return outputs + inputs
    return [index for pair in zip_longest(outputs, inputs) for index in pair if index is not None]


def _mark_trace(line: Line2D, trace: Trace, marks: Marks, shared: bool) -> dict[str, Artist]:
    """Add one signal's marks to the axes of its line, and return their keys for a legend."""
    ax, colour = cast(Axes, line.axes), line.get_color()
    keys: dict[str, Artist] = {}
    times, values = map(np.asarray, line.get_data())
    # python-control's legends take every line for a signal, so the marks are unlisted collections.
    unlisted: Any = {"label": "_nolegend_"}

    def level(value: float, colour: ColorType, style: str) -> Artist:
        rule = LineCollection([[(0, value), (1, value)]], colors=colour, linestyles=style)
        rule.set(linewidth=1.0, transform=ax.get_yaxis_transform(), zorder=1, **unlisted)
        return ax.add_collection(rule, autolim=False)

    def curve(points: Array, colour: ColorType, style: str) -> Artist:
        path = LineCollection([points], colors=colour, linestyles=style, linewidth=1.0, **unlisted)
        ax.update_datalim(points)
        return ax.add_collection(path, autolim=False)

    if trace.is_input:
        line.set_drawstyle("steps-post")
    transmissions, causes, lost = marks
    size = 14 if len(transmissions) <= 100 else 4
    if set(causes[1:]) <= {_PLANNED}:
        ax.scatter(times[transmissions], values[transmissions], s=size, color=colour, **unlisted)
        keys["transmission"] = Line2D([], [], color="k", marker="o", ms=4, ls="")
    else:
        for cause in dict.fromkeys(causes):
            chosen = transmissions[np.array(causes) == cause]
            marker, tint = _CAUSE_MARKS.get(cause, ("X", "k"))
            # The rare causes stay large among many transmissions.
            area = 9 if len(chosen) > 30 else 26
            mark: Any = {"marker": marker, "color": tint, "lw": 0, "zorder": 3, **unlisted}
            keys[f"sent: {cause}"] = ax.scatter(times[chosen], values[chosen], s=area, **mark)
    if len(lost):
        cross: Any = {"marker": "x", "color": "k", "linewidths": 1, "zorder": 3, **unlisted}
        keys["lost attempt"] = ax.scatter(times[lost], values[lost], s=3 * size, **cross)
    if trace.reports is not None:
        # They stand along the foot of the axes, where they hide no signal.
        tick: Any = {
            "marker": "|",
            "color": "0.3",
            "lw": 0.8,
            "transform": ax.get_xaxis_transform(),
        }
        heights = np.full(len(trace.reports), 0.025)
        keys["report"] = ax.scatter(times[trace.reports], heights, s=40, **tick, **unlisted)
    if trace.estimate is not None:
        points = np.column_stack([times, trace.estimate])
        keys["estimate"] = curve(points, colour if shared else "C1", "-.")
    if trace.wanted is not None:
        points = pts_to_poststep(times, trace.wanted).T
        keys["set point"] = curve(points, colour if shared else "k", ":")
    targets = trace.target if trace.wanted is None else trace.wanted
    if trace.target is not None:
        ax.update_datalim([(0, trace.target)], updatex=False)
        keys["set point"] = level(trace.target, colour if shared else "k", ":")
    if trace.band is not None:
        band = Rectangle((0, trace.band[0]), 1, np.ptp(trace.band), color="C2", alpha=0.15, lw=0)
        band.set(transform=ax.get_yaxis_transform(), **unlisted)
        keys["ultimate bound, at transmissions"] = ax.add_artist(band)
        for edge in trace.band:
            _show_if_near(ax, edge, targets)
    for limit in trace.limits[np.isfinite(trace.limits)]:
        rule = level(limit, colour if shared else "0.35", "--")
        if _show_if_near(ax, limit, targets):
            keys["limit"] = rule
    for limit in [] if trace.soft_limits is None else trace.soft_limits:
        if np.isfinite(limit):
            rule = level(limit, colour if shared else "C2", "-.")
            if _show_if_near(ax, limit, targets):
                keys["soft limit"] = rule
    ax.autoscale_view()
    return keys


def _show_if_near(ax: Axes, level: float, target: Array | float | None) -> bool:
    """Bring a level into view, unless that would flatten the signals, and say which it was."""
    values = np.hstack([*(line.get_ydata() for line in ax.lines), [] if target is None else target])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    # With a margin of half their range on each side, the signals fill half of the axes or more.
    margin = high / 2 - low / 2
    # A signal that varies only by rounding has no shape that a distant level could flatten.
    flat = margin <= tolerances.BOUNDARY * abs(high)
    near = bool(np.isfinite(level)) and (flat or low - margin <= level <= high + margin)
    if near:
        ax.update_datalim([(0, level)], updatex=False)
    return near


def plot_estimates(
    times: Array,
    states: Array,
    estimates: Array,
    bounds: Array,
    labels: Sequence[str],
    ax: Sequence[Axes] | None,
) -> list[Axes]:
    """Draw each state and its estimate, in the band that the error's two bounds give."""
    if ax is None:
        size = plt.rcParams["figure.figsize"][0], min(1.3 * len(labels) + 1.5, 16)
        ax = plt.subplots(len(labels), sharex=True, figsize=size, layout="constrained")[1]
    axes = list(np.ravel(np.asarray(ax)))
    if len(axes) != len(labels):
        raise ControlDimension(f"ax needs one axes for each of {labels}, but has {len(axes)}")
    for each, state, estimate, (low, high), label in zip(
        axes, states, estimates, bounds, labels, strict=True
    ):
        each.plot(times, state, color="C0", label="state")
        each.plot(times, estimate, "-.", color="C1", linewidth=1, label="estimate")
        band = {"color": "C1", "alpha": 0.2, "linewidth": 0, "label": "error bounds"}
        each.fill_between(times, estimate + low, estimate + high, **band)
        each.set_ylabel(_shown(label))
    axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    axes[-1].set_xlabel("Time [s]")
    return axes


def plot_tradeoff(
    runs: dict[str, Array], count: str, measure: str, unit: str | None, ax: Axes | None
) -> Axes:
    """Draw (a count, a measure) for each run, with a large mark at each median."""
    ax = make_axes(2, ax)
    for name, points in runs.items():
        settled = points[np.isfinite(points).all(axis=1)]
        missing = len(points) - len(settled)
        label = _shown(f"{name} ({missing} not settled)" if missing else name)
        dots = ax.scatter(settled[:, 0], settled[:, 1], s=14, alpha=0.5, linewidths=0, label=label)
        if len(settled):
            colour = dots.get_facecolor()[0][:3]  # type: ignore[index]
            ax.plot(*np.median(settled, axis=0), "D", color=colour, markeredgecolor="k")
    ax.set(xlabel=count, ylabel=f"{measure} ({unit})" if unit else measure)
    ax.set_title(f"{count.capitalize()} against {measure} (diamonds: medians)")
    ax.autoscale()  # Earlier runs in the same axes have fixed the limits.
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.legend()
    return ax
