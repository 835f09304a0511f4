"""Margins for long holds, for sets whose gauge costs an LP.

Under fast sampling, the images of a corner move little from sample to sample. The gauge is convex
and subadditive, so its values at two samples bound it at those between.
"""

from collections.abc import Callable, Iterator
from itertools import accumulate, chain, islice, repeat

import numpy as np

from ...arrays import Array
from ...model.minkowski import MinkowskiSum
from ...model.step import Step

#: A bound may exceed the gauge by about the first share of it, plus the second share of the gauge
#: at the first sample.
_LOOSE, _NEGLIGIBLE = 0.02, 1e-5

#: After the shortest hold, bounds are found for this many times its samples at once.
_BLOCK = 4


def interpolated_margins(
    step: Step, gauge: Callable[[Array], float], axis_gauges: Array
) -> Iterator[Array]:
    """Yield a bound of the gauge of M_j, for j = 1, 2, ..."""

    def along(errors: MinkowskiSum) -> Iterator[float]:
        each = [_largest(group, step, gauge, axis_gauges) for group in errors.groups]
        return map(sum, zip(repeat(0.0), *each))

    model = step.model
    fresh_noise = model.noise.largest(gauge)
    old_noise = islice(along(model.noise.mapped(-np.eye(model.nstates))), 1, None)
    for pushes, error in zip(accumulate(along(model.disturbance)), old_noise, strict=False):
        yield np.array([pushes + error + fresh_noise])


def _largest(
    corners: Array, step: Step, gauge: Callable[[Array], float], axis_gauges: Array
) -> Iterator[float]:
    """Yield, for j = 0, 1, ..., a bound of the largest gauge of A^j times a corner."""

    def exact(points: Array) -> Array:
        return np.array([gauge(point) for point in points])

    def between(path: Array, first: Array, last: Array, is_close: bool) -> list[float]:
        """Bound the largest gauge at each inner sample, given the corners' gauges at the ends.

        The path is halved until the chord between its ends is a tight bound. `is_close` tells that
        the chord was tight at the middle of the path that this one is half of.
        """
        shares = np.linspace(0, 1, len(path))[1:-1, None]
        off_chord = path[1:-1] - path[0] - shares[..., None] * (path[-1] - path[0])
        on_chord = first + shares * (last - first)
        bounds = (on_chord + np.abs(off_chord) @ axis_gauges).max(axis=1)
        if not len(bounds) or (is_close and (bounds <= allowed(on_chord.max(axis=1))).all()):
            return bounds.tolist()
        middle = exact(path[half := len(path) // 2])
        is_close = bool(on_chord[half - 1].max() <= allowed(middle).max())
        before = between(path[: half + 1], first, middle, is_close)
        return [*before, middle.max(), *between(path[half:], middle, last, is_close)]

    def allowed(gauges: Array) -> Array:
        return (1 + _LOOSE) * gauges + _NEGLIGIBLE * start

    first = exact(corners)
    yield (start := first.max())
    for count in chain([step.length], repeat(_BLOCK * step.length)):
        path = np.array(list(accumulate(repeat(step.model.A.T, count), np.dot, initial=corners)))
        last = exact(corners := path[-1])
        yield from [*between(path, first, last, False), last.max()]
        first = last
