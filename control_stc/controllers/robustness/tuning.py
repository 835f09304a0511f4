"""`robust_to`: the cheapest tuning whose loop at rest is damped on each listed plant."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product

import control

from ...errors import DesignError
from ...model.record import PlantRecord
from ...simulation.actual import read_actual
from ..mpc.law import TriggeredLaw
from ..mpc.settings import Tuning
from ..predictive.objective import ScaledCost
from ..predictive.riccati import Regulators, Stage
from ..predictive.schedules import ladder
from .damping import is_damped
from .laws import load_filter, mpc_loop, mpc_loops
from .linear import LinearPlant
from .totals import NominalTotal

#: The time constants of the load's estimate that are tried, in samples, and the factors on R.
_MEMORIES = (None, *(2.0**power for power in range(1, 12)))
_WEIGHTS = tuple(4.0**power for power in range(9))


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
    loops, periods = _Candidates(plain, plants), {plain.shortest}
    for tuning in loops.ranked():
        longest = tuning.longest_period or loops.longest
        tried = sorted({longest, *(each for each in periods if each < longest)}, reverse=True)
        if all(loops.is_damped(period, tuning, name) for period in tried for name in plants):
            law = plain if tuning == Tuning() else _retuned(plain, tuning)
            failed = {
                loop.period
                for loop, actual in product(mpc_loops(law), plants.values())
                if not is_damped(loop, actual)
            }
            if not failed:
                return law
            periods |= failed
    raise DesignError(_refusal(loops, list(plants), plain.shortest))


def _retuned(law: TriggeredLaw, tuning: Tuning) -> TriggeredLaw:
    """Return the law with another tuning. A default price stays that of the user's own cost."""
    objective = replace(law.objective, price=law.price)
    settings = replace(law.settings, objective=objective, tuning=tuning)
    return TriggeredLaw(law.plant, law.region, law.options, settings)


class _Candidates:
    """The loops at rest that other tunings of a law would have."""

    def __init__(self, law: TriggeredLaw, plants: Mapping[str, LinearPlant]) -> None:
        self._law, self._plants = law, plants
        self.longest = max(each.table.steady.period for each in law.plannings)
        self._regulators, self._steady = cache(self._new_regulators), cache(self._new_steady)
        self._filter = cache(partial(load_filter, law))
        self._is_damped, self.ranked = cache(self._check), cache(lambda: list(self._ranked()))

    def is_damped(self, period: int, tuning: Tuning, name: str) -> bool:
        """Tell whether the loop of this period is damped on the named plant."""
        return self._is_damped(period, tuning.load_memory, tuning.input_weight, name)

    def _ranked(self) -> Iterator[Tuning]:
        """Yield the plain tuning, and then the others from the least nominal total on."""
        yield Tuning()
        law, totals = self._law, {}
        memories = _MEMORIES if law.objective.offset_free and law.loads.unmeasured else [None]
        for period in ladder(law.shortest, self.longest):
            if not (best := self._steady(period, 1.0)):
                continue
            total = NominalTotal(law, best)
            for weight, memory in product(_WEIGHTS, memories):
                if stage := self._steady(period, weight):
                    loads = self._filter(1 if law.is_event else period, memory)
                    totals[Tuning(period, memory, weight)] = total.of(stage, loads)
        yield from sorted(totals, key=totals.__getitem__)

    def _check(self, period: int, memory: float | None, weight: float, name: str) -> bool:
        law, stage = self._law, self._steady(period, weight)
        loads = self._filter(1 if law.is_event else period, memory)
        return bool(stage and is_damped(mpc_loop(law, stage, loads), self._plants[name]))

    def _new_steady(self, period: int, weight: float) -> Stage | None:
        return self._regulators(weight).steady(period)

    def _new_regulators(self, weight: float) -> Regulators:
        law, (Q, R) = self._law, self._law.cost
        return ScaledCost(law.model, law.holds[: self.longest], (Q, weight * R)).regulators


def _refusal(loops: _Candidates, names: list[str], shortest: int) -> str:
    """Name the plants that no tuning suits, or all of them if each has a tuning of its own."""

    def has_tuning(name: str) -> bool:
        return any(
            loops.is_damped(tuning.longest_period or loops.longest, tuning, name)
            and loops.is_damped(shortest, tuning, name)
            for tuning in loops.ranked()
        )

    alone = [name for name in names if not has_tuning(name)]
    plants = " or ".join(alone) or " and ".join(names) + " at once" * (len(names) > 1)
    shorter = ", or give a shorter min_interval" * (shortest > 1)
    return (
        f"no tuning makes the loop at rest stable and damped on {plants}: neither shorter holds, "
        "a slower estimate of the load, nor a larger weight on the input. Check that plant's signs "
        f"and units, declare a plant that is nearer to it, list a smaller error{shorter}."
    )
