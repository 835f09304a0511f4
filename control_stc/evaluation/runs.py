"""Several controllers run from the same states, against the same disturbances."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from itertools import product

import numpy as np
from control import InputOutputSystem
from numpy.typing import ArrayLike

from ..arrays import choice, whole_number
from ..controllers.controller import SelfTriggeredController
from ..facade import core_of
from ..model.channel import full_states
from ..model.record import PlantRecord
from ..problem.law import Law
from ..progress import progress_bar
from ..search.cost import Cost, read_cost
from ..simulation.actual import ActualPlant, read_actual
from ..simulation.dynamics import LinearDynamics
from ..simulation.scenario import Grid
from .batches import Batch, Trial, run_on
from .draws import draw_states
from .result import Evaluation, Group, Row

#: A million rows take about 200 MB.
_MOST_RUNS = 1_000_000

#: A controller is sent to a worker with each batch. To keep that cheap, a batch has at least the
#: first number of runs, and a controller has at most the second number of batches.
_LEAST_BATCH, _MOST_BATCHES = 10, 256


def evaluate(
    controllers: Mapping[str, SelfTriggeredController],
    timepts: ArrayLike,
    initial_states: int | ArrayLike = 100,
    *,
    cost: Cost | None = None,
    disturbances: str | None = None,
    plants: Mapping[str, InputOutputSystem] | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Evaluation:
    """Run several controllers from the same states, against the same disturbances.

    Parameters
    ----------
    controllers : dict
        The controllers by name. Their plants must have the same A, B, sampling time and limits.
    timepts : array_like
        Evenly spaced times, as for `SelfTriggeredController.simulate`.
    initial_states : int or array_like, optional
        The states, one a row, or how many to draw from where all the domains overlap. They may
        leave out the past inputs that a delay, retries or rate limits add.
    cost : (Q, R), optional
        The weights of the ``cost`` column, in any form that `ConstrainedStateSpace.self_triggered`
        takes. They are the same for all controllers; by default, those of the first one's limits.
    disturbances : {"uniform", "corners"}, optional
        How to draw the declared disturbance and noise at each sample: evenly within their bounds,
        or among their vertices. A controller that was designed without them meets them too. An
        observer's output noise and first error, and the lost packets, are then drawn as well.
    plants : dict, optional
        The plants that may really be there, by name, each as the `plant` of
        `SelfTriggeredController.simulate`. Every controller is run on each of them.
    seed : int, optional
        The seed of everything that is drawn.
    executor : concurrent.futures.Executor, optional
        Where to run; by default in this process. The results do not depend on it. A plant that
        cannot be pickled for a `ProcessPoolExecutor`, as one made of lambdas, is run here.
    progress : bool, optional
        Whether to show a bar. By default it shows for long work in a terminal or notebook.

    Returns
    -------
    Evaluation
        A run that fails is a row that says so, and the other rows are kept.

    Examples
    --------
    >>> tank = ct.ss(1, 1, 1, 0, dt=1)
    >>> plant = stc.ConstrainedStateSpace(tank, state_constraints=5, input_constraints=1)
    >>> controllers = {f"up to {j}": plant.self_triggered(max_interval=j) for j in (1, 8)}
    >>> print(stc.evaluate(controllers, np.arange(21), initial_states=[[4], [-2], [3]]))
    controller  succeeded  settled  transmissions  settling time (s)  constraint use  cost
    up to 1           3/3      3/3             21                  3               1  0.86
    up to 8           3/3      3/3              3                  8             0.8  1.26
    ...
    """
    _check_arguments(controllers, plants, executor)
    laws = {name: core_of(controller) for name, controller in controllers.items()}
    if disturbances is not None:
        choice(disturbances, "disturbances", ("uniform", "corners"))
    plant = _common_plant(controllers, disturbed=disturbances is not None)
    grid = Grid.checked(timepts, plant.dt)
    constant = plant.disturbance_origin
    # With nothing drawn, all meet the known constant load of the first controller that has one.
    for law in reversed(laws.values()) if disturbances is None else ():
        if not np.array_equal(law.default_disturbance, law.plant.disturbance_origin):
            plant, constant = replace(law.plant, noise_bounds=None), law.default_disturbance
    seed, leader = whole_number(seed, "seed", 0, 2**128), next(iter(laws.values()))
    weights = read_cost(leader.plant, cost).matrices(leader.region)
    trial = Trial(plant, grid, disturbances, constant, seed, weights)
    if np.isscalar(initial_states):
        count = whole_number(initial_states, "a count of initial_states", 1, _MOST_RUNS)
        states = draw_states(list(laws.values()), plant.noise_bounds, count, trial.seed)
    else:
        states = full_states(plant, initial_states, "initial_states")
        if not len(states):
            raise ValueError("initial_states is empty; give at least one state, or a count")

    size = max(_LEAST_BATCH, math.ceil(len(states) / _MOST_BATCHES))
    loops = _loops(laws, plants, trial)
    batches = [
        Batch(group, law, actual, trial, first, states[first : first + size])
        for group, (law, actual) in loops.items()
        for first in range(0, len(states), size)
    ]
    with progress_bar(progress, "evaluation", "runs", len(loops) * len(states)) as bar:
        if executor is None:
            results = [batch.rows(bar) for batch in batches]
        else:
            results = run_on(executor, batches, bar)
    rows: dict[Group, list[Row]] = {group: [] for group in loops}
    for batch, result in zip(batches, results, strict=True):
        rows[batch.group] += result
    return Evaluation(rows, states, "units of timepts" if plant.dt is True else "s")


def _loops(
    laws: dict[str, Law], plants: Mapping[str, InputOutputSystem] | None, trial: Trial
) -> dict[Group, tuple[Law, ActualPlant | None]]:
    """Return each pair of a controller and a plant, by their names."""
    if plants is None:
        return {(name,): (law, None) for name, law in laws.items()}
    loops: dict[Group, tuple[Law, ActualPlant | None]] = {}
    for (name, law), (label, system) in product(laws.items(), plants.items()):
        source, subject = trial.source(law)[0], f"plants[{label!r}]"
        actual = read_actual(system, law.plant, subject, source=source)
        if (trial.drawn and source.disturbance_bounds) or source.has_load:
            actual.check_disturbed(subject)
        if actual.states is None and not isinstance(actual.system.dynamics, LinearDynamics):
            raise ValueError(
                f"{subject} is nonlinear and has other states than the plant of {name!r}, so it "
                "cannot start from initial_states; run it with simulate(plant=...)"
            )
        loops[name, label] = law, actual
    return loops


def _check_arguments(controllers: object, plants: object, executor: object) -> None:
    if plants is not None:
        if not (isinstance(plants, Mapping) and all(isinstance(name, str) for name in plants)):
            raise TypeError(
                f'plants must be a dict such as {{"heavy": system}}, not {plants!r:.80}'
            )
        if not plants:
            raise ValueError("plants is empty; give at least one by name, or leave it out")
    if not isinstance(controllers, Mapping):
        raise TypeError(
            f'controllers must be a dict such as {{"fast": controller}}, not {controllers!r:.80}'
        )
    if not controllers:
        raise ValueError("controllers is empty; give at least one, by name")
    for name, controller in controllers.items():
        if not isinstance(name, str):
            raise TypeError(f"the names of controllers must be strings, but one is {name!r:.80}")
        if not isinstance(controller, SelfTriggeredController):
            raise TypeError(
                f"controllers[{name!r}] must come from mpc or self_triggered, but is "
                f"{controller!r:.80}"
            )
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor() or a "
            f"Dask client's get_executor(), but is {executor!r:.80}"
        )


def _common_plant(
    controllers: Mapping[str, SelfTriggeredController], disturbed: bool
) -> PlantRecord:
    """Return the plant that all share, with the disturbance, noise and losses to be drawn."""
    plants = {name: core_of(controller).plant for name, controller in controllers.items()}
    retries = max(own.retries for own in plants.values())
    # Each controller may have its own observer, or none.
    records = {name: replace(own, observer=None, retries=retries) for name, own in plants.items()}
    owner = next(iter(records))
    plant = replace(
        records[owner],
        disturbance_bounds=None,
        disturbance_matrix=None,
        disturbance_inputs=None,
        noise_bounds=None,
    )
    for name, record in records.items():
        if record.nstates != plant.nstates:
            difference = f"numbers of states ({plant.nstates} and {record.nstates})"
        elif record.dt != plant.dt:
            difference = f"sampling times ({plant.dt} and {record.dt})"
        else:
            # A disturbance or noise that only one of the two plants declares counts for both.
            plant = _declaring(plant, record) if disturbed else plant
            own = _declaring(record, plant, overrule=not disturbed)
            difference = plant.difference(own) or ""
        if difference:
            raise ValueError(
                f"the plant of {name!r} differs from that of the controllers before it in its "
                f"{difference}, so they cannot share runs; evaluate it in a call of its own"
            )
    noisy = any(own.sensing.noise_bounds for own in plants.values())
    if disturbed and not (plant.disturbance_bounds or plant.noise_bounds or noisy or retries):
        raise ValueError(
            "there are no disturbances to draw: no controller's plant declares disturbance_bounds, "
            "noise_bounds, an observer or retries. Design one with them, or leave "
            "`disturbances` out."
        )
    return plant


def _declaring(plant: PlantRecord, other: PlantRecord, overrule: bool = False) -> PlantRecord:
    """Return the plant with the other's disturbance and noise, where it has none of its own."""
    if overrule or plant.disturbance_bounds is None:
        bounds, matrix = other.disturbance_bounds, other.disturbance_matrix
        plant = replace(
            plant,
            disturbance_bounds=bounds,
            disturbance_matrix=matrix,
            disturbance_inputs=other.disturbance_inputs,
        )
    if overrule or plant.noise_bounds is None:
        plant = replace(plant, noise_bounds=other.noise_bounds)
    return plant
