"""Several controllers run from the same states, against the same disturbances."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from . import plots, tolerances
from .arrays import Array, choice, frozen, state_rows, whole_number
from .constraints import plain_bounds
from .controllers.base import SelfTriggeredController
from .geometry.polyhedron import Polyhedron
from .model.record import PlantRecord
from .model.spread import Spread
from .progress import progress_bar
from .sets.base import ContractiveSet
from .simulation.arguments import Scenario
from .simulation.grid import Grid
from .simulation.loop import run_loop

#: A million rows take about 200 MB.
_MOST_RUNS = 1_000_000

#: A controller is sent once a batch. So a batch has some runs, and a controller only so many.
_LEAST_BATCH, _MOST_BATCHES = 10, 256


class _Row(NamedTuple):
    controller: str
    run: int
    transmissions: float
    settling_time: float
    constraint_use: float
    success: bool
    message: str


class Evaluation:
    """The runs of `evaluate`. Print it for a summary.

    Attributes
    ----------
    initial_states : (count, n) ndarray
        The state from which each run began.
    """

    def __init__(self, rows: dict[str, list[_Row]], initial_states: Array, unit: str) -> None:
        self.initial_states = frozen(initial_states)
        self._rows, self._unit = rows, unit

    def to_pandas(self) -> Any:
        """Return the table, with one row a run. It needs pandas.

        Returns
        -------
        pandas.DataFrame
            The columns are ``controller``, ``run``, ``transmissions``, ``settling_time`` (NaN if
            the state did not settle), ``constraint_use`` (the largest share of any limit that was
            used), ``success`` and ``message``. A run that never ran has NaN for its figures.
        """
        try:
            import pandas  # noqa: PLC0415  # An optional dependency.
        except ImportError:
            raise ImportError(
                "to_pandas needs pandas; install it with `pip install pandas`"
            ) from None
        rows = [row for rows in self._rows.values() for row in rows]
        return pandas.DataFrame(rows, columns=_Row._fields)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw transmissions against settling time, for the runs that succeeded.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        runs = {}
        for name, rows in self._rows.items():
            points = [(row.transmissions, row.settling_time) for row in rows if row.success]
            failed = len(rows) - len(points)
            runs[f"{name}: {failed} failed" if failed else name] = np.reshape(points, (-1, 2))
        return plots.plot_tradeoff(runs, self._unit, ax)

    def __repr__(self) -> str:
        timing = f"settling time ({self._unit})"
        lines = [["controller", "succeeded", "settled", "transmissions", timing, "constraint use"]]
        notes = ["Transmissions and settling time are medians; constraint use is the largest."]
        for name, rows in self._rows.items():
            figures = [(row.transmissions, row.settling_time, row.constraint_use) for row in rows]
            sent, times, use = (column[~np.isnan(column)] for column in np.transpose(figures))
            failed = [row for row in rows if not row.success]
            counts = [f"{count}/{len(rows)}" for count in (len(rows) - len(failed), len(times))]
            summaries = (np.median, sent), (np.median, times), (np.max, use)
            lines.append([name, *counts, *(f"{f(x):.5g}" if len(x) else "-" for f, x in summaries)])
            notes += [f"{name} first failed in run {row.run}: {row.message}" for row in failed[:1]]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        table = [
            "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines
        ]
        return "\n".join([*table, "", *notes])


def evaluate(
    controllers: Mapping[str, SelfTriggeredController],
    timepts: ArrayLike,
    initial_states: int | ArrayLike = 100,
    *,
    disturbances: str | None = None,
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
        The states, one a row, or how many to draw from where all the domains overlap.
    disturbances : {"uniform", "corners"}, optional
        How to draw the declared disturbance and noise at each sample: evenly within their bounds,
        or among their vertices. A controller that was designed without them meets them too.
    seed : int, optional
        The seed of everything that is drawn.
    executor : concurrent.futures.Executor, optional
        Where to run; by default in this process. The results do not depend on it.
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
    controller  succeeded  settled  transmissions  settling time (s)  constraint use
    up to 1           3/3      3/3             21                  3               1
    up to 8           3/3      3/3              3                  8             0.8
    ...
    """
    _check_arguments(controllers, executor)
    if disturbances is not None:
        choice(disturbances, "disturbances", ("uniform", "corners"))
    plant = _common_plant(controllers, disturbed=disturbances is not None)
    grid = Grid.checked(timepts, plant.dt)
    trial = _Trial(plant, grid, disturbances == "corners", whole_number(seed, "seed", 0, 2**128))
    if np.isscalar(initial_states):
        count = whole_number(initial_states, "a count of initial_states", 1, _MOST_RUNS)
        domains = list(dict.fromkeys(controller.domain for controller in controllers.values()))
        states = _draw_states(domains, plant.noise_bounds, count, trial.seed)
    else:
        states = state_rows(initial_states, plant.nstates, "initial_states")
        if not len(states):
            raise ValueError("initial_states is empty; give at least one state, or a count")

    size = max(_LEAST_BATCH, math.ceil(len(states) / _MOST_BATCHES))
    batches = [
        _Batch(name, controller, trial, first, states[first : first + size])
        for name, controller in controllers.items()
        for first in range(0, len(states), size)
    ]
    with progress_bar(progress, "evaluation", "runs", len(controllers) * len(states)) as bar:
        if executor is None:
            results = [batch.rows(bar) for batch in batches]
        else:
            results = _run_on(executor, batches, bar)
    rows: dict[str, list[_Row]] = {name: [] for name in controllers}
    for batch, result in zip(batches, results, strict=True):
        rows[batch.name] += result
    return Evaluation(rows, states, "units of timepts" if plant.dt is True else "s")


