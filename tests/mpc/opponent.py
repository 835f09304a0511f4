"""An opponent of `mpc`, with a plant, a delay and an observer that share no code with the package.

It picks a limit, moves the set point towards it, and stays quiet until the sensor is silent. Then
it pushes with all that is declared, hides the push with the noise, and lies in every forecast.

``python -m tests.mpc.opponent FIRST LAST`` plays the random loops with those seeds.
"""

import sys
import warnings
from dataclasses import dataclass, field
from typing import NamedTuple

import control as ct
import numpy as np

import control_stc as stc

from .designs import design

#: A limit counts as broken beyond this share of its distance.
ROUNDING = 1e-7


@dataclass
class Loop:
    """The numbers of ``x+ = Ax + Bu + Ew``, in deviations from the operating point `origin`.

    Each set is a box (lower, upper), and `mixed` has rows on [x; u] that are at most 1.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    states: tuple
    inputs: tuple
    E: np.ndarray | None = None
    loads: tuple | None = None
    measured: list = field(default_factory=list)
    noise: np.ndarray | None = None
    observed: bool = False
    mixed: np.ndarray | None = None
    rates: np.ndarray | None = None
    delay: int = 0
    retries: int = 0
    origin: tuple | None = None

    def __post_init__(self):
        self.A, self.B, self.C = (np.array(each, float) for each in (self.A, self.B, self.C))
        self.n, self.m = n, m = self.B.shape
        self.states, self.inputs = _box(self.states, n), _box(self.inputs, m)
        self.x0, self.u0 = self.origin or (np.zeros(n), np.zeros(m))
        self.E = np.zeros((n, 0)) if self.E is None else np.array(self.E, float)
        self.loads = lower, upper = _box(self.loads or (0, 0), self.E.shape[1])
        self.known = np.where(lower * upper > 0, (lower + upper) / 2, 0)
        self.lag = self.delay + self.retries
        self.remembered = self.lag or int(self.rates is not None)

    def plant(self):
        x0, u0, more = self.x0, self.u0, {}
        if self.origin:
            more["operating_point"] = ct.OperatingPoint(x0, u0, outputs=self.C @ x0)
        if self.E.size:
            more |= {"disturbance_matrix": self.E, "disturbance_bounds": self.loads}
            more["measured_disturbances"] = self.measured or None
        if self.noise is not None and not self.observed:
            more["noise_bounds"] = self.noise
        if self.mixed is not None:
            bounds = 1 + self.mixed @ np.append(x0, u0)
            more["mixed_constraints"] = stc.Polyhedron(self.mixed, bounds)
        plant = stc.ConstrainedStateSpace(
            ct.ss(self.A, self.B, self.C, 0, 1),
            state_constraints=tuple(x0 + side for side in self.states),
            input_constraints=tuple(u0 + side for side in self.inputs),
            **more,
        )
        plant = plant.with_observer(self.noise) if self.observed else plant
        plant = plant if self.rates is None else plant.with_rate_limits(self.rates)
        plant = plant.with_delay(self.delay) if self.delay else plant
        return plant.with_retries(self.retries) if self.retries else plant

    def excess(self, x, acting, change):
        """Return how far the worst limit on the state is passed, and the worst on the input."""
        on_state = [_beyond(x, self.states)]
        if self.mixed is not None:
            on_state.append((self.mixed @ np.append(x, acting)).max() - 1)
        on_rate = -1 if self.rates is None else np.abs(change / self.rates).max() - 1
        return max(on_state), max(_beyond(acting, self.inputs), on_rate)


def _box(sides, size):
    return tuple(np.broadcast_to(np.asarray(side, float), size).copy() for side in sides)


def _beyond(point, box):
    return (np.maximum(box[0] - point, point - box[1]) / (box[1] - box[0]) * 2).max()


class Game(NamedTuple):
    """What one run showed. An excess is negative for as long as every limit is kept."""

    state_excess: float
    input_excess: float
    transmissions: list
    guaranteed: list


def furthest_start(loop, controller, rng):
    """Return the furthest measurement along a random ray that a run calls guaranteed, or None."""
    point = controller.domain.setpoint
    centre = np.concatenate([point.states[: loop.n], *[point.inputs] * loop.remembered])
    widths = [upper - lower for lower, upper in (loop.states, *[loop.inputs] * loop.remembered)]
    widths[1:] = [width * rng.choice([0.01, 0.3]) for width in widths[1:]]
    ray = rng.normal(size=len(centre)) * np.concatenate(widths)
    measured = loop.known[loop.measured] if loop.measured else None

    def is_guaranteed(size):
        running = controller.start()
        running.step(centre + size * ray, measured=measured)
        return running.guaranteed

    inside, outside = 0.0, 4.0
    for _ in range(14):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if is_guaranteed(middle) else (inside, middle)
    return centre + inside * ray if is_guaranteed(inside) else None


def play(loop, controller, seed, samples=150, preview=0, strength=1.0):
    """Play one run from the edge of the guarantee, with `strength` times the declared pushes."""
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        start = furthest_start(loop, controller, rng)
        return start is not None and _game(loop, controller, start, rng, samples, preview, strength)


def _game(loop, controller, start, rng, samples, preview, strength):
    A, B, C, E, n = loop.A, loop.B, loop.C, loop.E, loop.n
    gain = controller.plant.observer.gain if loop.observed else None
    bounds = np.zeros(n) if loop.noise is None else loop.noise
    estimate, past = start[:n] - loop.x0, list(start[n:].reshape(-1, loop.m) - loop.u0)
    noise = rng.choice([-1, 1], len(bounds)) * bounds
    x = estimate if loop.observed else estimate - noise
    running, leaves_out = controller.start(), rng.random() < 0.5
    rows = np.vstack([np.eye(n), -np.eye(n), *([] if loop.mixed is None else [loop.mixed[:, :n]])])
    excesses, transmissions, guaranteed, next_turn = [], [], [], 0
    for k in range(samples):
        if k == next_turn:
            next_turn += rng.integers(10, 60)
            row, patience, ahead = rng.choice(rows), rng.choice([0, 0, 2, 6]), rng.integers(3)
            wanted, is_pushing = _setpoint(loop, row, rng), False
            flips = rng.random() < 0.3
        is_pushing |= not transmissions or k - transmissions[-1] > patience
        sign = -1 if flips and rng.random() < 0.3 else 1
        push = np.where(sign * row @ np.linalg.matrix_power(A, ahead) @ E > 0, *loop.loads[::-1])
        w = loop.known + strength * (push - loop.known) * is_pushing
        if k or loop.observed:
            noise = -sign * np.sign(C @ row if loop.observed else row) * bounds * is_pushing
        given = (estimate if loop.observed else x + noise) + loop.x0
        if not (k and leaves_out):
            given = np.concatenate([given, *(each + loop.u0 for each in past)])
        setpoint, measured = _told(loop, wanted, w, preview, rng)
        if running.due(given, setpoint, measured):
            sent = running.step(given, setpoint, measured).input - loop.u0
            transmissions.append(k)
            guaranteed.append(running.guaranteed)
        acting = past[0] if loop.lag else sent
        excesses.append(loop.excess(x, acting, sent - past[-1] if past else 0))
        if loop.observed:
            told = np.where(np.isin(np.arange(len(w)), loop.measured), w, loop.known)
            estimate = A @ estimate + B @ acting + E @ told + gain @ (C @ (x - estimate) + noise)
        x, past = A @ x + B @ acting + E @ w, [*past, sent][1:]
        if np.abs(x).max() > 1e6:
            break
    return Game(*np.max(excesses, axis=0), transmissions, guaranteed)


def _setpoint(loop, row, rng):
    """Return the first output's set point: beyond a limit, or where the input is on one."""
    kind, rest = rng.integers(4), np.eye(loop.n) - loop.A
    if kind == 0 and np.linalg.cond(rest) < 1e8:
        held = np.where(rng.random(loop.m) < 0.5, *loop.inputs)
        state = np.linalg.solve(rest, loop.B @ held + loop.E @ loop.known)
    else:
        corner = np.where(row + 1e-3 * rng.normal(size=loop.n) > 0, *loop.states[::-1])
        state = corner * (0, 0.5, 1, 3)[kind]
    return loop.C[0] @ (state + loop.x0)


