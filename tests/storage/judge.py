"""Judges a controller by the plant, the limits and the set in its file, without the package."""

from itertools import product

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

TOLERANCE = 1e-7


def _rows(region, size):
    h = np.array([np.inf if bound is None else bound for bound in region["h"]])
    return np.reshape(region["H"], (-1, size))[h < np.inf], h[h < np.inf]


def _corners(region, size):
    if region is None:
        return np.zeros((1, size))
    H, h = _rows(region, size)
    found = [linprog(way, H, h, bounds=(None, None)).x for way in product([-1, 1], repeat=size)]
    return np.array(found + (region["vertices"] or []))


def _gauge(fields):
    """Return the gauge of the set that docs/saving.rst gives the fields, for a scaled state."""
    domain, plant, units = fields["domain"], fields["plant"], fields["coordinates"]
    if domain["kind"] == "exact":
        return lambda z: (np.array(domain["facets"]) @ z).max()
    if domain["kind"] == "vertices":
        points = np.array(domain["vertices"])
        return lambda z: linprog(np.ones(len(points)), A_eq=points.T, b_eq=z).fun

    scale = np.array(units["state_scale"])
    A = plant["A"] * scale / scale[:, None] / domain["factor"]
    B = np.multiply(plant["B"], units["input_scale"]) / scale[:, None] / domain["factor"]
    (n, m), steps = B.shape, int(domain["horizon"])
    state, rows = np.eye(n, n + steps * m), []
    for step in range(steps):
        held = np.eye(m, n + steps * m, n + step * m)
        rows += [domain["state_rows"] @ state, domain["input_rows"] @ held]
        state = A @ state + B @ held
    rows = np.vstack([*rows, domain["terminal_rows"] @ state])
    matrix, cost = np.column_stack([rows[:, n:], -np.ones(len(rows))]), np.eye(steps * m + 1)[-1]
    return lambda z: linprog(cost, matrix, -rows[:, :n] @ z, bounds=(None, None)).fun


def _boundary(domain, gauge, size, rng):
    """Return every corner of a polytope, where a table is tightest, or else some rays' ends."""
    if domain["kind"] == "exact" and size > 1:
        halves = np.column_stack([domain["facets"], -np.ones(len(domain["facets"]))])
        return HalfspaceIntersection(halves, np.zeros(size)).intersections
    if "vertices" in domain:
        return np.array(domain["vertices"])
    return np.array([ray / gauge(ray) for ray in rng.normal(size=(5, size))])


def broken_promise(fields, controller, seed=0):
    """Hold the decisions at the shells' corners, and return what went wrong, or None."""
    plant, domain, units = fields["plant"], fields["domain"], fields["coordinates"]
    A, B, C = (np.array(plant[name], dtype=float) for name in "ABC")
    n, rng, gauge = len(A), np.random.default_rng(seed), _gauge(fields)
    origin, scale = np.array(units["state_origin"]), np.array(units["state_scale"])
    E = np.array(plant["disturbance_columns"] or np.eye(n))
    pushes = _corners(plant["disturbance_bounds"], len(E)) @ E
    errors = _corners(plant["noise_bounds"], n)

    def passes(name, value, centre):
        H, h = _rows(plant[name], len(value))
        return (H @ value - h > TOLERANCE * (h - H @ centre)).any()

    corners, bound = _boundary(domain, gauge, n, rng), domain["ultimate_bound"]
    levels = [shell["level"] for shell in fields["controller"].get("shells", [])] or [0.3, 1.0]
    starts = [level * corner for level in levels for corner in corners]
    if domain["kind"] != "exact":  # Each gauge is an LP.
        starts = list(rng.permutation(starts)[:12])
    for start in [np.zeros(n), *starts]:
        push, before, after = (rng.choice(points) for points in (pushes, errors, errors))
        held, interval, factor = controller.decide(origin + scale * start)
        if passes("input_constraints", held, units["input_origin"]):
            return f"the input {held} passes its limits"
        path = [origin + scale * start - before]
        for _ in range(interval):
            path.append(A @ path[-1] + B @ held + push)
        for state in path:
            if passes("state_constraints", state, origin):
                return f"the state {state} passes its limits"
            if passes("output_constraints", C @ state, C @ origin):
                return f"the output {C @ state} passes its limits"
        first, last = gauge(start), gauge((path[-1] + after - origin) / scale)
        shrink = domain["contraction"] ** (interval if fields["controller"]["exponential"] else 1)
        if last > min(max(shrink * first, bound), factor * max(first, bound)) + TOLERANCE:
            return f"the gauge goes from {first} to {last}"
    return None
