"""`mpc` in a loop: the sensor's side, which remembers, learns and decides when to transmit."""

import math

import numpy as np

from .. import tolerances
from ..arrays import Array
from ..learning.filter import LEAST_GAIN, MOST_GAIN
from ..model.channel import within_rates
from ..search.messages import Promise, Reference, SensorRequest
from ..search.timetables import timetable_for
from ..simulation.policy import Action, Reading
from .memory import LastDecision, Standing, pack, unpack
from .sensor import SensorLaw

#: Nothing is learnt across inputs that differ from those sent by more than this, in scaled signals.
OTHER_INPUT = 0.05

#: Nor from a prediction that misses by more than this, which is the width of the domain.
GLITCH = 2.0

#: A measurement that is larger than this is taken to be this large.
_LARGEST = 1e100

#: In a run's memory, this stands for the set point of an output that is free.
_FREE = 1e300

#: The regret stops growing here, so that it stays finite.
_MOST_REGRET = 1e300

#: In these standings no decision's input is acting, and the run only counts to its next try.
_RETRYING = Standing.UNDELIVERED, Standing.BLIND

_ONE = np.ones(1)


class TriggeredRun:
    """The memory of a run, and the rule by which it is due.

    Attributes
    ----------
    age, unseen : int
        The samples since the last transmission, and since the last measurement that was used.
    before : array
        That measurement, as a whole state. Its own states mean nothing while FRESH or BLIND.
    guessed : int
        How many of the oldest inputs under way in `before` are only a guess. Only a
        `RunningController` leaves them out, so this is no part of the memory as numbers.
    was_due : bool
        Whether `due` last said yes.
    expected : array
        The z that the last decision expects now.
    regret : float
        What the silence has cost so far.
    """

    #: The attributes that make up a run's memory, after the samples that it has left to wait.
    remembered: tuple[str, ...] = (
        "standing",
        "was_due",
        "age",
        "unseen",
        "regret",
        "before",
        "expected",
        "loads",
        "belief",
        "hold",
    )

    def __init__(self, law: SensorLaw, memory: Array | None) -> None:
        self._law, self.hold, self.belief = law, _no_decision(law), law.filter.fresh
        self.loads = self.hold.centre.loads
        self.standing, self.was_due = Standing.FRESH, False
        self.age, self.unseen, self.guessed, self.regret = 0, 0, 0, 0.0
        self.before, self.expected = np.zeros(law.plant.nstates), self.hold.centre.state
        # The second number is the standing, so a memory of zeros gives a fresh run.
        started = set(Standing) - {Standing.FRESH}
        if memory is not None and memory[1] in started and np.isfinite(memory).all():
            unpack(self, self.remembered, memory[1:])

    def due(self, reading: Reading) -> str | None:
        if self.standing is Standing.FRESH:
            return "start"
        if self.was_due and self.age >= self.hold.interval:
            # A transmission that was asked for has been left out.
            self.standing = self.standing.after("surprise")
        cause = self._next_sample(reading)
        self.was_due = cause is not None
        return cause

    def _next_sample(self, reading: Reading) -> str | None:
        self.age, self.unseen = self.age + 1, self.unseen + 1
        law, hold = self._law, self.hold
        has_ended = self.age >= hold.interval
        if self.standing in _RETRYING:
            return "retry" if has_ended else None
        if not law.is_event:
            return "plan" if has_ended else None
        held = law.channel.scaled_input(hold.input)
        assumed = self._assumed(self.age - 1)
        if self.age <= hold.period:
            pushed = law.loads.on_state.dot(assumed)
            self.expected = (
                law.model.A.dot(self.expected) + law.model.B.dot(hold.effective) + pushed
            )
        if (measurement := _usable(reading.state)) is None:
            return "safety" if has_ended else None
        setpoints, forecast = self._known(reading)
        measurement = self._observe(measurement, forecast[0])
        if self.age < law.shortest:
            return None
        state = law.model.scaled(law.channel.predicted(measurement))
        return self._cause(state, held, setpoints, forecast)

    def _cause(self, state: Array, held: Array, setpoints: Array, forecast: Array) -> str | None:
        """Return why the sensor must transmit now, or None if it may stay silent."""
        law, hold, tests = self._law, self.hold, self._law.safety
        assert tests is not None
        has_ended, is_outside = self.age >= hold.interval, self.standing is Standing.RECOVERING
        # During a hold the state may lie outside the level set, where no decision is safe.
        may_wake = has_ended or is_outside or self.standing is Standing.SURPRISED
        is_new, is_announced = self._changes(setpoints)
        if is_new and (may_wake or tests.holds(state, hold.promise._replace(level=1.0))):
            return "setpoint"
        if is_announced and self.age >= hold.period:
            return "setpoint"
        if self.age >= law.settings.silence:
            return "timeout"
        if self.age >= hold.period and (hold.then_wake or self._has_news(state, held, forecast)):
            return "plan" if hold.then_wake else "forecast"
        if has_ended:
            pair = np.concatenate([state, held])
            if not is_outside and not tests.may_sleep_on(pair, hold.promise):
                return "safety"
            if is_outside and (tests.holds(state, hold.promise) or self._nears_limit(pair)):
                return "outside"
        if self._add_regret(state, held) and (may_wake or tests.holds(state, hold.promise)):
            return "cost"
        return None

    def _nears_limit(self, pair: Array) -> bool:
        """Tell whether a limit is at stake that was not at the last decision."""
        tests, held = self._law.safety, pair[len(self.expected) :]
        then = np.append(self.hold.promise.witness, held)
        return tests is not None and not tests.keeps_limits(pair) and tests.keeps_limits(then)

    def _has_news(self, state: Array, held: Array, forecast: Array) -> bool:
        """Tell whether the forecast now shows a change that would be worth a transmission."""
        if len(forecast) == 1:
            return False
        law, hold = self._law, self.hold
        news = forecast - _lasting(hold.forecast, len(forecast), self.age)
        # These are the changes of the input that the news asks for, of which the costliest counts.
        changes = news.dot(hold.load_gain[:, law.loads.measured].T)
        regret = law.plannings[hold.timetable].regret
        costs = np.square(changes.dot(regret.root.T)).sum(axis=1)
        rate = regret.of(held + changes[costs.argmax()], held)
        if law.soft_watch:
            coming = Reference(
                state, held, np.append(forecast[-1], self.loads[forecast.shape[1] :])
            )
            rate += law.soft_watch.rate(coming, hold.centre)
        return regret.weighed(0.0, 0.0, rate) > hold.price

    def _add_regret(self, state: Array, held: Array) -> bool:
        """Add this sample's regret, and tell whether a transmission would now pay its price."""
        law, hold, loads = self._law, self.hold, self.loads
        regret = law.plannings[hold.timetable].regret

        def rate_about(reference: Reference) -> float:
            wanted = reference.input + regret.gain.dot(state - reference.state)
            return regret.of(wanted + hold.load_gain.dot(loads - reference.loads), held)

        # Past the planned period the whole of the LQR's input counts. Within it only the surprise
        # does, unless the whole is less, as where the input stays on its limit in any case.
        planned, rate = hold.centre, rate_about(hold.centre)
        if self.age < hold.period:
            planned = Reference(self.expected, hold.effective, self._assumed(self.age))
            rate = min(rate, rate_about(planned))
        change = loads - planned.loads
        if law.soft_watch:
            rate += law.soft_watch.rate(Reference(state, held, loads), planned)
        self.regret = min(self.regret + rate, _MOST_REGRET)
        measured = 0.0
        if law.plant.measured:
            step = hold.load_gain[:, law.loads.measured].dot(change[law.loads.measured])
            measured = min(regret.of(held + step, held), rate)
        return not regret.weighed(self.regret, rate, measured) <= hold.price

    def step(self, reading: Reading) -> Action:
        law, hold, state = self._law, self.hold, _usable(reading.state)
        if not self.age:  # No sample has been counted, so the sensor has slept.
            self.age = self.unseen = hold.interval
        if state is None:
            return self._blind(reading.state)
        setpoints, forecast = self._known(reading)
        state = self._observe(state, forecast[0])
        is_fresh, is_new = self.standing is not Standing.GUARANTEED, any(self._changes(setpoints))
        level = 1.0 if is_fresh or is_new else hold.promise.level
        price = 0.0 if is_new else hold.price
        if len(setpoints) > 1 and not np.array_equal(setpoints[1:], setpoints[:-1], equal_nan=True):
            level = 1.0
        table = timetable_for(self.belief, len(law.plannings), law.is_event)
        held = law.channel.scaled_input(hold.input)
        reply = law.answer(
            SensorRequest(
                state, setpoints, forecast, self.loads, table, level, price, held, self.gains
            )
        )

        # The inputs under way fix the first samples. Guaranteed decisions have covered them.
        decision = reply.decision
        is_guaranteed = reply.is_safe and (not is_fresh or self.keeps_limits_under_way())
        self.expected = reply.promise.witness
        safe = Standing.GUARANTEED if is_guaranteed else Standing.DOUBTED
        self._begin(
            safe if reply.is_safe else Standing.RECOVERING,
            LastDecision(
                input=decision.input.copy(),
                interval=decision.interval,
                period=reply.period,
                then_wake=reply.then_wake,
                timetable=table,
                price=reply.price,
                promise=reply.promise,
                effective=reply.effective,
                centre=reply.centre,
                load_gain=reply.load_gain,
                setpoints=_lasting(_storable(setpoints), law.preview + 1),
                forecast=_lasting(forecast, law.preview + 1),
            ),
        )
        return Action(*decision, reply.gauge, reply.setpoint_gauge, is_guaranteed, reply.caution)

    decide = step

    def sleep(self) -> int:
        if self._law.is_event and self.standing not in _RETRYING:
            return 0
        samples = max(self.hold.interval - 1 - self.age, 0)
        self.age, self.unseen = self.age + samples, self.unseen + samples
        return samples

    def undelivered(self, held: Array, samples: int) -> None:
        self.hold = self.hold._replace(input=held, interval=samples)
        self.standing = self.standing.after("loss")

    def memory(self) -> Array:
        wait = max(self.hold.interval - 1 - self.age, 0)
        return np.append(wait, pack(self, self.remembered))

    def keeps_limits_under_way(self) -> bool:
        return self._law.channel.keeps_limits(self.before)

    def lose_count(self) -> None:
        # Until the held input fills the whole delay, the inputs under way depend on the count.
        if self.standing is not Standing.FRESH and (left := self._law.plant.delay - self.age) > 0:
            self.guessed = max(self.guessed, self.unseen + left)

    @property
    def gains(self) -> Array:
        """The learnt factor on each input's gain."""
        return (1 + self._law.filter.gain_errors(self.belief)).clip(LEAST_GAIN, MOST_GAIN)

    @property
    def estimate(self) -> Array | None:
        """The best estimate of the plant's own states, at the last measurement."""
        if self.standing is Standing.FRESH:
            return None
        law = self._law
        return (
            law.filter.state(self.belief) if law.filters else self.before[: law.channel.own].copy()
        )

    @property
    def disturbance(self) -> Array | None:
        """The measured values of w, and the estimates of the others."""
        plant, loads = self._law.plant, self._law.loads
        if plant.disturbance_bounds is None:
            return None
        values = plant.known_disturbance.copy()
        values[[*plant.measured, *loads.unmeasured]] += self.loads[: loads.declared.stop]
        return values

    def _known(self, reading: Reading) -> tuple[Array, Array]:
        """Return the whole set points and the measured loads, with a row for each sample.

        A value that cannot be used gives way to the default set point, or to the last load.
        """
        law, given = self._law, reading.setpoint
        if given is None or np.isinf(given).any():
            setpoints = law.settings.setpoint[None]
        else:
            setpoints = law.equilibria.whole(given)
        last = self.loads[law.loads.measured]
        if reading.measured is None:
            return setpoints, last[None]
        forecast = reading.measured - law.plant.known_disturbance[law.plant.measured_columns]
        return setpoints, np.where(np.abs(forecast) < tolerances.WILD**2, forecast, last)

    def _observe(self, state: Array, measured: Array) -> Array:
        """Take a measurement, once a sample, and return it as a whole state.

        Its error moves the belief, and perhaps the standing. It then becomes `before`.
        """
        law, sent, error = self._law, None, None
        guessed, was_guessed = law.plant.delay, self.guessed > 0
        if self.standing is not Standing.FRESH:
            sent = law.channel.under_way(self.before, self.hold.input, self.unseen)
            guessed = max(self.guessed - self.unseen, 0)
        self.guessed = 0 if len(state) == law.plant.nstates else guessed
        state, mismatch = law.channel.completed(state, sent)
        has_before = self.standing not in (Standing.FRESH, Standing.BLIND)
        is_predicted = has_before and mismatch <= OTHER_INPUT
        box = law.error_boxes.get(self.unseen) if is_predicted else None
        if mismatch or (box is None and self.unseen):
            self.standing = self.standing.after("doubt")
        if box is not None:
            before = np.concatenate([self.before, self.hold.input, _ONE])
            error = state[: law.channel.own] - box.from_before.dot(before)
            if not box.holds(error):
                self.standing = self.standing.after("surprise")
                # After a guess of the inputs under way, that shows a wrong guess and not a load.
                error = None if was_guessed else error
        if law.filters:
            self._learn(state, measured, error)
            self.loads = law.filter.loads(self.belief, state, self.hold.input, measured)
        else:
            self.loads = measured.copy()
        self.before, self.unseen = state.copy(), 0
        return state

    def _learn(self, state: Array, measured: Array, error: Array | None) -> None:
        """Bring the filter up to a measurement, whose prediction missed by `error` if it had one.

        Behind an observer the readings are not given. They are taken to have had the one steady
        innovation that explains the error, which for a single sample is what they had.
        """
        law, belief, held, whole = self._law, self.belief, self.hold.input, self.before
        filter_, sensing, own = law.filter, law.plant.sensing, law.channel.own
        if error is not None and np.abs(error / filter_.scale).max() < GLITCH:
            last = self.loads[law.loads.measured]
            if self.unseen > 1:  # Only the values at the two ends are known.
                last = (last + measured) / 2
            error = error - law.error_boxes[self.unseen].from_measured.dot(last)
            innovation = law.revealing[self.unseen].dot(error)
            for _ in range(self.unseen):
                if sensing.estimated:
                    belief = filter_.corrected(belief, law.centred(innovation, whole))
                inputs, gap = np.append(whole[own:], held), 1 if law.reads_always else self.unseen
                belief = filter_.predicted(belief, inputs, last, gap)
                whole = law.channel.stepped(whole, held, last)
                whole[:own] += sensing.correction.dot(innovation)
        elif self.unseen or self.standing is Standing.FRESH:
            belief = filter_.restarted(belief, state, filter_.given)
        else:
            return
        if not sensing.estimated:
            belief = filter_.corrected(belief, state[:own] - filter_.centre)
        self.belief = belief

    def _assumed(self, age: int) -> Array:
        """Return the loads that the last decision assumed for so many samples after it."""
        loads, forecast = self.hold.centre.loads, self.hold.forecast
        if len(forecast) == 1 or not forecast.size:
            return loads
        return np.append(forecast[min(age, len(forecast) - 1)], loads[forecast.shape[1] :])

    def _changes(self, setpoints: Array) -> tuple[bool, bool]:
        """Tell whether a set point that the last decision knew has changed, and a later one."""
        kept, now = self.hold.setpoints, _storable(setpoints)
        if len(kept) == 1:
            return now[0].tolist() != kept[0].tolist(), False
        differs = (_lasting(now, len(kept)) != _lasting(kept, len(kept), self.age)).any(axis=1)
        overlap = max(len(kept) - self.age, 1)
        return bool(differs[:overlap].any()), bool(differs[overlap:].any())

    def _blind(self, state: Array) -> Action:
        """Send the resting input for a measurement that is not finite."""
        law = self._law
        held = within_rates(law.model, law.default_target[1].copy(), state)
        under_way = law.channel.under_way(self.before, self.hold.input, self.unseen)
        self.before = np.append(self.before[: law.channel.own], under_way)
        self._begin(Standing.BLIND, self.hold._replace(input=held, interval=law.shortest))
        return Action(held, law.shortest, math.inf, math.inf, math.inf, False)

    def _begin(self, standing: Standing, hold: LastDecision) -> None:
        self.standing, self.hold, self.was_due = standing, hold, False
        self.age, self.unseen, self.regret = 0, 0, 0.0


