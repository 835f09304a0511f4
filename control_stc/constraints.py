"""The forms in which users write constraints, turned into polyhedra and back into words."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import TypeAlias, TypeGuard

import numpy as np
from control import ControlDimension
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from . import tolerances
from .arrays import Array, bound_array, by_name, finite_array, lengths
from .errors import DesignError
from .facade import core_of
from .geometry.polyhedron import Polyhedron, support
from .lp.solvers import solve_nonnegative

#: Any form in which users write a limit.
Constraint: TypeAlias = (
    ArrayLike | Mapping[str, object] | Sequence[object] | Polyhedron | LinearConstraint | Bounds
)

_TUPLE_FORM = "write lower and upper bounds as the tuple (lower, upper), such as ([-1, 0], [1, 5])"

#: No choice of units explains a number with more digits before or after the point than this.
_ORDINARY_DIGITS = 50

#: A limit this large may be meant as no limit, which is how many solvers' formats write that.
_STAND_IN = 1e15


@dataclass(frozen=True)
class Signals:
    """What an argument constrains.

    `stacked` gives the signals' place in the vector [x; u], over which the helpers of
    `control.optimal` write their rows, and that vector's length.
    """

    argument: str
    labels: Sequence[str]
    stacked: tuple[slice, int] | None = None


def read_constraint(form: object, signals: Signals) -> Polyhedron:
    """Return any accepted form as a polyhedron. None is the whole space."""
    form, size = by_name(form, signals.labels, signals.argument), len(signals.labels)
    if form is None:
        return Polyhedron(np.zeros((0, size)), np.zeros(0))
    if isinstance(form, Polyhedron):
        _check_columns(form.H, signals)
        return form
    if isinstance(form, Bounds):
        lower = bound_array(form.lb, signals.argument, -np.inf)
        upper = bound_array(form.ub, signals.argument, np.inf)
        return _box(
            lower.item() if lower.size == 1 else lower,
            upper.item() if upper.size == 1 else upper,
            signals,
        )
    if isinstance(form, LinearConstraint):
        return _rows(form.A, form.lb, form.ub, signals)
    if isinstance(form, NonlinearConstraint) or _is_helper(form):
        if isinstance(form, NonlinearConstraint) or form[0] is not LinearConstraint:
            raise TypeError(
                f"{signals.argument} is a nonlinear constraint, which cannot be read as rows; "
                "limit outputs with output_constraints=(lower, upper) or a Polyhedron"
            )
        return _rows(form[1], form[2], form[3], signals)
    if isinstance(form, Mapping):
        return _named(form, signals)
    if isinstance(form, list | tuple) and (not form or any(map(_is_object, form))):
        if not all(map(_is_object, form)):
            raise TypeError(f"{signals.argument} mixes constraint objects with plain numbers")
        parts = [read_constraint(part, signals) for part in (None, *form)]
        return Polyhedron(np.vstack([p.H for p in parts]), np.concatenate([p.h for p in parts]))
    if isinstance(form, tuple):
        if len(form) != 2:
            raise ValueError(
                f"{signals.argument} is a tuple of {len(form)} entries; {_TUPLE_FORM}, or "
                "symmetric limits as a list"
            )
        return _box(form[0], form[1], signals)
    return _symmetric(form, signals)


def read_bounded(form: object, signals: Signals) -> Polyhedron | None:
    """Return the set of a disturbance or noise, which must be bounded. None stays None."""
    if form is None:
        return None
    region = read_constraint(form, signals)
    # A delay appends many signals that are exactly 0. They would only make the checks slow.
    used = np.flatnonzero(np.any(plain_bounds(region), axis=0)).max(initial=0) + 1
    leading = region if used == len(signals.labels) else Polyhedron(region.H[:, :used], region.h)
    with blaming_extremes({signals.argument: region}):
        empty, bounded = leading.is_empty, leading.is_bounded
    if empty:
        raise ValueError(f"{signals.argument} is empty: no value satisfies all of its rows")
    if not bounded:
        axes = np.eye(len(signals.labels))
        free = np.isinf(support(region, axes)) | np.isinf(support(region, -axes))
        names = ", ".join(signals.labels[index] for index in np.flatnonzero(free).tolist())
        raise DesignError(
            f"{signals.argument} leaves {names} unbounded, and no guarantee holds against that; "
            "bound each signal on both sides, with 0 where there is none"
        )
    with blaming_extremes({signals.argument: region}):
        lost = _lacks_far_corners(region if core_of(region).hull else leading)
    if lost:
        raise DesignError(
            f"{signals.argument} is so thin and slanted that its corners are lost in rounding; "
            "give them with Polyhedron.from_vertices, or give a box"
        )
    return region


def describe_row(row: Array, bound: float, labels: Sequence[str]) -> str:
    """Return one inequality in words, such as ``level >= 0``."""
    used = np.flatnonzero(row).tolist()
    if len(used) == 1:
        factor = row[used[0]]
        return f"{labels[used[0]]} {'<=' if factor > 0 else '>='} {bound / factor + 0.0:.6g}"
    sizes = [f"{abs(row[i]):.6g} {labels[i]}".removeprefix("1 ") for i in used]
    terms = " ".join(f"{'-+'[row.item(i) > 0]} {size}" for i, size in zip(used, sizes, strict=True))
    return f"{terms.removeprefix('+ ') or 0} <= {bound + 0.0:.6g}"


def plain_bounds(region: Polyhedron) -> tuple[Array, Array]:
    """Return the lower and upper bounds that the rows on a single signal give."""
    single = np.count_nonzero(region.H, axis=1) == 1
    H = region.H[single]
    values = region.h[single, None] / np.where(H == 0, 1.0, H) + 0.0
    return (
        values.max(axis=0, where=H < 0, initial=-np.inf),
        values.min(axis=0, where=H > 0, initial=np.inf),
    )


def describe(region: Polyhedron, labels: Sequence[str]) -> list[str]:
    """Return a constraint in words: one line a bounded signal, then one a general row."""
    lines = []
    for label, low, high in zip(labels, *plain_bounds(region), strict=True):
        if np.isfinite(low):
            lines.append(
                f"{low:.6g} <= {label} <= {high:.6g}" if high < np.inf else f"{label} >= {low:.6g}"
            )
        elif np.isfinite(high):
            lines.append(f"{label} <= {high:.6g}")
    general = (np.count_nonzero(region.H, axis=1) != 1) & (region.h < np.inf)
    rows = zip(region.H[general], region.h[general], strict=True)
    return lines + [describe_row(row, bound, labels) for row, bound in rows]


def as_code(region: Polyhedron) -> str:
    """Return the code for a constraint: the tuple form if it is a box, or else all of its rows."""
    lower, upper = plain_bounds(region)
    if (np.count_nonzero(region.H, axis=1) != 1).any() or not (lower <= upper).all():
        kept = region.h < np.inf
        return f"Polyhedron({region.H[kept].tolist()}, {region.h[kept].tolist()})"
    sides = ([float(x) if np.isfinite(x) else None for x in side] for side in (lower, upper))
    return repr(tuple(sides))


def _lacks_far_corners(region: Polyhedron) -> bool:
    """Tell whether the set extends beyond its computed vertices along some axis.

    Designs use the vertices of a set that is no box, so a missing one would void the guarantee.
    That happens only where the set's numbers differ by 12 digits or more. A vertex is furthest
    along an axis if the axis is a nonnegative sum of the rows that are tight there.
    """
    H, h = region.H[region.h < np.inf], region.h[region.h < np.inf]
    digits = np.log10(np.abs(np.append(H[H != 0], h[h != 0])))
    if core_of(region).hull or (np.count_nonzero(H, axis=1) < 2).all() or np.ptp(digits) < 12:
        return False
    reach = np.abs(region.vertices).max(axis=0)
    rows = H * np.where(reach > 0, reach, 1.0)
    for way in np.vstack([np.eye(len(reach)), -np.eye(len(reach))]):
        corner = region.vertices[(region.vertices @ way).argmax()]
        tight = rows[h - H @ corner <= tolerances.CERTIFICATE * np.abs(H) @ reach]
        normals = np.vstack([0 * way, tight / lengths(tight)[:, None]]).T
        if np.abs(normals @ solve_nonnegative(normals, way) - way).max() > tolerances.SLACK:
            return True
    return False


def _is_helper(form: object) -> TypeGuard[tuple[object, ...]]:
    return isinstance(form, tuple) and len(form) == 4 and isinstance(form[0], type)


def _is_object(form: object) -> bool:
    kinds = Polyhedron | Bounds | LinearConstraint | NonlinearConstraint | Mapping
    return isinstance(form, kinds) or _is_helper(form)


def _check_columns(matrix: Array, signals: Signals) -> None:
    if matrix.ndim != 2 or matrix.shape[1] != len(signals.labels):
        raise ControlDimension(
            f"{signals.argument} has rows of shape {matrix.shape}, but needs one column for each "
            f"of the {len(signals.labels)} signals {list(signals.labels)}"
        )


def _side(value: object, missing: float, names: Sequence[str], argument: str) -> Array:
    """Return one side's bounds, with `missing` in place of None."""
    if hasattr(value, "iloc") and isinstance(named := by_name(value, names, argument), Mapping):
        _check_names(named, names, argument)
        value = [named.get(label) for label in names]
    side = bound_array(value, argument, missing)
    if side.shape not in ((), (len(names),)):
        raise ControlDimension(
            f"{argument} needs a number, or one value for each of {list(names)}, but got shape "
            f"{side.shape}; {_TUPLE_FORM}"
        )
    return np.broadcast_to(side, len(names))


