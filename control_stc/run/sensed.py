"""A run of `mpc` that is given the sensors' readings, and keeps the observer itself."""

import numpy as np

from .. import tolerances
from ..arrays import Array, Mask, is_within
from ..simulation.policy import Action, Reading
from .memory import Standing
from .screen import CONFIRMATIONS
from .sensor import SensorLaw
from .triggered import TriggeredRun


class SensedRun(TriggeredRun):
    """A run whose `due` takes readings in the place of a state, at every sample.

    `first` is the first estimate, which may leave out the inputs under way.

    Attributes
    ----------
    now : array
        The whole state that a decision would rest on: the observer's estimate, or else the readings
        with the prediction of any that are missing.
    innovation : array
        The last readings less those of `now`, with 0 for any that were missing.
    unread : array
        Which readings were missing or absurd at the last look.
    distrust : int
        For how many more samples the true state may be further from `now` than the design allows.
    suspect, suspect_error, streak : array
        The last readings, the innovations of those that were absurd, and how many absurd ones in a
        row have followed from the one before.
    """

    remembered: tuple[str, ...] = (
        *TriggeredRun.remembered,
        "now",
        "measured",
        "innovation",
        "unread",
        "distrust",
        "suspect",
        "suspect_error",
        "streak",
    )

    def __init__(self, law: SensorLaw, first: Array | None, memory: Array | None = None) -> None:
        count, self._first = len(law.plant.sensing.rows), first
        self.now, self.measured = np.zeros(law.plant.nstates), np.zeros(len(law.plant.measured))
        self.innovation, self.suspect, self.suspect_error, self.streak = np.zeros((4, count))
        self.unread, self.distrust = np.zeros(count, bool), 0
        super().__init__(law, memory)

    @property
    def guaranteed(self) -> bool:
        """Whether the guarantee holds from this sample on."""
        return self.standing is Standing.GUARANTEED and not self.distrust

    @property
    def overdue(self) -> Mask:
        """Which sensors have failed to give a usable reading in time."""
        return self.unread

    def reports(self, readings: Array) -> Array:
        """Return the readings that the sensors would now report if none were lost, or NaN."""
        return readings

    @property
    def coming(self) -> Array:
        """The whole state that is expected at the next sample."""
        law = self._law
        state = law.channel.stepped(self.now, self.hold.input, self.measured)
        state[: law.channel.own] += law.plant.sensing.correction.dot(self.innovation)
        return state

    @property
    def estimate(self) -> Array | None:
        if self.standing is Standing.FRESH or self._law.filters:
            return super().estimate
        return self.now[: self._law.channel.own].copy()

    def due(self, reading: Reading) -> str | None:
        law, is_void = self._law, False
        measured = self._known(reading)[1][0]
        if self.standing is Standing.FRESH:
            self._start(reading, measured)
        else:
            is_void = reading.applied is not None and self._takes_over(reading.applied)
            self._advance()
            if is_void or law.reads_always or self.age + 1 >= self.hold.interval:
                self._read(reading.state, is_cold=False)
        self.measured = measured
        # Once the hold has ended, the trigger's own tests can prove the guarantee again.
        may_resume = law.is_event and self.age + 1 >= self.hold.interval
        if may_resume and self.standing is Standing.SURPRISED:
            self.standing = Standing.DOUBTED
        cause = super().due(reading._replace(state=self.now))
        if is_void:
            return "manual"
        if may_resume and cause is None and self.standing is Standing.DOUBTED and self._is_safe():
            self.standing = self.standing.after("proof")
        return cause

    def step(self, reading: Reading) -> Action:
        action = super().step(reading._replace(state=self.now))
        if self.unread.any():
            self.standing = self.standing.after("doubt")
        return action._replace(guaranteed=action.guaranteed and not self.unread.any())

    def sleep(self) -> int:
        return 0

    def _learn(self, state: Array, measured: Array, error: Array | None) -> None:
        """The filter has had the readings themselves."""

    def _is_safe(self) -> bool:
        law = self._law
        assert law.safety is not None
        state = law.model.scaled(law.channel.predicted(self.now))
        return law.safety.holds(state, self.hold.promise) and self.keeps_limits_under_way()

    def _start(self, reading: Reading, measured: Array) -> None:
        """Take the first readings, about the first estimate or else about the default target."""
        law, first, held = self._law, self._first, reading.applied
        plant, filter_, own, cold = law.plant, law.filter, law.channel.own, law.cold_start

        def resting_input(state: Array) -> Array:
            change = cold.inputs @ np.concatenate([state[:own] - filter_.centre, measured, [1.0]])
            return np.clip(law.model.input_origin + change, *law.model.input_box)

        def assume(state: Array) -> None:
            sent = resting_input(state) if held is None else held
            self.now = np.append(state, [sent] * plant.delay)[: plant.nstates]
            self.hold = self.hold._replace(input=np.append(sent, self.now[own:])[-len(sent) :])

        assume(filter_.centre + cold.states @ np.append(1.0, measured) if first is None else first)
        self.belief = filter_.restarted(
            self.belief, self.now, cold.covariance if first is None else filter_.given
        )
        self._read(reading.state, is_cold=first is None)
        if first is None:
            assume(self.now[:own])
        if law.guess_matters and held is None and (first is None or len(first) == own):
            self.distrust = max(self.distrust, max(plant.delay, 1) + law.settling)

    def _takes_over(self, applied: Array) -> bool:
        """Put in what the actuator really held, and tell whether that voids the hold."""
        law, m = self._law, len(applied)
        # The actuator applies each input only once the time for its retries has passed.
        inputs = np.append(self.now[law.channel.own :], self.hold.input)
        last = inputs[len(inputs) - (law.plant.retries + 1) * m :][:m]
        differs = (np.abs(applied - last) > tolerances.EQUILIBRIUM * law.model.input_scale).any()
        if differs:
            last[:] = applied
            self.now = np.append(self.now[: law.channel.own], inputs[:-m])
            self.hold, self.standing = (
                self.hold._replace(input=inputs[-m:]),
                self.standing.after("surprise"),
            )
        return bool(differs)

    def _advance(self) -> None:
        """Move the observer and the filter on by one sample."""
        law, held, own = self._law, self.hold.input, self._law.channel.own
        if law.filters:
            inputs, gap = (
                np.concatenate([self.now[own:], held]),
                1 if law.reads_always else self.hold.interval,
            )
            self.belief = law.filter.predicted(self.belief, inputs, self.measured, gap)
        self.now, self.distrust = self.coming, max(self.distrust - 1, 0)

    def _read(self, readings: Array, is_cold: bool) -> None:
        """Correct the filter, find `now`, and note whether that can be trusted."""
        law, now, held, own = self._law, self.now, self.hold.input, self._law.channel.own
        given, was_unread = readings[: len(self.unread)], is_cold or any(self.unread.tolist())
        innovation = law.unexplained(given, now, held)
        readings, bands = self._looks(given, innovation)
        if readings is not given:
            innovation = law.unexplained(readings, now, held)
        is_unread = any(self.unread.tolist())
        if law.filters:
            self.belief = law.filter.corrected(self.belief, law.centred(innovation, now), bands)
        if is_unread or was_unread:  # The filter knows better than an observer that was blind.
            if law.filters:
                now[:own] = law.filter.state(self.belief)
            innovation = law.unexplained(readings, now, held)
            predicted = law.plant.sensing.rows[:, :own].dot(now[:own])
            readings = np.where(self.unread, predicted, readings)
        self.innovation = innovation = self._fed(innovation, is_unread or was_unread)
        now[:own] = law.plant.sensing.given(now[:own], readings)
        if is_unread or not is_within(innovation, *law.innovation_box):
            self.distrust = max(self.distrust, law.settling + 1)
        elif was_unread:
            self.distrust = max(self.distrust, law.settling)

    def _looks(self, readings: Array, innovation: Array) -> tuple[Array, Array | None]:
        """Set `unread`. Return what is known of each reading, or NaN, and to within what band."""
        self.unread = self._screened(readings, innovation, 1)
        is_unread = any(self.unread.tolist())
        return np.where(self.unread, np.nan, readings) if is_unread else readings, None

    def _fed(self, innovation: Array, has_jumped: bool) -> Array:
        """Return the observer's innovations, given those that are known."""
        return np.where(self.unread, 0.0, innovation) if has_jumped else innovation

    def _screened(self, readings: Array, innovation: Array, gaps: Array | int) -> Mask:
        """Tell which readings are missing or absurd, so many samples after the last ones."""
        screen = self._law.screen
        if is_within(readings, screen.lower, screen.upper):
            if any(self.streak.tolist()):
                self.streak, self.suspect_error = np.zeros((2, len(readings)))
            return np.zeros(len(readings), bool)
        is_wild = ~(np.abs(innovation) < tolerances.WILD * screen.width)
        innovation, readings = np.where(is_wild, 0.0, innovation), np.where(is_wild, 0.0, readings)
        suspects = screen.suspects(readings, innovation)
        follows = screen.follows(innovation, self.suspect_error, gaps) & (readings != self.suspect)
        self.streak = suspects * (1 + self.streak * follows)
        self.suspect, self.suspect_error = readings, innovation * suspects
        return is_wild | (suspects & (self.streak <= CONFIRMATIONS))
