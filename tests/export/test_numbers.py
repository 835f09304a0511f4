"""The numbers in the C files do not depend on how NumPy is set to print."""

import numpy as np
import pytest

import control_stc as stc
from control_stc.export.c_text import _literal


def test_each_float_is_given_back_by_its_literal():
    numbers = np.random.default_rng(0).integers(0, 0x7F800000, 2000, np.uint32).view(np.float32)
    with np.printoptions(legacy="1.13"):
        texts = _literal(numbers).strip("{}").split(", ")
    assert [np.float32(text.removesuffix("f")) for text in texts] == list(numbers)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_the_files_are_the_same_under_any_print_options(precision, tmp_path):
    limits = {"state_constraints": 5, "input_constraints": 1, "disturbance_bounds": 0.1}
    plant = stc.ConstrainedStateSpace(-0.1, 1, 1, 0, **limits).sample(np.float64(1) / 3)
    controller = plant.with_observer(0.01).mpc(max_interval=3)
    plain = controller.to_c(tmp_path / "plain", precision=precision)
    with np.printoptions(legacy="1.13", precision=2, threshold=1):
        legacy = controller.to_c(tmp_path / "legacy", precision=precision)
    assert [path.read_text() for path in legacy] == [path.read_text() for path in plain]
