"""Compiles a controller's C with the system's compiler, and calls it."""

import ctypes
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

COMPILER = next(filter(shutil.which, [os.environ.get("CC", "cc"), "gcc", "clang"]), None)
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", "-Wshadow", "-Wconversion", "-Wundef"]

needs_compiler = pytest.mark.skipif(COMPILER is None, reason="there is no C compiler")
needs_clang = pytest.mark.skipif(not shutil.which("clang"), reason="there is no Clang")

#: With these, Clang assumes that there is no NaN, and defines no macro that says so.
HIDDEN_FAST_MATH = [("-O2", "-fno-honor-nans"), ("-O2", "-ffast-math", "-fhonor-infinities")]

#: These make sizeof count in units of 16 bits, as it does on TI's C2000.
WIDE_BYTES = ["-include", Path(__file__).with_name("wide.h")]

# In a file of its own, so that the compiler can neither inline a call nor leave one out.
_BATCH = """
#include "stc.h"
void batch(long repeats, long count, const double *x, double *u, int *intervals, int *statuses)
{
    long at;
    while (repeats--)
        for (at = 0; at < count; at++)
            statuses[at] = stc_decide(x + at * STC_NSTATES, u + at * STC_NINPUTS, intervals + at);
}
long table_bytes(void) { return STC_TABLE_BYTES; }
#ifdef STC_MEMORY_BYTES
long memory_bytes(void) { return STC_MEMORY_BYTES; }
#endif
"""


def run(*command):
    """Return what a command prints. It must succeed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compile_c(*arguments, compiler=COMPILER):
    run(compiler, "-std=c99", *STRICT, *arguments)


def load_c(sources, flags, compiler):
    """Build a library beside the first source, and load it into this process.

    It is linked without the flags. With -ffast-math there, loading it would make the whole process
    flush tiny numbers to zero, which can crash SciPy in a later test.
    """
    objects = [Path(source).with_suffix(".o") for source in sources]
    for source, built in zip(sources, objects, strict=True):
        compile_c(*flags, "-fPIC", "-c", source, "-o", built, compiler=compiler)
    library = objects[0].with_suffix(".so")
    run(compiler, "-shared", *objects, "-o", library, "-lm")
    return ctypes.CDLL(str(library))


class Compiled:
    """A controller's C, built in a directory that no other `Compiled` has used."""

    def __init__(self, controller, directory, flags=("-O2",), compiler=COMPILER):
        _, source = controller.to_c(directory)
        batch = Path(directory, "batch.c")
        batch.write_text(_BATCH)
        self.library = load_c([source, batch], flags, compiler)
        self.library.batch.argtypes = [ctypes.c_long] * 2 + [np.ctypeslib.ndpointer()] * 4
        self.library.batch.restype = None
        self.library.table_bytes.restype = ctypes.c_long
        self.table_bytes = self.library.table_bytes()
        self.sizes = controller.plant.nstates, controller.plant.ninputs

    def decide(self, states, repeats=1):
        """Return the inputs, the intervals and the statuses for states, one a row.

        The loop is in C, so to time one decision, divide a call by ``repeats * len(states)``.
        """
        states = np.ascontiguousarray(states, dtype=float).reshape(-1, self.sizes[0])
        inputs = np.full((len(states), self.sizes[1]), np.nan)
        intervals, statuses = np.full((2, len(states)), -1, dtype=np.intc)
        self.library.batch(repeats, len(states), states, inputs, intervals, statuses)
        return inputs, intervals, statuses


class Run:
    """One run of a compiled predictive controller, through NAME_start and NAME_step."""

    def __init__(self, compiled):
        self._library, self._sizes = compiled.library, compiled.sizes
        self._library.memory_bytes.restype = ctypes.c_long
        self.memory = np.full(self._library.memory_bytes() // 8, np.nan)
        self._library.stc_start(self.memory.ctypes)

    def step(self, x, setpoint=None):
        """Return the input, the interval and the status."""
        x, u, interval = np.array(x, float), np.full(self._sizes[1], np.nan), ctypes.c_int(-1)
        values = None if setpoint is None else np.array(setpoint, float, ndmin=1).ctypes
        status = self._library.stc_step(
            self.memory.ctypes, x.ctypes, values, u.ctypes, ctypes.byref(interval)
        )
        return u, interval.value, status

    @property
    def replaced(self):
        return bool(self.memory[-1])
