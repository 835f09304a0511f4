"""One list of events drives a run in Python and in C, and both must answer alike."""

import warnings
from functools import cache

import numpy as np
import pytest

from control_stc.facade import core_of
from control_stc.run.memory import Standing
from control_stc.simulation.policy import Reading

from ..plants import discrete
from .compiled import needs_compiler
from .triggered import OK, Firmware

pytestmark = needs_compiler

GUARANTEED, DOUBTED, SURPRISED, RECOVERING, BLIND = (
    Standing[name] for name in ("GUARANTEED", "DOUBTED", "SURPRISED", "RECOVERING", "BLIND")
)

#: Each event has what is added to the state and to its reading, the samples in which that happens,
#: whether the caller then leaves out the transmissions that are due, and a standing that must come.
EVENTS = {
    "nothing": (0, 0, range(20, 21), False, GUARANTEED),
    "a declared load": (0.1, 0, range(20, 50), False, GUARANTEED),
    "a push beyond the bounds": (0.4, 0, range(20, 21), False, SURPRISED),
    "a push out of the domain": (9, 0, range(20, 21), False, RECOVERING),
    "bad readings within a hold": (0, np.nan, range(1, 6), False, DOUBTED),
    "a bad reading after a hold": (0, np.nan, [20], False, BLIND),
    "bad readings for long": (0, np.nan, range(20, 90), False, BLIND),
    "infinite readings": (0, np.inf, range(20, 90), False, BLIND),
    "a wild reading": (0, 1e30, range(20, 21), False, RECOVERING),
    "transmissions left out": (0.1, 0, range(20, 90), True, SURPRISED),
}


@cache
def designed(delay):
    plant = discrete(1, 1, 5, 1, disturbance_bounds=0.1).with_delay(delay)
    return plant.mpc(cost=(1, 0.1), price=0.5, min_interval=2, max_interval=30, robust_to=[])


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return cache(lambda delay: Firmware(designed(delay), tmp_path_factory.mktemp("c")))


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("event", EVENTS)
def test_python_and_c_answer_each_event_alike(event, delay, built):
    push, error, samples, is_left_out, expected = EVENTS[event]
    python, c = core_of(designed(delay)).start(), built(delay).start()
    x, past, standings = 0.0, [0.0] * delay, set()
    for k in range(160):
        is_on = k in samples
        state = np.array([x + (error if is_on else 0), *past])
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            is_due = python.due(Reading(state)) is not None
        standings.add(python.standing)
        assert c.due(state) == is_due, k
        if is_due and not (is_on and is_left_out):
            action, (sent, interval) = python.step(Reading(state)), c.step(state)
            assert sent == pytest.approx(action.input, abs=1e-6), k
            assert (interval, c.statuses[-1] == OK) == (action.interval, action.guaranteed), k
        standings.add(python.standing)
        acting, *past = *past, sent[0]
        x += acting + push * is_on
    assert expected in standings
    assert python.standing is GUARANTEED and abs(x) < 1
