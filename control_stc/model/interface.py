"""Between python-control's systems and the package's records: checking, converting, printing."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from html import escape
from typing import Any

import numpy as np
from control import LTI, ControlDimension, StateSpace, TransferFunction, append, ss
from scipy.linalg import matrix_balance

from .. import tolerances
from ..arrays import Array, finite_array, real_part
from ..constraints import Signals, as_code, describe
from ..geometry.polyhedron import Polyhedron
from .limits import (
    BOUNDS,
    CONSTRAINTS,
    Limits,
    changes,
    disturbance_labels,
    read_limits,
    signals_of,
    split_disturbances,
)
from .past_inputs import check_added_states, count_past_inputs
from .record import PlantRecord

#: The declarations that the constructor takes in the form in which they print.
_PRINTABLE = {*CONSTRAINTS, *BOUNDS, "disturbance_matrix", "measured_disturbances"}


def state_space_arguments(
    args: tuple[Any, ...], kwargs: dict[str, Any], limits_states: bool
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Return the arguments for `StateSpace`, with a given system as its matrices and names."""
    source = args[0] if len(args) == 1 else None
    if isinstance(source, TransferFunction):
        if limits_states:
            raise TypeError(
                "a transfer function has no states of its own to limit; use "
                "output_constraints, or convert it with control.ss(sys) first"
            )
        realised = realisation(source)
        kwargs = {"dt": source.dt, **_names_of(source), **kwargs}
        args = (realised.A, realised.B, realised.C, realised.D)
    elif isinstance(source, StateSpace):
        # StateSpace's own copy drops the timebase and the names in some of its versions.
        args = (source.A, source.B, source.C, source.D)
        kwargs = {"dt": source.dt, "states": source.state_labels, **_names_of(source), **kwargs}
    # Removing a state would shift the limits onto the wrong ones.
    kwargs = {"remove_useless_states": False, **kwargs}
    return (*map(_real_matrix, args, "ABCD"), *args[4:]), kwargs


def declare(system: StateSpace, forms: Mapping[str, object], disturbance_indices: object) -> Limits:
    """Return the limits of a new system, and take its disturbances out of its inputs."""
    if disturbance_indices is not None:
        if forms.get("disturbance_matrix") is not None:
            raise ValueError("disturbance_indices gives E, so leave out disturbance_matrix")
        kept, declared = split_disturbances(system, disturbance_indices)
        _, B, _, D = matrices_of(system)
        system.B, system.D = B[:, kept], D[:, kept]
        system.set_inputs([system.input_labels[index] for index in kept])
        forms = {**forms, **declared}
    if not (system.nstates and system.ninputs and system.noutputs):
        raise ControlDimension("the plant needs at least one state, one input and one output")
    matrices_of(system)
    return read_limits(system, forms)


def check_sampling(period: float, method: str) -> None:
    """Raise unless the arguments of `sample` ask for a zero-order hold of a positive time."""
    if method != "zoh":
        raise ValueError(
            f"sampling by {method!r} changes what the states mean, so their limits would not "
            'carry over; use method="zoh"'
        )
    if finite_array(period, "the sampling time").ndim or period <= 0:
        raise ValueError(f"the sampling time must be a positive number, but is {period}")


def _real_matrix(matrix: object, name: str) -> object:
    """Refuse a complex matrix, whose imaginary parts StateSpace would drop in silence."""
    with suppress(ValueError):  # StateSpace has its own error for rows of different lengths.
        if (array := np.asarray(matrix)).ndim or np.iscomplexobj(array):
            return real_part(array, f"the matrix {name}")
    return matrix


def _names_of(system: LTI) -> dict[str, object]:
    generic = re.fullmatch(r"sys\[\d*\]", system.name)
    name = None if generic else system.name
    return {"inputs": system.input_labels, "outputs": system.output_labels, "name": name}


def frozen_record(plant: StateSpace, limits: Limits) -> PlantRecord:
    """Return a frozen copy of a discrete plant, whose delay shows in the names of its states."""
    if not plant.isdtime(strict=True):
        raise ValueError(
            "the plant is continuous-time, or has no timebase, but the method works on "
            "samples; call plant.sample(dt) first"
        )
    A, B, C, D = matrices_of(plant)
    dt = True if plant.dt is True else float(plant.dt)
    labels = plant.state_labels, plant.input_labels, plant.output_labels
    delay = count_past_inputs(plant.state_labels, plant.input_labels)
    record = PlantRecord(A, B, C, D, dt, plant.name, *labels, delay, **vars(limits))
    check_added_states(record)
    return record


def matrices_of(system: StateSpace) -> list[Array]:
    """Return copies of A, B, C and D, which must be finite."""
    return [finite_array(getattr(system, name), f"the matrix {name}") for name in "ABCD"]


def realisation(system: TransferFunction) -> StateSpace:
    """Return a state-space system with the frequency response of a transfer function."""
    for realised in _realisations(system):
        if _responds_alike(system, realised):
            return realised
    raise ValueError(
        f"the transfer function {system.name} cannot be converted to state space accurately; "
        "convert its factors of low order with control.ss, and connect those"
    )


def _realisations(system: TransferFunction) -> Iterator[StateSpace]:
    """Yield Slycot's realisation, which can have wrong poles, and then two made entry by entry."""
    yield ss(system, remove_useless_states=False)
    pairs = zip(system.num_array.flat, system.den_array.flat, strict=True)
    entries = append(*(_companion(*pair, system.dt) for pair in pairs))
    p, m = system.noutputs, system.ninputs
    whole = np.repeat(np.eye(p), m, axis=1) * entries * np.tile(np.eye(m), (p, 1))
    yield whole.minreal(tolerances.CONTROLLABLE)
    yield whole


