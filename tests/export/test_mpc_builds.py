"""The C code of `mpc` as firmware is built: its parts, other compilers and other processors."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import control_stc as stc

from ..plants import discrete
from .compiled import (
    COMPILER,
    HIDDEN_FAST_MATH,
    STRICT,
    WIDE_BYTES,
    compile_c,
    needs_clang,
    needs_compiler,
    run,
)
from .predictive import SANITIZERS
from .test_mpc_c import DESIGNS, designed
from .triggered import NOT_FINITE, OK, OUTSIDE, Firmware, live, stated, usual_signals

pytestmark = needs_compiler

SINGLE = ["-Wdouble-promotion", "-fsyntax-only"]
M4 = ["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-Os"]

SENSOR = r"""
#include <stdio.h>
#include "stc.h"
/* Reads the samples from a file, and talks to the controller through its standard streams. */
int main(int count, char *words[])
{
    FILE *samples = fopen(words[count - 1], "rb");
    stc_real x[STC_NSTATES], setpoint[STC_NTRACKED];
    stc_memory memory;
    stc_request request;
    stc_reply reply;
    int k;
    stc_start(&memory);
    for (k = 0; fread(x, sizeof x, 1, samples); k++) {
        if (!fread(setpoint, sizeof setpoint, 1, samples)) return 1;
        if (!stc_due(&memory, x, setpoint)) continue;
        stc_ask(&memory, x, setpoint, &request);
        fwrite(&request, sizeof request, 1, stdout);
        if (fflush(stdout) || !fread(&reply, sizeof reply, 1, stdin)) return 1;
        stc_accept(&memory, &request, &reply);
        fprintf(stderr, "%d %.17g\n", k, (double)reply.input[0]);
    }
    return 0;
}
"""

CONTROLLER = r"""
#include <stdio.h>
#include "stc.h"
int main(void)
{
    stc_memory memory;
    stc_request request;
    stc_reply reply;
    stc_start(&memory);
    while (fread(&request, sizeof request, 1, stdin)) {
        stc_answer(&memory, &request, &reply);
        fwrite(&reply, sizeof reply, 1, stdout);
        fflush(stdout);
    }
    return 0;
}
"""

HOSTILE = r"""
#include <stdio.h>
#include <string.h>
#include "stc.h"
#if STC_NMEASURED
#define GIVEN row, row + STC_NSTATES, row + STC_NSTATES + (STC_PREVIEW + 1) * STC_NTRACKED
#else
#define GIVEN row, row + STC_NSTATES
#endif
int main(int count, char *words[])
{
    FILE *file = fopen(words[count - 1], "rb");
    stc_real row[STC_NSTATES + (STC_PREVIEW + 1) * (STC_NTRACKED + STC_NMEASURED)], u[STC_NINPUTS];
    stc_memory memory, updated;
    stc_request request;
    stc_reply reply;
    int interval, k;
    stc_start(&memory);
    stc_start(&updated);
    for (k = 0; fread(row, sizeof row, 1, file); k++) {
        if (k % 3) stc_due(&memory, GIVEN);
        printf("%d", stc_step(&memory, GIVEN, u, &interval));
        printf(" %d %.17g", interval, (double)u[0]);
        if (k % 7 == 3) stc_assume(&updated, row, row + 1);
        stc_update(&updated, GIVEN, u);
        printf(" %.17g\n", (double)u[0]);
        /* A request that was garbled on its way. */
        stc_ask(&memory, GIVEN, &request);
        ((unsigned char *)&request)[(unsigned)k * 7 % sizeof request] ^= (unsigned char)(k * 37);
        stc_answer(&memory, &request, &reply);
    }
    return fclose(file);
}
"""

BOARD = r"""
#include <stdio.h>
#include <stdlib.h>
#include "cart.h"
static const double measured[] = {%s};
static unsigned sample;
static void await_sample(void) { if (sample == sizeof measured / sizeof *measured) exit(0); }
static void read_setpoint(cart_real setpoint[]) { setpoint[0] = 2; }
static void raise_alarm(void) { printf("%%u nan\n", sample - 1); }
static void transmit(const cart_real u[]) { printf("%%u %%.17g\n", sample - 1, u[0]); }
static void measure(cart_real y[]) { y[0] = (cart_real)measured[sample++]; }
void control_task(void);
int main(void) { control_task(); return 1; }
"""


def program(directory, name, text, *flags):
    Path(directory, f"{name}.c").write_text(text)
    compile_c(*flags, Path(directory, f"{name}.c"), "-o", Path(directory, name), "-lm")
    return Path(directory, name)


def test_a_sensor_and_a_controller_as_two_programs_give_the_run_of_one(tmp_path):
    controller = designed("delay, rates")
    firmware = Firmware(controller, tmp_path, "single", ["-O0"])
    wanted, signals = np.repeat([[2.0], [-3.0]], 60, axis=0), usual_signals(controller, 120, 0)
    life = live(controller, firmware.start(), np.zeros(4), 120, setpoints=wanted, **signals)
    np.hstack([life.states, wanted]).astype(np.float32).tofile(tmp_path / "samples")
    sensor = program(tmp_path, "sensor", SENSOR, "-DSTC_SENSOR_ONLY", tmp_path / "stc.c")
    node = program(tmp_path, "node", CONTROLLER, tmp_path / "stc.c")
    with subprocess.Popen([node], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        streams = {"stdin": other.stdout, "stdout": other.stdin, "stderr": subprocess.PIPE}
        done = subprocess.run([sensor, tmp_path / "samples"], **streams, check=True, timeout=60)
    samples, sent = np.loadtxt(done.stderr.splitlines()).T
    assert samples.tolist() == life.transmissions and 10 < len(samples) < 100
    assert sent.tolist() == life.inputs[life.transmissions, 0].tolist()


def test_the_manuals_firmware_loop_follows_python(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/c_code.rst").read_text(encoding="utf-8")
    loop = manual.partition(".. code-block:: c")[2].partition(".. list-table")[0]
    limits = {"state_constraints": 5, "input_constraints": 1, "disturbance_bounds": 0.02}
    A, B = [[1, 1], [0, 1]], [[0.5], [1]]
    plant = stc.ConstrainedStateSpace(A, B, [[1, 0]], 0, 1, disturbance_matrix=B, **limits)
    controller = plant.with_observer(0.002).with_delay(1).mpc()
    running, state, held, outputs, expected = controller.start(), np.zeros(2), 0.0, [], []
    for sample in range(80):
        acting = held
        outputs.append(float(state[0]))
        if decision := running.update(state[:1], 2):
            expected.append((sample, held := decision.input[0]))
        if not running.guaranteed:
            expected.append((sample, np.nan))
        state = A @ state + np.ravel(B) * (acting + 0.01)
    text = BOARD % str(outputs)[1:-1] + loop
    main = program(tmp_path, "main", text, controller.to_c(tmp_path, "cart")[1])
    printed = np.loadtxt(run(main).splitlines())
    assert printed == pytest.approx(np.array(expected), abs=1e-7, nan_ok=True)
    assert running.guaranteed and outputs[-1] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("name", DESIGNS)
def test_single_precision_has_no_double_and_both_parts_compile_cleanly(name, tmp_path):
    header, source = designed(name).to_c(tmp_path, "some", precision="single")
    text = header.read_text() + source.read_text()
    assert "double" not in text and "typedef float some_real;" in text
    compile_c(*SINGLE, *WIDE_BYTES, source)
    for part in ("-DSOME_SENSOR_ONLY=0", "-DSOME_SENSOR_ONLY=1"):
        run(COMPILER, "-x", "c++", *STRICT, *SINGLE, part, source)
        if shutil.which("clang"):
            compile_c(*SINGLE, part, source, compiler="clang")
    # A private word that ends like a public one would clash under some name.
    words = set(re.findall(r"\w+", re.sub(r"(?s)/\*.*?\*/", "", text)))
    endings = tuple({word[4:] for word in words if word.lower().startswith("some_")})
    assert [w for w in words if w.endswith(endings) and not w.lower().startswith("some_")] == []


@pytest.mark.parametrize("options", [{"trigger": "self"}, {"soft_limits": {"x[0]": (1, 2)}}])
def test_a_controller_with_no_set_point_and_no_load_follows_python(options, tmp_path):
    controller = discrete(0.9, 1, 5, 1).mpc(tracked_outputs=[], **options)
    firmware = Firmware(controller, tmp_path, flags=["-O0"])
    ours, expected = (live(controller, each.start(), [4], 30) for each in (firmware, controller))
    assert ours.transmissions == expected.transmissions
    assert ours.inputs == pytest.approx(expected.inputs, abs=1e-6)


def test_the_code_has_nothing_of_the_features_that_are_not_used(tmp_path):
    def code(name):
        return re.sub(r"(?s)/\*.*?\*/", "", designed(name).to_c(tmp_path)[1].read_text())

    for word in ("look_ahead", "read_measured", "soft_regret"):
        assert word in code("band") and word not in code("reactor")


@pytest.mark.parametrize("name", ["observer, tube", "forecast", "band"])
def test_extreme_signals_and_garbled_requests_under_the_sanitizers(name, tmp_path):
    try:
        run(program(tmp_path, "empty", "int main(void) { return 0; }\n", *SANITIZERS))
    except AssertionError:
        pytest.skip("this compiler has no working sanitizers")
    controller, rng = designed(name), np.random.default_rng(0)
    header, source = controller.to_c(tmp_path, precision="single")
    n, ahead = controller.plant.nstates, stated(header, "PREVIEW") + 1
    size = n + int(ahead * (stated(header, "NTRACKED") + stated(header, "NMEASURED")))
    rows = (0.02 * rng.normal(size=(150, size))).astype(np.float32)
    rows[:, :n] += controller.domain.setpoint.states[0]
    extremes = np.array([np.nan, np.inf, 3e38, 1e20, 1e9, 30, 1e-30, 1e-45], np.float32)
    chosen = (rng.uniform(size=(150, 1)) < 0.5) & (rng.uniform(size=rows.shape) < 0.3)
    rows[chosen] = rng.choice([*extremes, *-extremes], np.count_nonzero(chosen))
    rows.tofile(tmp_path / "rows")
    main = program(tmp_path, "main", HOSTILE, *SANITIZERS, "-DSTC_SEARCH_WORK=50000", source)
    statuses, intervals, *inputs = np.loadtxt(run(main, tmp_path / "rows").splitlines()).T
    assert set(statuses) == {OK, OUTSIDE, NOT_FINITE} and intervals.min() >= controller.min_interval
    assert (statuses[~np.isfinite(rows[:, :n]).all(axis=1)] == NOT_FINITE).all()
    assert controller.plant.input_constraints.contains(np.reshape(inputs, (-1, 1))).all()


@needs_clang
def test_a_nan_is_found_where_the_compiler_assumes_none(tmp_path):
    running = Firmware(
        designed("two pedals"), tmp_path, "single", HIDDEN_FAST_MATH[1], "clang"
    ).start()
    for x, setpoint in ([np.nan], 1), ([1], np.nan), ([1], 1):
        running.step(x, setpoint)
    assert running.statuses == [NOT_FINITE, NOT_FINITE, OK]


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="there is no compiler for ARM")
@pytest.mark.parametrize(("name", "most"), [("reactor", 60_000), ("observer, tube", 80_000)])
def test_it_fits_a_cortex_m4_and_links_no_double_precision_routine(name, most, tmp_path):
    header, source = designed(name).to_c(tmp_path, precision="single")
    flags = "-std=c99", *STRICT, "-Wdouble-promotion", "-fsingle-precision-constant", *M4
    linked = "-fstack-usage", "-nostartfiles", "--specs=nano.specs", "-Wl,--entry=stc_due", "-lm"
    image = tmp_path / "image"
    for is_sensor, flash in (1, 16_000), (0, most):
        run(
            "arm-none-eabi-gcc",
            *flags,
            f"-DSTC_SENSOR_ONLY={is_sensor}",
            source,
            *linked,
            "-o",
            image,
        )
        assert not re.findall(
            r"__aeabi_(?:d\w+|\w+2d)|__\w+df\d|\bsqrt\b", run("arm-none-eabi-nm", image)
        )
        assert sum(map(int, run("arm-none-eabi-size", image).split()[6:8])) < flash
    frames = [
        int(line.split()[-2]) for line in next(tmp_path.glob("*.su")).read_text().splitlines()
    ]
    assert stated(header, "STACK_BYTES") / 2 < sum(frames) <= stated(header, "STACK_BYTES")
