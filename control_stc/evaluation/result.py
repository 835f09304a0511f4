"""The table of an evaluation, which prints and plots itself."""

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

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the table, with one row a run. It needs pandas.

        Returns
        -------
        pandas.DataFrame
            The columns are ``controller``, ``run``, ``transmissions``, ``settling_time`` (NaN if
            the state did not settle, or the ultimate bound is 1), ``constraint_use`` (the largest
            share of any limit that was used), ``success``, ``message`` and ``cost`` (the sum of
            xᵀQx + uᵀRu over the samples, about the set point). A run that never ran has NaN for
            its figures. With `plants`, the column ``plant`` follows ``controller``.
        """
        try:
            import pandas  # noqa: PLC0415  # An optional dependency.
        except ImportError:
            raise ImportError(
                "to_pandas needs pandas; install it with `pip install pandas`"
            ) from None
        rows = [(*group, *row) for group, rows in self._rows.items() for row in rows]
        return pandas.DataFrame(rows, columns=[*self._keys, *Row._fields])

    def plot(self, ax: Axes | None = None, *, y: str = "settling_time") -> Axes:
        """Draw the settling time or the cost against transmissions, for the runs that succeeded.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        y : {"settling_time", "cost"}, optional
            The column to draw. A large mark shows each controller's medians.

        Returns
        -------
        matplotlib.axes.Axes
        """
        choice(y, "y", ("settling_time", "cost"))
        runs = {}
        for group, rows in self._rows.items():
            name = " on ".join(group)
            points = [(row.transmissions, getattr(row, y)) for row in rows if row.success]
            failed = len(rows) - len(points)
            runs[f"{name}: {failed} failed" if failed else name] = np.reshape(points, (-1, 2))
        if y == "cost":
            return plots.plot_tradeoff(runs, "cost", None, ax)
        return plots.plot_tradeoff(runs, "settling time", self._unit, ax)

    def __repr__(self) -> str:
        timing = f"settling time ({self._unit})"
        titles = ["transmissions", timing, "constraint use", "cost"]
        lines = [[*self._keys, "succeeded", "settled", *titles]]
        notes = [
            "Transmissions, settling time and cost are medians; constraint use is the largest."
        ]
        for group, rows in self._rows.items():
            name = " on ".join(group)
            figures = [
                (row.transmissions, row.settling_time, row.constraint_use, row.cost) for row in rows
            ]
            sent, times, use, cost = (column[~np.isnan(column)] for column in np.transpose(figures))
            failed = [row for row in rows if not row.success]
            counts = [f"{count}/{len(rows)}" for count in (len(rows) - len(failed), len(times))]
            summaries = (np.median, sent), (np.median, times), (np.max, use), (np.median, cost)
            cells = [f"{summary(x):.5g}" if len(x) else "-" for summary, x in summaries]
            lines.append([*group, *counts, *cells])
            notes += [f"{name} first failed in run {row.run}: {row.message}" for row in failed[:1]]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        aligns = [str.ljust if at < len(self._keys) else str.rjust for at in range(len(widths))]
        table = [
            "  ".join(pad(cell, size) for pad, cell, size in zip(aligns, line, widths, strict=True))
            for line in lines
        ]
        return "\n".join([*table, "", *notes])
