"""What a plant declares besides its matrices, read from the forms in which users write it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any, NamedTuple, cast

import numpy as np
from control import ControlDimension, OperatingPoint, StateSpace

from .. import tolerances
from ..arrays import (
    Array,
    as_matrix,
    count_of,
    finite_array,
    frozen,
    is_number,
    one_state,
    signal_indices,
)
from ..constraints import Signals, describe_row, plain_bounds, read_bounded, read_constraint
from ..errors import DesignError
from ..geometry.polyhedron import Polyhedron
from .sensor import Sensor, refuse_state_noise


class Point(NamedTuple):
    """The absolute values of the signals where the deviation model has zeros."""

    states: Array
    inputs: Array
    outputs: Array


class DisturbanceInputs(NamedTuple):
    """Former inputs that are disturbances: their names, places, and operating point."""

    labels: list[str]
    indices: list[int]
    origin: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Limits:
    """The checked declarations of a plant, in the user's units."""

    state_constraints: Polyhedron
    input_constraints: Polyhedron
    output_constraints: Polyhedron
    mixed_constraints: Polyhedron
    disturbance_bounds: Polyhedron | None
    disturbance_matrix: Array | None
    noise_bounds: Polyhedron | None
    operating_point: Point | None
    disturbance_inputs: DisturbanceInputs | None
    #: The set of u - u@1.
    rate_limits: Polyhedron | None
    #: How many exchanges in a row may fail. The added states include as many samples of delay.
    retries: int
    observer: Sensor | None
    #: The entries of w that are measured at each sample. Older pickles rely on this default.
    measured: tuple[int, ...] = ()

    def forms(self) -> dict[str, object]:
        """Return the declarations as `read_limits` takes them."""
        forms = {field.name: getattr(self, field.name) for field in fields(Limits)}
        mixed = self.mixed_constraints if len(self.mixed_constraints.h) else None
        forms["measured_disturbances"] = list(self.measured) or None
        del forms["measured"]
        return forms | {"mixed_constraints": mixed, "retries": self.retries or None}


#: The sets that a plant declares, with the signals that each is on.
CONSTRAINTS = {
    "state_constraints": "states",
    "input_constraints": "inputs",
    "output_constraints": "outputs",
    "mixed_constraints": "both",
}
BOUNDS = {"disturbance_bounds": "disturbances", "noise_bounds": "states"}


def signals_of(
    states: list[str], inputs: list[str], outputs: list[str], disturbances: list[str]
) -> dict[str, Signals]:
    """Return the signals of each declared set."""
    labels = {"states": states, "inputs": inputs, "outputs": outputs, "disturbances": disturbances}
    labels["both"] = states + inputs
    # A set on the states or on the inputs may also be given as one on [x; u].
    n, total = len(states), len(states) + len(inputs)
    places = {"states": (slice(0, n), total), "inputs": (slice(n, total), total)}
    return {
        name: Signals(name, labels[kind], places.get(kind))
        for name, kind in (CONSTRAINTS | BOUNDS).items()
    }


def read_limits(system: StateSpace, forms: Mapping[str, object]) -> Limits:
    """Return the declarations of a system, each given in any accepted form or left out."""
    matrix = _disturbance_matrix(
        as_matrix(forms.get("disturbance_matrix"), system.state_labels, [], "disturbance_matrix"),
        forms.get("disturbance_bounds"),
        system.nstates,
    )
    named = cast(DisturbanceInputs | None, forms.get("disturbance_inputs"))
    if named and (matrix is None or matrix.shape[1] != len(named.labels)):
        named = None
    point = forms.get("operating_point")
    if point is not None and not isinstance(point, Point):
        point, named = _operating_point(point, system, named)

    pushes = disturbance_labels(system.state_labels, matrix, named)
    signals = signals_of(system.state_labels, system.input_labels, system.output_labels, pushes)
    sets: dict[str, Any] = {
        name: (read_bounded if name in BOUNDS else read_constraint)(forms.get(name), on)
        for name, on in signals.items()
    }
    limits = Limits(
        **sets,
        disturbance_matrix=matrix,
        operating_point=point,
        disturbance_inputs=named,
        rate_limits=cast(Polyhedron | None, forms.get("rate_limits")),
        retries=cast(int, forms.get("retries") or 0),
        observer=cast(Sensor | None, forms.get("observer")),
        measured=_measured(forms.get("measured_disturbances"), pushes, matrix),
    )
    if isinstance(given := forms.get("operating_point"), OperatingPoint):
        _check_root(given, system, limits)
    if limits.observer and limits.noise_bounds:
        refuse_state_noise(limits.noise_bounds, system.state_labels)
        return replace(limits, noise_bounds=None)
    return limits


