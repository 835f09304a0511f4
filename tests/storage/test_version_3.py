"""Files of version 3 must open for good. Never write those in version_3/ again.

decisions.json has a short run of each controller before it was saved. How a run learns and when it
transmits may improve, so only its first decision is binding.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import control_stc as stc
from control_stc.storage.upgrade import upgraded

from .closed_loop import broken_run
from .designs import fields_of, undocumented

FOLDER = Path(__file__).with_name("version_3")
RUNS = json.loads((FOLDER / "decisions.json").read_text())


def fields(name):
    return json.loads((FOLDER / name).read_text())


@pytest.mark.parametrize("name", RUNS)
def test_a_released_file_decides_as_it_did(name):
    controller, given = stc.load(FOLDER / name), dict(RUNS[name])
    samples, transmissions, inputs = map(given.pop, ("samples", "transmissions", "inputs"))
    response = controller.simulate(np.arange(samples) * controller.plant.dt, squeeze=False, **given)
    assert response.inputs[:, transmissions[0]] == pytest.approx(np.array(inputs)[:, 0], abs=1e-6)
    assert response.success
    assert [broken_run(fields(name), controller, seed) for seed in range(3)] == [None] * 3


@pytest.mark.parametrize("name", RUNS)
def test_loading_and_saving_loses_no_field(name, tmp_path):
    again, first = fields_of(stc.load(FOLDER / name), tmp_path), upgraded(fields(name))
    if observer := first["plant"]["observer"]:  # These are worked out again.
        stated = np.array(observer.pop("error_bounds"))
        assert again["plant"]["observer"].pop("error_bounds") == pytest.approx(stated)
    assert again == first | {"version": 4}


def test_the_manual_names_every_field():
    assert undocumented([*map(fields, RUNS)]) == set()
