"""The closed loop, sample by sample, in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices, Mask
from ..model.record import PlantRecord
from ..sets.region import Region
from .audit import Fault, audit_limits
from .scenario import Scenario, resting_disturbance

#: A state has settled once its gauge at transmissions stays below this share of the first.
_SETTLED = 1e-3


class Action(NamedTuple):
    """What a controller does with a measurement, inside its domain or not.

    Attributes
    ----------
    gauge, error : float
        The measurement's gauge in the domain, and about a set point that was given. With the
        second, the first may be given as 1 wherever the measurement is inside.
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


#: It takes a measurement, whether that is the first, the set point and the last action's memory.
Act = Callable[[Array, bool, Array | None, Array | None], Action]


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run. Signals have one sample a row.

    Attributes
    ----------
    failure : str or None
        The first faults in words, if a limit was broken or the domain was left.
    outage : str or None
        The first exchange that failed more often than the plant allows, in words.
    caution : str or None
        The controller's first warning.
    """

    states: Array
    estimates: Array | None
    inputs: Array
    transmissions: Indices
    intervals: Indices
    attempts: Indices
    settled_at: int | None
    constraint_use: float
    failure: str | None
    outage: str | None
    caution: str | None


class _Log(NamedTuple):
    """The actions by field. Kept whole, a million of them would busy the garbage collector."""

    inputs: list[Array]
    intervals: list[int]
    gauges: list[float]
    errors: list[float]


def run_loop(plant: PlantRecord, domain: Region, act: Act, scenario: Scenario) -> Run:
    """Run the scenario on the true plant."""
    lost = np.zeros(scenario.grid.samples, bool) if scenario.lost is None else scenario.lost
    failures = _failures_ahead(lost)
    with np.errstate(over="ignore", invalid="ignore"):  # A run that diverges is still returned.
        offsets = _measurement_errors(plant, scenario)
        dropped = failures > plant.retries
        states, log, caution = _step(plant, domain, act, scenario, offsets, dropped)
        held, intervals, measured, gauges = map(np.array, log)
        sent = np.cumsum(intervals) - intervals

        if scenario.noise.any() and not plant.observer and scenario.setpoints is None:
            gauges = true_gauges(domain, states[sent])
        unsettled = np.flatnonzero(~(gauges <= _threshold(domain, scenario, gauges[0])))
        first = unsettled[-1] + 1 if len(unsettled) else 0
        settled_at = int(sent[first]) if first < len(sent) else None
        count = len(states)
        if scenario.until_settled and settled_at is not None and len(sent) > 1:
            count = sent[max(first, 1)] + 1  # A run that starts settled still shows one hold.

        states, sent = states[:count], sent[sent < count]
        inputs = np.repeat(held, intervals, axis=0)[:count] + scenario.inputs[:count]
        use, faults = audit_limits(plant, domain.model, states, inputs)
        estimates = states + offsets[:count] if plant.observer else None

    subject = "estimate" if plant.observer else "state"
    for index in np.flatnonzero(measured[: len(sent)] > 1 + tolerances.BOUNDARY)[:1]:
        cause = f"the transmitted {subject} was outside the domain (gauge {measured[index]:.4g})"
        faults.append((sent[index], cause))
    cause = f"an exchange failed more often than the plant's {plant.retries} retries allow"
    outages = [(sample, cause) for sample in sent[dropped[sent]][:1]]
    tries = np.minimum(failures[sent], plant.retries) + 1
    attempts = np.repeat(sent - np.cumsum(tries) + tries, tries) + np.arange(tries.sum())
    return Run(
        states,
        estimates,
        inputs,
        sent,
        intervals[: len(sent)],
        attempts[attempts < count],
        settled_at,
        use,
        _in_words(faults and faults + outages, scenario),
        _in_words(outages, scenario),
        caution,
    )


def _failures_ahead(lost: Mask) -> Indices:
    """Return how many tries fail in a row from each sample. None after the run's end does."""
    samples = np.arange(len(lost))
    return np.minimum.accumulate(np.where(lost, len(lost), samples)[::-1])[::-1] - samples


