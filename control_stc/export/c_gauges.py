"""A domain's tables for one of c/gauge_*.h, which give its gauge and a tangent."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.spatial import KDTree

from .. import tolerances
from ..arrays import Array, Indices, lengths
from ..sets.lifted.region import LiftedSet
from ..sets.lifted.rollout import Rollout
from ..sets.region import Region
from ..sets.vertex.region import VertexSet
from .c_text import Table, compact

#: A vertex set's linear program is used where it has this many facets for each vertex.
_FACETS_A_VERTEX = 12

#: The inputs make the first basis unless other rows are this many times better conditioned.
_PREFERENCE = 1e4

#: A broken row of the last stage is this much less urgent than one of the first.
_LAST_URGENCY = 0.03


class GaugeTables(NamedTuple):
    """The run time's file, what it is given, and the size of its `Gauge`."""

    file: str
    constants: dict[str, int | float]
    tables: dict[str, Table]
    work_bytes: int


class Mirrored(NamedTuple):
    """Rows with one of each two that are opposite, which halves their tables and their time.

    Attributes
    ----------
    kept, partners : array
        The indices of those rows, and of their opposites; their own where they have none.
    mirrors : array
        The factors that turn their negatives into their opposites, or else 0.
    """

    kept: Indices
    partners: Indices
    mirrors: Array


def mirrored(rows: Array) -> Mirrored:
    """Pair the rows that are opposite, up to rounding."""
    sizes, partners = lengths(rows), np.arange(len(rows))
    units, kept = rows / sizes[:, None], np.ones(len(rows), bool)
    distances, nearest = KDTree(units).query(-units, distance_upper_bound=2 * tolerances.ROUNDING)
    for row in np.flatnonzero(distances <= tolerances.ROUNDING):
        other = nearest[row]
        if other > row and kept[row] and kept[other]:
            partners[row], kept[other] = other, False
    mirrors = np.where(partners == np.arange(len(rows)), 0.0, sizes[partners] / sizes)
    return Mirrored(np.flatnonzero(kept), partners[kept], mirrors[kept])


def halved(rows: Array) -> tuple[Array, Array]:
    """Return the rows that `mirrored` keeps, and their mirrors."""
    kept, _, mirrors = mirrored(rows)
    return rows[kept], mirrors


def gauge_tables(region: Region) -> GaugeTables:
    """Return the tables of the quickest gauge for a domain."""
    facets = region.facets
    if isinstance(region, LiftedSet):
        return _lifted(region.rollout)
    if isinstance(region, VertexSet) and (
        facets is None or len(facets) > _FACETS_A_VERTEX * len(region.vertices)
    ):
        count, size = region.vertices.shape
        tables: dict[str, Table] = {"vertices": region.vertices, "vertex_inputs": region.inputs}
        tables["axis_gauges"] = region.axis_gauges
        return _simplex("gauge_vertices.h", region.model.B.shape, size, {"VERTICES": count}, tables)
    assert facets is not None
    size = 8 * (facets.shape[1] + 1)
    return GaugeTables("gauge_facets.h", {"FACETS": len(facets)}, {"facets": facets}, size)


def _lifted(rollout: Rollout) -> GaugeTables:
    loop, model, horizon = rollout.loop, rollout.loop.model, rollout.horizon
    n, m = model.B.shape
    walls = halved(np.pad(model.bounded_state_rows, ((0, 0), (0, m))))
    inputs = halved(np.pad(model.bounded_input_rows, ((0, 0), (n, 0))))
    rows, mirrors = map(
        np.concatenate, zip(walls, inputs, halved(loop.step.design_rows), strict=True)
    )
    rows[:, :n] += rows[:, n:] @ loop.gain
    terminal, terminal_mirrors = halved(rollout.terminal)
    step = np.hstack([loop.closed, loop.step.B / loop.factor])

    weights = np.ones((len(rows), 1))
    weights[len(walls[0]) : len(walls[0]) + len(inputs[0])] = _PREFERENCE
    state, on_moves = np.zeros((n, horizon * m)), []
    for stage in range(horizon):
        pair = np.vstack([state, np.eye(m, horizon * m, stage * m)])
        on_moves.append(rows @ pair)
        state = step @ pair
    weighted = np.vstack([*(weights * each for each in on_moves), terminal @ state])
    basis = np.sort(qr(weighted.T, mode="r", pivoting=True)[1][: horizon * m])

    constants = {
        "HORIZON": horizon,
        "STAGE_ROWS": len(rows),
        "WALL_ROWS": len(walls[0]),
        "TERMINAL_ROWS": len(terminal),
        "discount": max(_LAST_URGENCY ** (1 / horizon), 0.85),
    }
    tables: dict[str, Table] = {
        "loop_map": step,
        "loop_gain": loop.gain,
        "stage_rows": rows,
        "stage_mirrors": mirrors,
        "terminal_rows": terminal,
        "terminal_mirrors": terminal_mirrors,
        "terminal_reach": reach_of(terminal, terminal_mirrors),
        "first_basis": compact(basis),
        "first_edges": np.linalg.inv(np.vstack([*on_moves, terminal @ state])[basis]),
    }
    return _simplex("gauge_lifted.h", (n, m), 1 + horizon * m, constants, tables)


def reach_of(rows: Array, mirrors: Array) -> Array:
    """Return the r with which no row, nor its opposite, is above ``r @ abs(z)``."""
    return (np.abs(rows) * np.maximum(mirrors, 1.0)[:, None]).max(axis=0)


def _simplex(
    file: str,
    shape: tuple[int, ...],
    size: int,
    constants: dict[str, int | float],
    tables: dict[str, Table],
) -> GaugeTables:
    constants = {
        **constants,
        "FACETS": 0,
        "VARIABLES": size,
        "PIVOTS": 200 + 10 * size,
        "feasibility": tolerances.DAQP_FEASIBILITY,
        "optimality": tolerances.DAQP_OPTIMALITY,
        "perturbation": tolerances.PERTURBATION,
        "least_pivot": tolerances.LEAST_PIVOT,
    }
    return GaugeTables(
        file, constants, tables, 8 * (size * (size + 9) + 2 * shape[0] + shape[1] + 3)
    )
