"""Random states and signals. Each depends only on the seed and on the number of its run."""

import numpy as np

from .. import tolerances
from ..arrays import Array, Mask
from ..constraints import plain_bounds
from ..geometry.polyhedron import Polyhedron
from ..model.channel import start_limits
from ..model.minkowski import MinkowskiSum
from ..simulation.loop import true_gauges
from ..simulation.policy import Policy


def stream(seed: int, *key: int) -> np.random.Generator:
    """Return random numbers that depend on the seed and the key, and on nothing drawn before."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def draw_states(policies: list[Policy], noise: Polyhedron | None, count: int, seed: int) -> Array:
    """Return states in random directions, whose gauges are spread as those of uniform points are.

    The states lie in every controller's domain. Drawing from a box, and rejecting those outside,
    would find next to nothing in a thin set, or in one of many states.
    """
    plant, centre = policies[0].plant, policies[0].interior_point[0]
    distinct = {policy.region: policy for policy in policies}.values()
    models = [policy.region.model for policy in distinct]
    size, on_the_way = start_limits(plant, models)

    def gauges(offsets: Array) -> Array:
        found = [true_gauges(policy, centre + offsets) for policy in distinct]
        found += [(offsets[:, :size] @ rows.T).max(axis=1, initial=0.0) for rows in on_the_way]
        return np.max(found, axis=0)

    shift = gauges(np.zeros((1, plant.nstates)))[0]
    if shift > 1e3 * tolerances.EQUILIBRIUM:
        raise ValueError(
            "the controllers have different set points, so there is no common centre to draw "
            "states about; give initial_states, one state a row"
        )
    # The first measurement must be in the domain, so the state leaves a margin for the noise.
    slack = 1 - 2 * shift - MinkowskiSum.of(noise).largest(lambda error: gauges(error[None])[0])
    if slack <= 0:
        raise ValueError("the noise alone can leave a domain; give initial_states, one state a row")

    shape = np.eye(size, plant.nstates) * models[0].state_scale[:size, None]
    # Plain random directions would miss the ends of a thin set. So they are stretched, until the
    # boundary points in those directions are spread about equally every way.
    pilot = stream(seed, 0, 0)
    for _ in range(12):
        rays = pilot.standard_normal((30 + 10 * size, size))
        rays /= gauges(rays @ shape)[:, None]
        stretch = np.linalg.qr(rays, mode="r") / np.sqrt(len(rays))
        shape = stretch @ shape
        if np.linalg.cond(stretch) < 2:
            break
    rays = stream(seed, 0, 1).standard_normal((count, size)) @ shape
    levels = slack * stream(seed, 0, 2).random(count) ** (1 / size)
    return centre + rays * (levels / gauges(rays))[:, None]


def draw_signal(bounds: Polyhedron, corners: bool, count: int, rng: np.random.Generator) -> Array:
    """Return points of a bounded polyhedron, one a row: its vertices, or uniform ones."""
    if (np.count_nonzero(bounds.H, axis=1) <= 1).all():  # A box may have too many vertices to list.
        lower, upper = plain_bounds(bounds)
        shares = rng.random((count, len(lower)))
        return np.where(shares < 0.5, lower, upper) if corners else lower + shares * (upper - lower)
    vertices = bounds.vertices
    if corners or len(vertices) == 1:
        return vertices[rng.integers(len(vertices), size=count)]

    # Hit and run: each point moves to a random place on a random chord through it. The chords'
    # directions blend the vertices, so a set that is flat or thin is no harder than a round one.
    centre, widths = vertices.mean(axis=0), np.ptp(vertices, axis=0)
    spans = np.linalg.qr(vertices - centre, mode="r")
    # The rows that make a set flat hold along every chord, so only the others can end one.
    ending = np.ptp(vertices @ bounds.H.T, axis=0) > tolerances.BOUNDARY * np.abs(bounds.H) @ widths
    ending &= np.isfinite(bounds.h)
    H, h = bounds.H[ending], bounds.h[ending]
    points = np.tile(centre, (count, 1))
    for _ in range(20 * len(spans)):
        ways = rng.standard_normal((count, len(spans))) @ spans
        rates = ways @ H.T / np.maximum(h - points @ H.T, tolerances.NEGLIGIBLE * (h - H @ centre))
        points += rng.uniform(1 / rates.min(axis=1), 1 / rates.max(axis=1))[:, None] * ways
    return points


def draw_first_error(
    policy: Policy, state: Array, corners: bool, rng: np.random.Generator
) -> Array | None:
    """Return an observer's first error, shortened where the estimate would leave the domain."""
    sensing = policy.plant.sensing
    error = sensing.draw_first_error(lambda bounds: draw_signal(bounds, corners, 1, rng)[0], rng)
    if error is None:
        return None
    near, far = true_gauges(policy, np.array([state, state - error]))
    # The gauge is convex, so it is at most 1 where its linear interpolation between the two is.
    return error * (1 - near) / (far - near) if near <= 1 < far else error


def draw_losses(retries: int, corners: bool, count: int, rng: np.random.Generator) -> Mask:
    """Return bursts of lost samples, each of any length up to `retries`, or of all or none."""
    bursts = (
        retries * rng.integers(2, size=count) if corners else rng.integers(retries + 1, size=count)
    )
    through = np.cumsum(bursts + 1) - 1
    lost = np.ones(count, bool)
    lost[through[through < count]] = False
    return lost
