"""The exact worst case of each hold, over all the corners of the disturbance and the noise.

It knows the plant, the domain and each decision, all through the public interface. For a row c,
the sequence that raises c @ x most at the end of a hold takes, at each step, the corner w with the
largest c @ A^k E w, where k steps remain.
"""

from typing import NamedTuple

import numpy as np

from ..plants import states_at

#: What the tolerances and the rounding may add to a gauge, or to the share of a limit.
SLACK = 2e-9

#: Each controller with each kind of set that serves it.
PAIRS = [
    ("online", "exact"),
    ("online", "lifted"),
    ("online", "vertices"),
    ("explicit", "exact"),
    ("explicit", "vertices"),
    ("online", "tube"),
]

_AIMS = ("limit", "facet")


class Play(NamedTuple):
    """A run, with one sample a row. The signals w and v replay it in `simulate`."""

    states: np.ndarray
    inputs: np.ndarray
    disturbances: np.ndarray
    noise: np.ndarray
    transmissions: np.ndarray


class WorstCase:
    """Plays against a controller on `plant`, by default the one that it was designed for."""

    def __init__(self, controller, plant=None):
        plant = controller.plant if plant is None else plant
        self.controller, self.region = controller, controller.domain
        self.A, self.B = plant.A, plant.B
        self.centre, self.rest = controller.setpoint.states, controller.setpoint.inputs
        self.E = (
            np.eye(len(self.A)) if plant.disturbance_matrix is None else plant.disturbance_matrix
        )
        self.w = _corners(plant.disturbance_bounds, self.E.shape[1])
        self.v = _corners(plant.noise_bounds, len(self.A))
        self.limits = _unit_rows(plant.state_constraints, self.centre)
        self.input_limits = _unit_rows(plant.input_constraints, self.rest)
        self.facets = _facets(self.region)

    def check_hold(self, measured):
        """Assert the guarantee of one decision, for every state, w and v that could go with it."""
        u, interval, factor = self.controller.decide(measured)
        assert (self.input_limits @ (u - self.rest)).max(initial=0) <= 1 + SLACK
        starts = measured - self.v
        assert self._reach(self.limits, starts, u, interval).max(initial=0) <= 1 + SLACK

        gauge, bound = self.region.gauge(measured), self.controller.ultimate_bound
        promised = factor * max(gauge, bound)
        assert promised <= max(self.controller.contraction * gauge, bound) + SLACK
        true = self._reach(self.facets, starts, u, interval)[-1]
        assert true.max() <= promised + SLACK
        assert (true + (self.facets @ self.v.T).max(axis=1)).max() <= promised + SLACK

    def play(self, measured, steps, aim="limit"):
        """Run from a first measurement, pushing toward the nearest "limit" or "facet"."""
        rows = self.limits if aim == "limit" and len(self.limits) else self.facets
        # The noise hides an approach to a limit, and exaggerates one to a facet.
        side = -1 if aim == "limit" else 1
        v = self.v[(self.v @ rows[(rows @ (measured - self.centre)).argmax()] * side).argmax()]
        states, inputs, disturbances, noise, sent = [measured - v], [], [], [], []
        while len(inputs) < steps:
            sent.append(len(inputs))
            u, interval, _ = self.controller.decide(states[-1] + v)
            reach = self._reach(rows, states[-1][None], u, interval)[1:]
            if aim == "facet":
                reach[:-1] = -np.inf
                reach[-1] += (rows @ self.v.T).max(axis=1)
            peak, index = np.unravel_index(reach.argmax(), reach.shape)
            for step in range(interval):
                remaining = (peak if step <= peak else interval - 1) - step
                felt = rows[index] @ np.linalg.matrix_power(self.A, remaining) @ self.E
                w = self.w[(self.w @ felt).argmax()]
                states.append(self.A @ states[-1] + self.B @ u + self.E @ w)
                inputs.append(u)
                disturbances.append(w)
                noise.append(v)
            v = self.v[(self.v @ rows[index] * side).argmax()]
        signals = (np.array(signal[:steps]) for signal in (states, inputs, disturbances, noise))
        return Play(*signals, np.array(sent))

    def check_run(self, measured, steps, aim):
        """Play, assert the guarantee of the whole run, and return it."""
        play = self.play(measured, steps, aim)
        assert ((play.states - self.centre) @ self.limits.T).max(initial=0) <= 1 + SLACK
        assert ((play.inputs - self.rest) @ self.input_limits.T).max(initial=0) <= 1 + SLACK
        sent = play.states[play.transmissions]
        gauges = self.region.gauge(sent + play.noise[play.transmissions])
        allowed = np.maximum(
            self.controller.contraction * gauges[:-1], self.controller.ultimate_bound
        )
        assert (gauges[1:] <= allowed + SLACK).all()
        assert (self.region.gauge(sent[1:]) <= allowed + SLACK).all()
        return play

    def check(self, count=12, steps=40, seed=0):
        """Check single holds all over the domain and on its edges, and runs from its boundary."""
        bound = self.controller.ultimate_bound
        levels = np.array(getattr(self.controller, "levels", [bound, 1]))
        edges = np.minimum([*levels, *(levels * (1 + 1e-8)), 0, bound / 2], 1)
        gauges = [*edges, *np.random.default_rng(seed).uniform(size=count), *[1] * count]
        for measured in states_at(self.region, gauges, seed):
            self.check_hold(measured)
        for measured, aim in zip(states_at(self.region, [1, 1], seed), _AIMS, strict=True):
            self.check_run(measured, steps, aim)

    def _reach(self, rows, starts, u, interval):
        """Return, for the steps 0 to `interval`, the most that each row can be from any start."""
        pushed, felt, reach = np.zeros(len(rows)), rows, []
        for _ in range(interval + 1):
            reach.append((rows @ (starts - self.centre).T).max(axis=1) + pushed)
            pushed = pushed + (felt @ self.E @ self.w.T).max(axis=1)
            starts, felt = starts @ self.A.T + self.B @ u, felt @ self.A
        return np.array(reach)


def _corners(bounds, size):
    return np.zeros((1, size)) if bounds is None else bounds.vertices


def _unit_rows(polyhedron, centre):
    return polyhedron.H / (polyhedron.h - polyhedron.H @ centre)[:, None]


def listed(region):
    """Return the domain as a polyhedron, or None if it is known only through its gauge."""
    try:
        return region.polyhedron
    except ValueError as error:
        if "has no polyhedron" not in str(error):
            raise
        return None


def _facets(region):
    """Return the facets. If they cannot be listed, return the gauge's slopes on seeded rays."""
    centre = region.setpoint.states
    if polyhedron := listed(region):
        return _unit_rows(polyhedron, centre)
    points = states_at(region, np.ones(24), seed=1)
    steps = 1e-3 * np.abs(points - centre).max(axis=0)
    slopes = []
    for point in points:
        ahead, behind = (region.gauge(point + way * np.diag(steps)) - 1 for way in (1, -1))
        # Across an edge the two differences disagree, and give no facet.
        if np.abs(ahead + behind).max() < 1e-12:
            slopes.append(ahead / steps)
    assert len(slopes) > len(centre)
    return np.array(slopes)
