"""The closed loop, sample by sample in the user's units, and whether it kept its limits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import tolerances
from ..arrays import Array, Indices, Mask
from ..errors import told_apart
from ..geometry.polyhedron import Polyhedron
from ..model.record import PlantRecord
from .policy import Policy, Reading
from .processes import Process, Recording, start_process
from .scenario import Scenario
from .sensors import Sensors

#: A state has settled once its gauge at transmissions stays below this share of the first.
_SETTLED = 1e-3

#: A sample, and what went wrong there.
Fault = tuple[int, str]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A finished run. Signals have one sample a row.

    Attributes
    ----------
    states : array
        The true states, in the coordinates of the controller's plant.
    other_states : array or None
        The states of a simulated plant that has other ones than the controller's.
    failure : str or None
        The first faults in words, if a limit was broken or a decision was not guaranteed.
    outage : str or None
        The first exchange that failed more often than the plant allows, in words.
    caution : Warning or None
        The controller's first warning.
    """

    states: Array
    estimates: Array | None
    inputs: Array
    outputs: Array
    other_states: Array | None
    transmissions: Indices
    intervals: Indices
    causes: list[str]
    attempts: Indices
    reports: dict[str, Indices]
    settled_at: int | None
    constraint_use: float
    failure: str | None
    outage: str | None
    caution: Warning | None


class _Log(NamedTuple):
    """The transmissions, with one list for each field.

    A list of a million actions would keep the garbage collector busy.
    """

    samples: list[int]
    causes: list[str]
    inputs: list[Array]
    intervals: list[int]
    setpoint_gauges: list[float]
    #: The sample and the gauge of each decision that was not guaranteed.
    lapses: list[tuple[int, float]]
    cautions: list[Warning]
    #: For a run that reads the sensors itself, its estimates, and each sample and unusable reading.
    estimates: list[Array]
    unread: list[tuple[int, int]]


def run_loop(policy: Policy, scenario: Scenario) -> Trajectory:
    """Run the controller through the scenario, and check the result against the limits."""
    plant = policy.plant
    lost = np.zeros(scenario.grid.samples, bool) if scenario.lost is None else scenario.lost
    failures = _failures_ahead(lost)
    dropped = failures > plant.retries
    with np.errstate(over="ignore", invalid="ignore"):  # A run that diverges is still returned.
        process = start_process(plant, scenario)
        sensors = Sensors(plant.sensing, scenario.missing, scenario.grid.samples)
        log, count = _close_loop(policy, process, sensors, scenario, dropped)
        sent = np.array(log.samples)
        inputs = np.repeat(log.inputs, np.diff(sent, append=count), axis=0)
        inputs += scenario.inputs[:count]
        signals = process.signals(inputs, np.array(log.estimates) if log.estimates else None)

        first = _first_settled(policy, scenario, log, signals)
        settled_at = int(sent[first]) if first < len(sent) else None
        if scenario.until_settled and settled_at is not None and len(sent) > 1:
            count = sent[max(first, 1)] + 1  # A run that starts settled still shows one hold.
        sent, inputs, signals = sent[sent < count], inputs[:count], signals.first(count)
        use, faults = audit_limits(plant, policy.interior_point, signals.states, inputs)

    faults += [(at, _lapse(policy, gauge)) for at, gauge in log.lapses[:1] if at < count]
    cause = f"an exchange failed more often than the plant's {plant.retries} retries allow"
    outages = [(sample, cause) for sample in sent[dropped[sent]][:1]]
    outages += [
        (at, f"the sensor of {plant.sensing.labels[index]} gave no usable reading")
        for at, index in log.unread[:1]
    ]
    outages += [
        (at, f"the sensor of {plant.sensing.labels[index]} lost more reports than its `missed`")
        for at, index in sensors.excess[:1]
    ]
    tries = np.minimum(failures[sent], plant.retries) + 1
    attempts = np.repeat(sent - np.cumsum(tries) + tries, tries) + np.arange(tries.sum())
    return Trajectory(
        **signals._asdict(),
        inputs=inputs,
        transmissions=sent,
        intervals=np.array(log.intervals[: len(sent)]),
        causes=log.causes[: len(sent)],
        attempts=attempts[attempts < count],
        reports=sensors.reports(count),
        settled_at=settled_at,
        constraint_use=use,
        failure=_in_words(faults and faults + outages, scenario),
        outage=_in_words(outages, scenario),
        caution=log.cautions[0] if log.cautions else None,
    )


def _close_loop(
    policy: Policy, process: Process, sensors: Sensors, scenario: Scenario, dropped: Mask
) -> tuple[_Log, int]:
    """Return what was done at each transmission, and the number of samples that were run.

    The plant's delay hides the retries. So only an exchange that is `dropped`, which means that
    all of its tries fail, changes the run.
    """
    plant, count, ahead = policy.plant, scenario.grid.samples, policy.preview + 1
    setpoints, drops = scenario.setpoints, set(np.flatnonzero(dropped).tolist())
    measured = scenario.disturbances[:, list(plant.measured)] if plant.measured else None
    stop_early = scenario.until_settled and not drops and _left_alone(policy, process, scenario)

    policy.check_start(process.measurement(0))
    sensed, log, sample = (
        policy.start_reading(process.measurement(0)),
        _Log._make([] for _ in _Log._fields),
        0,
    )
    run = sensed or policy.start()
    held = np.append(policy.default_target[1], scenario.initial_state[plant.own_states :])
    held = held[-plant.ninputs :]  # The last of any inputs under way acts until one is delivered.
    while sample < count:
        if not sensed:
            given = process.measurement(sample)
        else:
            given = process.readings(sample, held + scenario.inputs[max(sample - 1, 0)])
            given = sensors.arriving(sample, given)
        reading = Reading(
            given,
            None if setpoints is None else setpoints[sample : sample + ahead],
            None if measured is None else measured[sample : sample + ahead],
        )
        cause = run.due(reading)
        if sensed:
            log.estimates.append(sensed.now)
            log.unread.extend((sample, index) for index in sensed.overdue.nonzero()[0].tolist())
        if cause:
            action = run.step(reading)
            if sample in drops:
                run.undelivered(held, interval := plant.retries + 1)
            else:
                held, interval = action.input, action.interval
            log.samples.append(sample)
            log.causes.append(cause)
            log.inputs.append(held)
            log.intervals.append(interval)
            log.setpoint_gauges.append(action.setpoint_gauge)
            if not action.guaranteed:
                log.lapses.append((sample, action.gauge))
            if action.caution:
                log.cautions.append(action.caution)
            if stop_early and sample:
                threshold = _threshold(policy, scenario, log.setpoint_gauges[0])
                if action.setpoint_gauge <= threshold:
                    return log, sample + 1
        samples = 1 + run.sleep()
        process.hold(sample, held, samples)
        sample += samples
    return log, count


