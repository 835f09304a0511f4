"""Judges a controller by the plant, the limits and the set in its file, without the package."""

import warnings
from itertools import combinations

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

TOLERANCE = 1e-7

#: How many samples an observer has run for when a hold starts.
AGES = (0, 1, 3, 60)


def rows_of(region, size):
    region = region or {"H": [], "h": []}
    h = np.array([np.inf if bound is None else bound for bound in region["h"]])
    return np.reshape(region["H"], (-1, size))[h < np.inf], h[h < np.inf]


def corners_of(region, size):
    if region is None:
        return np.zeros((1, size))
    if region["vertices"]:
        return np.array(region["vertices"], dtype=float)
    H, h = rows_of(region, size)
    sizes = np.abs(H).max(axis=1)
    H, h = H[sizes > 0] / sizes[sizes > 0, None], h[sizes > 0] / sizes[sizes > 0]
    H[np.abs(H) < 1e-300] = 0  # Such rows would meet beyond the largest float.
    meeting = [
        rows for rows in map(list, combinations(range(len(h)), size)) if np.linalg.det(H[rows])
    ]
    points = np.array([np.linalg.solve(H[rows], h[rows]) for rows in meeting])
    return points[(points @ H.T - h <= 1e-12 * np.abs(points) @ np.abs(H.T)).all(axis=1)]


def _gauge(fields):
    """Return the gauge of the set that docs/saving.rst gives the fields, for a scaled state."""
    domain, plant, units = fields["domain"], fields["plant"], fields["coordinates"]
    if domain["kind"] == "exact":
        return lambda z: (np.array(domain["facets"]) @ z).max()
    if domain["kind"] == "vertices":
        points = np.array(domain["vertices"])
        return lambda z: linprog(np.ones(len(points)), A_eq=points.T, b_eq=z).fun

    scale, (n, m) = np.array(units["state_scale"]), np.shape(plant["B"])
    sample = np.eye(n + m)
    sample[:n, :n] = plant["A"] * scale / scale[:, None]
    sample[:n, n:] = np.multiply(plant["B"], units["input_scale"]) / scale[:, None]
    hold = np.linalg.matrix_power(sample, int(domain.get("min_interval", 1)))[:n] / domain["factor"]
    on_the_way, steps = np.reshape(domain.get("step_rows", []), (-1, n + m)), int(domain["horizon"])
    state, rows = np.eye(n, n + steps * m), []
    for step in range(steps):
        held = np.eye(m, n + steps * m, n + step * m)
        both = np.vstack([state, held])
        rows += [domain["state_rows"] @ state, domain["input_rows"] @ held, on_the_way @ both]
        state = hold @ both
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


def _reach(spread, rows):
    """Return how far a sum, with one point from each array, goes along each row."""
    return sum((rows @ points.T).max(axis=1) for points in spread)