def read_rate_limits(form: object, labels: Sequence[str]) -> Polyhedron:
    """Return the limits on an input's change, which must allow a change each way."""
    region = read_constraint(form, Signals("the rate limits", labels))
    for row in np.flatnonzero(np.where(region.H.any(axis=1), region.h <= 0, region.h < 0)):
        raise DesignError(
            f"the rate limit {describe_row(region.H[row], region.h[row], changes(labels))} "
            f"{'leaves out zero' if region.h[row] else 'has zero on its edge'}, but a held input "
            "does not change, so zero must lie strictly inside. Allow some change each way."
        )
    return region


def read_measured(values: object, labels: Sequence[str]) -> Array:
    """Return one sample of the measured disturbances, which must be given if there are any."""
    if values is None and labels:
        raise TypeError(f"give `measured`, the present values of the disturbances {list(labels)}")
    if values is not None and not labels and np.size(np.asarray(values)):
        raise TypeError(
            "`measured` was given, but the plant has no measured disturbances; name them in its "
            "measured_disturbances"
        )
    return one_state(values, labels, "measured") if labels else np.zeros(0)


def changes(labels: Sequence[str]) -> list[str]:
    """Return the names of the inputs' changes from one sample to the next."""
    return [f"change of {label}" for label in labels]


def disturbance_labels(
    states: list[str], matrix: Array | None, named: DisturbanceInputs | None
) -> list[str]:
    """Return the names of w: those that it had as inputs, the states', or w[0], w[1], ..."""
    if named:
        return named.labels
    if matrix is None or np.array_equal(matrix, np.eye(len(states))):
        return states
    return [f"w[{index}]" for index in range(matrix.shape[1])]


def split_disturbances(system: StateSpace, chosen: object) -> tuple[list[int], dict[str, object]]:
    """Return the inputs that stay inputs, and the declarations that the others give."""
    labels = system.input_labels
    if is_number(chosen) and isinstance(chosen, Integral):
        if not 0 < int(chosen) <= len(labels):
            raise ValueError(
                f"a number as disturbance_indices counts the last of the {len(labels)} inputs, so "
                f"it cannot be {chosen}; write [{chosen}] for the input of that index"
            )
        chosen = slice(-int(chosen), None)
    indices = signal_indices(chosen, labels, "disturbance_indices")
    for output, column in np.argwhere(system.D[:, indices]).tolist():
        raise ValueError(
            f"the disturbance {labels[indices[column]]} reaches the output "
            f"{system.output_labels[output]} through D, but a disturbance may act on the states "
            "only; leave that output out of the model, or set that entry of D to 0"
        )
    named = DisturbanceInputs([labels[i] for i in indices], indices, np.zeros(len(indices)))
    kept = [index for index in range(len(labels)) if index not in indices]
    return kept, {"disturbance_matrix": system.B[:, indices], "disturbance_inputs": named}


def split_inputs(
    inputs: object, labels: Sequence[str], named: DisturbanceInputs | None, name: str
) -> tuple[Array, DisturbanceInputs | None]:
    """Return an operating point's inputs, with any disturbances among them moved to `named`."""
    every = list(labels)
    for index, label in sorted(zip(named.indices, named.labels, strict=True)) if named else ():
        every.insert(index, label)
    if named and count_of(inputs, every, name) == len(every):
        given = one_state(inputs, every, name)
        return np.delete(given, named.indices), named._replace(origin=given[named.indices])
    return one_state(inputs, labels, name), named


