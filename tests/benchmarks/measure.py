"""Clocks, memory and tables."""

import multiprocessing
import re
import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits


def timed(function, *args, **kwargs):
    """Return the processor's seconds for a call, and its result.

    A busy machine interrupts long calls more than short ones, so the wall clock would flatter us.
    """
    start = time.process_time()
    result = function(*args, **kwargs)
    return time.process_time() - start, result


def processor_times(function, arguments):
    return np.array([timed(function, argument)[0] for argument in arguments])


def in_turns(functions, rounds):
    """Time each function once a round, so that a slow spell of the machine meets them all."""
    return np.array([[timed(function)[0] for function in functions] for _ in range(rounds)]).T


def allocated(function):
    """Return the most bytes that Python and NumPy held for a call."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peak_megabytes():
    """Return the most memory that this process has had."""
    if sys.platform == "linux":  # There, getrusage counts the parent's peak too.
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_new_process(function, *args):
    """Call a function in a process of its own, whose peak memory is then the call's."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, threadpool_limits, (1,)) as pool:
        return pool.submit(function, *args).result()


def duration(seconds):
    units = (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
    unit, size = next((pair for pair in units if seconds >= 0.9995 * pair[1]), units[-1])
    return f"{seconds / size:.3g} {unit}"


class Table:
    """Prints each row as soon as it is known."""

    def __init__(self, title, columns):
        self._widths = list(columns.values())
        print(f"\n{title}\n")
        self.row(*columns)
        self.row(*("-" * width for width in self._widths))

    def row(self, *cells):
        padded = (str(cell).ljust(width) for cell, width in zip(cells, self._widths, strict=False))
        print("  ".join(padded).rstrip(), flush=True)
