"""What is minimised: the forms in which users write the cost, its defaults, and its scaling."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from control import ControlDimension
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from .. import tolerances
from ..arrays import Array, by_name, finite_array, flag, is_number, lengths, signal_indices
from ..fileformat.fields import Fields
from ..fileformat.limits import MOST_SIGNALS
from ..geometry.polyhedron import support
from ..model.extents import sides
from ..model.record import PlantRecord
from ..model.scaled import Model, build_model
from ..model.setpoint import Equilibrium
from ..problem.holds import Hold
from ..sets.region import Region
from ..sets.request import DesignArguments
from .riccati import Regulators, root_of

Weight: TypeAlias = ArrayLike | Mapping[str, float] | None
Cost: TypeAlias = tuple[Weight, Weight] | Sequence[Weight]

#: The default R's share of the default Q.
_INPUT_SHARE = 0.1

#: By default, `mpc` weighs the tracked outputs, and adds this share of the default Q.
_STATE_SHARE = 0.01

#: A limit this many times further than the domain reaches says nothing of a signal's size.
_DISTANT = 10

#: The default price, as a share of the every-sample LQR's mean cost from the domain's boundary.
PRICE_SHARE = 0.01

#: That mean is over so many points, or over the second number where each gauge costs an LP.
_RAYS, _FEW_RAYS = 200, 24

#: In scaled signals, a price is kept within this factor of 1, so that sums of prices stay finite.
_PRICE_RANGE = 1e100


@dataclass(frozen=True, eq=False)
class CostForm:
    """Q and R as far as they were given. None, or NaN on R's diagonal, stands for the default."""

    plant: PlantRecord
    Q: Array | None = None
    R: Array | None = None

    def matrices(self, region: Region, most: Array | float = np.inf) -> tuple[Array, Array]:
        """Return Q and R in the user's units, with the defaults for this domain.

        No state is taken to be larger than `most`.
        """
        Q, R = self.Q, self.R
        if Q is None:
            # A domain of predicted states lacks the inputs under way, which weigh nothing anyway.
            plant = region.model.plant if region.model.plant.predicted_samples else self.plant
            sizes = np.minimum(_state_sizes(plant, region), most)[: plant.own_states]
            Q = np.diag(np.pad(1 / sizes**2, (0, self.plant.nstates - len(sizes))))
        if R is None or np.isnan(R).any():
            default = np.diag(_INPUT_SHARE / _input_sizes(self.plant, region) ** 2)
            R = default if R is None else np.where(np.isnan(R), default, R)
        return Q, R


def tracking_cost(
    form: CostForm, design: PlantRecord, region: Region, tracked: list[int]
) -> tuple[Array, Array]:
    """Return the Q and R of `mpc` for the plant that it is designed for, with their defaults."""
    Q, R = form.matrices(region, most := sizes_within_far_bounds(region.model))
    if form.Q is not None:
        return on_design_states(Q, R, design)
    outputs = design.C[tracked]
    outputs = outputs[outputs.any(axis=1)]
    sizes = signal_sizes(design, region, np.pad(outputs, ((0, 0), (0, design.ninputs))))
    sizes = np.minimum(sizes, np.abs(outputs) @ np.minimum(most, 1e100))
    Q, R = on_design_states(_STATE_SHARE * Q, R, design)
    weighted = outputs / sizes[:, None]
    return Q + weighted.T @ weighted, R


def sizes_within_far_bounds(model: Model) -> Array:
    """Return the first guess of each made-up bound that was moved far out, and else inf.

    That guess follows the dynamics, whereas the reach within a far bound says nothing of a size.
    """
    if np.isfinite(model.state_extents).all():
        return np.full(model.nstates, np.inf)
    centre = Equilibrium(model.state_origin, model.input_origin, model.known_disturbance)
    first = build_model(model.plant, centre, np.zeros((0, model.nstates)), 1.0).bounding_box
    is_far = (model.bounding_box > _DISTANT * first) & np.isinf(model.reachable_extents)
    return np.where(is_far.any(axis=0), first.min(axis=0), np.inf)


