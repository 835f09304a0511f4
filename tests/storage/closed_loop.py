"""Judges a controller in closed loop with the plant in its file, without the package's model.

`judge.py` checks single decisions. That cannot judge an event trigger or a predictor, and it does
not know a tube set's gauge.
"""

import warnings

import numpy as np

import control_stc as stc

from .judge import TOLERANCE, corners_of, rows_of

#: A run goes on for this many samples after the delay.
SAMPLES = 30


class _Plant:
    """A file's plant. The whole state is the stored states, and then the inputs of its `delay`."""

    def __init__(self, fields):
        self.fields = fields
        self.A, self.B, self.C, self.D = (np.array(fields[name], float) for name in "ABCD")
        (n, m), p = self.B.shape, len(self.C)
        point = fields["operating_point"] or {"states": 0, "inputs": 0, "outputs": 0}
        self.x0, self.u0 = point["states"] + np.zeros(n), point["inputs"] + np.zeros(m)
        self.y0, self.delay = point["outputs"] + np.zeros(p), int(fields["delay"] or 0)
        self.E = np.array(fields["disturbance_columns"] or np.eye(n), float).T
        self.loads = corners_of(fields["disturbance_bounds"], self.E.shape[1])
        self.w0 = np.array((fields["disturbance_inputs"] or {"origin": 0})["origin"])
        low, high = self.loads.min(axis=0) - self.w0, self.loads.max(axis=0) - self.w0
        self.known = self.w0 + np.where((low > 0) | (high < 0), (low + high) / 2, 0)
        self.measured = [*map(int, fields["measured_disturbances"] or [])]
        self.gain, self.noise = None, corners_of(fields["noise_bounds"], n)
        if observer := fields["observer"]:
            self.gain = np.pad(observer["gain"], ((0, n - len(observer["gain"])), (0, 0)))
            self.noise = corners_of(observer["noise_bounds"], p)

    def step(self, x, u, w):
        return self.x0 + self.A @ (x - self.x0) + self.B @ (u - self.u0) + self.E @ (w - self.w0)

    def observe(self, estimate, x, u, w, noise):
        told = self.known.copy()
        told[self.measured] = w[self.measured]
        return self.step(estimate, u, told) + self.gain @ (self.C @ (x - estimate) + noise)

    def broken_limit(self, x, acting, sent, last):
        signals = {
            "state_constraints": x,
            "input_constraints": sent,
            "output_constraints": self.y0 + self.C @ (x - self.x0) + self.D @ (acting - self.u0),
            "mixed_constraints": np.append(x, acting),
            "rate_limits": sent - last if self.fields["rate_limits"] else sent,
        }
        for name, signal in signals.items():
            H, h = rows_of(self.fields[name], len(signal))
            if not (H @ signal <= h + TOLERANCE * (np.abs(H) @ np.abs(signal)) + 1e-12).all():
                return name
        return None


class _Timed:
    """The run of a controller that has only `decide`."""

    def __init__(self, controller):
        self._controller, self._wait, self.guaranteed = controller, 0, True

    def due(self, x, *_):
        self._wait -= 1
        return self._wait <= 0

    def step(self, x, *_):
        decision = self._controller.decide(x)
        self._wait = decision.interval
        return decision


def _furthest_start(plant, controller, rng):
    """Return about the furthest measurement along a random ray that has the guarantee, or None."""
    point, own = controller.domain.setpoint, sum("@" not in x for x in plant.fields["states"])
    past = (controller.plant.nstates - own) // len(point.inputs)
    centre = np.concatenate([point.states[:own], *[point.inputs] * past])
    ray = np.pad(rng.normal(size=own), (0, len(centre) - own))

    def is_guaranteed(size):
        if not isinstance(controller, stc.TriggeredMPC):
            return controller.domain.gauge(centre + size * ray) <= 1
        running = controller.start()
        running.step(centre + size * ray, None, plant.known[plant.measured].tolist() or None)
        return running.guaranteed

    inside, outside = 0.0, 16.0
    for _ in range(8):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if is_guaranteed(middle) else (inside, middle)
    return centre + inside * ray if inside or is_guaranteed(0.0) else None


def broken_run(fields, controller, seed=0):
    """Push with the declared corners from the domain's edge, and return any broken promise."""
    plant, rng = _Plant(fields["plant"]), np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        start = _furthest_start(plant, controller, rng)
        tracked = fields["controller"].get("tracked_outputs", [])
        return None if start is None else _play(plant, controller, tracked, start, rng)


def _play(plant, controller, tracked, start, rng):
    (n, m), is_mpc = plant.B.shape, isinstance(controller, stc.TriggeredMPC)
    running = controller.start() if is_mpc else _Timed(controller)
    seen, under_way, noise = start[:n], list(start[n:].reshape(-1, m)), rng.choice(plant.noise)
    x = seen - noise if plant.gain is None else seen
    for sample in range(plant.delay + SAMPLES):
        if sample % (plant.delay + SAMPLES // 3) == 0:
            w, wanted = rng.choice(plant.loads), rng.choice([-1e3, 1e3])
        whole = np.concatenate([seen, *under_way])
        signals = (
            whole,
            dict.fromkeys(tracked[:1], wanted) or None,
            w[plant.measured].tolist() or None,
        )
        if running.due(*signals):
            sent = running.step(*signals).input
            if not running.guaranteed:
                return f"the guarantee lapses at sample {sample}"
        acting, *under_way = *under_way, sent
        if limit := plant.broken_limit(x, acting, sent, whole[-m:]):
            return f"sample {sample} passes the {limit}"
        noise, following = rng.choice(plant.noise), plant.step(x, acting, w)
        seen = following + noise if plant.gain is None else plant.observe(seen, x, acting, w, noise)
        x = following
    return None
