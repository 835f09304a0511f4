"""Settings for the tests, and for the examples in the docstrings, the manual and the README."""

import os

# The matrices are small, so BLAS threads only take the cores from the parallel test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

import control_stc

plt.switch_backend("Agg")

# Collecting doctests would import these scripts. tests/test_examples.py runs the examples.
collect_ignore = ["docs/conf.py", "docs/examples", "docs/_build"]


@pytest.fixture(autouse=True)
def _usual_names_and_no_open_figures(doctest_namespace):
    doctest_namespace.update(ct=control, np=np, stc=control_stc)
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def _doctests_write_outside_the_checkout(request, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
