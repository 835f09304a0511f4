"""Files of version 1 must open for good. Never write those in version_1/ again.

decisions.json has what each controller decided before it was saved.
"""

import json
from pathlib import Path

import pytest

import control_stc as stc

from .judge import broken_promise

FOLDER = Path(__file__).with_name("version_1")
DECISIONS = json.loads((FOLDER / "decisions.json").read_text())


@pytest.mark.parametrize("name", DECISIONS)
def test_a_released_file_decides_as_it_did(name):
    controller = stc.load(FOLDER / name)
    for state, held, interval, contraction in DECISIONS[name]:
        decision = controller.decide(state)
        assert decision.interval == interval
        assert decision.input == pytest.approx(held, abs=1e-7)
        assert decision.contraction == pytest.approx(contraction, abs=1e-7)
    assert broken_promise(json.loads((FOLDER / name).read_text()), controller) is None