class _Loop:
    """The true state and the sensor's reading, stacked, as deviations from the operating point.

    A spread is a list of arrays. All that can happen is the nominal path plus a row of each.
    """

    def __init__(self, fields):
        plant, units = fields["plant"], fields["coordinates"]
        A, B, C, D = (np.array(plant[name], dtype=float) for name in "ABCD")
        (n, m), p = B.shape, len(C)
        point = plant.get("operating_point") or {"states": 0, "inputs": 0, "outputs": 0}
        self.x0, self.u0 = point["states"] + np.zeros(n), point["inputs"] + np.zeros(m)
        E = np.array(plant["disturbance_columns"] or np.eye(n))
        w = corners_of(plant["disturbance_bounds"], len(E))
        w = w - (plant.get("disturbance_inputs") or {"origin": 0})["origin"]
        self.B, self.constant, self.faults = np.vstack([B, B]), np.zeros(2 * n), []
        if observer := plant.get("observer"):
            own = len(observer["gain"])
            L = np.pad(observer["gain"], ((0, n - own), (0, 0)))
            low, high = w.min(axis=0), w.max(axis=0)
            known = np.where((low > 0) | (high < 0), (low + high) / 2, 0) @ E
            v = corners_of(observer["noise_bounds"], p) @ L.T
            self.A, self.constant[n:] = np.block([[A, 0 * A], [L @ C, A - L @ C]]), known
            self.pushes, self.reading = [np.hstack([w @ E, 0 * w @ E]), np.hstack([0 * v, v])], []
            errors, starts = (
                [corners_of(observer["initial_error_bounds"], own) @ np.eye(own, n)],
                [],
            )
            for age in range(max(AGES) + 1):
                starts += [errors] * (age in AGES)
                errors = [*(each @ (A - L @ C).T for each in errors), w @ E - known, -v]
            lower, upper = np.array(observer["error_bounds"])
            axes, stated = np.vstack([np.eye(own, n), -np.eye(own, n)]), np.append(upper, -lower)
            if any(
                (_reach(e, axes) > stated + TOLERANCE * abs(stated) + 1e-100).any() for e in starts
            ):
                self.faults.append("the observer's error passes its bounds")
            self.starts = [[np.hstack([e, 0 * e]) for e in errors] for errors in starts]
        else:
            v = corners_of(plant["noise_bounds"], n)
            self.A, self.pushes = np.block([[A, 0 * A], [A, 0 * A]]), [np.tile(w @ E, 2)]
            self.starts, self.reading = [[np.hstack([-v, 0 * v])]], [np.hstack([0 * v, v])]

        xu, origin = np.eye(n + m), np.append(self.x0, self.u0)
        signals = {
            "state_constraints": (xu[:n], self.x0),
            "input_constraints": (xu[n:], self.u0),
            "output_constraints": (np.hstack([C, D]), point["outputs"] + np.zeros(p)),
            "mixed_constraints": (xu, origin),
        }
        if plant.get("rate_limits"):
            signals["rate_limits"] = xu[n:] - xu[n - m : n], self.u0 - self.x0[n - m :]
        self.names, rows, bounds = [], [], []
        for name, (signal, offset) in signals.items():
            H, h = rows_of(plant.get(name), len(signal))
            self.names += [name] * len(h)
            rows.append(H @ signal)
            bounds.append(h - H @ offset)
        rows, self.bounds = np.vstack(rows), np.concatenate(bounds)
        self.on_state, self.on_input = np.pad(rows[:, :n], ((0, 0), (0, n))), rows[:, n:]
        centre = np.append(units["state_origin"], units["input_origin"]) - origin
        self.allowed = self.bounds + TOLERANCE * (self.bounds - rows @ centre)

        retries = int(plant.get("retries") or 0)
        if retries >= fields["domain"].get("min_interval", 1):
            self.faults.append("a hold can end before its retries do")
        for late in range(retries):
            if (np.linalg.matrix_power(A, late) @ B)[: n - retries * m].any():
                self.faults.append("an input acts before its retries are over")

        self._spreads, self._worst = [self.starts], []

    def spreads(self, samples):
        """Return the spread after so many samples, for each way to start."""
        while len(self._spreads) <= samples:
            moved = ([each @ self.A.T for each in spread] for spread in self._spreads[-1])
            self._spreads.append([spread + self.pushes for spread in moved])
        return self._spreads[samples]

    def hold(self, measured, held, interval):
        """Return the limit that the worst case passes, or None, and the last nominal reading."""
        both, held = np.tile(measured - self.x0, 2), held - self.u0
        for sample in range(interval + 1):
            while len(self._worst) <= sample:
                spreads = self.spreads(len(self._worst))
                self._worst.append(np.max([_reach(s, self.on_state) for s in spreads], axis=0))
            over = self.on_state @ both + self.on_input @ held + self._worst[sample] > self.allowed
            if sample == interval:  # Another input acts from here on.
                over &= ~self.on_input.any(axis=1)
            if over.any():
                return self.names[over.argmax()], None
            end, both = both, self.A @ both + self.B @ held + self.constant
        return None, self.x0 + end[len(measured) :]

    def misreadings(self, interval, rows):
        """Return, for each row, the last reading's furthest departure from the nominal one."""
        n, spread = len(self.x0), self.spreads(interval)[-1] + self.reading
        return sum(each[(rows @ each[:, n:].T).argmax(axis=1), n:] for each in spread)


def broken_promise(fields, controller, seed=0, setpoints=()):
    """Hold the decisions at the shells' corners in the worst case, and return what went wrong.

    That is None if nothing did. The given set points need only keep the limits and the domain.
    """
    domain, units, law = fields["domain"], fields["coordinates"], fields["controller"]
    loop, rng, gauge = _Loop(fields), np.random.default_rng(seed), _gauge(fields)
    origin, scale = np.array(units["state_origin"]), np.array(units["state_scale"])
    n, shortest, exact = len(origin), domain.get("min_interval", 1), domain["kind"] == "exact"
    for fault in loop.faults:
        return fault

    corners, bound = _boundary(domain, gauge, n, rng), domain["ultimate_bound"]
    levels = [shell["level"] for shell in law.get("shells", [])] or [0.3, 1.0]
    starts = [level * corner for level in levels for corner in corners]
    if not exact or "shells" not in law:  # Each gauge or decision is an LP.
        starts = list(rng.permutation(starts)[: 30 if exact else 12])
    trials = [(start, None) for start in [np.zeros(n), *starts]]
    trials += [(starts[rng.integers(len(starts))], each) for each in setpoints for _ in range(3)]
    for start, setpoint in trials:
        measured = origin + scale * start
        if setpoint is None:
            held, interval, factor = controller.decide(measured)
        else:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the set point .* is out of reach")
                held, interval, factor = controller.decide(measured, setpoint)
        if not (np.isfinite(held).all() and shortest <= interval <= law["max_interval"]):
            return f"the input {held} is held for {interval} samples"
        limit, end = loop.hold(measured, held, interval)
        if limit:
            return f"the input {held} at {measured} can pass the {limit}"
        end = (end - origin) / scale
        ways = np.array(domain["facets"] if exact else [end + 0.1 * rng.normal(size=n)])
        last = max(map(gauge, end + loop.misreadings(interval, ways / scale) / scale))
        first = gauge(start)
        shrink = domain["contraction"] ** (interval / shortest if law["exponential"] else 1)
        most = min(max(shrink * first, bound), factor * max(first, bound))
        if not last <= (most if setpoint is None else 1) + TOLERANCE:
            return f"the gauge goes from {first} to {last}"
    return None
