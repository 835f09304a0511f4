"""Pictures of convex hulls in one, two and three dimensions."""

from collections import Counter
from itertools import combinations
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.patches import Polygon
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection
from numpy.typing import ArrayLike

from ..arrays import Array, finite_array
from .conversion import hull_of_points


def make_axes(dimension: int, ax: Axes | None = None) -> Axes:
    """Return new axes for one, two or three coordinates, or check that `ax` suits them."""
    if dimension not in (1, 2, 3):
        raise ValueError(f"a plot shows one, two or three states, not {dimension}")
    if ax is None:
        figure = plt.figure(layout="constrained", figsize=(6.4, 2.2) if dimension == 1 else None)
        new: Axes3D = figure.add_subplot(projection="3d" if dimension == 3 else None)
        if dimension == 1:
            new.set_yticks([])
        if dimension == 3:
            new.set_box_aspect(None, zoom=0.88)  # Otherwise the labels are cut off.
        return new
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}")
    if dimension == 3 and ax.name != "3d":
        raise ValueError('three states need 3-D axes; create them with projection="3d"')
    if dimension < 3 and ax.name == "3d":
        raise ValueError(f"3-D axes need three states, not {dimension}")
    return ax


def draw_hull(ax: Axes, points: ArrayLike, **style: Any) -> Artist:
    """Draw the convex hull of points, one a row, as a band, a polygon or a solid.

    `style` takes ``facecolor``, ``edgecolor``, ``alpha``, ``label``, ``linestyle``, ``linewidth``
    and ``zorder``. The axis limits grow to show the hull.
    """
    points = finite_array(points, "points")
    if points.ndim != 2 or len(points) == 0:
        raise ValueError(f"points must have one point a row, but has shape {points.shape}")
    axes: Axes3D = make_axes(points.shape[1], ax)
    style = {"facecolor": "C0", "edgecolor": "black", "linewidth": 1.0, **style}
    if points.shape[1] == 1:
        return axes.axvspan(points.min(), points.max(), **style)

    hull = hull_of_points(points)[2]
    vertices, rounded = hull.vertices, hull.rounded
    if rounded.shape[1] < 2:  # With no area to fill, a line must show the set.
        color = style["facecolor"] if style["edgecolor"] in (None, "none") else style["edgecolor"]
        line = {key: value for key, value in style.items() if not key.endswith("color")}
        return axes.plot(*vertices.T, color=color, marker="o", markersize=4, **line)[0]
    if points.shape[1] == 2:
        patch = axes.add_patch(Polygon(_in_order(vertices, rounded), **style))
        axes.autoscale_view()
        return patch

    facets = hull.facets if rounded.shape[1] == 3 else [tuple(range(len(vertices)))]
    faces = [_in_order(vertices[list(facet)], rounded[list(facet)]) for facet in facets]
    # A collection's own alpha would paint the faces that were asked to be clear.
    if isinstance(style["facecolor"], str) and style["facecolor"] == "none":
        style["facecolor"] = np.zeros((1, 4))
        style["edgecolor"] = (style["edgecolor"], style.pop("alpha", None))
    return _add_solid(axes, Poly3DCollection(faces, **style), vertices)


def draw_edges(ax: Axes, points: Array, view: Array, **style: Any) -> None:
    """Draw the edges of a full-dimensional hull, except those that lie wholly outside the view.

    `view` has the lower and the upper ends of the axes, or NaN. An unbounded set is cut off beyond
    them, and the edges that the cut makes are not the set's own.
    """
    size = points.shape[1]
    if size == 1:
        edges = np.array([[[points.min()]], [[points.max()]]])
    else:
        hull = hull_of_points(points)[2]
        # Two vertices share an edge if they share one facet of a polygon, or two of a solid.
        pairs = Counter(pair for face in hull.facets for pair in combinations(sorted(face), 2))
        edges = hull.vertices[[pair for pair, count in pairs.items() if count >= size - 1]]
    cut = (edges < view[0]).all(axis=1) | (edges > view[1]).all(axis=1)
    edges = edges[~cut.any(axis=1)]
    if not len(edges):
        return
    if size == 1:
        ax.vlines(edges.ravel(), 0, 1, transform=ax.get_xaxis_transform(), **style)
    elif size == 2:
        ax.add_collection(LineCollection(list(edges), **style))
    else:
        _add_solid(ax, Line3DCollection(edges, **style), points)


def _add_solid(ax: Axes3D, solid: Collection, points: Array) -> Artist:
    had_data = ax.has_data()
    ax.add_collection(solid, autolim=False)
    ax.auto_scale_xyz(*points.T, had_data=had_data)
    return solid


def _in_order(vertices: Array, rounded: Array) -> Array:
    """Sort a polygon's vertices by their angle in normalised coordinates, where angles differ."""
    spread = rounded - rounded.mean(axis=0)
    plane = np.linalg.svd(spread, full_matrices=False)[0]
    return vertices[np.argsort(np.arctan2(plane[:, 1], plane[:, 0]))]
