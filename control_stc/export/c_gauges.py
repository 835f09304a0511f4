"""A domain's tables for one of the files of c/gauges, which give its gauge and a tangent."""

from functools import singledispatch
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.spatial import KDTree

from .. import tolerances
from ..arrays import Array, Indices, lengths
from ..sets.lifted import LiftedSet
from ..sets.region import Region
from ..sets.vertex import VertexSet
from .c_text import Table, compact

#: A vertex set's linear program is used where it has more than this many facets for each vertex.
_FACETS_A_VERTEX = 12

#: The first basis takes the input limits, unless other rows are this many times better conditioned.
_PREFERENCE = 1e4

#: In choosing a row to pivot on, the last stage's excess counts this share of the first stage's.
_LAST_URGENCY = 0.03


class GaugeTables(NamedTuple):
    """The file that computes a gauge, and the numbers that it needs.

    Attributes
    ----------
    reals, indices : int
        How many real and how many whole numbers the file's `Gauge` holds, and puts on the stack.
    pivot_work : int
        The most multiplications of one pivot, or of the whole gauge where the facets are known.
    """

    file: str
    constants: dict[str, int | float]
    tables: dict[str, Table]
    reals: int
    indices: int
    pivot_work: int


class Mirrored(NamedTuple):
    """The pairs of opposite rows. Keeping one row of each pair halves the tables and the time.

    Attributes
    ----------
    kept, partners : array
        The indices of the kept rows, and of their opposites. A row with none is its own partner.
    mirrors : array
        For each kept row, the factor that turns its negative into its opposite, or else 0.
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


def envelope(rows: Array, mirrors: Array) -> Array:
    """Return the r for which no row, nor its opposite, is above ``r @ abs(z)`` at any z."""
    return (np.abs(rows) * np.maximum(mirrors, 1.0)[:, None]).max(axis=0)


@singledispatch
def gauge_tables(region: Region, margins: Array) -> GaugeTables:
    """Return the tables of the quickest gauge for a domain, given its margin for each period."""
    facets = region.known_facets
    constants: dict[str, int | float] = {"FACETS": len(facets), "ROW_MARGINS": 0}
    constants["MARGINS"] = margins.shape[1]
    tables: dict[str, Table] = {
        "facets": facets,
        "facet_envelope": np.abs(facets).max(axis=0),
        "margins": margins,
        "largest_margins": margins.max(axis=1),
    }
    work = facets.size + len(facets)
    return GaugeTables("gauges/facets.h", constants, tables, facets.shape[1] + 1, 2, work)


@gauge_tables.register
def _of_vertices(region: VertexSet, margins: Array) -> GaugeTables:
    count, size = region.vertices.shape
    if 0 < len(region.known_facets) <= _FACETS_A_VERTEX * count:
        return gauge_tables.dispatch(Region)(region, margins)
    tables: dict[str, Table] = {
        "vertices": region.vertices,
        "vertex_inputs": region.inputs,
        "axis_gauges": region.axis_gauges,
        "margins": margins,
    }
    constants: dict[str, int | float] = {"VERTICES": count, "ROW_MARGINS": 0}
    return _simplex("vertices", region, size, (count + 3 * size) * size, constants, tables)


@gauge_tables.register
def _of_trajectories(region: LiftedSet, margins: Array) -> GaugeTables:
    rollout, model = region.rollout, region.model
    loop, horizon, (n, m) = rollout.loop, rollout.horizon, model.B.shape
    # The rows of a stage are on the state, on the input, and on both, and are paired within those.
    starts = np.cumsum([0, len(model.bounded_state_rows), len(model.bounded_input_rows)])
    groups = [*map(mirrored, np.split(loop.stage_rows, starts[1:]))]
    kept, partners = (
        np.concatenate([start + group[side] for start, group in zip(starts, groups, strict=True)])
        for side in (0, 1)
    )
    rows, mirrors = loop.stage_rows[kept], np.concatenate([group.mirrors for group in groups])
    rows[:, :n] += rows[:, n:] @ loop.gain
    ends = mirrored(rollout.terminal)
    terminal = rollout.terminal[ends.kept]

    # By label, where a row and its opposite stand among the set's own rows.
    each = len(loop.stage_rows)
    staged = np.column_stack([kept, partners]) + each * np.arange(horizon)[:, None, None]
    places = np.vstack([*staged, each * horizon + np.column_stack([ends.kept, ends.partners])])
    bounds = np.append(rollout.bounds, np.ones(len(rollout.terminal)))[places]
    on_moves = rollout.rows[places[:, 0], n:] * bounds[:, :1]
    is_input = np.isin(places[:, 0], staged[:, (kept >= starts[1]) & (kept < starts[2]), 0])
    weighted = on_moves * np.where(is_input, _PREFERENCE, 1.0)[:, None]
    basis = np.sort(qr(weighted.T, mode="r", pivoting=True)[1][: horizon * m])

    constants = {
        "HORIZON": horizon,
        "STAGE_ROWS": len(rows),
        "STATE_ROWS": len(groups[0].kept),
        "TERMINAL_ROWS": len(terminal),
        "ROW_MARGINS": int(margins.shape[1] > 1 or (bounds != 1).any()),
        "discount": max(_LAST_URGENCY ** (1 / horizon), 0.85),
    }
    tables: dict[str, Table] = {
        "loop_map": np.hstack([loop.closed, loop.step.B / loop.factor]),
        "loop_change": np.hstack([loop.closed - np.eye(n), loop.step.B / loop.factor]),
        "loop_gain": loop.gain,
        "stage_rows": rows,
        "terminal_rows": terminal,
        "terminal_envelope": envelope(terminal, ends.mirrors),
        "first_basis": compact(basis),
        "first_edges": np.linalg.inv(on_moves[basis]),
        "margins": margins.max(axis=1, keepdims=True),
    }
    size, extra = 1 + horizon * m, 0
    if constants["ROW_MARGINS"]:
        opposite = np.append(np.tile(mirrors, horizon), ends.mirrors)
        tables["row_scales"] = np.column_stack([np.ones(len(places)), opposite]) / bounds
        tables["row_margins"] = np.broadcast_to(margins.T, (len(rollout.rows), len(margins)))[
            places
        ]
        extra = places.size + len(margins) + 1
    else:
        tables |= {"stage_mirrors": mirrors, "terminal_mirrors": ends.mirrors}
    work = 2 * size * size + (2 * horizon * n + len(places)) * (n + m)
    found = _simplex("lifted", region, size, work, constants, tables)
    return found._replace(reals=found.reals + extra)


@singledispatch
def gauge_error(region: Region, reach: Array, unit: float, summed: float) -> float:
    """Return the most by which rounding can change the gauge of a point of the set.

    `reach` bounds the size of [z; v]. One operation errs by the share `unit`, and an inner product
    by the share `summed` of its terms.
    """
    return float(2 * summed * region.axis_gauges @ reach[: region.model.nstates])


@gauge_error.register
def _along_trajectories(region: LiftedSet, reach: Array, unit: float, summed: float) -> float:
    """An error in one stage of the trajectory moves the rows of all later ones."""
    rollout, loop, n = region.rollout, region.rollout.loop, region.model.nstates
    rows = np.vstack([loop.limits / rollout.bounds.min(axis=0)[:, None], rollout.terminal])
    moves = np.abs(loop.gain) @ reach[:n] + reach[n:]
    changes = (
        np.abs(loop.closed - np.eye(n)) @ reach[:n] + np.abs(loop.step.B / loop.factor) @ moves
    )
    total, each = summed * np.abs(rows) @ reach[:n], unit * reach[:n] + summed * changes
    for _ in range(rollout.horizon + 1):
        total, rows = total + np.abs(rows) @ each, rows @ loop.closed
    return float(total.max())


def _simplex(
    stem: str,
    region: Region,
    size: int,
    pivot_work: int,
    constants: dict[str, int | float],
    tables: dict[str, Table],
) -> GaugeTables:
    """Add what c/gauges/simplex.h needs, for a program with so many variables."""
    sizes = {"FACETS": 0, "VARIABLES": size, "PIVOTS": 200 + 10 * size, "PIVOT_WORK": pivot_work}
    n, m = region.model.B.shape
    reals = size * (size + 10) + 2 * n + m + 2
    return GaugeTables(f"gauges/{stem}.h", constants | sizes, tables, reals, size + 2, pivot_work)
