"""The public polyhedron. It checks the arguments, and leaves the computing to `Halfspaces`."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import NoReturn

import numpy as np
from control import ControlDimension
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from numpy.typing import ArrayLike

from ..arrays import Array, Mask, bound_array, finite_array, frozen, real_array
from ..facade import Facade, core_of
from ..tolerances import MEMBERSHIP
from .conversion import VertexForm, hull_of_points, satisfies
from .drawing import draw_hull, make_axes
from .halfspaces import Halfspaces
from .queries import minimal_rows

Bounds = ArrayLike | Sequence[float | None] | None


class Polyhedron(Facade[Halfspaces]):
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
        self.__setstate__((H, h.reshape(-1), None))

    @classmethod
    def from_bounds(cls, lower: Bounds, upper: Bounds) -> Polyhedron:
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
        H, h, form = hull_of_points(points)
        hull = cls(H, h)
        core_of(hull).hull = form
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
        return core_of(self).is_empty

    @property
    def is_bounded(self) -> bool:
        """Whether the set fits in some box, as an empty set does."""
        return core_of(self).is_bounded

    @property
    def vertices(self) -> Array:
        """The vertices, one a row. An empty set has none, nor has one that contains a line.

        Raises ValueError if there may be millions of them.
        """
        return core_of(self).vertices

    @property
    def volume(self) -> float:
        """The volume: 0 if the set is empty or flat, and otherwise inf if it is unbounded."""
        return core_of(self).volume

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
        core = core_of(self)
        if core.hull:
            return self
        if core.is_empty or core.frame is None:
            return Polyhedron(np.zeros((1, core.size)), [-1.0])
        return Polyhedron(*minimal_rows(core.H, core.h, core.frame))

    def contains(self, x: ArrayLike) -> bool | Mask:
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
            inside = satisfies(core_of(self).H, core_of(self).h, np.atleast_2d(states))
        return inside if states.ndim == 2 else bool(inside[0])

    def gauge(self, x: ArrayLike) -> float | Array:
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
        H, h = core_of(self).H, core_of(self).h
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
        points, lower, upper = core_of(self).picture(shown)
        color = f"C{len(ax.patches) + len(ax.collections) + len(ax.lines)}"
        draw_hull(ax, points, facecolor=to_rgba(color, 0.3), edgecolor=color)
        for axis, low, high in zip("xyz", lower, upper, strict=False):
            if np.isfinite([low, high]).any():  # Keep the cut of an unbounded set out of view.
                inset = 0.0 if len(shown) == 3 else 0.01 * np.ptp(points[:, "xyz".index(axis)])
                ends = [float(e) if np.isfinite(e) else None for e in (low + inset, high - inset)]
                ax.set(**{f"{axis}lim": ends})
        return ax

    def __contains__(self, x: ArrayLike) -> bool:
        if self._states(x).ndim == 2:
            raise ControlDimension("`in` takes one state, as a 1-D array; use contains for many")
        return bool(self.contains(x))

    def __repr__(self) -> str:
        count, size = self._H.shape
        if count == 0 or count > 12 or size > 8:
            return f"<{type(self).__name__}: {count} inequalities in {size} coordinates>"
        return f"{type(self).__name__}(H={self._H.tolist()}, h={self._h.tolist()})"

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Polyhedron is immutable, so {name} cannot be set; make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a Polyhedron is immutable, so {name} cannot be deleted")

    def __getstate__(self) -> tuple[Array, Array, VertexForm | None]:
        return self._H, self._h, core_of(self).hull

    def __setstate__(self, state: tuple[Array, Array, VertexForm | None]) -> None:
        # Copied arrays come back writeable.
        vars(self).update(_H=frozen(state[0]), _h=frozen(state[1]), __wrapped__=Halfspaces(*state))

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


def support(polyhedron: Polyhedron, directions: ArrayLike) -> Array:
    """Return the largest ``d @ x`` over the set for each row d: inf if unbounded, -inf if empty."""
    rows = np.atleast_2d(np.asarray(directions, dtype=float))
    if rows.ndim != 2 or rows.shape[1] != polyhedron.H.shape[1]:
        raise ControlDimension(
            f"directions must have {polyhedron.H.shape[1]} columns, but has shape {rows.shape}"
        )
    return core_of(polyhedron).support(rows)


def _bound(value: Bounds, name: str, missing: float) -> Array:
    entries = bound_array(value, name, missing)
    if entries.ndim > 1 or entries.size == 0:
        raise ControlDimension(
            f"{name} must be a number or have one entry a coordinate, but has shape {entries.shape}"
        )
    return entries


def _indices(states: int | Sequence[int] | None, size: int) -> list[int]:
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
