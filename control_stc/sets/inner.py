"""Polytopes with few facets inside the sets whose gauge costs an LP.

A sensor can test a point against one of these with a single matrix product.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from ..arrays import Array, lengths
from ..geometry.hull import whitening
from ..lp.work import budget
from .terminal import bounding_box, is_implied

#: The rounds of reweighting that turn a least-squares fit into nearly a minimax one, and the least
#: share of its weight that a row keeps in each.
_ROUNDS, _KEPT_WEIGHT = 4, 0.05

#: Each row that is kept is tightened by this factor, so that it implies those that are close to it.
_THINNING = 1.04

#: The yardsticks of work for leaving out implied rows. Those that are not reached are kept.
_THINNING_WORK = 25

#: A box's corners are checked for at most so many axes together.
_MOST_AXES = 8


def linear_section(rows: Array, limits: Array, axis_gauges: Array) -> Array:
    """Return facets inside {z: some c has rows @ [z; c] <= 1}, a set within the bounded `limits`.

    Any choice c = C z gives such a polytope. This C keeps its longest rows short (Lawson, 1961).
    """
    on_state, on_moves = np.hsplit(rows, [len(axis_gauges)])
    weights = np.ones((len(rows), 1))
    for _ in range(_ROUNDS):
        fit = np.linalg.lstsq(weights * on_moves, weights * on_state, rcond=None)[0]
        facets = on_state - on_moves @ fit
        sizes = lengths(facets / axis_gauges)
        weights *= np.sqrt(sizes / sizes.max() + _KEPT_WEIGHT)[:, None]

    kept, box = limits, bounding_box(limits)
    untested = [facet for facet in facets[np.argsort(-sizes)][::-1] if np.abs(facet) @ box > 1]
    with budget(_THINNING_WORK):
        while untested:
            if not is_implied(kept, untested[-1], box):
                kept = np.vstack([kept, _THINNING * untested[-1]])
            untested.pop()
    return np.vstack([kept, *untested])


def inner_box(vertices: Array, gauges: Callable[[Array], Array]) -> Array:
    """Return the facets of a box in the hull of some points, along their axes or the states'."""
    size = vertices.shape[1]

    def along(frame: Array) -> Array:
        axes: Array = np.linalg.inv(frame).astype(float)
        above, below = gauges(axes), gauges(-axes)
        ends = np.stack([axes / above[:, None], -axes / below[:, None]], axis=1)
        # A corner is a sum of one end of each axis, and the gauge is subadditive.
        groups = np.array_split(ends, -(-size // _MOST_AXES))
        worst = sum(gauges(np.sum(list(product(*group)), axis=1)).max() for group in groups)
        return worst * np.vstack([frame.T * above[:, None], -frame.T * below[:, None]])

    boxes = along(np.eye(size)), along(whitening(vertices))
    return min(boxes, key=lambda facets: (vertices @ facets.T).max(axis=1).mean())
