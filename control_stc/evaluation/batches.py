"""The runs, in batches that an executor can take."""

import math
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from queue import SimpleQueue

import numpy as np

from ..arrays import Array
from ..controllers.law import Law
from ..model.record import PlantRecord
from ..progress import Bar
from ..simulation.grid import Grid
from ..simulation.loop import run_loop
from ..simulation.scenario import Scenario
from .draws import draw_signal, stream
from .result import Row


@dataclass(frozen=True, eq=False)
class Trial:
    """What all runs share. Each draws its own signals, so that none are stored or sent."""

    plant: PlantRecord
    grid: Grid
    #: "uniform" or "corners", or None for no noise and the constant disturbance.
    drawn: str | None
    constant: Array
    seed: int

    def scenario(self, run: int, state: Array) -> Scenario:
        plant, count, rng = self.plant, self.grid.samples, stream(self.seed, 1, run)
        pushes, noise = (
            draw_signal(bounds, self.drawn == "corners", count, rng)
            if bounds and self.drawn
            else np.tile(rest, (count, 1))
            for bounds, rest in (
                (plant.disturbance_bounds, self.constant),
                (plant.noise_bounds, np.zeros(plant.nstates)),
            )
        )
        return Scenario(self.grid, state, np.zeros((count, plant.ninputs)), pushes, noise)


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive runs of one controller."""

    name: str
    law: Law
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
        done = run_loop(trial.plant, law.region, law.act, trial.scenario(run, state))
        time = math.nan if done.settled_at is None else float(done.settled_at * trial.grid.period)
        figures = len(done.transmissions), time, done.constraint_use
        return Row(self.name, run, *figures, done.failure is None, done.failure or "")

    def _failed(self, run: int, message: str) -> Row:
        return Row(self.name, run, math.nan, math.nan, math.nan, False, message)


def run_on(executor: Executor, batches: list[Batch], bar: Bar) -> list[list[Row]]:
    futures: dict[Future[list[Row]], int] = {}
    results: list[list[Row]] = [[] for _ in batches]
    # `as_completed` would wait for ever for the futures that a shutdown cancels.
    finished: SimpleQueue[Future[list[Row]]] = SimpleQueue()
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
