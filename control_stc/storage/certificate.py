"""Proves a loaded controller's guarantee from the plant, and believes nothing else in the file."""

from typing import NoReturn

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import KDTree

from .. import tolerances
from ..arrays import Array
from ..controllers.options import Options
from ..controllers.problem import Hold, offered_holds
from ..controllers.shells import Mapping, shell_terms
from ..errors import DesignError
from ..geometry.polar import HullError, largest_products, polar, whitening
from ..geometry.polyhedron import Polyhedron, support
from ..model.record import PlantRecord
from ..sets.base import ContractiveSet
from ..sets.lifted import LiftedSet
from ..sets.polytope import ExactSet, PolytopeSet, VertexSet
from . import limits
from .limits import check_work, lp_work

#: Twice the design's tolerance, so that what passed there passes with another machine's rounding.
_TOLERANCE = 2 * tolerances.CERTIFICATE

#: Solvers' tolerances only mean something for a set of about unit size, as every designed one is.
_LEAST_SIZE, _MOST_SIZE = 1e-4, 1e4

#: The share of a sum's terms that its rounding may amount to.
_ROUNDING = 1e-14


def _refuse(cause: str) -> NoReturn:
    raise ValueError(
        f"its guarantee does not hold: {cause}. Undo any edit of the file, or design the "
        "controller again."
    )


def check_inside(plant: PlantRecord, state: Array, held: Array) -> None:
    """Raise unless the set point is strictly inside every limit."""
    for region, point, name in (
        (plant.state_limits, state, plant.state_limit_name),
        (plant.input_constraints, held, plant.input_limit_name),
    ):
        outside = np.where(region.H.any(axis=1), region.H @ point >= region.h, region.h < 0)
        for row in np.flatnonzero(outside):
            _refuse(f"the set point is not strictly inside the limit {name(int(row))}")


def check_same_set(rows: Polyhedron, hull: Polyhedron, name: str) -> None:
    """Raise unless the rows and the hull of the points are the same set."""
    check_work(len(hull.h) * lp_work(rows.H.size), name)
    sizes = np.abs(hull.vertices).max(axis=0)
    sizes[sizes == 0] = sizes.max() or 1.0
    for inner, outer in ((hull, rows), (rows, hull)):
        if (support(inner, outer.H) > outer.h + _TOLERANCE * (np.abs(outer.H) @ sizes)).any():
            _refuse(f"the rows and the vertices of {name} are different sets")


def check_domain(domain: ContractiveSet) -> None:
    """Raise unless the set surrounds the set point, lies in X and is contractive."""
    check_work(_margin_work(domain), "the disturbance")
    try:
        if isinstance(domain, LiftedSet):
            factor = _lifted_factor(domain)
        elif isinstance(domain, ExactSet):
            factor = _exact_factor(domain)
        else:
            assert isinstance(domain, VertexSet)
            factor = _vertex_factor(domain)
    except (DesignError, HullError):
        _refuse("the domain is unbounded, flat, or does not have the set point strictly inside")
    if not factor <= domain.contraction + _TOLERANCE:
        against = " against the disturbance and noise" if domain.ultimate_bound else ""
        _refuse(
            f"the domain's contraction{against} is {factor:.10g}, not the stated "
            f"{domain.contraction:.10g}"
        )


def check_online(domain: ContractiveSet, options: Options) -> None:
    """Check what the online controller needs besides its domain. It checks its own answers."""
    rows = len(domain._model.state_rows)
    if isinstance(domain, ExactSet) and domain.ultimate_bound:
        rows += len(domain._facets)
    if rows * len(_holds(domain, options)) > limits.MOST_PROBLEM_ROWS:
        raise ValueError(
            f"its linear programs have over {limits.MOST_PROBLEM_ROWS} rows; {limits.SMALLER}"
        )


def check_explicit(domain: PolytopeSet, options: Options, mapping: Mapping) -> None:
    """Raise unless every entry of the tables solves Problem 2. By convexity, their blends do."""
    holds, bound = _holds(domain, options), domain.ultimate_bound
    check_work(_table_work(domain, mapping), "the table")
    ends = _Ends(domain)
    for shell, level in enumerate(mapping.levels):
        interval, stated = int(mapping.intervals[shell]), mapping.contractions[shell]
        if interval > len(holds):
            _refuse(
                f"shell {shell} holds its input for {interval} samples, but the plant amplifies "
                f"rounding errors or disturbances too much beyond {len(holds)}"
            )
        needed = max(domain.contraction ** (interval if options.exponential else 1), bound / level)
        if not stated <= needed + _TOLERANCE:
            _refuse(f"shell {shell} has the contraction {stated:.10g}, but needs {needed:.10g}")
        factor = _shell_factor(domain, mapping, shell, holds[:interval], ends)
        if not factor <= stated + _TOLERANCE:
            _refuse(
                f"the inputs of shell {shell} give the contraction {factor:.10g}, not the stated "
                f"{stated:.10g}"
            )


