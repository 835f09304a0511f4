"""The package's C files, compiled as they are with tables that are small enough to check by eye."""

from pathlib import Path

import numpy as np
import pytest

from control_stc.export import c_text

from .compiled import COMPILER, HIDDEN_FAST_MATH, STRICT, needs_clang, needs_compiler, run

pytestmark = needs_compiler

RUN_TIME = Path(c_text.__file__).with_name("c")

SIZES = """
#define STC_NSTATES 1
#define STC_NINPUTS 1
#define STC_FALLBACK_INTERVAL 2
"""

# The domain is 8 <= x <= 14 about the set point 10, and its two shells meet half way out.
TABLES = """
#define RATE_ROWS 0
#define SHELLS 2
#define FACETS 2
#define VERTICES 2
#define CONES 2
#define SETPOINT_INTERVAL 9
static const double ultimate_bound = 0, negative_weight = 1e-12, near_cone = 1e-6;
static const double exact_fit = 1e-15, most_miss = 1e-12;
static const double state_origin[1] = {10}, state_scale[1] = {2};
static const double input_origin[1] = {1}, input_lower[1] = {-1}, input_upper[1] = {3};
static const double setpoint_input[1] = {1}, edges[2] = {0.5, 1};
static const unsigned short intervals[2] = {5, 3}, starts[3] = {0, 1, 2};
static const unsigned short members[2][1] = {{0}, {1}};
static const double facets[2][1] = {{0.5}, {-1}}, vertices[2][1] = {{2}, {-1}};
static const double inverses[2][1][1] = {{{0.5}}, {{-1}}}, weight_errors[2] = {0, 0};
static const double inputs[2][3][1] = {{{-0.4}, {0.2}, {0}}, {{-2}, {1}, {0}}};
"""

MAIN = """
#include <stdio.h>
#include <stdlib.h>
#include "explicit.h"
int main(int count, char *words[])
{
    double x = atof(words[count - 1]), u;
    int interval, status = stc_decide(&x, &u, &interval);
    printf("%d %d %.17g", status, interval, u);
    return 0;
}
"""


@pytest.fixture
def build(tmp_path):
    for name, text in {"sizes.h": SIZES, "tables.h": TABLES, "main.c": MAIN}.items():
        (tmp_path / name).write_text(text)

    def program(*flags, compiler=COMPILER):
        sources = RUN_TIME / "explicit.c", tmp_path / "main.c"
        places = "-I", tmp_path, "-I", RUN_TIME, "-o", tmp_path / "main"
        run(compiler, "-std=c99", *STRICT, *flags, *sources, *places)
        return tmp_path / "main"

    return program


def assert_decides_by_the_tables(program):
    expected = {
        "10": (0, 9, 1),
        "11": (0, 5, 0.9),
        "13": (0, 3, -0.5),
        "9": (0, 5, 1.1),
        "8": (0, 3, 2),
        "1e300": (1, 2, -1),
        "inf": (2, 2, 1),
        "nan": (2, 2, 1),
    }
    found = [list(map(float, run(program, state).split())) for state in expected]
    np.testing.assert_allclose(found, list(expected.values()), rtol=0, atol=1e-15)


def test_it_decides_by_its_tables(build):
    assert_decides_by_the_tables(build())


@pytest.mark.parametrize("flag", ["fast-math", "single-precision-constant"])
def test_a_flag_that_voids_the_guarantee_is_named_and_can_be_undone(flag, build):
    if flag != "fast-math" and "clang" in run(COMPILER, "--version"):
        pytest.skip("Clang has no such flag")
    with pytest.raises(AssertionError, match=f"error.*compile.without.-?f{flag.replace('-', '.')}"):
        build(f"-f{flag}")
    assert_decides_by_the_tables(build(f"-f{flag}", f"-fno-{flag}"))


@needs_clang
@pytest.mark.parametrize("flags", HIDDEN_FAST_MATH)
def test_a_nan_is_found_where_the_compiler_assumes_none(flags, build):
    assert_decides_by_the_tables(build(*flags, compiler="clang"))


@pytest.mark.parametrize("predefined", [True, False])
def test_a_double_is_judged_by_its_digits(predefined, build, tmp_path):
    def with_digits(count):
        (tmp_path / "float.h").write_text(f"#define DBL_MANT_DIG {count}\n")
        return build("-U__DBL_MANT_DIG__", *[f"-D__DBL_MANT_DIG__={count}"] * predefined)

    with pytest.raises(AssertionError, match="needs 64-bit doubles"):
        with_digits(24)
    assert_decides_by_the_tables(with_digits(53))


def test_a_long_row_is_broken_into_lines_that_c_allows(tmp_path):
    wide = np.random.default_rng(0).normal(size=(2, 500))
    signals = {"x": ["x"], "u": ["u"]}
    listing = c_text.Listing("explicit", "plant", None, signals, "", {}, {}, {"wide": wide})
    text = c_text.write_files(listing, tmp_path, "stc")[1].read_text()
    numbers = text.partition("wide[2][500] = ")[2].partition(";")[0]
    assert max(map(len, text.splitlines())) < 4095
    assert [float(word.strip("{} \n")) for word in numbers.split(",")] == wide.ravel().tolist()
