"""The opponent of every controller, in Python and in C. Its plant shares no code with the package.

It picks a limit, moves the set point towards it, and stays quiet until the sensor is silent. Then
it pushes with all that is declared, hides the push with the noise, and lies in every forecast.
"""

import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from control_stc.facade import core_of

from .plants import states_at

#: The signal that each kind of limit is on.
LIMITS = {
    "state_constraints": lambda game: game.states,
    "input_constraints": lambda game: game.sent,
    "output_constraints": lambda game: game.outputs,
    "mixed_constraints": lambda game: np.hstack([game.states, game.acting]),
    "rate_limits": lambda game: game.changes,
}


@dataclass
class Model:
    """The plant ``x+ - x0 = A (x - x0) + B (u - u0) + E (w - w0)``, whose input acts `lag` late.

    `loads`, `noise` and `first` are the corners of w, of v and of the observer's first error.
    `limits` has (H, h) for some of `LIMITS`. With a `gain`, the sensor runs an observer.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    E: np.ndarray
    origin: tuple
    limits: dict
    loads: np.ndarray
    noise: np.ndarray
    lag: int = 0
    gain: np.ndarray | None = None
    first: np.ndarray | None = None
    measured: list = field(default_factory=list)

    def __post_init__(self):
        self.n, self.m = self.B.shape
        self.x0, self.u0, self.y0, self.w0 = self.origin
        low, high = self.loads.min(axis=0) - self.w0, self.loads.max(axis=0) - self.w0
        self.known = self.w0 + np.where((low > 0) | (high < 0), (low + high) / 2, 0)
        if self.gain is not None:
            self.gain = np.pad(self.gain, ((0, self.n - len(self.gain)), (0, 0)))

    @classmethod
    def of(cls, base, plant=None, lag=0):
        """Take the numbers of `base`, and the observer and rate limits of a plant made from it."""
        own, added = core_of(base), core_of(base if plant is None else plant)
        (n, m), sensor = base.B.shape, added.observer
        E = np.zeros((n, 0)) if base.disturbance_matrix is None else base.disturbance_matrix
        point = own.operating_point or map(np.zeros, (n, m, base.noutputs))
        w0 = own.disturbance_inputs.origin if own.disturbance_inputs else np.zeros(E.shape[1])
        regions = {name: getattr(own, name) for name in LIMITS} | {"rate_limits": added.rate_limits}
        limits = {name: (each.H, each.h) for name, each in regions.items() if each}

        def corners(region, size):
            return np.zeros((1, size)) if region is None else region.vertices

        loads, noise = corners(own.disturbance_bounds, len(w0)), corners(own.noise_bounds, n)
        more = {"lag": lag, "measured": list(own.measured)}
        if sensor:
            first = corners(sensor.initial_error_bounds, len(sensor.gain))
            more |= {"gain": sensor.gain, "first": np.pad(first, ((0, 0), (0, n - first.shape[1])))}
            noise = sensor.noise_bounds.vertices
        return cls(base.A, base.B, base.C, base.D, E, (*point, w0), limits, loads, noise, **more)

    def step(self, x, u, w):
        return self.x0 + self.A @ (x - self.x0) + self.B @ (u - self.u0) + self.E @ (w - self.w0)

    def outputs(self, x, u):
        return self.y0 + (x - self.x0) @ self.C.T + (u - self.u0) @ self.D.T

    def observe(self, estimate, u, y, measured):
        told = self.known.copy()
        told[self.measured] = measured
        return self.step(estimate, u, told) + self.gain @ (y - self.outputs(estimate, u))

    def directions(self):
        """Return the ways of the state that lead to a limit."""
        on_outputs = self.limits.get("output_constraints", (np.zeros((0, len(self.C))),))[0]
        names = [name for name in ("state_constraints", "mixed_constraints") if name in self.limits]
        rows = np.vstack([on_outputs @ self.C, *(self.limits[k][0][:, : self.n] for k in names)])
        rows = rows[rows.any(axis=1)]
        return rows if len(rows) else np.vstack([np.eye(self.n), -np.eye(self.n)])


class Game(NamedTuple):
    """One run, with a sample in each row of its signals."""

    states: np.ndarray
    acting: np.ndarray
    sent: np.ndarray
    changes: np.ndarray
    outputs: np.ndarray
    transmissions: list
    guaranteed: list

    def uses(self, model, controller):
        """Return, by kind, the largest share of a limit's distance from the domain's centre."""
        point = controller.domain.setpoint
        x, u = core_of(controller).interior_point[0][None, : model.n], point.inputs[None]
        centre, uses = Game(x, u, u, 0 * u, model.outputs(x, u), [], []), {}
        for name, (H, h) in model.limits.items():
            middle = LIMITS[name](centre) @ H.T
            uses[name] = ((LIMITS[name](self) @ H.T - middle) / (h - middle)).max(initial=0)
        return uses

    def excess(self, model, controller):
        """Return how far the worst limit is passed, which is negative if none is reached."""
        return max(self.uses(model, controller).values()) - 1


class StockSensors:
    """Sensors that hide the state at the edge of each deadband, and lose what reports they may."""

    def __init__(self, count, deadband=0.0, period=1, heartbeat=None, missed=0):
        heartbeat = np.nan_to_num(np.array(heartbeat, float), nan=np.inf)
        settings = np.broadcast_arrays(deadband, period, heartbeat, missed, np.zeros(count))
        self._deadband, self._period, self._heartbeat, self._missed, self._age = settings
        self._last, self._lost = np.full(count, np.nan), self._missed

    def arriving(self, outputs, noise):
        """Return the reports, or NaN. Each noise keeps its sign unless the other gives silence."""
        moves = np.abs(outputs + np.outer([1, -1], noise) - self._last)
        hides = (moves[0] > self._deadband) & (moves[1] <= self._deadband)
        readings = outputs + np.where(hides, -noise, noise)
        is_still = (moves.min(axis=0) <= self._deadband) & (self._deadband > 0)
        sends = (self._age % self._period == 0) & (~is_still | (self._age >= self._heartbeat))
        arrives = sends & (self._lost >= self._missed)
        self._last, self._age = np.where(sends, readings, self._last), 1 + self._age * ~sends
        self._lost = (self._lost + sends) * ~arrives
        return np.where(arrives, readings, np.nan)


class Timed:
    """The run of a controller through `decide` alone."""

    def __init__(self, controller):
        self._controller, self._wait, self.guaranteed = controller, 0, True

    def due(self, x, *_):
        self._wait -= 1
        return self._wait <= 0

    def step(self, x, *_):
        decision = self._controller.decide(x)
        self._wait = decision.interval
        return decision


def furthest_start(is_guaranteed, centre, ray, halvings=14):
    """Return the furthest measurement along a ray that has the guarantee, or None."""
    inside, outside = 0.0, 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for _ in range(halvings):
            middle = (inside + outside) / 2
            is_inside = is_guaranteed(centre + middle * ray)
            inside, outside = (middle, outside) if is_inside else (inside, middle)
        return centre + inside * ray if inside or is_guaranteed(centre) else None


def starts_guaranteed(model, controller, state):
    running = controller.start()
    running.step(state, None, model.known[model.measured].tolist() or None)
    return running.guaranteed


def play(model, running, start, rng, samples, aim=None, *, preview=0, strength=1.0, **options):
    """Play one run from a first measurement, with `strength` times the declared pushes.

    `aim` gives the set point that leads along a direction of the state, as an array or a dict. A
    new direction is taken after a number of samples within `turns`. With `leaves_out`, the run is
    not told the inputs under way after its first step. With `updates`, which is a number of
    readings, it gets only those, through any `sensors`.
    """
    turns, leaves_out = options.get("turns", (10, 60)), options.get("leaves_out", False)
    is_observed, rows = model.gain is not None, model.directions()
    observe = getattr(running, "observe", model.observe)
    seen, past = start[: model.n], list(start[model.n :].reshape(-1, model.m))
    if is_observed:
        x = seen if model.first is None else seen + rng.choice(model.first)
    else:
        x = seen - rng.choice(model.noise)
    log, transmissions, guaranteed, next_turn = [], [], [], 0
    last = past[-1] if past else seen[-model.m :] if "rate_limits" in model.limits else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for k in range(samples):
            if k == next_turn:
                next_turn += rng.integers(*turns)
                row, patience, ahead = rng.choice(rows), rng.choice([0, 0, 2, 6]), rng.integers(3)
                wanted, is_pushing, flips = aim and aim(row, rng), False, rng.random() < 0.3
            is_pushing |= not transmissions or k - transmissions[-1] > patience
            way = -row if flips and rng.random() < 0.3 else row
            felt = way @ np.linalg.matrix_power(model.A, ahead) @ model.E
            push = model.loads[(model.loads @ felt).argmax()]
            w = model.known + strength * (push - model.known) * is_pushing
            shown = way @ model.gain if is_observed else way
            noise = model.noise[(model.noise @ shown).argmin()]
            noise = noise if is_pushing else model.noise.mean(axis=0)
            seen = x + noise if k and not is_observed else seen
            given = seen if k and leaves_out else np.concatenate([seen, *past])
            signals = given, *_told(model, wanted, w, preview, rng)
            if options.get("updates"):
                held = model.u0 if last is None else last
                y = (
                    model.outputs(x, past[-model.lag] if model.lag else held) + noise
                    if is_observed
                    else seen
                )
                if stock := options.get("sensors"):
                    y = stock.arriving(y - noise, noise)
                applied = None if k else held
                if decision := running.update(
                    y[: options["updates"]], signals[1], measured=signals[2], applied=applied
                ):
                    sent = decision.input
                    transmissions.append(k)
                guaranteed.append(running.guaranteed)
            elif running.due(*signals):
                sent = running.step(*signals)[0]
                transmissions.append(k)
                guaranteed.append(running.guaranteed)
            acting = past[-model.lag] if model.lag else sent
            outputs = model.outputs(x, acting)
            log.append((x, acting, sent, 0 * sent if last is None else sent - last, outputs))
            if is_observed and not options.get("updates"):
                seen = observe(seen, acting, outputs + noise, w[model.measured])
            x, past, last = model.step(x, acting, w), [*past, sent][1:], sent
            if np.abs(x).max() > 1e12:
                break
    return Game(*map(np.array, zip(*log, strict=True)), transmissions, guaranteed)


def _told(model, wanted, w, preview, rng):
    """Return the set point and the measured loads. Only an observer is told the present truth."""
    signs = np.ones(preview + 1)
    if preview and rng.random() < 0.1:
        signs[rng.integers(1, preview + 1) :] = -1
    if preview and isinstance(wanted, dict):
        wanted = {name: value * signs for name, value in wanted.items()}
    elif preview and wanted is not None:
        wanted = np.outer(wanted, signs)
    lies = rng.choice(model.loads, preview + 1)
    if model.gain is not None:
        lies[0] = w
    measured = lies[:, model.measured].T if preview else lies[0, model.measured]
    return wanted, measured if model.measured else None


def games(controller, base, lag=0, runs=6, samples=120):
    """Yield the games of a controller's `decide`, from the boundary of its domain."""
    model = Model.of(base, controller.plant, lag)
    for seed, start in enumerate(states_at(controller.domain, [1 - 1e-9] * runs)):
        rng, turns = np.random.default_rng(seed), (1 + 4 * seed, 2 + 8 * seed)
        yield play(model, Timed(controller), start, rng, samples, turns=turns)


def worst_uses(controller, base, lag=0, **options):
    """Return, for each kind of limit, the largest share that any of those games takes."""
    model = Model.of(base, controller.plant, lag)
    uses = [game.uses(model, controller) for game in games(controller, base, lag, **options)]
    return {name: max(each[name] for each in uses) for name in uses[0]}