def _companion(numerator: Array, denominator: Array, dt: float | None) -> StateSpace:
    """Return the balanced companion form of one entry of a transfer function."""
    # SciPy drops small leading coefficients, so it gets polynomials that begin with 1.
    monic = numerator / (numerator[0] or 1), denominator / denominator[0]
    A, B, C, D = matrices_of(ss(TransferFunction(*monic), method="scipy"))
    gain, n = numerator[0] / denominator[0], len(A)
    with np.errstate(invalid="ignore"):
        both = matrix_balance(np.block([[A, B], [gain * C, 0 * D]]), permute=False)[0]
    return ss(both[:n, :n], both[:n, n:], both[n:, :n], gain * D, dt)


def _responds_alike(system: TransferFunction, realised: StateSpace) -> bool:
    """Compare the two responses near the frequency of each pole, away from the stable poles."""
    discrete, denominators = system.isdtime(strict=True), list(system.den_array.flat)
    speeds = np.abs(np.concatenate([np.roots(each) for each in denominators]) - discrete)
    octaves = 2 ** np.unique(np.append(np.log2(speeds[speeds > 0]).round(), 0))
    points = octaves * np.exp(1.1j)
    if discrete:  # Far outside the unit circle, a delay leaves no response to compare.
        points = np.exp(np.minimum(octaves, 2) * (1j + 1 / max(map(len, denominators))))
    with np.errstate(all="ignore"):
        for each in denominators:  # Where its terms cancel, a polynomial gives only rounding.
            terms = np.polyval(np.abs(each), np.abs(points))
            points = points[np.abs(np.polyval(each, points)) > tolerances.REALISATION * terms]
    wanted = system(points, squeeze=False)
    peaks = np.abs(wanted).max(axis=2, keepdims=True, initial=0.0)
    others = np.minimum(peaks.max(axis=0, keepdims=True), peaks.max(axis=1, keepdims=True))
    allowed = tolerances.REALISATION * np.abs(wanted) + tolerances.CONTROLLABLE * others
    return bool((np.abs(realised(points, squeeze=False) - wanted) <= allowed).all())


def plain_system(record: PlantRecord, name: str) -> StateSpace:
    """Return the record's matrices and names as a system with no limits."""
    return StateSpace(
        *(getattr(record, matrix) for matrix in "ABCD"),
        record.dt,
        name=name,
        states=record.state_labels,
        inputs=record.input_labels,
        outputs=record.output_labels,
        remove_useless_states=False,
    )


def as_paragraphs(system: StateSpace, limits: Limits) -> str:
    """Return the declarations for `str`, each as a title over indented lines."""
    sections = _sections(system, limits)
    return "".join(f"\n\n{title}:\n  " + "\n  ".join(lines) for title, lines in sections)


def as_line(system: StateSpace, limits: Limits, html: bool) -> str:
    """Return the declarations for the one-line `repr`."""
    line = "".join(f"; {title}: {', '.join(lines)}" for title, lines in _sections(system, limits))
    return escape(line) if html else line


def as_html(system: StateSpace, limits: Limits) -> str:
    """Return the declarations for a notebook."""
    lines = (f"{title}: {', '.join(lines)}" for title, lines in _sections(system, limits))
    return "".join(f"\n\n<p>{escape(line)}</p>" for line in lines)


def as_arguments(limits: Limits) -> str | None:
    """Return the declarations as keywords, or None if the constructor alone cannot make them."""
    forms = {name: form for name, form in limits.forms().items() if form is not None}
    if set(forms) - _PRINTABLE:
        return None
    return "".join(
        f",\n{name}={as_code(value) if isinstance(value, Polyhedron) else repr(value)}"
        for name, value in forms.items()
        if not isinstance(value, Polyhedron) or len(value.h)
    )


def _sections(system: StateSpace, limits: Limits) -> list[tuple[str, list[str]]]:
    """Return a title and some lines for each declaration that says something."""
    states = system.state_labels
    pushes = disturbance_labels(states, limits.disturbance_matrix, limits.disturbance_inputs)
    signals = signals_of(states, system.input_labels, system.output_labels, pushes)
    signals["rate_limits"] = Signals("rate_limits", changes(system.input_labels))
    regions = {
        name.replace("_", " ").capitalize(): (getattr(limits, name), signals[name].labels)
        for name in (*CONSTRAINTS, "rate_limits", *BOUNDS)
    }
    if sensor := limits.observer:
        regions["Observer, with output noise"] = sensor.noise_bounds, system.output_labels
        regions["First error"] = sensor.initial_error_bounds, states[: len(sensor.gain)]
    sections = [(title, describe(r, names)) for title, (r, names) in regions.items() if r]
    if sensor and sensor.reporting:
        sections.append(("Sensors", sensor.reporting.described(system.output_labels)))
    if limits.measured:
        sections.append(("Measured disturbances", [pushes[index] for index in limits.measured]))
    if limits.retries:
        sections.append(("Retries", [str(limits.retries)]))
    if point := limits.operating_point:
        pairs = zip(states + system.input_labels, [*point.states, *point.inputs], strict=True)
        sections.append(("Operating point", [f"{label} = {value:.6g}" for label, value in pairs]))
    return [section for section in sections if section[1]]
