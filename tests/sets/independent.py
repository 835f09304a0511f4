"""Checks of a set with `scipy.optimize.linprog`, in the user's units, through public names only."""

import numpy as np
from scipy.optimize import linprog


def finite_rows(region):
    real = np.isfinite(region.h)
    return region.H[real], region.h[real]


def needed_factor(plant, H, h, x):
    """The least multiple of {Hx <= h} that one admissible input reaches from x."""
    G, g = finite_rows(plant.input_constraints)
    rows = np.block([[H @ plant.B / h[:, None], -np.ones((len(h), 1))], [G, np.zeros((len(g), 1))]])
    bounds = np.append(-H @ plant.A @ x / h, g)
    return linprog(np.eye(plant.ninputs + 1)[-1], rows, bounds, bounds=(None, None)).fun


def outer_reach(plant, contraction, direction, steps):
    """The reach along a direction of the recursion's set of that number."""
    n, m = plant.B.shape
    (H, h), (G, g) = finite_rows(plant.state_constraints), finite_rows(plant.input_constraints)
    # The variables are the reach, the states 0 to `steps`, and the inputs.
    states, inputs = np.eye(steps + 1), np.eye(steps + 1, steps, k=-1)
    moves = np.hstack(
        [
            -np.append(direction, np.zeros(n * steps))[:, None],
            np.eye(n * (steps + 1)) - np.kron(np.eye(steps + 1, k=-1), plant.A / contraction),
            -np.kron(inputs, plant.B / contraction),
        ]
    )
    limits = np.zeros((len(h) * (steps + 1) + len(g) * steps, moves.shape[1]))
    limits[: len(h) * (steps + 1), 1 : 1 + n * (steps + 1)] = np.kron(states, H)
    limits[len(h) * (steps + 1) :, -m * steps :] = np.kron(np.eye(steps), G)
    bounds = np.append(np.tile(h, steps + 1), np.tile(g, steps))
    cost = -np.eye(moves.shape[1])[0]
    return linprog(cost, limits, bounds, moves, np.zeros(len(moves)), (None, None)).x[0]


def keeps_limits(plant, response):
    (H, h), (G, g) = finite_rows(plant.state_constraints), finite_rows(plant.input_constraints)
    states = (H @ response.x <= (h + 1e-8 * np.abs(h))[:, None]).all()
    return states and (G @ response.u <= (g + 1e-8 * np.abs(g))[:, None]).all()