def _told(loop, wanted, w, preview, rng):
    """Return the set point and the measured loads. Only an observer is told the present truth."""
    setpoint = np.full(preview + 1, wanted)
    if preview and rng.random() < 0.1:
        setpoint[rng.integers(1, preview + 1) :] *= -1
    lies = np.where(rng.random((preview + 1, len(w))) < 0.5, *loop.loads)
    if loop.observed:
        lies[0] = w
    measured = lies[:, loop.measured].T if preview else lies[0, loop.measured]
    return {"y[0]": setpoint if preview else wanted}, measured if loop.measured else None


def faults(game, controller):
    """Return what went wrong in a game, in words."""
    gaps = np.diff(game.transmissions)
    found = {
        f"a limit on the state was passed by {game.state_excess:.3g}": game.state_excess > ROUNDING,
        f"a limit on the input was passed by {game.input_excess:.3g}": game.input_excess > ROUNDING,
        "the guarantee lapsed": not all(game.guaranteed),
        "two transmissions were too close": (gaps < controller.min_interval).any(),
    }
    return [fault for fault, happened in found.items() if happened]


def random_loop(seed):
    """Return a small loop with a random mix of features, the options of `mpc`, and a set's kind."""
    rng = np.random.default_rng([seed, 7])

    def chance(share):
        return rng.random() < share

    n, m = rng.integers(1, 4), rng.integers(1, 3)
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    A *= rng.uniform(0.6, 1.2) / np.abs(np.linalg.eigvals(A)).max()
    if chance(0.5):  # It is sampled quickly, or has integrators.
        A = np.eye(n) + 0.3 * (A - np.eye(n) if chance(0.5) else np.eye(n, k=1))
        B *= 0.3
    states = -rng.uniform(1, 4, n), rng.uniform(1, 4, n)
    inputs = -rng.uniform(0.5, 2, m) * (not chance(0.15)), rng.uniform(0.5, 2, m)
    more, C = {}, np.eye(n)
    if chance(0.7):
        count, size = rng.integers(1, 3), rng.choice([0.02, 0.08, 0.2])
        more["E"] = B[:, :1] * np.ones(count) if chance(0.4) else 0.2 * rng.normal(size=(n, count))
        known = rng.normal(size=count) * 0.2 * chance(0.3)
        more["loads"] = known - size * rng.random(count), known + size * rng.random(count)
        more["measured"] = list(range(rng.integers(1, count + 1))) if chance(0.35) else []
    if chance(0.25):
        C = C[: rng.integers(1, n + 1)]
        more |= {"observed": True, "noise": rng.uniform(0.001, 0.02, len(C))}
    elif chance(0.35):
        more["noise"] = rng.uniform(0.002, 0.05, n)
    if chance(0.25):
        more["mixed"] = 0.4 * rng.normal(size=(2, n + m))
    if chance(0.3):
        more["rates"] = rng.uniform(0.15, 1, m)
    if chance(0.3):
        more["origin"] = rng.normal(size=n) * 30, rng.normal(size=m) * 10
    more |= {"delay": int(rng.integers(1, 5)) * chance(0.3)}
    more |= {"retries": int(rng.integers(1, 3)) * chance(0.2)}
    loop = Loop(A, B, C, states, inputs, **more)

    options = {"trigger": "event" if chance(0.7) else "self"}
    options["cost"] = (1, 10.0 ** rng.integers(-3, 2)) if chance(0.6) else None
    options["price"] = [None, 0, 0.01, 1, 1000][rng.integers(5)]
    options["preview"] = int(rng.integers(1, 12)) * chance(0.25)
    options["max_interval"] = int(rng.integers(4, 30)) if chance(0.3) else None
    options["offset_free"] = False if chance(0.2) else None
    if chance(0.15):
        options["soft_limits"] = {"y[0]": (loop.x0[0] - 0.2, loop.x0[0] + 0.5)}
    if chance(0.3):
        options["min_interval"] = loop.retries + int(rng.integers(1, 3))
    if chance(0.4):
        options["contraction"] = rng.choice([0.7, 0.9, 0.95])
    if chance(0.3) and ("E" in more or "noise" in more):
        options["ultimate_bound"] = rng.choice([0.3, 0.6, 0.9])
    kinds = [None, None, None, None, "exact", "lifted", "vertices", "tube", "given"]
    return loop, options, kinds[rng.integers(len(kinds))]


def controller_for(loop, options, kind=None):
    """Design on a kind of set: `mpc`'s own choice, a method's, or a given polyhedron."""
    plant, options = loop.plant(), dict(options)
    if kind is None:
        return design(plant, **options)
    shape = {"contraction": 0.95}
    shape |= {
        name: options.pop(name)
        for name in ("contraction", "ultimate_bound", "min_interval")
        if name in options
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        domain = plant.contractive_set(method="exact" if kind == "given" else kind, **shape)
    if kind == "given":
        shape |= {"min_interval": domain.min_interval, "setpoint": domain.setpoint}
        return design(plant, domain=domain.polyhedron, **shape, **options)
    return design(plant, domain=domain, **options)


def main(first, last):
    for seed in range(first, last):
        loop, options, kind = random_loop(seed)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                controller = controller_for(loop, options, kind)
        except stc.DesignError as error:
            print(seed, kind, f"refused: {error}", flush=True)
            continue
        games = [play(loop, controller, turn, preview=options["preview"]) for turn in range(2)]
        found = [fault for game in games if game for fault in faults(game, controller)]
        print(seed, kind, found or f"kept in {sum(map(bool, games))} games", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
