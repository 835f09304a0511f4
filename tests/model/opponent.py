"""A loop of its own around `decide`, which plays the corners of every declared set."""

import numpy as np

from ..plants import states_at


def corner(region, rng):
    return region.vertices[rng.integers(len(region.vertices))]


def play(controller, base, *, lag=0, noise=None, first=None, runs=6, samples=120):
    """Yield, for runs from the boundary, x, the inputs that act, those sent, and their changes.

    `base` is the plant with no added states, and `lag` its delay. The observer and the delay are
    written out here. Each corner is kept for some samples, which is what drives an error furthest.
    """
    n, m = base.B.shape
    gain = controller.plant.observer and controller.plant.observer.gain
    pushes, E = base.disturbance_bounds, base.disturbance_matrix
    known = (
        0
        if pushes is None
        else E
        @ np.where(pushes.vertices.min(0) * pushes.vertices.max(0) > 0, pushes.vertices.mean(0), 0)
    )
    for seed, start in enumerate(states_at(controller.domain, [1 - 1e-9] * runs)):
        rng = np.random.default_rng(seed)
        estimate, past = start[:n], list(start[n:].reshape(-1, m))
        x = estimate + (0 if first is None else corner(first, rng))
        log, wait, w, v = [], 0, 0, 0
        for k in range(samples):
            if k % (1 + 4 * seed) == 0:
                w = 0 if pushes is None else E @ corner(pushes, rng)
                v = 0 if noise is None else corner(noise, rng)
            if not wait:
                sent, wait, _ = controller.decide(np.concatenate([estimate, *past]))
            acting = past[-lag] if lag else sent
            log.append((x, acting, sent, sent - past[-1] if past else sent * 0))
            innovation = base.C @ (x - estimate) + v
            x = base.A @ x + base.B @ acting + w
            if gain is None:
                estimate = x
            else:
                estimate = base.A @ estimate + base.B @ acting + known + gain @ innovation
            past, wait = [*past, sent][1:], wait - 1
        yield tuple(map(np.array, zip(*log, strict=True)))


def use(region, points):
    """Return the largest share of a limit that the points take. Zero is strictly inside."""
    real = np.isfinite(region.h)
    return (points @ region.H[real].T / region.h[real]).max(initial=0)


def worst_uses(controller, base, rates=None, **options):
    """Return, for each kind of limit of `base`, the largest share that any run takes."""
    uses = []
    for x, acting, sent, changes in play(controller, base, **options):
        uses.append(
            [
                use(base.state_constraints, x),
                use(base.input_constraints, sent),
                use(base.output_constraints, x @ base.C.T + acting @ base.D.T),
                use(base.mixed_constraints, np.hstack([x, acting])),
                0 if rates is None else np.abs(changes / rates).max(),
            ]
        )
    return dict(zip(["x", "u", "y", "mixed", "rate"], np.max(uses, axis=0), strict=True))
