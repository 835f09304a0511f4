"""The closed loop, sample by sample, in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices
from ..geometry.polyhedron import Polyhedron
from ..model.record import PlantRecord
from ..sets.region import Region
from .arguments import Scenario

#: A state has settled once its gauge at transmissions stays below this share of the first.
_SETTLED = 1e-3


class Action(NamedTuple):
    """What a controller does with a measurement, inside its domain or not.

    Attributes
    ----------
    gauge, error : float
        The measurement's gauge in the domain, and about a set point that was given.
    memory : array
        What the controller is to be given with the next measurement.
    caution : str
        A warning for the user, which a run gives once.
    """

    input: Array
    interval: int
    gauge: float
    error: float | None = None
    memory: Array | None = None
    caution: str | None = None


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
    domain: Region,
    act: Callable[[Array, bool], Action],
    scenario: Scenario,
) -> Run:
    """Run the scenario. `act` takes a measurement, and whether it is the first."""
    with np.errstate(over="ignore", invalid="ignore"):  # A run that diverges is still returned.
        states, actions = _step(plant, domain, act, scenario)
        held, intervals, measured = map(np.array, list(zip(*actions, strict=True))[:3])
        sent = np.cumsum(intervals) - intervals
        gauges = true_gauges(domain, states[sent]) if scenario.noise.any() else measured

        unsettled = np.flatnonzero(~(gauges <= _threshold(domain, gauges[0])))
        first = unsettled[-1] + 1 if len(unsettled) else 0
        settled_at = int(sent[first]) if first < len(sent) else None
        count = len(states)
        if scenario.until_settled and settled_at is not None and len(sent) > 1:
            count = sent[max(first, 1)] + 1  # A run that starts settled still shows one hold.

        kept = sent < count
        states = states[:count]
        inputs = np.repeat(held, intervals, axis=0)[:count] + scenario.inputs[:count]
        use, failure = _audit(plant, domain, scenario, states, inputs, sent, measured[kept])
    return Run(states, inputs, sent[kept], intervals[kept], settled_at, use, failure)


def _step(
    plant: PlantRecord,
    domain: Region,
    act: Callable[[Array, bool], Action],
    scenario: Scenario,
) -> tuple[Array, list[Action]]:
    """Return the state at each sample, and the action at each transmission.

    A hold is stepped one sample at a time. Powers of A would be quicker, but would round in another
    way than `control.forced_response` does, and an unstable plant amplifies the difference.
    """
    count, noise = scenario.grid.samples, scenario.noise
    # Each row starts as what comes from outside the loop, and the rest is added in place.
    states = np.empty((count, plant.nstates))
    states[1:] = scenario.inputs[:-1] @ plant.B.T
    states[1:] += plant.drift(scenario.disturbances[:-1])
    states[0] = scenario.initial_state
    # Left alone, a settled state stays so. Otherwise only the whole run can tell.
    stop_early = scenario.until_settled and not noise.any() and not scenario.inputs.any()
    stop_early &= bool((scenario.disturbances == domain.model.known_disturbance).all())

    drift, drive = plant.A.dot, plant.B.dot
    actions: list[Action] = []
    sample, state = 0, states[0]
    while sample < count:
        action = act(state + noise[sample], not sample)
        actions.append(action)
        if stop_early and sample and action.gauge <= _threshold(domain, actions[0].gauge):
            return states[: sample + 1], actions
        hold = states[sample + 1 : sample + 1 + action.interval]
        hold += drive(action.input)
        for following in hold:
            following += drift(state)
            state = following
        sample += action.interval
    return states, actions


def true_gauges(domain: Region, states: Array) -> Array:
    """Return the gauge of each state, and inf for one that has overflowed."""
    finite, gauges = np.isfinite(states).all(axis=1), np.full(len(states), np.inf)
    gauges[finite] = domain.state_gauges(states[finite])
    return gauges


def _threshold(domain: Region, first_gauge: float) -> float:
    if domain.ultimate_bound == 1:  # The whole domain is within it, so it tells nothing.
        return -np.inf
    # Away from the origin, rounding keeps the state from coming ever nearer to its set point.
    model = domain.model
    rounding = tolerances.BOUNDARY if model.state_origin.any() or model.input_origin.any() else 0.0
    return max(_SETTLED * first_gauge, domain.ultimate_bound * (1 + tolerances.BOUNDARY), rounding)


def _audit(
    plant: PlantRecord,
    domain: Region,
    scenario: Scenario,
    states: Array,
    inputs: Array,
    sent: Indices,
    gauges: Array,
) -> tuple[float, str | None]:
    """Return the largest share of a limit that was used, and the first faults in words."""
    model, faults = domain.model, []
    for index in np.flatnonzero(gauges > 1 + tolerances.BOUNDARY)[:1]:
        cause = f"the transmitted state was outside the domain (gauge {gauges[index]:.4g})"
        faults.append((sent[index], cause))
    use = 0.0
    for signal, limits, origin, name in (
        (states, plant.state_limits, model.state_origin, plant.state_limit_name),
        (inputs, plant.input_constraints, model.input_origin, plant.input_limit_name),
    ):
        shares = _shares(signal, limits, origin)
        worst = shares.max(axis=0, initial=0.0)
        use = max(use, float(worst.max()))
        for sample in np.flatnonzero(worst > 1 + 2 * tolerances.BOUNDARY)[:1]:
            faults.append((sample, f"the limit {name(int(shares[:, sample].argmax()))} was broken"))
    if not faults:
        return use, None
    times = scenario.grid.sample_times()
    return use, ", and ".join(f"at t = {times[at]:g} {cause}" for at, cause in sorted(faults))


def _shares(signal: Array, limits: Polyhedron, origin: Array) -> Array:
    """Return, by limit and sample, the share of the way from the set point to the limit."""
    slack = limits.h - limits.H @ origin
    shares = limits.H / np.where(slack > 0, slack, np.inf)[:, None] @ (signal - origin).T
    return shares if np.isfinite(signal).all() else np.where(np.isnan(shares), np.inf, shares)
