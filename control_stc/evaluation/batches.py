"""The runs, in batches that an executor can take."""

import math
import pickle
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from queue import SimpleQueue

import numpy as np

from ..arrays import Array
from ..model.record import PlantRecord
from ..problem.law import Law
from ..progress import Bar
from ..simulation.actual import ActualPlant
from ..simulation.loop import Trajectory, run_loop
from ..simulation.scenario import Grid, Scenario
from .draws import draw_first_error, draw_losses, draw_signal, stream
from .result import Group, Row


@dataclass(frozen=True, eq=False)
class Trial:
    """What all runs share. Each draws its own signals, so that none are stored or sent."""

    plant: PlantRecord
    grid: Grid
    #: "uniform" or "corners", or None for no noise and the constant disturbance.
    drawn: str | None
    constant: Array
    seed: int
    cost: tuple[Array, Array]

    def source(self, law: Law) -> tuple[PlantRecord, Array]:
        """Return the plant that declares the disturbances of a controller's runs, and w at rest."""
        shared = self.plant.disturbance_bounds is not None or self.drawn
        if shared and (self.drawn or not law.plant.measured):
            return self.plant, self.constant
        return law.plant, law.default_disturbance

    def scenario(self, law: Law, run: int, state: Array, actual: ActualPlant | None) -> Scenario:
        """Return a run of one controller, which reads its own sensor."""
        (plant, constant), own, count = self.source(law), law.plant, self.grid.samples
        corners, rng = self.drawn == "corners", stream(self.seed, 1, run)
        pushes, noise = (
            draw_signal(bounds, corners, count, rng)
            if bounds and self.drawn
            else np.tile(rest, (count, 1))
            for bounds, rest in (
                (plant.disturbance_bounds, constant),
                (own.sensing.noise_beside(plant), np.zeros(len(own.sensing.labels))),
            )
        )
        if self.drawn and not np.isnan(deviations := own.sensing.noise_std).all():
            gaussian = deviations * rng.standard_normal(noise.shape)
            noise = noise if corners else np.where(np.isnan(deviations), noise, gaussian)
        error = lost = None
        if self.drawn:
            error = draw_first_error(law, state, corners, stream(self.seed, 2, run))
            if retries := own.retries or plant.retries:
                lost = draw_losses(retries, corners, count, stream(self.seed, 3, run))
        added = np.zeros((count, plant.ninputs))
        signals = added, pushes, noise
        return Scenario(
            self.grid, state, *signals, first_error=error, lost=lost, source=plant, actual=actual
        )

    def cost_of(self, run: Trajectory, target: tuple[Array, Array]) -> float:
        """Return the cost of a run, about the controller's own set point."""
        offsets = run.states - target[0], run.inputs - target[1]
        with np.errstate(over="ignore", invalid="ignore"):
            terms = zip(offsets, self.cost, strict=True)
            total = sum(float(np.sum(signal @ weight * signal)) for signal, weight in terms)
        return total if total < math.inf else math.inf


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive runs of one controller on one plant."""

    group: Group
    law: Law
    actual: ActualPlant | None
    trial: Trial
    first: int
    states: Array

    def rows(self, bar: Bar | None = None) -> list[Row]:
        rows = []
        for run, state in enumerate(self.states, self.first):
            try:
                rows.append(self._row(run, state))
            except Exception as error:
                rows.append(self._failed(run, f"{type(error).__name__}: {error}"))
            if bar is not None:
                bar.update()
        return rows

    def lost(self, error: Exception) -> list[Row]:
        message = f"the executor did not finish this run's batch ({error!r})"
        return [self._failed(self.first + at, message) for at in range(len(self.states))]

    def _row(self, run: int, state: Array) -> Row:
        trial, law = self.trial, self.law
        done = run_loop(law, trial.scenario(law, run, state, self.actual))
        time = math.nan if done.settled_at is None else float(done.settled_at * trial.grid.period)
        cost = trial.cost_of(done, law.default_target)
        reports = sum(map(len, done.reports.values())) if law.plant.sensing.reporting else math.nan
        figures = len(done.transmissions), time, done.constraint_use
        return Row(run, *figures, done.failure is None, done.failure or "", cost, reports)

    def _failed(self, run: int, message: str) -> Row:
        return Row(run, math.nan, math.nan, math.nan, False, message, math.nan)


def run_on(executor: Executor, batches: list[Batch], bar: Bar) -> list[list[Row]]:
    """Return the rows of each batch. A batch that the executor loses gets rows that say so."""
    unsendable = []
    if isinstance(executor, ProcessPoolExecutor):
        unsendable = [plant for plant in {batch.actual for batch in batches} if not _pickles(plant)]
    futures: dict[Future[list[Row]], int] = {}
    results: list[list[Row]] = [[] for _ in batches]
    # `as_completed` would wait for ever for the futures that a shutdown cancels.
    finished: SimpleQueue[Future[list[Row]]] = SimpleQueue()
    try:
        for index, batch in enumerate(batches):
            if batch.actual in unsendable:
                continue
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
        for index, batch in enumerate(batches):
            if batch.actual in unsendable:
                results[index] = batch.rows(bar)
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


def _pickles(plant: ActualPlant | None) -> bool:
    """Return whether a plant can go to another process. One made of lambdas cannot."""
    try:
        pickle.dumps(plant)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True