def _measurement_errors(plant: PlantRecord, scenario: Scenario) -> Array:
    """Return what the controller would be sent at each sample, less the true state.

    An observer's error does not depend on the input, so it is known before the loop runs.
    """
    estimator = plant.estimator
    if estimator is None:
        return scenario.noise
    errors = np.empty((scenario.grid.samples, plant.nstates))
    errors[0] = 0.0 if scenario.first_error is None else -scenario.first_error
    errors[1:] = scenario.noise[:-1] @ estimator.L.T
    source = scenario.source or plant
    errors[1:] -= (scenario.disturbances[:-1] - source.known_disturbance) @ source.disturbance_map.T
    errors[1:] -= source.affine_term(source.known_disturbance) - plant.affine_term(
        plant.known_disturbance
    )
    decay, error = estimator.F.dot, errors[0]
    for following in errors[1:] if errors.any() else ():
        following += decay(error)
        error = following
    return errors


def _step(
    plant: PlantRecord, domain: Region, act: Act, scenario: Scenario, offsets: Array, dropped: Mask
) -> tuple[Array, _Log, str | None]:
    """Return the state at each sample, what was done at each transmission, and the first caution.

    A hold is stepped one sample at a time. Powers of A would be quicker, but would round in another
    way than `control.forced_response` does, and an unstable plant amplifies the difference.

    The plant's delay hides the retries. Only an exchange that is `dropped`, all of whose tries
    fail, changes the run.
    """
    count, model, setpoints = scenario.grid.samples, domain.model, scenario.setpoints
    # Each row starts as what comes from outside the loop, and the rest is added in place.
    states = np.empty((count, plant.nstates))
    states[1:] = scenario.inputs[:-1] @ plant.B.T
    states[1:] += (scenario.source or plant).affine_term(scenario.disturbances[:-1])
    states[0] = scenario.initial_state
    exact, drops = not offsets.any(), set(np.flatnonzero(dropped).tolist())
    # Left alone, a settled state stays so. Otherwise only the whole run can tell.
    stop_early = scenario.until_settled and exact and not drops and not scenario.inputs.any()
    stop_early &= bool((scenario.disturbances == resting_disturbance(plant, model)).all())

    drift, drive = plant.A.dot, plant.B.dot
    log, sample, state, memory, caution = _Log([], [], [], []), 0, states[0], None, None
    before = state[-plant.ninputs :].copy() if plant.delay else model.input_origin
    inputs, intervals, gauges, errors = log
    while sample < count:
        measured = state if exact else state + offsets[sample]
        wanted = None if setpoints is None else setpoints[sample]
        held, interval, gauge, error, memory, warning = act(measured, not sample, wanted, memory)
        caution = caution or warning
        if sample in drops:
            # What the controller remembers is of a hold that did not take place.
            held, interval, memory = inputs[-1] if inputs else before, plant.retries + 1, None
        inputs.append(held)
        intervals.append(interval)
        gauges.append(gauge)
        errors.append(gauge if error is None else error)
        if stop_early and sample and errors[-1] <= _threshold(domain, scenario, errors[0]):
            return states[: sample + 1], log, caution
        if interval == 1 and sample + 1 < count:  # The same sums, without a slice and its loop.
            following = states[sample + 1]
            following += drive(held)
            following += drift(state)
            state = following
        else:
            hold = states[sample + 1 : sample + 1 + interval]
            hold += drive(held)
            for following in hold:
                following += drift(state)
                state = following
        sample += interval
    return states, log, caution


def true_gauges(domain: Region, states: Array) -> Array:
    """Return the gauge of each state, and inf for one that has overflowed."""
    finite, gauges = np.isfinite(states).all(axis=1), np.full(len(states), np.inf)
    gauges[finite] = domain.state_gauges(states[finite])
    return gauges


def _threshold(domain: Region, scenario: Scenario, first_gauge: float) -> float:
    if domain.ultimate_bound == 1:  # The whole domain is within it, so it tells nothing.
        return -np.inf
    # Away from the origin, rounding keeps the state from coming ever nearer to its set point.
    model = domain.model
    moved = scenario.setpoints is not None or model.state_origin.any() or model.input_origin.any()
    rounding = tolerances.BOUNDARY if moved else 0.0
    return max(_SETTLED * first_gauge, domain.ultimate_bound * (1 + tolerances.BOUNDARY), rounding)


def _in_words(faults: list[Fault], scenario: Scenario) -> str | None:
    if not faults:
        return None
    times = scenario.grid.sample_times()
    return ", and ".join(f"at t = {times[at]:g} {cause}" for at, cause in sorted(faults))
