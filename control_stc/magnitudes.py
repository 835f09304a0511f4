"""Numbers so large or so small that computing with them overflows."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from .errors import DesignError
from .geometry.polyhedron import Polyhedron

#: No choice of units explains a number with more digits before or after the point than this.
_ORDINARY_DIGITS = 50

#: A limit this large may be meant as no limit, which is how many solvers' formats write that.
_STAND_IN = 1e15


@contextmanager
def blaming_extremes(arguments: Mapping[str, object]) -> Iterator[None]:
    """Turn an overflow into an error that names the most extreme number among the arguments.

    If all the numbers are ordinary, an overflow has another cause, and is raised as it is.
    """
    named = [(size, name) for name, value in arguments.items() for size in _sizes(value)]
    size, name = max(named, key=lambda pair: abs(math.log10(pair[0])), default=(1.0, ""))
    extreme = abs(math.log10(size)) > _ORDINARY_DIGITS
    try:
        with (
            np.errstate(over="raise", divide="raise", invalid="raise") if extreme else nullcontext()
        ):
            yield
    except DesignError as error:
        limits = [pair for pair in named if pair[1].endswith("_constraints")]
        if limits and (widest := max(limits))[0] >= _STAND_IN:
            error.args = (
                f"{error} (If the {widest[0]:.3g} in {widest[1]} stands for no limit, that may be "
                "the cause: write None instead.)",
            )
        raise
    except ArithmeticError:
        if not extreme:
            raise
        raise DesignError(
            f"{name} holds a number of size {size:.3g}, which is too "
            f"{'large' if size > 1 else 'small'} to compute with. Use units in which the numbers "
            "are nearer 1, 0 for what is negligible, and None for a limit that is not there."
        ) from None


def _sizes(value: object, depth: int = 4) -> Iterator[float]:
    """Yield the least and the largest size, other than 0 and infinity, of each array within."""
    if isinstance(value, Polyhedron):
        value = value.H, value.h
    elif isinstance(value, Bounds | LinearConstraint):
        value = list(vars(value).values())
    elif isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple) and depth:
        for part in value:
            yield from _sizes(part, depth - 1)
    elif isinstance(value, float | np.ndarray) and np.asarray(value).dtype == float:
        sizes = np.abs(np.asarray(value))
        if (sizes := sizes[np.isfinite(sizes) & (sizes > 0)]).size:
            yield from (float(sizes.min()), float(sizes.max()))
