"""Each place where a user gives limits, a cost, a set point or a hold, and odd things to give."""

from decimal import Decimal
from fractions import Fraction
from functools import cache

import control as ct
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import control_stc as stc

NUMBERS = [0, -1, 0.5, 3, 1e-9, 1e9, 1e-30, 1e30, 1e-160, 1e160, 1e-320, 1e308, -1e308, 10**400]
NUMBERS += [np.nan, np.inf, -np.inf, True, False, np.float32(2), Fraction(3, 2), Decimal("1.5")]
OTHERS = [
    None,
    "1",
    "",
    "auto",
    b"1",
    1j,
    1 + 0j,
    [],
    (),
    {},
    [[]],
    [None],
    [1, [2]],
    [[1], [2, 3]],
]
OTHERS += [{1, 2}, {"nobody": 1}, {0: 1}, {None: 1}, range(2), slice("a"), slice(0, 1, 0), len, ...]
OTHERS += [
    np.zeros((0, 2)),
    np.ones((2, 2, 2)),
    np.array(["1", "2"]),
    np.array(None),
    np.array(1.0),
]
OTHERS += [[np.ones(2), np.ones((2, 2))], [1, 2, 3], (1, 2, 3), np.ma.masked_all(2), sparse.eye(2)]
OTHERS += [np.timedelta64(1, "s"), [[1, [2]], 3]]
ODD = NUMBERS + OTHERS


def cart(**limits):
    names = {"states": ["position", "speed"], "inputs": ["force"], "outputs": ["y"]}
    system = ct.ss([[1, 0.5], [0, 0.9]], [[0.125], [0.5]], [[1, 0]], 0, 0.5, **names)
    return stc.ConstrainedStateSpace(
        system, **{"state_constraints": [2, 1], "input_constraints": 1} | limits
    )


def tank(**limits):
    names = {"states": ["level"], "inputs": ["flow"], "outputs": ["y"]}
    return stc.ConstrainedStateSpace(
        0.95, 0.5, 1, 0, 1, **names, **{"state_constraints": 2, "input_constraints": 1} | limits
    )


def design(plant, method="online", **options):
    return plant.self_triggered(method, **{"contraction": 0.9, "max_interval": 4} | options)


@cache
def _domain():
    return cart().contractive_set(0.9)


def predictive(**options):
    return design(cart(), "predictive", domain=_domain(), **options)


@cache
def tracker():
    return design(cart(disturbance_bounds=0.002), "predictive", offset_free=True)


def forms(name, size):
    """Return the ways to write a limit on `size` signals, each with one place left open."""
    rest = [1] * (size - 1)
    return {
        "whole": lambda x: x,
        "list": lambda x: [x, *rest],
        "lower": lambda x: (x, 1),
        "upper": lambda x: (-1, [x, *rest]),
        "dict": lambda x: {name: x},
        "dict of pairs": lambda x: [{name: (-1, x)}, stc.Polyhedron.from_bounds(-1, [1] * size)],
        "row": lambda x: (LinearConstraint, [[x, *rest], [*rest, 0]], -1, 1),
        "row's bound": lambda x: (LinearConstraint, [[1, *rest], [*rest, 0]], -1, [x, 1]),
        "rows": lambda x: (LinearConstraint, x, -1, 1),
        "rows' bounds": lambda x: (LinearConstraint, np.eye(size), x, 1),
        "H": lambda x: stc.Polyhedron(
            [[x, *rest], *np.eye(size), *-np.eye(size)], [1] * (2 * size + 1)
        ),
        "h": lambda x: stc.Polyhedron(
            [[1, *rest], *np.eye(size), *-np.eye(size)], [x] + [1] * 2 * size
        ),
        "Bounds": lambda x: _bounds(x),
    }


def _bounds(upper):
    bounds = Bounds(-1, 1)
    bounds.ub = upper  # SciPy's constructor would be the one to refuse.
    return bounds


def _disturbed(form):
    return cart(disturbance_bounds=form, disturbance_matrix=0.002 * np.eye(2))


#: For each limit: a signal's name, how many there are, and the plant with that limit.
LIMITS = {
    "state_constraints": ("position", 2, lambda x: cart(state_constraints=x)),
    "input_constraints": ("force", 1, lambda x: cart(input_constraints=x)),
    "output_constraints": ("y", 1, lambda x: cart(output_constraints=x)),
    "mixed_constraints": ("flow", 2, lambda x: tank(mixed_constraints=x)),
    "disturbance_bounds": ("w[0]", 2, _disturbed),
    "noise_bounds": (
        "level",
        1,
        lambda x: tank(noise_bounds=x, state_constraints=50, input_constraints=50),
    ),
    "rate_limits": ("flow", 1, lambda x: tank().with_rate_limits(x)),
    "output_noise": (
        "y",
        1,
        lambda x: tank(state_constraints=50, input_constraints=50).with_observer(x),
    ),
    "initial_error_bounds": (
        "level",
        1,
        lambda x: tank(state_constraints=50, input_constraints=50).with_observer(
            0.01, initial_error_bounds=x
        ),
    ),
}


