"""The table of an evaluation, which prints and plots itself."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from .. import plots
from ..arrays import Array, choice, frozen

if TYPE_CHECKING:
    import pandas


#: The name of a controller, followed by that of a plant if `evaluate` was given `plants`.
Group = tuple[str, ...]


class Row(NamedTuple):
    """The figures of one run."""

    run: int
    transmissions: float
    settling_time: float
    constraint_use: float
    success: bool
    message: str
    cost: float
    #: The reports of all stock sensors, or NaN if there are none.
    reports: float = np.nan


class Evaluation:
    """The runs of `evaluate`. Print it for a summary.

    Attributes
    ----------
    initial_states : (count, n) ndarray
        The state from which each run began.
    """

    def __init__(self, rows: dict[Group, list[Row]], initial_states: Array, unit: str) -> None:
        self.initial_states = frozen(initial_states)
        self._rows, self._unit = rows, unit
        self._keys = ["controller", "plant"][: len(next(iter(rows)))]
        self._has_reports = any(row.reports >= 0 for each in rows.values() for row in each)

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the table, with one row a run. It needs pandas.

        Returns
        -------
        pandas.DataFrame
            The columns are ``controller``, ``run``, ``transmissions``, ``settling_time`` (NaN if
            the state did not settle, or the ultimate bound is 1), ``constraint_use`` (the largest
            share of any limit that was used), ``success``, ``message`` and ``cost`` (the sum of
            xᵀQx + uᵀRu over the samples, about the set point). A run that never ran has NaN for
            its figures. With `plants`, the column ``plant`` follows ``controller``. With stock
            sensors, ``reports`` comes last.
        """
        try:
            import pandas  # noqa: PLC0415  # An optional dependency.
        except ImportError:
            raise ImportError(
                "to_pandas needs pandas; install it with `pip install pandas`"
            ) from None
        rows = [(*group, *row) for group, rows in self._rows.items() for row in rows]
        table = pandas.DataFrame(rows, columns=[*self._keys, *Row._fields])
        return table if self._has_reports else table.drop(columns="reports")

    def plot(
        self, ax: Axes | None = None, *, y: str = "settling_time", x: str = "transmissions"
    ) -> Axes:
        """Draw the settling time or the cost against transmissions, for the runs that succeeded.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        y : {"settling_time", "cost"}, optional
            The column to draw. A large mark shows each controller's medians.
        x : {"transmissions", "reports"}, optional
            What to draw it against. The second is for stock sensors.

        Returns
        -------
        matplotlib.axes.Axes
        """
        choice(y, "y", ("settling_time", "cost"))
        choice(x, "x", ("transmissions", "reports"))
        runs = {}
        for group, rows in self._rows.items():
            name = " on ".join(group)
            points = [(getattr(row, x), getattr(row, y)) for row in rows if row.success]
            failed = len(rows) - len(points)
            runs[f"{name}: {failed} failed" if failed else name] = np.reshape(points, (-1, 2))
        unit = None if y == "cost" else self._unit
        return plots.plot_tradeoff(runs, x, y.replace("_", " "), unit, ax)

    def __repr__(self) -> str:
        timing = f"settling time ({self._unit})"
        titles = ["transmissions", timing, "constraint use", "cost"]
        titles += ["reports"] * self._has_reports
        lines = [[*self._keys, "succeeded", "settled", *titles]]
        notes = [
            "Transmissions, settling time and cost are medians; constraint use is the largest."
        ]
        for group, rows in self._rows.items():
            name = " on ".join(group)
            figures = [
                (row.transmissions, row.settling_time, row.constraint_use, row.cost, row.reports)
                for row in rows
            ]
            sent, times, use, *rest = (
                column[~np.isnan(column)] for column in np.transpose(figures)
            )
            failed = [row for row in rows if not row.success]
            counts = [f"{count}/{len(rows)}" for count in (len(rows) - len(failed), len(times))]
            cells = [_cell(np.median, sent), _cell(np.median, times), _cell(np.max, use)]
            cells += [_cell(np.median, each) for each in rest[: 1 + self._has_reports]]
            lines.append([*group, *counts, *cells])
            notes += [f"{name} first failed in run {row.run}: {row.message}" for row in failed[:1]]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligns = [str.ljust if at < len(self._keys) else str.rjust for at in range(len(widths))]
        table = [
            "  ".join(pad(cell, size) for pad, cell, size in zip(aligns, line, widths, strict=True))
            for line in lines
        ]
        return "\n".join([*table, "", *notes])


def _cell(summary: Callable[[Array], float], values: Array) -> str:
    return f"{summary(values):.5g}" if len(values) else "-"