def _exact_factor(domain: ExactSet) -> float:
    """Check that facets and vertices are the same set, and return its contraction."""
    facets, vertices = domain._facets, domain._vertices
    step_work = lp_work(len(facets) * (domain._model.ninputs + 1) + domain._model.input_rows.size)
    check_work(len(vertices) * (facets.size + step_work), "the domain")
    _check_vertices(domain)
    if not largest_products(vertices, facets).max() <= 1 + _TOLERANCE:
        _refuse("a vertex of the domain lies outside its facets")
    limits.check_hull(facets, "domain.facets")
    if _lacks_corner(facets, vertices):
        _refuse("the domain's facets have a corner that its vertices lack")
    return domain._factor_at(vertices)


def _lacks_corner(facets: Array, vertices: Array) -> bool:
    """Tell whether a corner of the facets is further from the vertices' hull than rounding."""
    corners, transform = polar(facets).facets, whitening(vertices)
    nearest = KDTree(vertices @ transform).query(corners @ transform)[1]
    # Where nearly parallel facets meet, rounding slides a corner along them.
    corners = corners[largest_products(corners - vertices[nearest], facets) > _TOLERANCE]
    check_work(len(corners) * lp_work(vertices.size), "the domain")
    blends = np.vstack([(vertices @ transform).T, np.ones(len(vertices))])
    for corner in corners:
        # An LP is too degenerate this close to a vertex.
        weights = nnls(blends, np.append(corner @ transform, 1.0), maxiter=100 * len(vertices))[0]
        if weights.sum() + (facets @ (corner - weights @ vertices)).max() > 1 + _TOLERANCE:
            return True
    return False


def _vertex_factor(domain: VertexSet) -> float:
    model = domain._model
    check_work(len(domain._vertices) * (_gauge_work(domain) + model.input_rows.size), "the domain")
    _check_vertices(domain)
    _thinness(domain)  # This raises unless the set point is inside.
    if not _reach(model.input_rows, domain._inputs).max(initial=0.0) <= 1 + _TOLERANCE:
        _refuse("an input at the domain's vertices passes the input constraints")
    return domain.verify()


def _check_vertices(domain: PolytopeSet) -> None:
    _check_size(np.abs(domain._vertices).max(axis=0))
    _check_states(domain, _reach(domain._model.state_rows, domain._vertices))


def _lifted_factor(domain: LiftedSet) -> float:
    """Check that the set's own rows imply the plant's limits, and return its contraction."""
    model, rollout = domain._model, domain._rollout
    if rollout.entries > limits.MOST_ENTRIES:
        raise ValueError(f"the domain's LP has over {limits.MOST_ENTRIES} coefficients")
    states, inputs, terminal = (
        Polyhedron(rows, np.ones(len(rows)))
        for rows in (model.fenced_state_rows, model.fenced_input_rows, rollout.terminal)
    )
    count = sum(map(len, (model.state_rows, model.input_rows, states.h, inputs.h, terminal.h)))
    check_work(count * lp_work(states.H.size + inputs.H.size + terminal.H.size), "the domain")
    if not (states.is_bounded and inputs.is_bounded and terminal.is_bounded):
        _refuse("the domain's state_rows, input_rows and terminal_rows must each bound a set")
    _check_states(domain, support(states, model.state_rows))
    if not support(inputs, model.input_rows).max(initial=0.0) <= 1 + _TOLERANCE:
        _refuse("the domain's input_rows allow inputs beyond the input constraints")
    if not np.abs(np.linalg.eigvals(rollout.loop.closed)).max() <= 1 + tolerances.SLACK:
        _refuse("the domain's gain does not make the plant contract by the domain's factor")
    _check_size(rollout.extents().max(axis=0))
    return domain.verify()


def _check_size(sizes: Array) -> None:
    if not ((sizes >= _LEAST_SIZE) & (sizes <= _MOST_SIZE)).all():
        _refuse("the domain is flat, or its size is far from that of coordinates.state_scale")


def _check_states(domain: ContractiveSet, reach: Array) -> None:
    """Raise unless a set with this reach along the rows of X lies in X, with its noise."""
    model = domain._model
    if limit := _broken_limit(domain, reach + model.noise.support(-model.state_rows)):
        _refuse(f"the domain{', with the noise,' if model.noise else ''} passes the limit {limit}")


def _broken_limit(domain: ContractiveSet, used: Array) -> str | None:
    """Name the limit of X that is passed most, given the share of each that is used."""
    if used.max(initial=0.0) <= 1 + _TOLERANCE:
        return None
    plant = domain._model.plant
    real = np.isfinite(plant.state_limits.h) & plant.state_limits.H.any(axis=1)
    return plant.state_limit_name(int(np.flatnonzero(real)[used.argmax()]))


