"""Small loops with a random mix of features, in which the opponent plays against `mpc`.

``python -m tests.mpc.loops FIRST LAST`` plays those with these seeds.
"""

import sys
import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import control as ct
import numpy as np

import control_stc as stc

from .. import opponent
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

    def base(self):
        """Return the plant with no observer and no past inputs."""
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
        return stc.ConstrainedStateSpace(
            ct.ss(self.A, self.B, self.C, 0, 1),
            state_constraints=tuple(x0 + side for side in self.states),
            input_constraints=tuple(u0 + side for side in self.inputs),
            **more,
        )

    def plant(self):
        plant = self.base().with_observer(self.noise) if self.observed else self.base()
        plant = plant if self.rates is None else plant.with_rate_limits(self.rates)
        plant = plant.with_delay(self.delay) if self.delay else plant
        return plant.with_retries(self.retries) if self.retries else plant


def _box(sides, size):
    return tuple(np.broadcast_to(np.asarray(side, float), size).copy() for side in sides)


def play(loop, controller, seed, samples=150, preview=0, strength=1.0):
    """Play from the edge of the guarantee. Return a `Result`, or None with no such start."""
    rng, model = (
        np.random.default_rng(seed),
        opponent.Model.of(loop.base(), controller.plant, loop.lag),
    )
    point = controller.domain.setpoint
    centre = np.concatenate([point.states[: loop.n], *[point.inputs] * loop.remembered])
    widths = [upper - lower for lower, upper in (loop.states, *[loop.inputs] * loop.remembered)]
    widths[1:] = [width * rng.choice([0.01, 0.3]) for width in widths[1:]]
    ray = 4 * rng.normal(size=len(centre)) * np.concatenate(widths)
    is_guaranteed = partial(opponent.starts_guaranteed, model, controller)
    if (start := opponent.furthest_start(is_guaranteed, centre, ray)) is None:
        return None
    options = {"preview": preview, "strength": strength, "leaves_out": rng.random() < 0.5}
    aim = partial(_setpoint, loop)
    game = opponent.play(model, controller.start(), start, rng, samples, aim, **options)
    lower, upper = (loop.x0 + side for side in loop.states)
    beyond = np.maximum(lower - game.states, game.states - upper) / (upper - lower) * 2
    return Result(game, game.uses(model, controller), beyond.max())


class Result(NamedTuple):
    """A game, its share of each kind of limit, and how far it passed the states' box."""

    game: opponent.Game
    uses: dict
    state_excess: float


def _setpoint(loop, row, rng):
    """Return the first output's set point: beyond a limit, or where the input is on one."""
    kind, rest = rng.integers(4), np.eye(loop.n) - loop.A
    if kind == 0 and np.linalg.cond(rest) < 1e8:
        held = np.where(rng.random(loop.m) < 0.5, *loop.inputs)
        state = np.linalg.solve(rest, loop.B @ held + loop.E @ loop.known)
    else:
        corner = np.where(row + 1e-3 * rng.normal(size=loop.n) > 0, *loop.states[::-1])
        state = corner * (0, 0.5, 1, 3)[kind]
    return {"y[0]": loop.C[0] @ (state + loop.x0)}


def faults(result, controller):
    """Return what went wrong in a game, in words."""
    game, uses, _ = result
    found = {
        f"the {name} were passed by {use - 1:.3g}": use > 1 + ROUNDING for name, use in uses.items()
    }
    found["the guarantee lapsed"] = not all(game.guaranteed)
    gaps = np.diff(game.transmissions)
    found["two transmissions were too close"] = (gaps < controller.min_interval).any()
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