def _check_arguments(controllers: object, executor: object) -> None:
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
                f"controllers[{name!r}] must come from self_triggered, but is {controller!r:.80}"
            )
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor() or a "
            f"Dask client's get_executor(), but is {executor!r:.80}"
        )


def _common_plant(
    controllers: Mapping[str, SelfTriggeredController], disturbed: bool
) -> PlantRecord:
    """Return the plant that all share, with the disturbance and noise that are to be drawn."""
    records = {name: controller._record for name, controller in controllers.items()}
    owner = next(iter(records))
    plant = replace(
        records[owner], disturbance_bounds=None, disturbance_matrix=None, noise_bounds=None
    )
    for name, record in records.items():
        if record.nstates != plant.nstates:
            difference = f"numbers of states ({plant.nstates} and {record.nstates})"
        elif record.dt != plant.dt:
            difference = f"sampling times ({plant.dt} and {record.dt})"
        else:
            # Whatever only one of the two declares is taken over by the other.
            plant = _declaring(plant, record) if disturbed else plant
            own = _declaring(record, plant, overrule=not disturbed)
            difference = plant.difference(own) or ""
        if difference:
            raise ValueError(
                f"the plant of {name!r} differs from that of the controllers before it in its "
                f"{difference}, so they cannot share runs; evaluate it in a call of its own"
            )
    if disturbed and plant.disturbance_bounds is None and plant.noise_bounds is None:
        raise ValueError(
            "there are no disturbances to draw: no controller's plant declares disturbance_bounds "
            "or noise_bounds. Design one with them, or leave `disturbances` out."
        )
    return plant


def _declaring(plant: PlantRecord, other: PlantRecord, overrule: bool = False) -> PlantRecord:
    """Return the plant with the other's disturbance and noise, where it has none of its own."""
    if overrule or plant.disturbance_bounds is None:
        bounds, matrix = other.disturbance_bounds, other.disturbance_matrix
        plant = replace(plant, disturbance_bounds=bounds, disturbance_matrix=matrix)
    if overrule or plant.noise_bounds is None:
        plant = replace(plant, noise_bounds=other.noise_bounds)
    return plant


