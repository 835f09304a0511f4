"""The working life's rivals are what they claim to be, and the event trigger beats them."""

import control as ct
import numpy as np
import pytest

from .benchmarks.life.contest import KINDS, RUNS, SAMPLES, contest, result
from .benchmarks.life.rivals import Tuning
from .benchmarks.rival import lqr_gain

PLANT = "mpt3_double_integrator"


def test_the_loads_keep_their_bounds_and_step_as_often_as_stated():
    loads, bounds = contest(PLANT, "steps").loads, contest(PLANT, "steps").bounds
    assert bounds == pytest.approx([0.1]) and np.abs(loads.whole).max() <= 0.1
    steps = np.count_nonzero(np.diff(loads.level, axis=0)) / RUNS
    assert steps == pytest.approx(SAMPLES / 100, rel=0.4) and not loads.level[:20].any()


@pytest.mark.parametrize("delta", [None, 0.02])
def test_a_rival_is_the_plain_loop_that_an_engineer_would_write(delta):
    entry = contest(PLANT, "steps")
    (A, B, Q, R), figures = entry.task[:4], []
    # A threshold makes the loop chaotic, so the two gains must agree to the last digit.
    gain = -lqr_gain(entry.task, 1)
    np.testing.assert_allclose(gain, ct.dlqr(A, B, Q, R)[0], 1e-8)
    for loads, levels in zip(*(np.swapaxes(each, 0, 1) for each in entry.loads[:2]), strict=True):
        x, held, estimate, sent, cost = np.zeros(2), None, np.zeros(1), 0, 0.0
        for load, level in zip(loads, levels, strict=True):
            wanted = np.clip(-gain @ x - estimate, -1, 1)
            if held is None or delta is None or abs(wanted - held) > delta:
                held, sent = wanted, sent + 1
            cost += x @ Q @ x + (held + level) @ R @ (held + level)
            x, estimate = A @ x + B @ (held + load), (estimate + load) / 2
        figures.append((sent, cost))
    np.testing.assert_allclose(entry.rivals[Tuning(1, 0.5, delta)], np.mean(figures, axis=0), 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_event_trigger_holds_its_own_against_both(kind):
    ours = result(PLANT, kind)
    assert ours.over_fixed_rate <= 1.15 and ours.over_send_on_delta <= 1.35
