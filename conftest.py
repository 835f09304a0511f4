"""Settings for the tests and for the examples in docstrings."""

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import control_stc

plt.switch_backend("Agg")


@pytest.fixture(autouse=True)
def _usual_names_and_no_open_figures(doctest_namespace):
    doctest_namespace.update(ct=control, np=np, stc=control_stc)
    yield
    plt.close("all")
