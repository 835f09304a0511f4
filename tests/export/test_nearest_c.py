"""The C run time's least-distance solver by itself, against DAQP."""

import ctypes

import numpy as np
import pytest

from control_stc.lp.solvers import solve_nearest

from .compiled import compile_c, needs_compiler
from .test_run_time import RUN_TIME

pytestmark = needs_compiler

SIZE = 6

SOLVE = """
#include <math.h>
#include "double.h"
#include "arithmetic.h"
#include "vectors.h"
static const double flat = 1e-12, dependent = 1e-20;
#include "search/budget.h"
#include "search/nearest.h"
int solve(const double *rows, const double *bounds, int count, double *point)
{
    Nearest solver;
    Budget budget = {0, 1000000};
    int row;
    restart(&solver, UNKNOWNS);
    for (row = 0; row < count; row++) {
        const double excess = inner(rows + row * UNKNOWNS, solver.point, UNKNOWNS) - bounds[row];
        if (excess < 1e-10 || is_active(&solver, row)) continue;
        copy(solver.normal, rows + row * UNKNOWNS, UNKNOWNS);
        if (!impose(&solver, row, excess, &budget)) return 0;
        row = -1;
    }
    copy(point, solver.point, UNKNOWNS);
    return 1;
}
"""


def test_it_finds_the_nearest_point_or_that_there_is_none(tmp_path):
    (tmp_path / "solve.c").write_text(SOLVE)
    sizes = "-DSTC_NSTATES=1", "-DSTC_NINPUTS=1", f"-DUNKNOWNS={SIZE}"
    flags = "-Wno-unused-function", "-shared", "-fPIC", "-I", RUN_TIME
    compile_c(*sizes, *flags, tmp_path / "solve.c", "-o", tmp_path / "solve.so", "-lm")
    solve, rng, outcomes = (
        ctypes.CDLL(str(tmp_path / "solve.so")).solve,
        np.random.default_rng(0),
        [],
    )
    for trial in range(400):
        # Whole numbers give repeated, opposite and dependent rows.
        shape = rng.integers(1, 20), SIZE
        rows = rng.normal(size=shape) if trial % 2 else rng.integers(-1, 2, shape) * 1.0
        rows = rows[rows.any(axis=1)]
        bounds, point = rng.normal(size=len(rows)), np.empty(SIZE)
        expected = solve_nearest(rows, bounds)
        outcomes.append(solve(rows.ctypes, bounds.ctypes, len(rows), point.ctypes))
        assert outcomes[-1] == (expected is not None), trial
        assert expected is None or point == pytest.approx(expected, rel=1e-7, abs=1e-8), trial
    assert 50 < sum(outcomes) < 350
