"""Domains that the user brings: a set designed earlier, or a polyhedron to be verified."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...constraints import Signals, read_constraint
from ...errors import DesignError, NoRobustSet, told_apart
from ...geometry.hull import HullError, is_hopeless, polar
from ...geometry.polyhedron import Polyhedron, support
from ...model.extents import sides
from ...model.record import PlantRecord
from ...model.setpoint import equilibrium
from ...model.step import Step, check_growth
from ..exact import ExactSet
from ..region import Region
from ..request import ULTIMATE_BOUNDS, Request, required_states
from .refusals import with_advice


def inherited_set(plant: PlantRecord, region: Region, request: Request) -> Region:
    """Return the set, if it is of this plant and agrees with the other arguments."""
    model = region.model
    if difference := plant.difference(model.plant):
        raise ValueError(
            f"the domain belongs to another plant, with other {difference}; design it with this "
            "plant's contractive_set, or pass its polyhedron to have it verified"
        )
    bound = request.ultimate_bound if model.is_uncertain else None
    length = region.step.length
    shortest = request.min_interval if isinstance(request.min_interval, int) else None
    if length > (request.max_interval or length):
        raise ValueError(
            f"the domain's min_interval, {length}, is above max_interval={request.max_interval}; "
            "raise max_interval, or leave it out"
        )
    for name, asked, has in (
        ("contraction", request.contraction, region.contraction),
        ("ultimate_bound", bound, region.ultimate_bound),
        ("min_interval", shortest, length),
    ):
        if asked is not None and asked != has:
            raise ValueError(f"{name}={asked:g} conflicts with the domain's {has:g}; leave it out")
    if request.setpoint is not None:
        state, held, _ = equilibrium(plant, request.setpoint)
        moved = np.append(model.scaled(state), (held - model.input_origin) / model.input_scale)
        if np.abs(moved).max() > tolerances.EQUILIBRIUM:
            raise ValueError(
                "setpoint conflicts with the domain's, whose outputs are "
                f"{model.operating_point().outputs.tolist()}; leave it out, or design a set for it"
            )
    _check_containing(region, request.containing)
    return region


def verified_set(plant: PlantRecord, polyhedron: Polyhedron, request: Request) -> Region:
    """Return the polyhedron as a certified set, or say where it fails."""
    read_constraint(polyhedron, Signals("domain", plant.state_labels))
    model = request.model(plant)
    real = np.isfinite(polyhedron.h) & polyhedron.H.any(axis=1)
    slack = (polyhedron.h - polyhedron.H @ model.state_origin)[real]
    if polyhedron.is_empty or (slack <= 0).any() or not polyhedron.is_bounded:
        raise DesignError(
            "the domain must be bounded, with the set point (by default the origin) strictly inside"
        )
    limits = model.plant.state_limits
    noise = model.noise.support(-limits.H * model.state_scale)
    excess = support(polyhedron, limits.H) + noise - limits.h
    allowed = tolerances.CERTIFICATE * (limits.h - limits.H @ model.state_origin)
    for row in np.flatnonzero(excess > allowed):
        raise DesignError(
            f"the domain{', with the noise,' if model.noise else ''} passes the limit "
            f"{model.plant.state_limit_name(int(row))} by {excess[row]:.4g}; shrink it to fit"
        )

    reach = sides(polyhedron, model.state_origin)
    bounding_box = np.where(
        np.isinf(model.state_extents), np.maximum(model.bounding_box, reach), model.bounding_box
    )
    model = replace(model, bounding_box=bounding_box, state_scale=reach.max(axis=0))
    rows = polyhedron.H[real] / slack[:, None] * model.state_scale
    try:
        if is_hopeless(*rows.shape):
            raise HullError("it may have millions of them")
        hull = polar(rows)
    except HullError as error:
        raise DesignError(
            f"the domain's vertices could not be found ({error}); let contractive_set design a set"
        ) from None

    def certified(length: int) -> Region | None:
        with suppress(DesignError):
            return _certified(Step(model, length), request, rows[hull.corners], hull.facets)
        return None

    first, *others = request.lengths(plant)
    try:
        region = _certified(Step(model, first), request, rows[hull.corners], hull.facets)
    except DesignError as error:
        # Holds beyond a given max_interval are tried too, but only to give advice.
        ladder = replace(request, max_interval=None).ladder(plant)
        found = next(filter(None, map(certified, sorted({*others, *ladder} - {first}))), None)
        if found is None:
            raise DesignError(str(error)) from None
        if found.step.length not in others:
            raise with_advice(error, first, found.step.length, request.max_interval) from None
        region = found
    _check_containing(region, request.containing)
    return region


def _certified(step: Step, request: Request, facets: Array, vertices: Array) -> Region:
    """Return the polytope as a set that is contractive for the step, with the least bound."""
    check_growth(step)
    bounds = ULTIMATE_BOUNDS if request.ultimate_bound is None else (request.ultimate_bound,)
    for bound in bounds if step.model.is_uncertain else (0.0,):
        region = ExactSet.fitted(step.against(bound), request.contraction, facets, vertices)
        most = request.contraction + tolerances.CERTIFICATE
        if all(_factor(region, vertex) <= most for vertex in region.vertices):
            region.check_rounding()
            region.has_default_bound = request.ultimate_bound is None
            return region
    witness = max(region.vertices, key=partial(_factor, region))
    factor = _factor(region, witness)
    best = told_apart(factor, request.contraction, 7)
    outcome = f"the best input gives {best}" if factor < np.inf else "no input keeps the limits"
    remedy = (
        f"Pass contraction={np.ceil(factor * 1e6) / 1e6:g}, or let" if factor < 0.999999 else "Let"
    )
    hold = f" over {step.length} samples" * (step.length > 1)
    raise DesignError(
        f"the domain is not contractive with the factor {request.contraction:g}{hold}: from its "
        f"vertex {np.array2string(region.model.unscaled(witness), precision=6)} {outcome}. "
        f"{remedy} contractive_set design a set."
    )


def _factor(region: ExactSet, vertex: Array) -> float:
    try:
        return region.factor_at(vertex[None])
    except NoRobustSet:  # The disturbance alone breaks a limit inside the hold.
        return np.inf


def _check_containing(region: Region, containing: Array) -> None:
    for state in containing:
        gauge = region.state_gauges(required_states(region.model, state[None])).max()
        if gauge > 1 + tolerances.BOUNDARY:
            raise DesignError(
                f"containing={state.tolist()} conflicts with the domain, in which it has gauge "
                f"{told_apart(gauge, digits=7)}; leave out `domain` to have a set designed that "
                "holds it"
            )