def _no_decision(law: SensorLaw) -> LastDecision:
    """Return zeros in the shape of a decision, with which each run of the law starts."""
    state, held = np.zeros(law.model.nstates), np.zeros(law.model.ninputs)
    loads = np.zeros(law.loads.count)
    return LastDecision(
        input=held,
        interval=0,
        period=0,
        then_wake=False,
        timetable=0,
        price=0.0,
        promise=Promise(0.0, state, state, 0.0),
        effective=held,
        centre=Reference(state, held, loads),
        load_gain=np.zeros((len(held), len(loads))),
        setpoints=np.zeros((law.preview + 1, len(law.settings.setpoint))),
        forecast=np.zeros((law.preview + 1, len(law.plant.measured))),
    )


def _lasting(rows: Array, count: int, first: int = 0) -> Array:
    """Return `count` rows from the index `first` on, repeating the last row where they run out."""
    if len(rows) == count and not first:
        return rows
    return rows.take(np.arange(first, first + count), axis=0, mode="clip")


def _storable(setpoints: Array) -> Array:
    """Return set points with a number in the place of NaN, as the state of an I/O system needs."""
    return np.fmin(setpoints, _FREE)


def _usable(state: Array) -> Array | None:
    """Return a measurement that cannot overflow, or None if it is not finite."""
    if sum(map(abs, state.tolist())) < _LARGEST:
        return state
    return state.clip(-_LARGEST, _LARGEST) if np.isfinite(state).all() else None
