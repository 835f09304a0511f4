"""Inputs on which other polyhedral libraries were reported to fail."""

import json
from pathlib import Path

import numpy as np
import pytest

from control_stc.geometry.polyhedron import Polyhedron

CASES = json.loads(Path(__file__).with_name("reported.json").read_text())


def assert_same_points(found, expected, tolerance):
    assert found.shape == expected.shape
    close = (np.abs(found[:, None] - expected) <= tolerance).all(axis=2)
    assert close.any(axis=0).all() and close.any(axis=1).all()


def check(polyhedron, expect):
    size = polyhedron.H.shape[1]
    vertices = np.reshape(expect.get("vertices", []), (-1, size))
    assert polyhedron.is_empty == expect["empty"]
    assert polyhedron.is_bounded == expect["bounded"]
    assert_same_points(polyhedron.vertices, vertices, 1e-11 * np.abs(vertices).max(0, initial=0))
    assert polyhedron.contains(polyhedron.vertices).all()
    assert polyhedron.volume == pytest.approx(expect.get("volume", np.inf), rel=1e-10, abs=0)
    if "n_facets" in expect:
        equalities = size - expect["dimension"]
        assert len(polyhedron.minimal().h) == expect["n_facets"] + 2 * equalities


@pytest.mark.parametrize("case", CASES, ids=[case["source"] for case in CASES])
def test_reported_case(case):
    given, expect = case["input"], case["expect"]
    if case["kind"] == "vertices":
        polyhedron = Polyhedron.from_vertices(given["V"])
        check(Polyhedron(polyhedron.H, polyhedron.h), expect)
    else:
        polyhedron = Polyhedron(given["H"], given["h"])
    check(polyhedron, expect)
    check(polyhedron.minimal(), expect)
    if "contains" in expect:
        assert polyhedron.contains(given["points"]).tolist() == expect["contains"]
        assert [point in polyhedron for point in given["points"]] == expect["contains"]
    if "redundant_rows" in expect:
        kept = np.delete(given["h"], expect["redundant_rows"])
        assert polyhedron.minimal().h.tolist() == kept.tolist()