def _left_alone(policy: Policy, process: Process, scenario: Scenario) -> bool:
    """Return whether nothing disturbs the loop, so that a state that has settled stays settled."""
    resting = policy.region.model.resting_disturbance
    return process.exact and not scenario.inputs.any() and (scenario.disturbances == resting).all()


def _failures_ahead(lost: Mask) -> Indices:
    """Return how many tries in a row fail from each sample on. Tries after the run's end work."""
    samples = np.arange(len(lost))
    return np.minimum.accumulate(np.where(lost, len(lost), samples)[::-1])[::-1] - samples


def true_gauges(policy: Policy, states: Array) -> Array:
    """Return the gauge of each state in the domain, and inf for one that has overflowed."""
    finite, gauges = np.isfinite(states).all(axis=1), np.full(len(states), np.inf)
    gauges[finite] = policy.region.state_gauges(policy.domain_states(states[finite]))
    return gauges


def aims_at_centre(policy: Policy, scenario: Scenario) -> bool:
    """Return whether the run's target is the centre of the domain throughout."""
    same = map(np.array_equal, policy.default_target, policy.interior_point)
    return scenario.setpoints is None and all(same)


def _first_settled(policy: Policy, scenario: Scenario, log: _Log, signals: Recording) -> int:
    """Return the index of the transmission from which on the state has settled."""
    gauges = np.array(log.setpoint_gauges)
    if scenario.noise.any() and signals.estimates is None and aims_at_centre(policy, scenario):
        gauges = true_gauges(policy, signals.states[log.samples])
    unsettled = np.flatnonzero(~(gauges <= _threshold(policy, scenario, gauges[0])))
    return int(unsettled[-1]) + 1 if len(unsettled) else 0


def _threshold(policy: Policy, scenario: Scenario, first_gauge: float) -> float:
    """Return the gauge about the set point within which a state counts as settled."""
    bound = policy.region.ultimate_bound
    if bound == 1:  # Every state of the domain is within this bound, so none counts as settled.
        return -np.inf
    # Away from the origin, rounding keeps the state from coming ever nearer to its set point.
    moved = scenario.setpoints is not None or any(part.any() for part in policy.default_target)
    rounding = tolerances.BOUNDARY if moved else 0.0
    return max(_SETTLED * first_gauge, bound * (1 + tolerances.BOUNDARY), rounding)


def _lapse(policy: Policy, gauge: float) -> str:
    """Return why a decision was not guaranteed, in words."""
    subject = policy.plant.sensing.subject
    if not gauge <= 1 + tolerances.BOUNDARY:
        return f"the transmitted {subject} was outside the domain (gauge {told_apart(gauge)})"
    return f"the limits could not be guaranteed from the transmitted {subject}"


def _in_words(faults: list[Fault], scenario: Scenario) -> str | None:
    if not faults:
        return None
    times = scenario.grid.sample_times()
    return ", and ".join(f"at t = {times[at]:g} {cause}" for at, cause in sorted(faults))


def audit_limits(
    plant: PlantRecord, centre: tuple[Array, Array], states: Array, inputs: Array
) -> tuple[float, list[Fault]]:
    """Return the largest share of a limit that was used, and the first fault of each kind.

    Shares are of the way from `centre`, which is a state and an input strictly inside the limits.
    """
    checks = [
        (states, plant.state_limits, centre[0], plant.state_limit_name),
        (inputs, plant.input_constraints, centre[1], plant.input_limit_name),
    ]
    if len(plant.mixed_limits.h):
        both = np.hstack([states, inputs])
        checks.append((both, plant.mixed_limits, np.append(*centre), plant.mixed_limit_name))
    use, faults = 0.0, []
    for signal, limits, origin, name in checks:
        shares = _shares(signal, limits, origin)
        worst = shares.max(axis=0, initial=0.0)
        use = max(use, float(worst.max()))
        for sample in np.flatnonzero(worst > 1 + 2 * tolerances.BOUNDARY)[:1].tolist():
            faults.append((sample, f"the limit {name(int(shares[:, sample].argmax()))} was broken"))
    return use, faults


def _shares(signal: Array, limits: Polyhedron, origin: Array) -> Array:
    """Return, by limit and sample, the share of the way from the origin to the limit."""
    slack = limits.h - limits.H @ origin
    shares = limits.H / np.where(slack > 0, slack, np.inf)[:, None] @ (signal - origin).T
    return shares if np.isfinite(signal).all() else np.where(np.isnan(shares), np.inf, shares)
