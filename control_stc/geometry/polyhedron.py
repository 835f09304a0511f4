"""The public polyhedron: checks the arguments, and caches what the other modules compute."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any, NoReturn

import numpy as np
from control import ControlDimension
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from numpy.typing import ArrayLike

from ..arrays import Array, bound_array, finite_array, frozen, real_array
from ..tolerances import MEMBERSHIP
from .box import Box, as_box
from .conversion import Outline, hull_of_points, outline_of_rows, satisfies
from .drawing import draw_hull, make_axes
from .frame import Frame, find_frame
from .hull import MOST_FACES, too_many
from .projection import shadow, window
from .queries import furthest, minimal_rows


class Polyhedron:
    """The set of all x with ``H @ x <= h``.

    It is immutable, and may be empty, flat or unbounded. Each property is computed when it is
    first read. Tolerances are relative, so units do not matter: a width below about 1e-13 of the
    coordinates' own size counts as flat.

    Parameters
    ----------
    H : (m, n) array_like
        One inequality a row. With no rows, the set is the whole space.
    h : (m,) array_like
        The right-hand sides. ``inf`` is no constraint.

    Examples
    --------
    >>> triangle = Polyhedron([[-1, 0], [0, -1], [1, 1]], [1, 1, 2])
    >>> triangle.vertices
    array([[-1., -1.],
           [-1.,  3.],
           [ 3., -1.]])
    >>> round(triangle.volume, 9)
    8.0
    >>> [1, 1] in triangle
    True
    >>> triangle.gauge([[0.5, 0.5], [-3, 0]])
    array([0.5, 3. ])
    """

    _H: Array
    _h: Array
    _points: Outline | None = None  # Known from the start for a hull of points.

    def __init__(self, H: ArrayLike, h: ArrayLike) -> None:
        H, h = finite_array(H, "H"), real_array(h, "h")
        if H.ndim != 2 or H.shape[1] == 0:
            raise ControlDimension(
                f"H must be 2-D, with one inequality a row and one column a coordinate, "
                f"but has shape {H.shape}"
            )
        if h.shape not in ((len(H),), (len(H), 1)) and not (h.ndim == 0 and len(H) == 1):
            raise ControlDimension(
                f"h must have one entry for each of the {len(H)} rows of H, but has shape {h.shape}"
            )
        vars(self).update(_H=frozen(H), _h=frozen(h).reshape(-1))

    @classmethod
    def from_bounds(cls, lower: Any, upper: Any) -> Polyhedron:
        """Return the box ``lower <= x <= upper``.

        Parameters
        ----------
        lower, upper : float, None or (n,) array_like
            ``None`` and ``inf`` are no bound, and give no row. A single value applies to every
            coordinate.

        Returns
        -------
        Polyhedron
            The rows of the upper bounds, then those of the lower bounds.

        Examples
        --------
        >>> Polyhedron.from_bounds(0, [2, None]).h
        array([2., 0., 0.])
        """
        low, high = _bound(lower, "lower", -np.inf), _bound(upper, "upper", np.inf)
        if low.ndim and high.ndim and low.shape != high.shape:
            raise ControlDimension(f"lower has {low.size} entries, but upper has {high.size}")
        low, high = np.broadcast_arrays(np.atleast_1d(low), np.atleast_1d(high))
        for index in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
            raise ValueError(
                f"coordinate {index} has no value between its lower bound {low[index]} and its "
                f"upper bound {high[index]}"
            )
        H, h = np.vstack([np.eye(low.size), 0.0 - np.eye(low.size)]), np.append(high, 0.0 - low)
        return cls(H[h < np.inf], h[h < np.inf])

    @classmethod
    def from_vertices(cls, V: ArrayLike) -> Polyhedron:
        """Return the convex hull of some points.

        Parameters
        ----------
        V : (k, n) array_like
            One point a row. Repeated and inner points are dropped.

        Returns
        -------
        Polyhedron
            The hull, with no redundant row.

        Examples
        --------
        >>> Polyhedron.from_vertices([[0, 0], [2, 2], [1, 1]]).vertices
        array([[0., 0.],
               [2., 2.]])
        """
        points = finite_array(V, "V")
        if points.ndim != 2 or points.shape[1] == 0:
            raise ControlDimension(
                f"V must be 2-D, with one point a row, but has shape {points.shape}"
            )
        if len(points) == 0:
            return cls(np.zeros((1, points.shape[1])), [-1.0])
        H, h, outline = hull_of_points(points)
        hull = cls(H, h)
        vars(hull)["_points"] = outline
        return hull

    @property
    def H(self) -> Array:
        """The left-hand sides as given, one inequality a row."""
        return self._H

    @property
    def h(self) -> Array:
        """The right-hand sides as given."""
        return self._h

    @property
    def is_empty(self) -> bool:
        """Whether no point satisfies all the rows."""
        if self._box:
            return self._box.is_empty
        # Holding the origin is the usual case, and needs no solver.
        return not self._points and bool((self._h < 0).any()) and self._frame is None

    @property
    def is_bounded(self) -> bool:
        """Whether the set fits in some box, as an empty set does."""
        if self._points or self.is_empty:
            return True
        if self._box:
            return bool(np.isfinite([self._box.lower, self._box.upper]).all())
        return self._frame is None or self._frame.is_bounded

    @property
    def vertices(self) -> Array:
        """The vertices, one a row. An empty set has none, nor has one that contains a line.

        Raises ValueError if there may be millions of them.
        """
        return self._vertices

    @property
    def volume(self) -> float:
        """The volume: 0 if the set is empty or flat, and otherwise inf if it is unbounded."""
        return self._volume

    def minimal(self) -> Polyhedron:
        """Return the same set without its redundant rows.

        Returns
        -------
        Polyhedron
            The rows that matter, in their given order and scale. A flat set has a pair of
            opposite rows for each equality, and an empty set has the one row ``0 <= -1``.

        Examples
        --------
        >>> Polyhedron([[1], [2], [-1]], [3, 4, 0]).minimal().h
        array([4., 0.])
        """
        if self._points:
            return self
        if self.is_empty or self._frame is None:
            return Polyhedron(np.zeros((1, self._H.shape[1])), [-1.0])
        return Polyhedron(*minimal_rows(*self._rows, self._frame))

    def contains(self, x: ArrayLike) -> Any:
        """Tell whether states are in the set, to 1e-12 of the size of each row's terms.

        Parameters
        ----------
        x : (n,) or (k, n) array_like
            One state, or one state a row.

        Returns
        -------
        bool or (k,) ndarray of bool

        Examples
        --------
        >>> Polyhedron.from_bounds(-1, [1, 1]).contains([[1, 0], [0, 2]])
        array([ True, False])
        """
        states = self._states(x)
        with np.errstate(over="ignore", invalid="ignore"):
            inside = satisfies(*self._rows, np.atleast_2d(states))
        return inside if states.ndim == 2 else bool(inside[0])

    def gauge(self, x: ArrayLike) -> Any:
        """Return the least mu >= 0 such that x is in mu times the set, or inf if there is none.

        Parameters
        ----------
        x : (n,) or (k, n) array_like
            One state, or one state a row.

        Returns
        -------
        float or (k,) ndarray

        Raises
        ------
        ValueError
            If the set does not contain the origin.

        Examples
        --------
        >>> Polyhedron.from_bounds([-2, 0], [2, 1]).gauge([[1, 0], [0, -1]])
        array([0.5, inf])
        """
        states = self._states(x)
        for row in np.flatnonzero(self._h < 0):
            raise ValueError(
                "the gauge needs a polyhedron that contains the origin, but "
                f"h[{row}] = {self._h[row]:g} is negative"
            )
        H, h = self._rows
        # The gauge is homogeneous, so taking out a power of two avoids underflow at no cost.
        _, powers = np.frexp(np.abs(states).max(axis=-1))
        scaled = np.ldexp(states, -powers[..., None])
        values, cone = scaled @ H.T, h == 0
        with np.errstate(over="ignore"):
            gauges = np.ldexp((values[..., ~cone] / h[~cone]).max(axis=-1, initial=0.0), powers)
        if cone.any():
            beyond = values[..., cone] > MEMBERSHIP * np.abs(scaled) @ np.abs(H[cone]).T
            gauges = np.where(beyond.any(axis=-1), np.inf, gauges)
        return gauges if states.ndim == 2 else float(gauges)

    def plot(self, states: int | Sequence[int] | None = None, ax: Axes | None = None) -> Axes:
        """Draw the projection of the set on one, two or three coordinates.

        An unbounded set runs off the edge of the axes, and an empty one leaves a note.

        Parameters
        ----------
        states : int or sequence of int, optional
            The coordinates' indices. The default is all of them up to three, or else the first two.
        ax : matplotlib.axes.Axes, optional
            Where to draw; 3-D axes for three coordinates. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> Polyhedron.from_bounds(-1, [1, 2, 3, 4]).plot([0, 3]).get_ylabel()
        'x[3]'
        """
        shown = _indices(states, self._H.shape[1])
        ax = make_axes(len(shown), ax)
        ax.set(**{f"{axis}label": f"x[{i}]" for axis, i in zip("xyz", shown, strict=False)})
        if self.is_empty:
            ax.annotate("empty set", (0.5, 0.5), xycoords="axes fraction", ha="center")
            return ax
        points, lower, upper = self._picture(shown)
        color = f"C{len(ax.patches) + len(ax.collections) + len(ax.lines)}"
        draw_hull(ax, points, facecolor=to_rgba(color, 0.3), edgecolor=color)
        for axis, low, high in zip("xyz", lower, upper, strict=False):
            if np.isfinite([low, high]).any():  # An edge that is not the set's own is out of view.
                inset = 0.0 if len(shown) == 3 else 0.01 * np.ptp(points[:, "xyz".index(axis)])
                ends = [float(e) if np.isfinite(e) else None for e in (low + inset, high - inset)]
                ax.set(**{f"{axis}lim": ends})
        return ax

    def __contains__(self, x: ArrayLike) -> bool:
        if self._states(x).ndim == 2:
            raise ControlDimension("`in` takes one state, as a 1-D array; use contains for many")
        return self.contains(x)

    def __repr__(self) -> str:
        count, size = self._H.shape
        if count == 0 or count > 12 or size > 8:
            return f"<{type(self).__name__}: {count} inequalities in {size} coordinates>"
        return f"{type(self).__name__}(H={self._H.tolist()}, h={self._h.tolist()})"

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Polyhedron is immutable, so {name} cannot be set; make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a Polyhedron is immutable, so {name} cannot be deleted")

    def __getstate__(self) -> tuple[Array, Array, Outline | None]:
        return self._H, self._h, self._points

    def __setstate__(self, state: tuple[Array, Array, Outline | None]) -> None:
        # Copied arrays come back writeable, so they go through the constructor again.
        Polyhedron.__init__(self, *state[:2])
        vars(self)["_points"] = state[2]

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        """The same set with a finite h."""
        if (self._h == -np.inf).any():
            return np.zeros((1, self._H.shape[1])), np.array([-1.0])
        return self._H[self._h < np.inf], self._h[self._h < np.inf]

    @cached_property
    def _box(self) -> Box | None:
        return as_box(*self._rows)

    @cached_property
    def _frame(self) -> Frame | None:
        return find_frame(*self._rows)

    @cached_property
    def _outline(self) -> Outline:
        if self._points:
            return self._points
        if self._frame is None or self._frame.lines.size:
            return Outline(np.zeros((0, self._H.shape[1])), np.zeros((0, 0)))
        return outline_of_rows(*self._rows, self._frame)

    @cached_property
    def _vertices(self) -> Array:
        size = self._H.shape[1]
        if self._box and not self._box.is_empty and not self._points:
            limits = zip(self._box.lower, self._box.upper, strict=True)
            ends = [set(pair) - {-np.inf, np.inf} for pair in limits]
            if math.prod(map(len, ends)) > MOST_FACES:
                raise too_many("vertices", size)
            points = np.array(list(product(*ends))).reshape(-1, size)
        else:
            points = np.zeros((0, size)) if self.is_empty else self._outline.vertices
        # Single precision, so that the last digit does not decide the order.
        keys = (points / np.abs(points).max(axis=0, initial=1e-300)).astype(np.float32)
        return frozen(points[np.lexsort([*points.T[::-1], *keys.T[::-1]])])

    @cached_property
    def _volume(self) -> float:
        if self.is_empty:
            return 0.0
        if self._box:
            widths = (self._box.upper - self._box.lower).tolist()
            return math.prod(widths) if all(widths) else 0.0
        if not self._points:
            if self._frame is None or len(self._frame.equalities):
                return 0.0
            if not self._frame.is_bounded:
                return math.inf
        return self._outline.volume()

    def _states(self, x: ArrayLike) -> Array:
        states, size = finite_array(x, "x"), self._H.shape[1]
        if states.ndim == 0 and size == 1:
            return states.reshape(1)
        if states.ndim not in (1, 2) or states.shape[-1] != size:
            raise ControlDimension(
                f"x must be one state of shape ({size},), or one state a row with shape "
                f"(k, {size}), but has shape {states.shape}"
            )
        return states

    def _picture(self, shown: list[int]) -> tuple[Array, Array, Array]:
        """Return points whose hull is the projection, and the limits at which it was cut off."""
        size = self._H.shape[1]
        selection, uncut = np.eye(size)[shown], np.full(len(shown), np.inf)
        if self._points or (size <= 4 and self.is_bounded):
            return self.vertices[:, shown], -uncut, uncut
        frame = self._frame
        assert frame is not None  # An empty set has no picture.
        limits, points = furthest(frame, np.vstack([-selection, selection]))
        if size <= 4:
            points = np.vstack([points, self.vertices])
        lower, upper = window(points[:, shown], *np.split(limits, 2))
        H, h = np.vstack([self._H, -selection, selection]), np.hstack([self._h, -lower, upper])
        return shadow(Polyhedron(H, h)._frame or frame, selection), lower, upper


def support(polyhedron: Polyhedron, directions: ArrayLike) -> Array:
    """Return the largest ``d @ x`` over the set for each row d: inf if unbounded, -inf if empty."""
    rows = np.atleast_2d(np.asarray(directions, dtype=float))
    if rows.ndim != 2 or rows.shape[1] != polyhedron.H.shape[1]:
        raise ControlDimension(
            f"directions must have {polyhedron.H.shape[1]} columns, but has shape {rows.shape}"
        )
    if polyhedron._box:
        return polyhedron._box.support(rows)
    if polyhedron._points:
        return (rows @ polyhedron.vertices.T).max(axis=1)
    if polyhedron._frame is None:
        return np.full(len(rows), -np.inf)
    return furthest(polyhedron._frame, rows)[0]


def _bound(value: Any, name: str, missing: float) -> Array:
    entries = bound_array(value, name, missing)
    if entries.ndim > 1 or entries.size == 0:
        raise ControlDimension(
            f"{name} must be a number or have one entry a coordinate, but has shape {entries.shape}"
        )
    return entries


def _indices(states: Any, size: int) -> list[int]:
    if states is None:
        return list(range(size if size <= 3 else 2))
    try:
        indices = [operator.index(state) for state in np.atleast_1d(states)]
    except TypeError:
        raise TypeError(f"states must be the indices of coordinates, not {states!r}") from None
    if not all(-size <= index < size for index in indices):
        raise ValueError(f"states {indices} are not all among the {size} coordinates")
    indices = [index % size for index in indices]
    if len(set(indices)) < len(indices):
        raise ValueError(f"states {indices} repeat a coordinate")
    return indices
