"""A file of version 4, with the fields that it adds."""

import json
from pathlib import Path

import numpy as np
import pytest

import control_stc as stc

from .closed_loop import broken_run
from .designs import fields_of, undocumented

FILE = Path(__file__).with_name("version_4") / "mpc-exact-named-input.json"


def test_it_opens_whole_and_keeps_its_guarantee(tmp_path):
    controller, fields = stc.load(FILE), json.loads(FILE.read_text())
    assert fields["version"] == 4 and fields_of(controller, tmp_path) == fields
    assert undocumented([fields]) == set() and broken_run(fields, controller) is None


def test_it_rests_with_the_input_that_its_set_point_names():
    response = stc.load(FILE).simulate(np.arange(200), initial_state=[0, 0, 0])
    assert response.inputs[:, -1] == pytest.approx([0.25, 0.75], abs=0.01)
