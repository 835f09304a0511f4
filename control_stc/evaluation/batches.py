"""The runs, in batches that an executor can take."""

import math
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from queue import SimpleQueue

import numpy as np

from ..arrays import Array
from ..controllers.law import Law
from ..model.record import PlantRecord
from ..model.scaled import Model
from ..progress import Bar
from ..simulation.grid import Grid
from ..simulation.loop import Run, run_loop
from ..simulation.scenario import Scenario
from .draws import draw_first_error, draw_losses, draw_signal, stream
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
    cost: tuple[Array, Array]

    def scenario(self, law: Law, run: int, state: Array) -> Scenario:
        """Return a run of one controller, which reads its own sensor."""
        plant, own, count = self.plant, law.plant, self.grid.samples
        corners, rng = self.drawn == "corners", stream(self.seed, 1, run)
        sensor = own.observer
        pushes, noise = (
            draw_signal(bounds, corners, count, rng)
            if bounds and self.drawn
            else np.tile(rest, (count, 1))
            for bounds, rest in (
                (plant.disturbance_bounds, self.constant),
                (
                    sensor.noise_bounds if sensor else plant.noise_bounds,
                    np.zeros(len(own.C) if sensor else own.nstates),
                ),
            )
        )
        error = lost = None
        if self.drawn:
            error = draw_first_error(own, law.region, state, corners, stream(self.seed, 2, run))
            if retries := own.retries or plant.retries:
                lost = draw_losses(retries, corners, count, stream(self.seed, 3, run))
        added = np.zeros((count, plant.ninputs))
        return Scenario(
            self.grid, state, added, pushes, noise, first_error=error, lost=lost, source=plant
        )

    def cost_of(self, run: Run, model: Model) -> float:
        """Return the cost of a run, about the controller's own set point."""
        offsets = run.states - model.state_origin, run.inputs - model.input_origin
        with np.errstate(over="ignore", invalid="ignore"):
            terms = zip(offsets, self.cost, strict=True)
            total = sum(float(np.sum(signal @ weight * signal)) for signal, weight in terms)
        return total if total < math.inf else math.inf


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
        done = run_loop(law.plant, law.region, law.act, trial.scenario(law, run, state))
        time = math.nan if done.settled_at is None else float(done.settled_at * trial.grid.period)
        cost = trial.cost_of(done, law.model)
        figures = len(done.transmissions), time, done.constraint_use
        return Row(self.name, run, *figures, done.failure is None, done.failure or "", cost)

    def _failed(self, run: int, message: str) -> Row:
        return Row(self.name, run, math.nan, math.nan, math.nan, False, message, math.nan)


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
