"""What a predictive controller minimises: the user's arguments, and the cost in scaled signals."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, flag, is_number, signal_indices
from ...fileformat.fields import Fields
from ...fileformat.limits import MOST_SIGNALS
from ...model.record import PlantRecord
from ...model.scaled import Model
from ...sets.region import Region
from ..cost import CostForm, read_cost
from ..problem.holds import Hold
from .riccati import Regulators

#: The default price, as a share of the every-sample LQR's mean cost from the domain's boundary.
PRICE_SHARE = 0.01

#: That mean is over so many points, or over the second number where each gauge costs an LP.
_RAYS, _FEW_RAYS = 200, 24

#: In scaled signals, a price is kept within this factor of 1, so that sums of prices stay finite.
_PRICE_RANGE = 1e100


@dataclass(frozen=True, eq=False)
class Objective:
    """The checked arguments that say what the controller is to achieve."""

    cost: CostForm
    price: float | None
    tracked: list[int]
    offset_free: bool

    @classmethod
    def checked(
        cls, plant: PlantRecord, given: Mapping[str, object], may_track_nothing: bool = False
    ) -> "Objective":
        """Return the objective for the arguments by name, or say which one is wrong."""
        price, tracked = given["price"], given["tracked_outputs"]
        price = price.item() if isinstance(price, np.generic) else price
        if price is not None and not is_number(price):
            raise TypeError(f"price must be a number, but got {price!r:.80}")
        if price is not None and (price < 0 or not price <= sys.float_info.max):
            raise ValueError(f"price must be finite and not negative, but is {price}")
        offset_free = flag(given["offset_free"], "offset_free")
        if offset_free and plant.disturbance_bounds is None:
            raise ValueError(
                "offset_free estimates a declared disturbance, but the plant has none; give it "
                "disturbance_bounds, with disturbance_matrix=B for a load on the inputs"
            )
        cost, chosen = read_cost(plant, given["cost"]), slice(None) if tracked is None else tracked
        if may_track_nothing and isinstance(chosen, list | tuple) and not chosen:
            indices = []
        else:
            indices = signal_indices(chosen, plant.output_labels, "tracked_outputs")
        return cls(cost, None if price is None else float(price), indices, offset_free)

    @staticmethod
    def arguments_in(fields: Fields, n: int, m: int, least_tracked: int = 1) -> dict[str, object]:
        """Return a file's fields as the arguments that `checked` takes."""
        return {
            "cost": (fields.array("Q", n, n), fields.array("R", m, m)),
            "price": fields.number("price", 0, np.finfo(float).max),
            "tracked_outputs": fields.names(
                "tracked_outputs", range(least_tracked, MOST_SIGNALS + 1)
            ),
            "offset_free": fields.flag("offset_free"),
        }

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
        self.regulators = Regulators(holds, Q / self._unit, R / self._unit)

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