def rough_cost(form: CostForm, model: Model, tracked: list[int]) -> tuple[Array, Array]:
    """Return about what `tracking_cost` will, before there is a domain."""
    design = model.plant
    sizes = np.minimum(model.bounding_box.min(axis=0), sizes_within_far_bounds(model))
    R = np.diag(_INPUT_SHARE / np.minimum(model.input_extents.min(axis=0), model.input_scale) ** 2)
    R = R if form.R is None else np.where(np.isnan(form.R), R, form.R)
    if form.Q is not None:
        return on_design_states(form.Q, R, design)
    outputs = design.C[tracked] / lengths(design.C[tracked] * sizes)[:, None]
    own = np.arange(design.nstates) < design.own_states
    return np.diag(_STATE_SHARE * own / sizes**2) + outputs.T @ outputs, R


def on_design_states(Q: Array, R: Array, design: PlantRecord) -> tuple[Array, Array]:
    """Return the cost without the states that a predictor removes. Their weights are added to R."""
    m, count = design.ninputs, design.predicted_samples
    kept = len(Q) - count * m
    blocks = (Q[first : first + m, first : first + m] for first in range(kept, len(Q), m))
    return np.pad(Q[:kept, :kept], (0, design.nstates - kept)), sum(blocks, R)


def signal_sizes(design: PlantRecord, region: Region, rows: Array) -> Array:
    """Return, for rows on [x; u], the way to the nearer limit, or the domain's far lesser reach."""
    model, n = region.model, design.nstates
    centre, ways = np.append(model.state_origin, model.input_origin), np.vstack([rows, -rows])
    sizes = (support(design.joint_limits, ways) - ways @ centre).reshape(2, -1).min(axis=0)
    for index, row in enumerate(rows * np.append(model.state_scale, model.input_scale)):
        reach = np.abs(row[n:]).sum()
        if row[:n].any():
            reach += min(way @ region.furthest(way) for way in (row[:n], -row[:n]))
        sizes[index] = reach if _DISTANT * reach < sizes[index] else sizes[index]
    return np.where(sizes > 0, sizes, 1.0)


def read_cost(plant: PlantRecord, form: object) -> CostForm:
    """Return the checked pair (Q, R), or say what is wrong with which."""
    if form is None:
        return CostForm(plant)
    if not isinstance(form, tuple | list) or len(form) != 2:
        raise TypeError(
            f"cost must be the pair (Q, R), with None for a default, but got {form!r:.80}"
        )
    return CostForm(plant, _state_weights(plant, form[0]), _input_weights(plant, form[1]))


def _state_weights(plant: PlantRecord, form: object) -> Array | None:
    n, own = plant.nstates, plant.own_states
    form = _labelled(form, plant.state_labels, plant.output_labels, "Q")
    if form is None:
        return None
    if not isinstance(form, Mapping):
        given = finite_array(form, "the cost's Q")
        size = n if given.shape[:1] == (n,) else own
        return np.pad(_matrix(given, plant.state_labels[:size], "Q"), (0, n - size))
    Q = np.zeros((n, n))
    for label, weight in _named(form, plant.state_labels + plant.output_labels, "Q").items():
        if label in plant.state_labels:
            row = np.eye(n)[plant.state_labels.index(label)]
        elif plant.D[index := plant.output_labels.index(label)].any():
            raise ValueError(
                f"the cost's Q names the output {label}, which involves D; weigh the states in Q "
                "and the inputs in R instead"
            )
        else:
            row = plant.C[index]
        with np.errstate(over="ignore", invalid="ignore"):
            Q += weight * np.outer(row, row)
    return finite_array(Q, "the sum of the weights in the cost's Q")


def _input_weights(plant: PlantRecord, form: object) -> Array | None:
    form = _labelled(form, plant.input_labels, [], "R")
    if not isinstance(form, Mapping):
        given = None if form is None else finite_array(form, "the cost's R")
        return None if given is None else _matrix(given, plant.input_labels, "R")
    named = _named(form, plant.input_labels, "R")
    return np.diag([named.get(label, np.nan) for label in plant.input_labels])