def _operating(states=(0.5,), inputs=(0.05,), outputs=None):
    point = ct.OperatingPoint(0, 0)
    point.states, point.inputs, point.outputs = states, inputs, outputs
    return point


#: Each gives a controller for the odd value.
DESIGNS = {
    f"{limit}, {way}": lambda x, plant=plant, form=form: design(plant(form(x)))
    for limit, (name, size, plant) in LIMITS.items()
    for way, form in forms(name, size).items()
} | {
    "disturbance_bounds, dict": lambda x: design(_disturbed({"w[0]": x, "w[1]": 1})),
    "disturbance_matrix": lambda x: design(tank(disturbance_bounds=0.01, disturbance_matrix=x)),
    "disturbance_indices": lambda x: design(
        stc.ConstrainedStateSpace(
            *(0.9, [[1, 1]], 1, [[0, 0]], 1),
            state_constraints=2,
            input_constraints=1,
            disturbance_bounds=0.01,
            disturbance_indices=x,
        )
    ),
    "operating_point": lambda x: design(tank(operating_point=x)),
    "operating_point, states": lambda x: design(tank(operating_point=_operating(states=x))),
    "operating_point, inputs": lambda x: design(tank(operating_point=_operating(inputs=x))),
    "operating_point, outputs": lambda x: design(
        tank(operating_point=_operating(outputs=x)), "predictive"
    ),
    "retries": lambda x: design(tank().with_retries(x)),
    "delay": lambda x: design(tank().with_delay(x)),
    "gain": lambda x: design(tank().with_observer(0.01, x)),
    "gain, entry": lambda x: design(cart().with_observer(0.001, [0.8, x])),
    "min_interval": lambda x: design(tank(), min_interval=x),
    "max_interval": lambda x: design(tank(), max_interval=x),
    "max_interval, predictive": lambda x: design(tank(), "predictive", max_interval=x),
    "contraction": lambda x: design(tank(), contraction=x),
    "ultimate_bound": lambda x: design(tank(disturbance_bounds=0.01), ultimate_bound=x),
    "containing": lambda x: design(tank().with_rate_limits(0.5), containing=[x]),
    "weights": lambda x: design(tank(), weights=(x, 1)),
    "cost": lambda x: predictive(cost=x),
    "Q": lambda x: predictive(cost=(x, None)),
    "R": lambda x: predictive(cost=(None, x)),
    "Q and R": lambda x: predictive(cost=(x, x)),
    "Q, diagonal": lambda x: predictive(cost=([x, 1], 1), price=0.1),
    "Q, corner": lambda x: predictive(cost=([[1, x], [x, 1]], 1)),
    "Q, dict": lambda x: predictive(cost=({"position": x, "y": x}, 1)),
    "R, dict": lambda x: predictive(cost=(1, {"force": x}), price=1),
    "price": lambda x: predictive(price=x),
    "tracked_outputs": lambda x: predictive(tracked_outputs=x),
    "tracked_outputs, entry": lambda x: predictive(tracked_outputs=[x]),
    "offset_free": lambda x: design(tank(disturbance_bounds=0.01), "predictive", offset_free=x),
    "setpoint": lambda x: design(cart(), setpoint=x),
    "setpoint, list": lambda x: design(tank(), "predictive", setpoint=[x]),
    "setpoint, dict": lambda x: design(cart(), setpoint={"position": x}),
    "setpoint, speed": lambda x: design(cart(), setpoint={"position": 1, "speed": x}),
    "setpoint, no limits": lambda x: design(
        tank(state_constraints=None, input_constraints=None), setpoint=x
    ),
    "setpoint, states": lambda x: design(tank(), setpoint=_operating(states=x)),
    "setpoint, inputs": lambda x: design(tank(), setpoint=_operating(inputs=x)),
}

#: For each design, a value that it must accept.
ORDINARY = (
    dict.fromkeys(DESIGNS, 0.5)
    | {f"{limit}, {way}": -0.5 for limit in LIMITS for way in ("lower", "rows' bounds")}
    | {f"{limit}, rows": np.eye(size) for limit, (_, size, _) in LIMITS.items()}
    | dict.fromkeys(["retries", "delay", "min_interval", "max_interval"], 3)
    | {
        "max_interval, predictive": 3,
        "disturbance_indices": 1,
        "operating_point": _operating(),
        "cost": (1, 1),
        "tracked_outputs": "y",
        "tracked_outputs, entry": "y",
        "offset_free": True,
        "setpoint, speed": 0,
        "setpoint, inputs": 0.05,
    }
)

#: Each gives a set point for a running controller.
SETPOINTS = {
    "whole": lambda x: x,
    "list": lambda x: [x],
    "dict": lambda x: {"y": x},
    "row": lambda x: [0, 1, x, 0, 1, 0],
    "dict of rows": lambda x: {"y": [0, 1, x, 0, 1, 0]},
}
