"""The loops at rest of `mpc`, and what they cost."""

import math
import warnings

import numpy as np
from scipy.linalg import LinAlgWarning, block_diag, solve_discrete_lyapunov

from ..arrays import Array
from ..learning.filter import Filter
from ..learning.loads import covariances
from ..learning.steady import SteadyFilter, quickest
from ..run.law import TriggeredLaw
from ..search.messages import PAST_WEIGHT, Regret
from ..search.riccati import Stage
from ..search.timetables import VARIANCES, fees_for
from .loop import RestLoop

#: The life that is assumed is a quiet one, whose white disturbance has this share of its declared
#: variance. Once in so many samples, each load steps by its declared spread, and the set point
#: moves by this share of the domain. With no load to learn, it moves by the whole domain.
_WHITE, _STEP_EVERY, _MOVE = VARIANCES[-1], 200, 0.01

#: An error of the estimate is counted for about so many samples, even if it never dies out.
_HORIZON = 5000

#: Each hold that is tried for stability is one sample or this factor longer than the last.
_HOLD_GROWTH = 1.1

#: On the benchmark, an estimate with a fixed memory makes an event trigger send this many times as
#: often as one that starts afresh at each step of the load.
_FIXED_MEMORY = 1.25


def mpc_loops(law: TriggeredLaw) -> list[RestLoop]:
    """Return the loop at rest of each steady period, from the longest on.

    An error of the model can wake an event trigger as often as it may transmit. So it also has the
    loop of the shortest hold.
    """
    stages = {each.table.steady.period: each.table.steady for each in law.plannings}
    if law.is_event and (busiest := law.regulators.steady(law.shortest)):
        stages[law.shortest] = busiest
    return [
        mpc_loop(law, stages[period], steady_filter(law, period, law.filter.memory))
        for period in sorted(stages, reverse=True)
    ]


def mpc_loop(law: TriggeredLaw, steady: Stage, loads: SteadyFilter) -> RestLoop:
    """Return the loop that the law would have with this LQR, and this filter of the loads."""
    prediction = law.channel.predictor.matrix
    return RestLoop(
        law.plant, law.model, steady, load_shift(law)[:, law.loads.learnt], loads, prediction
    )


def steady_filter(law: TriggeredLaw, period: int, memory: float | None) -> SteadyFilter:
    """Return the law's filter at rest, for this period and this memory of the loads."""
    bank = law.filter if memory == law.filter.memory else Filter(law.channel, law.loads, memory)
    return quickest(bank, 1 if law.reads_always else period)


def input_gain(law: TriggeredLaw, stage: Stage) -> Array:
    """Return what the scaled input of an LQR gains from each entry of the filter's [x; d]."""
    on_loads = Regret(stage, law.input_box).load_gain(load_shift(law)[:, law.loads.learnt])
    return np.hstack([stage.gain @ law.channel.scaled_change[:, : law.channel.own], on_loads])


def load_shift(law: TriggeredLaw) -> Array:
    """Return how each load moves the equilibrium [z; v] of the default set point."""
    return law.equilibria.aim(law.settings.setpoint).balance.from_loads