def _labelled(form: object, labels: list[str], others: list[str], name: str) -> object:
    """Return a labelled pandas Series as a dict, and a labelled DataFrame as a matrix in order."""
    named = by_name(form, labels + others, f"the cost's {name}")
    if named is form or not isinstance(named, dict) or np.ndim(np.asarray(form)) == 1:
        return named
    table: Any = form
    columns, rows = list(table.columns), list(table.index)
    if sorted(map(str, columns)) != sorted(map(str, rows)) or not set(rows) <= set(labels):
        raise ValueError(
            f"the cost's {name} is a table, whose rows and columns must name the same signals "
            f"among {labels}, but they are {rows!r:.200} and {columns!r:.200}"
        )
    places = np.eye(len(labels))[[labels.index(label) for label in rows]]
    return places.T @ finite_array(table.loc[rows, rows], f"the cost's {name}") @ places


def _named(form: Mapping[str, object], labels: list[str], name: str) -> dict[str, float]:
    weights = {}
    for label, value in form.items():
        if label not in labels:
            raise ValueError(
                f"the cost's {name} names the unknown signal {label!r:.80}; the signals are "
                f"{list(dict.fromkeys(labels))}"
            )
        weight = finite_array(value, f"the cost's {name}[{label!r}]")
        if weight.size != 1 or weight.item() < 0:
            raise ValueError(
                f"the cost's {name}[{label!r}] must be one number, and not negative, but is "
                f"{value!r:.80}"
            )
        weights[label] = weight.item()
    return weights


def _matrix(given: Array, labels: list[str], name: str) -> Array:
    """Return a number, a diagonal or a matrix as a symmetric, positive semidefinite matrix."""
    size = len(labels)
    if given.shape not in ((), (size,), (size, size)):
        raise ControlDimension(
            f"the cost's {name} must be a number, a diagonal or a square matrix for the {size} "
            f"signals {labels}, or a dict by name, but has shape {given.shape}"
        )
    matrix = given if given.ndim == 2 else np.diag(np.broadcast_to(given, size))
    # Each signal is measured by its own weight, so that no choice of units hides a fault.
    roots = np.sqrt(np.abs(matrix.diagonal()))
    roots[roots == 0] = np.sqrt(tolerances.ROUNDING * np.abs(matrix).max()) or 1.0
    with np.errstate(over="ignore"):
        unit = np.clip(matrix / roots / roots[:, None], -1e100, 1e100)
    if np.abs(unit - unit.T).max() > tolerances.SYMMETRY:
        raise ValueError(f"the cost's {name} must be symmetric; use ({name} + {name}.T) / 2")
    if np.linalg.eigvalsh(unit).min() < -tolerances.SYMMETRY:
        raise ValueError(
            f"the cost's {name} must be positive semidefinite, but has a negative eigenvalue"
        )
    return matrix / 2 + matrix.T / 2


def _state_sizes(plant: PlantRecord, region: Region) -> Array:
    """Return the distance to the nearer limit, or the domain's reach where that is far less."""
    model = region.model
    sizes = sides(plant.state_limits, model.state_origin).min(axis=0)
    # The set reaches at least as far as it does along the axis itself, which costs nothing more.
    for index in np.flatnonzero(sizes * region.axis_gauges > _DISTANT * model.state_scale):
        axis = np.eye(model.nstates)[index]
        reach = min(way @ region.furthest(way) for way in (axis, -axis)) * model.state_scale[index]
        sizes[index] = reach if _DISTANT * reach < sizes[index] else sizes[index]
    return sizes


def _input_sizes(plant: PlantRecord, region: Region) -> Array:
    """The same for the inputs, whose reach is what suffices to cross the domain."""
    sizes = sides(plant.input_constraints, region.model.input_origin).min(axis=0)
    return np.where(_DISTANT * region.model.input_scale < sizes, region.model.input_scale, sizes)