def _ordered(
    lower: object, upper: object, names: Sequence[str], argument: str
) -> tuple[Array, Array]:
    low = _side(lower, -np.inf, names, argument)
    high = _side(upper, np.inf, names, argument)
    for index in np.flatnonzero(low > high).tolist():
        raise ValueError(
            f"{argument}: the lower bound of {names[index]}, {low[index]:g}, is above its upper "
            f"bound, {high[index]:g}; {_TUPLE_FORM}"
        )
    for index in np.flatnonzero((low == np.inf) | (high == -np.inf)).tolist():
        raise ValueError(f"{argument} leaves {names[index]} no finite value")
    return low, high


def _box(lower: object, upper: object, signals: Signals) -> Polyhedron:
    return Polyhedron.from_bounds(*_ordered(lower, upper, signals.labels, signals.argument))


def _symmetric(form: object, signals: Signals) -> Polyhedron:
    nested = isinstance(form, list) and any(isinstance(x, list | tuple) or np.ndim(x) for x in form)
    if nested or (given := bound_array(form, signals.argument, np.inf)).ndim > 1:
        raise ValueError(f"{signals.argument} is a list of pairs or rows; {_TUPLE_FORM}")
    if (given < 0).any():
        raise ValueError(
            f"{signals.argument} has a negative entry, but a number or list gives symmetric "
            f"limits; {_TUPLE_FORM}"
        )
    limits = _side(form, np.inf, signals.labels, signals.argument)
    return Polyhedron.from_bounds(-limits, limits)


