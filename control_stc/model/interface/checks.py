"""The checks of the arguments with which a constrained plant is made or sampled."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from control import LTI, ControlDimension, StateSpace, TransferFunction

from ...arrays import finite_array, real_part
from ..limits import Limits, read_limits, split_disturbances
from .conversion import matrices_of, realisation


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
