"""Lets the opponent play on the plant in a controller's file, as it is written there.

`judge.py` checks single decisions. That cannot judge an event trigger or a predictor, and it does
not know a tube set's gauge.
"""

from functools import partial

import numpy as np

import control_stc as stc

from ..opponent import LIMITS, Model, Timed, furthest_start, play, starts_guaranteed
from .judge import TOLERANCE, corners_of, rows_of

#: A run goes on for this many samples after the delay.
SAMPLES = 30


def _model(fields):
    """The whole state is the stored states, and then the inputs of the file's `delay`."""
    A, B, C, D = (np.array(fields[name], float) for name in "ABCD")
    (n, m), p = B.shape, len(C)
    E = np.array(fields["disturbance_columns"] or np.eye(n), float).T
    point = fields["operating_point"] or {"states": 0, "inputs": 0, "outputs": 0}
    w0 = (fields["disturbance_inputs"] or {"origin": 0})["origin"]
    values = point["states"], point["inputs"], point["outputs"], w0
    origin = [
        each + np.zeros(size) for each, size in zip(values, (n, m, p, E.shape[1]), strict=True)
    ]
    sizes = zip(LIMITS, (n, m, p, n + m, m), strict=True)
    limits = {name: rows_of(fields[name], size) for name, size in sizes if fields[name]}
    gain, noise = None, corners_of(fields["noise_bounds"], n)
    if observer := fields["observer"]:
        gain, noise = np.array(observer["gain"]), corners_of(observer["noise_bounds"], p)
    loads, lag = corners_of(fields["disturbance_bounds"], E.shape[1]), int(fields["delay"] or 0)
    measured = [*map(int, fields["measured_disturbances"] or [])]
    return Model(A, B, C, D, E, origin, limits, loads, noise, lag, gain, measured=measured)


def broken_run(fields, controller, seed=0):
    """Push with the declared corners from the domain's edge, and return any broken promise."""
    model, rng = _model(fields["plant"]), np.random.default_rng(seed)
    point, own = controller.domain.setpoint, sum("@" not in x for x in fields["plant"]["states"])
    past = (controller.plant.nstates - own) // model.m
    centre = np.concatenate([point.states[:own], *[point.inputs] * past])
    ray = 16 * np.pad(rng.normal(size=own), (0, len(centre) - own))
    running, is_guaranteed = Timed(controller), lambda state: controller.domain.gauge(state) <= 1
    if isinstance(controller, stc.TriggeredMPC):
        running, is_guaranteed = controller.start(), partial(starts_guaranteed, model, controller)
    if (start := furthest_start(is_guaranteed, centre, ray, halvings=8)) is None:
        return None
    tracked, turn = fields["controller"].get("tracked_outputs", []), model.lag + SAMPLES // 3

    def aim(row, rng):
        return dict.fromkeys(tracked[:1], rng.choice([-1e3, 1e3])) or None

    game = play(model, running, start, rng, model.lag + SAMPLES, aim, turns=(turn, turn + 1))
    for name, (H, h) in model.limits.items():
        signal = LIMITS[name](game)
        if not (signal @ H.T <= h + TOLERANCE * (np.abs(signal) @ np.abs(H.T)) + 1e-12).all():
            return f"the run passes the {name}"
    return None if all(game.guaranteed) else "the guarantee lapses"