def _measured(chosen: object, labels: Sequence[str], matrix: Array | None) -> tuple[int, ...]:
    if chosen is None or (isinstance(chosen, list | tuple) and not chosen):
        return ()
    if matrix is None:
        raise ValueError(
            "measured_disturbances was given, but the plant has no disturbance; give "
            "disturbance_bounds too, since a measured disturbance keeps its bounds"
        )
    return tuple(signal_indices(chosen, labels, "measured_disturbances"))


def _disturbance_matrix(given: object, bounds: object, size: int) -> Array | None:
    if given is None:
        return None if bounds is None else frozen(np.eye(size))
    matrix = finite_array(given, "disturbance_matrix")
    matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
    if matrix.ndim != 2 or len(matrix) != size or not matrix.size:
        raise ControlDimension(
            f"disturbance_matrix needs a row for each of the {size} states, but has shape "
            f"{matrix.shape}"
        )
    if bounds is None:
        raise DesignError("the disturbance is unbounded: give disturbance_bounds as well")
    return frozen(matrix)


def _operating_point(
    given: object, system: StateSpace, named: DisturbanceInputs | None
) -> tuple[Point, DisturbanceInputs | None]:
    if not isinstance(given, OperatingPoint):
        raise TypeError(
            "operating_point must be a control.OperatingPoint, as control.find_operating_point "
            f"returns, but got {given!r:.80}"
        )
    states = one_state(given.states, system.state_labels, "the operating point's states")
    inputs, named = split_inputs(
        given.inputs, system.input_labels, named, "the operating point's inputs"
    )
    outputs = system.C @ states + system.D @ inputs
    if given.outputs is not None:
        outputs = one_state(given.outputs, system.output_labels, "the operating point's outputs")
    return Point(frozen(states), frozen(inputs), frozen(outputs)), named


def _check_root(given: OperatingPoint, system: StateSpace, limits: Limits) -> None:
    """Raise if the point is only the last iterate of a `find_operating_point` that failed.

    The root finder's own flag can be false at a root, and true at a least-squares fit. So its
    residual is compared with the terms that the model adds up at that point.
    """
    residual = getattr(getattr(given, "result", None), "fun", None)
    if residual is None or limits.operating_point is None:
        return
    (state, held, _), n = limits.operating_point, system.nstates
    lower, upper = np.hstack(
        [plain_bounds(limits.state_constraints), plain_bounds(limits.input_constraints)]
    )
    bounds = np.abs([lower, upper, np.append(state, held)])
    # A signal that rests at 0 has the size of its nearer limit, and 1 if it has none.
    nearer = np.where(bounds[:2] > 0, bounds[:2], np.inf).min(axis=0)
    sizes = np.maximum(bounds[2], np.where(np.isfinite(nearer), nearer, bounds[2] == 0))
    rounding = tolerances.NO_SLOPE * sizes
    # A drift counts beside the width of the limits, however far from zero they lie.
    sizes = np.minimum(sizes, upper - lower + rounding)
    change = np.hstack([system.A - system.isdtime(strict=True) * np.eye(n), system.B])
    terms = np.abs(change) @ sizes + rounding[:n]
    # The residual has the states' derivatives first, and then the errors of any given outputs.
    misses = np.abs(np.ravel(residual))
    largest = max(terms.max(), (np.abs(np.hstack([system.C, system.D])) @ sizes).max())
    terms = np.append(terms if len(misses) >= n else [], [largest] * len(misses))[: len(misses)]
    if not (misses <= tolerances.EQUILIBRIUM * terms).all():
        raise ValueError(
            "operating_point is no equilibrium: find_operating_point stopped with a residual of "
            f"{misses.max():.3g}, so the linearised model would miss a constant drift. Start it "
            "from another guess, or leave more of the inputs and states free."
        )
