"""The closed loop, sample by sample, in the user's units."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices
from ..geometry.polyhedron import Polyhedron
from ..model.record import PlantRecord
from ..sets.base import ContractiveSet
from .arguments import Scenario

#: A state has settled once its gauge at transmissions stays below this share of the first.
_SETTLED = 1e-3


class Action(NamedTuple):
    """What a controller does with a measurement, inside its domain or not, and its gauge."""

    input: Array
    interval: int
    gauge: float


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run. Signals have one sample a row, and `failure` is None if all went well."""

    states: Array
    inputs: Array
    transmissions: Indices
    intervals: Indices
    settled_at: int | None
    constraint_use: float
    failure: str | None


def run_loop(
    plant: PlantRecord,
    domain: ContractiveSet,
    act: Callable[[Array, bool], Action],
    scenario: Scenario,
) -> Run:
    """Run the scenario. `act` takes a measurement, and whether it is the first."""
    count, A, B = scenario.grid.samples, plant.A, plant.B
    pushes = scenario.inputs @ B.T + scenario.disturbances @ plant.disturbance_map.T
    noisy = bool(scenario.noise.any())
    # Left alone, a settled state stays so. Otherwise only the whole run can tell.
    stop_early = scenario.until_settled and not noisy and not pushes.any()

    states, inputs = np.empty((count + 1, plant.nstates)), scenario.inputs.copy()
    state = states[0] = scenario.initial_state
    sent: list[int] = []
    actions: list[Action] = []
    sample = 0
    with np.errstate(over="ignore", invalid="ignore"):  # A run that diverges is still returned.
        while sample < count:
            action = act(state + scenario.noise[sample], not sample)
            sent.append(sample)
            actions.append(action)
            end = min(sample + action.interval, count)
            inputs[sample:end] += action.input
            for step, push in enumerate(pushes[sample:end] + B.dot(action.input), sample + 1):
                states[step] = state = A.dot(state) + push
            if stop_early and sample and action.gauge <= _threshold(domain, actions[0].gauge):
                break
            sample = end

        transmissions = np.array(sent)
        measured = np.array([action.gauge for action in actions])
        gauges = true_gauges(domain, states[transmissions]) if noisy else measured
        unsettled = np.flatnonzero(~(gauges <= _threshold(domain, gauges[0])))
        first = unsettled[-1] + 1 if len(unsettled) else 0
        settled_at = sent[first] if first < len(sent) else None
        if scenario.until_settled and settled_at is not None and len(sent) > 1:
            count = sent[max(first, 1)] + 1
        kept = transmissions < count
        states, inputs = states[:count], inputs[:count]
        use, failure = _audit(plant, domain, scenario, states, inputs, sent, measured[kept])

    if failure:
        warnings.warn(f"{failure}; the run went on, without the guarantee", stacklevel=3)
    intervals = np.array([action.interval for action in actions])
    return Run(states, inputs, transmissions[kept], intervals[kept], settled_at, use, failure)


def true_gauges(domain: ContractiveSet, states: Array) -> Array:
    """Return the gauge of each state, and inf for one that has overflowed."""
    finite, gauges = np.isfinite(states).all(axis=1), np.full(len(states), np.inf)
    gauges[finite] = domain.gauge(states[finite])
    return gauges


def _threshold(domain: ContractiveSet, first_gauge: float) -> float:
    return max(_SETTLED * first_gauge, domain.ultimate_bound * (1 + tolerances.BOUNDARY))


def _audit(
    plant: PlantRecord,
    domain: ContractiveSet,
    scenario: Scenario,
    states: Array,
    inputs: Array,
    sent: list[int],
    gauges: Array,
) -> tuple[float, str | None]:
    """Return the largest share of a limit that was used, and the first faults in words."""
    model, faults = domain._model, []
    for index in np.flatnonzero(gauges > 1 + tolerances.BOUNDARY)[:1]:
        cause = f"the transmitted state was outside the domain (gauge {gauges[index]:.4g})"
        faults.append((sent[index], cause))
    use = 0.0
    for signal, limits, origin, name in (
        (states, plant.state_limits, model.state_origin, plant.state_limit_name),
        (inputs, plant.input_constraints, model.input_origin, plant.input_limit_name),
    ):
        shares = _shares(signal, limits, origin)
        worst = shares.max(axis=1, initial=0.0)
        use = max(use, float(worst.max()))
        for sample in np.flatnonzero(worst > 1 + 2 * tolerances.BOUNDARY)[:1]:
            faults.append((sample, f"the limit {name(int(shares[sample].argmax()))} was broken"))
    if not faults:
        return use, None
    times = scenario.grid.sample_times()
    return use, ", and ".join(f"at t = {times[at]:g} {cause}" for at, cause in sorted(faults))


def _shares(signal: Array, limits: Polyhedron, origin: Array) -> Array:
    """Return, by sample and limit, the share of the way from the set point to the limit."""
    room = limits.h - limits.H @ origin
    shares = (signal - origin) @ (limits.H / np.where(room > 0, room, np.inf)[:, None]).T
    return shares if np.isfinite(signal).all() else np.where(np.isnan(shares), np.inf, shares)