def _stream(seed: int, *key: int) -> np.random.Generator:
    """Return random numbers that depend on the seed and the key, and on nothing drawn before."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _draw_states(
    domains: list[ContractiveSet], noise: Polyhedron | None, count: int, seed: int
) -> Array:
    """Return states in random directions, whose gauges are spread as those of uniform points are.

    Rejection from a box would find next to nothing in a thin set, or in one of many states.
    """
    model = domains[0]._model
    centre, size = model.state_origin, model.nstates

    def gauges(offsets: Array) -> Array:
        return np.max([domain.gauge(centre + offsets) for domain in domains], axis=0)

    shift = gauges(np.zeros((1, size)))[0]
    if shift > 1e3 * tolerances.EQUILIBRIUM:
        raise ValueError(
            "the controllers have different set points, so there is no common centre to draw "
            "states about; give initial_states, one state a row"
        )
    # It is the first measurement that must be in the domain.
    room = 1 - 2 * shift - Spread.of(noise).largest(lambda error: gauges(error[None])[0])
    if room <= 0:
        raise ValueError("the noise alone can leave a domain; give initial_states, one state a row")

    # Directions are stretched to the overlap's shape, or they would miss the ends of a thin one.
    shape, pilot = np.diag(model.state_scale), _stream(seed, 0, 0)
    for _ in range(12):
        rays = pilot.standard_normal((30 + 10 * size, size))
        rays /= gauges(rays @ shape)[:, None]
        stretch = np.linalg.qr(rays, mode="r") / np.sqrt(len(rays))
        shape = stretch @ shape
        if np.linalg.cond(stretch) < 2:
            break
    rays = _stream(seed, 0, 1).standard_normal((count, size)) @ shape
    levels = room * _stream(seed, 0, 2).random(count) ** (1 / size)
    return centre + rays * (levels / gauges(rays))[:, None]


def _draw_signal(bounds: Polyhedron, corners: bool, count: int, rng: np.random.Generator) -> Array:
    """Return points of a bounded polyhedron, one a row: its vertices, or uniform ones."""
    if (np.count_nonzero(bounds.H, axis=1) <= 1).all():  # A box may have too many vertices to list.
        lower, upper = plain_bounds(bounds)
        shares = rng.random((count, len(lower)))
        return np.where(shares < 0.5, lower, upper) if corners else lower + shares * (upper - lower)
    vertices = bounds.vertices
    if corners or len(vertices) == 1:
        return vertices[rng.integers(len(vertices), size=count)]

    # Hit and run: each point moves to a random place on a random chord through it. The chords'
    # directions blend the vertices, so a set that is flat or thin is no harder than a round one.
    centre, widths = vertices.mean(axis=0), np.ptp(vertices, axis=0)
    spans = np.linalg.qr(vertices - centre, mode="r")
    walls = np.ptp(vertices @ bounds.H.T, axis=0) > 1e-9 * np.abs(bounds.H) @ widths
    walls &= np.isfinite(bounds.h)
    H, h = bounds.H[walls], bounds.h[walls]
    points = np.tile(centre, (count, 1))
    for _ in range(20 * len(spans)):
        ways = rng.standard_normal((count, len(spans))) @ spans
        rates = ways @ H.T / np.maximum(h - points @ H.T, 1e-14 * (h - H @ centre))
        points += rng.uniform(1 / rates.min(axis=1), 1 / rates.max(axis=1))[:, None] * ways
    return points


@dataclass(frozen=True, eq=False)
class _Trial:
    """What all runs share. Each draws its own signals, so that none are stored or sent."""

    plant: PlantRecord
    grid: Grid
    corners: bool
    seed: int

    def scenario(self, run: int, state: Array) -> Scenario:
        plant, count, rng = self.plant, self.grid.samples, _stream(self.seed, 1, run)
        pushes, noise = (
            np.zeros((count, size))
            if bounds is None
            else _draw_signal(bounds, self.corners, count, rng)
            for bounds, size in (
                (plant.disturbance_bounds, plant.disturbance_map.shape[1]),
                (plant.noise_bounds, plant.nstates),
            )
        )
        return Scenario(self.grid, state, np.zeros((count, plant.ninputs)), pushes, noise)


@dataclass(frozen=True, eq=False)
class _Batch:
    """Consecutive runs of one controller."""

    name: str
    controller: SelfTriggeredController
    trial: _Trial
    first: int
    states: Array

    def rows(self, bar: Any = None) -> list[_Row]:
        rows = []
        for run, state in enumerate(self.states, self.first):
            try:
                rows.append(self._row(run, state))
            except Exception as error:
                rows.append(self._failed(run, f"{type(error).__name__}: {error}"))
            if bar is not None:
                bar.update()
        return rows

    def lost(self, error: Exception) -> list[_Row]:
        message = f"the executor did not finish this run's batch ({error!r})"
        return [self._failed(self.first + at, message) for at in range(len(self.states))]

    def _row(self, run: int, state: Array) -> _Row:
        trial, controller = self.trial, self.controller
        done = run_loop(trial.plant, controller.domain, controller._act, trial.scenario(run, state))
        time = math.nan if done.settled_at is None else float(done.settled_at * trial.grid.period)
        figures = len(done.transmissions), time, done.constraint_use
        return _Row(self.name, run, *figures, done.failure is None, done.failure or "")

    def _failed(self, run: int, message: str) -> _Row:
        return _Row(self.name, run, math.nan, math.nan, math.nan, False, message)


def _run_on(executor: Executor, batches: list[_Batch], bar: Any) -> list[list[_Row]]:
    futures: dict[Future[list[_Row]], int] = {}
    results: list[list[_Row]] = [[] for _ in batches]
    # `as_completed` would wait for ever for the futures that a shutdown cancels.
    finished: SimpleQueue[Future[list[_Row]]] = SimpleQueue()
    try:
        for index, batch in enumerate(batches):
            try:
                future = executor.submit(batch.rows)
            except Exception as error:
                if not futures:
                    raise  # The executor never worked, and there is no result to keep.
                results[index] = batch.lost(error)
                bar.update(len(results[index]))
            else:
                futures[future] = index
                future.add_done_callback(finished.put)
        for _ in futures:
            index = futures[future := finished.get()]
            try:
                results[index] = future.result()
            except Exception as error:
                results[index] = batches[index].lost(error)
            bar.update(len(results[index]))
    finally:
        for future in futures:
            future.cancel()
    return results