def _holds(domain: ContractiveSet, options: Options) -> list[Hold]:
    """Return the offered holds, after checking that the set point stays put over each."""
    check_work(options.max_interval * _margin_work(domain), "the disturbance")
    model, holds = domain._model, offered_holds(domain, options.max_interval)
    plant, state, held = model.plant, model.state_origin, model.input_origin
    drift = plant.A @ state + plant.B @ held + plant.drift(model.known_disturbance) - state
    rounding = _ROUNDING * model.magnitudes
    step = (drift - np.clip(drift, -rounding, rounding)) / model.state_scale
    if step.any():
        thinness, total = _thinness(domain), step
        for hold in holds:
            if not thinness @ np.abs(total) <= _TOLERANCE + hold.rounding:
                worst = np.abs(step).argmax()
                _refuse(
                    f"the set point is no equilibrium: {plant.state_labels[worst]} changes by "
                    f"{drift[worst]:.4g} each sample"
                )
            total = model.A @ total + step
    return holds


class _Ends:
    """Finds the worst gauge at the end of a hold, and remembers those that cost an LP."""

    def __init__(self, domain: PolytopeSet) -> None:
        self.thinness = _thinness(domain)
        self._domain = domain
        self._known: dict[bytes, float] = {}

    def worst(self, points: Array, margin: Array) -> float:
        if self._domain._facets is not None:
            return float((_reach(self._domain._facets, points) + margin).max())
        for point in points:  # Shells often share an interval, and most of its inputs.
            if point.tobytes() not in self._known:
                self._known[point.tobytes()] = self._domain._gauge(point)
        return max(self._known[point.tobytes()] for point in points) + margin.item()


def _shell_factor(
    domain: PolytopeSet, mapping: Mapping, shell: int, holds: list[Hold], ends: _Ends
) -> float:
    """Check that a shell's inputs keep U, and X at every step, and return their contraction."""
    model = domain._model
    points, level, jolt = shell_terms(domain, mapping.levels, shell)
    if len(holds) == 1:  # The set's certificate ends at 1, and one sample amplifies nothing.
        level = min(level, 1.0)
    inputs = mapping.inputs[shell, : len(points)]
    over = level * _reach(model.input_rows, inputs).max(initial=0.0) - 1
    if not over <= _TOLERANCE:
        _refuse(f"an input of shell {shell} passes the input constraints")
    # An input is cut to its limits before it is sent, and a longer hold amplifies that cut.
    cut = max(over - _ROUNDING, 0.0) * np.abs(inputs).max(axis=0) * (len(holds) > 1)

    for step, hold in enumerate(holds, start=1):
        states = points @ hold.from_state.T + inputs @ hold.from_input.T
        doubt = ends.thinness @ np.abs(hold.from_input) @ cut
        # The design may spend the other half of the rounding's margin on its solver.
        rounding = hold.rounding / 2
        used = level * (_reach(model.state_rows, states) + hold.drift * jolt + doubt) + rounding
        if limit := _broken_limit(domain, used):
            _refuse(f"an input of shell {shell} breaks the limit {limit} after {step} samples")
    return ends.worst(states, hold.margin * jolt) + doubt + rounding * (jolt or 1.0)


def _reach(rows: Array, points: Array) -> Array:
    """Return how far the points reach along each row."""
    return largest_products(rows, points)


def _thinness(domain: ContractiveSet) -> Array:
    """Return t such that the gauge of z is at most ``t @ abs(z)``."""
    axes = np.eye(domain._model.nstates)
    return np.maximum(domain._gauges(axes), domain._gauges(-axes))


def _gauge_work(domain: ContractiveSet) -> int:
    if isinstance(domain, LiftedSet):
        return lp_work(domain._rollout.entries)
    assert isinstance(domain, PolytopeSet)
    return lp_work(domain._vertices.size) if domain._facets is None else domain._facets.size


def _margin_work(domain: ContractiveSet) -> float:
    """Return the work of one step's margins, which take a gauge at each corner."""
    model = domain._model
    corners = sum(map(len, model.disturbance.groups + model.noise.groups))
    return corners * (max(_gauge_work(domain), 5000) + model.state_rows.size)


def _table_work(domain: PolytopeSet, mapping: Mapping) -> float:
    """Return the work of checking the tables, in which a repeated entry costs no second LP."""
    model, ends = domain._model, mapping.inputs[..., 0].size
    steps = float(mapping.intervals.sum()) * len(domain._vertices)
    work = steps * (model.state_rows.size + model.A.size) + ends * model.input_rows.size
    if domain._facets is None:
        same_input = (np.diff(mapping.inputs, axis=0) == 0).all(axis=2)
        ends -= int(same_input[np.diff(mapping.intervals) == 0].sum())
    return work + ends * _gauge_work(domain)
