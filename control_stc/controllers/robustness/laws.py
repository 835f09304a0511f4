"""The loops at rest of the predictive law and of `mpc`."""

import numpy as np

from ...arrays import Array
from ..mpc.decisions import LevelLaw
from ..mpc.sensor.filters import FilterBank
from ..mpc.sensor.learning import MODEL_MEMORY, RunningMean
from ..predictive.law import PredictiveLaw
from ..predictive.riccati import Stage
from .loop import LoadFilter, RestLoop


def predictive_loop(law: PredictiveLaw) -> RestLoop:
    """Return the loop at rest on the design's set point."""
    steady, shift, own = law.search.table.steady, law.targets.design.shift, law.plant.own_states
    loads = LoadFilter.still(shift.shape[1], own)
    if law.estimator:
        effect, gain = law.estimator.steps[steady.period]
        from_loads = np.eye(len(gain)) - gain @ effect
        loads = LoadFilter(steady.period, from_loads, (gain / law.model.state_scale)[:, :own])
    return RestLoop(law.plant, law.model, steady, shift, loads)


def mpc_loops(law: LevelLaw) -> list[RestLoop]:
    """Return the loop at rest of each steady period, from the longest on.

    An error of the model can wake an event trigger as often as it may transmit. So it also has the
    loop of the shortest hold.
    """
    stages = {each.table.steady.period: each.table.steady for each in law.plannings}
    if law.is_event and (busiest := law.regulators.steady(law.shortest)):
        stages[law.shortest] = busiest
    return [
        mpc_loop(law, stages[period], quickest(law.learner, 1 if law.is_event else period, law))
        for period in sorted(stages, reverse=True)
    ]


def mpc_loop(law: LevelLaw, steady: Stage, loads: LoadFilter) -> RestLoop:
    """Return the loop that the law would have with this LQR, and this filter of the loads."""
    prediction = law.view.predictor.matrix if law.view.predictor else None
    return RestLoop(law.plant, law.model, steady, load_shift(law), loads, prediction)


def load_shift(law: LevelLaw) -> Array:
    """Return how each load moves the equilibrium [z; v] of the default set point."""
    return law.centres.aim(law.settings.setpoint).balance.from_loads


def load_filter(law: LevelLaw, samples: int, memory: float | None) -> LoadFilter:
    """Return the filter that the law would have with this memory of the loads."""
    learner = type(law.learner)(law.view, law.loads, [samples], law.objective.offset_free, memory)
    return quickest(learner, samples, law)


def quickest(learner: FilterBank | RunningMean, samples: int, law: LevelLaw) -> LoadFilter:
    """Return a learner's update as it is just after a step of the load.

    A learner with a fixed memory is linear, and always updates in that way.
    """
    loads, memory = law.loads, learner.memory
    if isinstance(learner, FilterBank):
        filters = learner.filters[samples]
        gain = filters.gains[np.argmax([mode.walk / mode.white for mode in learner.modes])]
        from_loads = filters.transition - gain @ filters.observation
        return LoadFilter(samples, from_loads, gain @ filters.sensing, memory is None)
    if not (learner.offset_free and loads.unmeasured):
        return LoadFilter.still(loads.count, law.view.own)
    shares, (effect, gain, _) = np.zeros(loads.count), learner.evidence[samples]
    shares[loads.declared] = -np.expm1(-samples / memory) if memory else 1.0
    shares[loads.modelled] = -np.expm1(-samples / max(MODEL_MEMORY, memory or 0.0))
    gain = shares[:, None] * np.pad(gain, ((loads.declared.start, 0), (0, 0)))
    return LoadFilter(samples, np.eye(loads.count) - gain @ effect, gain, memory is None)