@dataclass(frozen=True, eq=False)
class Objective:
    """The checked arguments that say what the controller is to achieve."""

    cost: CostForm
    price: float | None
    tracked: list[int]
    offset_free: bool

    @classmethod
    def checked(
        cls, plant: PlantRecord, given: DesignArguments, may_track_nothing: bool = False
    ) -> "Objective":
        """Return the objective for the arguments, or say which one is wrong."""
        price, tracked = given.price, given.tracked_outputs
        price = price.item() if isinstance(price, np.generic) else price
        if price is not None and not is_number(price):
            raise TypeError(f"price must be a number, but got {price!r:.80}")
        if price is not None and (price < 0 or not price <= sys.float_info.max):
            raise ValueError(f"price must be finite and not negative, but is {price}")
        offset_free = flag(given.offset_free, "offset_free")
        if offset_free and plant.disturbance_bounds is None:
            raise ValueError(
                "offset_free estimates a declared disturbance, but the plant has none; give it "
                "disturbance_bounds, with disturbance_matrix=B for a load on the inputs"
            )
        cost, chosen = read_cost(plant, given.cost), slice(None) if tracked is None else tracked
        if may_track_nothing and isinstance(chosen, list | tuple) and not chosen:
            indices = []
        else:
            indices = signal_indices(chosen, plant.output_labels, "tracked_outputs")
        return cls(cost, None if price is None else float(price), indices, offset_free)

    @staticmethod
    def arguments_in(fields: Fields, n: int, m: int, least_tracked: int = 1) -> DesignArguments:
        """Return a file's fields as the arguments that `checked` takes."""
        tracked = range(least_tracked, MOST_SIGNALS + 1)
        return DesignArguments(
            cost=(fields.array("Q", n, n), fields.array("R", m, m)),
            price=fields.number("price", 0, np.finfo(float).max),
            tracked_outputs=fields.names("tracked_outputs", tracked),
            offset_free=fields.flag("offset_free"),
        )

    def saved(
        self, plant: PlantRecord, cost: tuple[Array, Array], price: float
    ) -> dict[str, object]:
        """Return its fields of a file, with the cost and the price that were used."""
        return {
            "Q": cost[0],
            "R": cost[1],
            "price": price,
            "tracked_outputs": [plant.output_labels[index] for index in self.tracked],
            "offset_free": self.offset_free,
        }


class ScaledCost:
    """Q and R for scaled signals, divided by a common unit so that the largest entry is 1."""

    def __init__(self, model: Model, holds: Sequence[Hold], cost: tuple[Array, Array]) -> None:
        scales = model.state_scale, model.input_scale
        # The unit is found in two factors, since their product could overflow.
        self._size = max(np.abs(part).max() for part in cost) or 1.0
        Q, R = (part / self._size * s * s[:, None] for part, s in zip(cost, scales, strict=True))
        self._unit = max(Q.max(), R.max()) or 1.0
        self.regulators = Regulators(
            holds, block_diag(root_of(Q / self._unit), root_of(R / self._unit))
        )

    def price(self, given: float | None, default: Callable[[], float]) -> float:
        """Return the price in the user's units. The default comes in scaled ones."""
        if given is not None:
            return given
        with np.errstate(over="ignore"):
            return float(np.nan_to_num(default() * self._unit * self._size))

    def scaled(self, amount: float) -> float:
        """Return a price, or another amount of the user's cost, in the scaled unit."""
        with np.errstate(over="ignore"):
            share = np.clip(amount / self._size / self._unit, 1 / _PRICE_RANGE, _PRICE_RANGE)
        return float(amount and share)


def boundary_price(region: Region, regulators: Regulators) -> float:
    """Return the default price for a loop that is judged by its transients."""
    count = _RAYS if len(region.known_facets) else _FEW_RAYS
    rays = np.random.default_rng(0).standard_normal((count, region.model.nstates))
    rays /= region.axis_gauges
    boundary = rays / region.gauges(rays)[:, None]
    root = regulators.every_sample().root
    return float(PRICE_SHARE * np.square(boundary @ root.T).sum(axis=1).mean())