def _check_names(given: Iterable[str], labels: Sequence[str], argument: str) -> None:
    for label in given:
        if label not in labels:
            raise ValueError(
                f"{argument} names the unknown signal {label!r}; the signals are {list(labels)}"
            )


def _named(form: Mapping[str, object], signals: Signals) -> Polyhedron:
    labels = list(signals.labels)
    lower, upper = np.full(len(labels), -np.inf), np.full(len(labels), np.inf)
    _check_names(form, labels, signals.argument)
    for label, limit in form.items():
        one = Signals(f"{signals.argument}[{label!r}]", [label])
        index = labels.index(label)
        (lower[index],), (upper[index],) = plain_bounds(read_constraint(limit, one))
    return Polyhedron.from_bounds(lower, upper)


def _rows(matrix: object, lower: object, upper: object, signals: Signals) -> Polyhedron:
    given = matrix.toarray() if isinstance(matrix, sparse.sparray | sparse.spmatrix) else matrix
    rows = np.atleast_2d(finite_array(given, signals.argument))
    if signals.stacked and rows.shape[1] == signals.stacked[1]:
        own = rows[:, signals.stacked[0]]
        if np.count_nonzero(own) < np.count_nonzero(rows):
            raise ValueError(
                f"{signals.argument} involves signals other than {list(signals.labels)}; give "
                "rows on states as state_constraints, rows on inputs as input_constraints, and "
                "rows on both as mixed_constraints"
            )
        rows = own
    _check_columns(rows, signals)
    names = [f"row {index}" for index in range(len(rows))]
    lower = bound_array(lower, signals.argument, -np.inf).squeeze()
    upper = bound_array(upper, signals.argument, np.inf).squeeze()
    low, high = _ordered(lower, upper, names, signals.argument)
    H, h = np.vstack([rows, 0.0 - rows]), np.concatenate([high, 0.0 - low])
    return Polyhedron(H[h < np.inf], h[h < np.inf])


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
