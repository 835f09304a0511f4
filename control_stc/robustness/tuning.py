"""`robust_to`: the cheapest tuning whose loop at rest is damped on each listed plant."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import product

import control

from ..errors import DesignError
from ..learning.steady import SteadyFilter
from ..model.record import PlantRecord
from ..run.law import TriggeredLaw
from ..search.cost import ScaledCost
from ..search.riccati import Stage
from ..search.schedules import ladder
from ..search.settings import Tuning
from ..simulation.actual import read_actual
from .laws import EventPrice, NominalCost, mpc_loop, mpc_loops, steady_filter
from .loop import LinearPlant, is_damped

#: The time constants of the load's estimate that are tried, in samples, and the factors on R.
_MEMORIES = (None, *(2.0**power for power in range(1, 12)))
_WEIGHTS = tuple(4.0**power for power in range(9))

#: At rest, an estimate that adapts its memory lets about as much noise through as this fixed one.
_RESTING_MEMORY = 32.0


def read_plants(given: object, plant: PlantRecord) -> dict[str, LinearPlant]:
    """Return the plants of `robust_to`, each under the words that name it in a message."""
    if given is None:
        return {}
    if not isinstance(given, Sequence) or isinstance(given, str):
        raise TypeError(
            f"robust_to must be a list of linear systems, but is of type {type(given).__name__}; "
            "put a single plant in a list too"
        )
    plants = {}
    for index, system in enumerate(given):
        name = f"robust_to[{index}]"
        if not isinstance(system, control.StateSpace | control.TransferFunction):
            raise TypeError(
                f"{name} must be a linear system, as control.ss and control.tf return, but is of "
                f"type {type(system).__name__}; control.linearize makes one of a nonlinear system"
            )
        actual = LinearPlant.actual(read_actual(system, plant, name), plant)
        plants[name if system.name.startswith("sys[") else f"{name} ({system.name})"] = actual
    return plants


def tuned_for(plain: TriggeredLaw, plants: Mapping[str, LinearPlant]) -> TriggeredLaw:
    """Return the plain law if it is damped on the plants, or else the best slower one that is.

    It is slow to build a law, so each tuning is first tried on the loops of its shortest and its
    longest period. The law that is built is then checked on its own loops.
    """
    candidates, periods = _Candidates(plain, plants), {plain.shortest}
    for tuning in candidates:
        if candidates.passes(tuning, periods, plants):
            law = plain if tuning == Tuning() else _retuned(plain, tuning)
            failed = {
                loop.period
                for loop, actual in product(mpc_loops(law), plants.values())
                if not is_damped(loop, actual)
            }
            if not failed:
                return law
            periods |= failed
    raise DesignError(_refusal(candidates, list(plants), plain.shortest, plain.plant.retries))


def _retuned(law: TriggeredLaw, tuning: Tuning) -> TriggeredLaw:
    """Return the law with another tuning. A default price stays that of the user's own cost."""
    objective = replace(law.objective, price=law.price)
    settings = replace(law.settings, objective=objective, tuning=tuning)
    return TriggeredLaw(law.plant, law.region, law.options, settings)


class _Candidates:
    """The loops at rest that other tunings of a law would have. Each is worked out only once."""

    def __init__(self, law: TriggeredLaw, plants: Mapping[str, LinearPlant]) -> None:
        self._law, self._plants = law, plants
        self.longest = max(each.table.steady.period for each in law.plannings)
        self._filter = cache(partial(steady_filter, law))
        self._weighted, self._steady = cache(self._weighted_of), cache(self._steady_of)
        self._is_damped, self._cost = cache(self._check), cache(self._cost_of)
        self._nominal = cache(self._nominal_of)

    def __iter__(self) -> Iterator[Tuning]:
        """Yield the plain tuning, and then the others from the least nominal total on."""
        yield Tuning()
        yield from self._ranked

    def passes(self, tuning: Tuning, shorter: Collection[int], names: Collection[str]) -> bool:
        """Tell whether its longest period, and any of these below it, are damped on the plants."""
        longest = tuning.longest_period or self.longest
        periods = [longest, *sorted((each for each in shorter if each < longest), reverse=True)]
        return all(
            self._is_damped(period, tuning.load_memory, tuning.input_weight, name)
            for period, name in product(periods, names)
        )

    @cached_property
    def _ranked(self) -> list[Tuning]:
        law, totals = self._law, {}
        memories = _MEMORIES if law.objective.offset_free and law.loads.unmeasured else (None,)
        # Among equal totals the longer period comes first, since its plans look further ahead.
        for period, weight in product(ladder(law.shortest, self.longest)[::-1], _WEIGHTS):
            if not (stage := self._steady(period, weight)):
                continue
            threshold = self._weighted(weight).scaled(law.price)
            event = EventPrice(law, stage, weight, threshold) if law.is_event else None
            for memory in memories:
                if event:  # It answers a step of the load as soon as it may.
                    total = event.of(self._filter(1, memory or _RESTING_MEMORY), bool(memory))
                    total += self._cost(law.shortest, memory, weight)
                else:
                    total = law.scaled_price / period + self._cost(period, memory, weight)
                totals[Tuning(period, memory, weight)] = total
        return sorted(totals, key=totals.__getitem__)

    def _check(self, period: int, memory: float | None, weight: float, name: str) -> bool:
        if not (stage := self._steady(period, weight)):
            return False
        loop = mpc_loop(self._law, stage, self._loads(period, memory))
        return is_damped(loop, self._plants[name])

    def _cost_of(self, period: int, memory: float | None, weight: float) -> float:
        cost, stage = self._nominal(period), self._steady(period, weight)
        return cost.of(stage, self._loads(period, memory)) if cost and stage else math.inf

    def _nominal_of(self, period: int) -> NominalCost | None:
        best = self._steady(period, 1.0)
        return best and NominalCost(self._law, best)

    def _loads(self, period: int, memory: float | None) -> SteadyFilter:
        return self._filter(1 if self._law.reads_always else period, memory)

    def _steady_of(self, period: int, weight: float) -> Stage | None:
        return self._weighted(weight).regulators.steady(period)

    def _weighted_of(self, weight: float) -> ScaledCost:
        law, (Q, R) = self._law, self._law.cost
        return ScaledCost(law.model, law.holds[: self.longest], (Q, weight * R))


def _refusal(candidates: _Candidates, names: list[str], shortest: int, retries: int) -> str:
    """Name the plants that no tuning suits, or all of them if each has a tuning of its own."""
    alone = [
        name
        for name in names
        if not any(candidates.passes(tuning, [shortest], [name]) for tuning in candidates)
    ]
    plants = " or ".join(alone) or " and ".join(names) + " at once" * (len(names) > 1)
    shorter = ", or give a shorter min_interval" * (shortest > 1 + retries)
    return (
        f"no tuning makes the loop at rest stable and damped on {plants}: neither shorter holds, "
        "a slower estimate of the load, nor a larger weight on the input. Check that plant's signs "
        f"and units, declare a plant that is nearer to it, list a smaller error{shorter}."
    )