class NominalCost:
    """The cost in each sample, of loops that transmit with the period of `best`.

    `best` is that period's LQR for the user's own cost.
    """

    def __init__(self, law: TriggeredLaw, best: Stage) -> None:
        model, loads, period, n = law.model, law.loads, best.period, law.model.nstates
        self._law, self._best, self._hold = law, best, law.holds[period - 1]
        pushes = loads.scaled(loads.on_own[:, : len(loads.spreads)] * loads.spreads)
        steps = np.eye(loads.count)[:, loads.declared] * loads.spreads[loads.declared]
        steps = steps[:, : len(loads.unmeasured) * law.objective.offset_free]
        # A step goes unanswered for one period, which leaves an error about its new equilibrium.
        self._errors = -np.hstack(self._hold[:2]) @ load_shift(law) @ steps
        self._steps = np.pad(steps[loads.learnt], ((law.channel.own, 0), (0, 0)))
        moves = np.square((_MOVE if self._steps.size else 1.0) / law.region.axis_gauges) / n
        self._pushes = np.diag(moves) / _STEP_EVERY
        roots = best.root @ np.hstack([self._errors, np.diag(np.sqrt(moves))])
        self._least = fees_for(model, loads, law.regulators, 0.0, period, _WHITE).of(best, best)
        self._least = self._least / period + np.square(roots).sum() / _STEP_EVERY
        self._pushes += _WHITE * covariances(model.A, pushes, period)[-1] / period

    def of(self, stage: Stage, loads: SteadyFilter) -> float:
        """Return the cost with another LQR of the period, and this filter of the loads.

        It is the least cost, plus that of each input's difference from the best one. That follows
        from the errors of the state and of the estimate, about the true equilibrium.
        """
        best, hold, n = self._best, self._hold, len(self._pushes)
        plant, own, size = self._law.plant, self._law.channel.own, len(loads.gain)
        step = np.eye(size)
        step[:own] = np.hstack([plant.A[:own, :own], loads.pushes])
        left = np.eye(size) - loads.gain @ plant.sensing.rows[:, :own] @ np.eye(own, size)
        kept = np.linalg.matrix_power(
            left @ np.linalg.matrix_power(step, loads.samples), best.period // loads.samples
        )
        sent = np.hstack([stage.gain, -input_gain(self._law, stage)])
        closed = block_diag(hold.from_state, np.exp(-best.period / _HORIZON) * kept)
        closed[:n] += hold.from_input @ sent
        steps = np.vstack([self._errors, kept @ self._steps])
        pushes = steps @ steps.T / _STEP_EVERY
        pushes[:n, :n] += self._pushes
        with warnings.catch_warnings():  # A rough cost is good enough for a rank.
            warnings.simplefilter("ignore", LinAlgWarning)
            spread = solve_discrete_lyapunov(closed, pushes)
        sent[:, :n] -= best.gain
        excess = np.linalg.solve(best.correction, sent)
        return float(self._least + np.sum(excess @ spread * excess))


class EventPrice:
    """What an event trigger's transmissions cost in each sample, for one steady LQR.

    It sleeps beyond the period, so the state swings more and more until it wakes. Its silences
    then last about as long as the LQR's input can be held with no loss of stability, unless the
    noise ends them before. On the benchmark, that swing costs about 1/√`weight` times as much as
    the transmissions, where `weight` is the factor on R. `threshold` is the price in the unit of
    the stage's own cost.
    """

    def __init__(self, law: TriggeredLaw, stage: Stage, weight: float, threshold: float) -> None:
        self._law, self._regret, silence = law, Regret(stage, law.input_box), stage.period
        while (longer := max(silence + 1, int(_HOLD_GROWTH * silence))) <= len(law.holds):
            hold, silence = law.holds[longer - 1], longer
            if np.abs(np.linalg.eigvals(hold.from_state + hold.from_input @ stage.gain)).max() > 1:
                break
        self._silence, self._price = silence, law.scaled_price * (1 + weight**-0.5)
        self._threshold = threshold
        self._gain, loads, own = input_gain(law, stage), law.loads, law.channel.own
        white = loads.on_own[:, : len(loads.spreads)] * loads.spreads * math.sqrt(_WHITE)
        self._errors = np.hstack([law.plant.sensing.rows[:, :own] @ white, np.diag(loads.noise)])

    def of(self, loads: SteadyFilter, is_fixed: bool) -> float:
        """Return the price in each sample, given the filter of the loads at rest."""
        law, regret = self._law, self._regret
        # The wanted input takes a random walk, so the regret grows with the square of the silence.
        walk = self._gain @ loads.gain @ self._errors
        growth = PAST_WEIGHT / 2 * np.square(regret.root @ walk).sum()
        rate = math.sqrt(self._silence**-2 + growth / (self._threshold or math.inf))
        return self._price * min(rate * (_FIXED_MEMORY if is_fixed else 1.0), 1 / law.shortest)
