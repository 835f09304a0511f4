"""An opponent that checks every limit on [x; u] at every sample of a hold, for every w and v."""

import numpy as np

from ..plants import states_at
from .worst_case import SLACK, WorstCase, listed


def joint_rows(plant, rate):
    """Return the output and mixed constraints and the rate limits, as H [x; u] <= h."""
    n, m = plant.B.shape
    outputs, mixed = plant.output_constraints, plant.mixed_constraints
    parts = [(outputs.H @ np.hstack([plant.C, plant.D]), outputs.h), (mixed.H, mixed.h)]
    if rate:
        change = np.eye(n + m)[n:] - np.eye(n + m)[n - m : n]
        parts.append((np.vstack([change, -change]), np.full(2 * m, rate)))
    return np.vstack([H for H, _ in parts]), np.concatenate([h for _, h in parts])


class EverySample(WorstCase):
    """Adds the rows on [x; u], and the shortest hold, to what the plain opponent checks."""

    def __init__(self, controller, rate=None):
        super().__init__(controller)
        self.rate = rate

    def check_hold(self, measured):
        super().check_hold(measured)
        self.check_limits(measured, *self.controller.decide(measured)[:2])

    def check_limits(self, measured, u, interval):
        """Assert that a hold keeps every limit, whatever set point it was chosen for."""
        controller, n = self.controller, len(self.A)
        assert (self.input_limits @ (u - self.rest)).max(initial=0) <= 1 + SLACK
        assert self._reach(self.limits, measured - self.v, u, interval).max(initial=0) <= 1 + SLACK
        assert controller.min_interval <= interval <= controller.max_interval
        H, h = joint_rows(controller.plant, self.rate)
        rows = H / (h - H @ np.append(self.centre, self.rest))[:, None]
        reach = self._reach(rows[:, :n], measured - self.v, u, interval)[:-1]
        assert (reach + rows[:, n:] @ (u - self.rest)).max(initial=0) <= 1 + SLACK

    def check(self, count=12, steps=40, seed=0):
        super().check(count, steps, seed)
        if polyhedron := listed(self.region):
            corners = polyhedron.vertices
            for corner in corners[:: 1 + len(corners) // count]:
                self.check_hold(self.centre + (corner - self.centre) * (1 - 1e-10))
        for measured in states_at(self.region, [1e-3], seed):
            self.check_hold(measured)
