"""The predictive controller's C: on every plant, against the yardstick, and on a Cortex-M."""

import argparse
import re
import runpy
import shutil
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import control_stc as stc

from ..controllers import paper
from ..controllers.every_sample import EverySample
from ..export.compiled import COMPILER, STRICT, Compiled, run
from ..export.predictive import GAVE_UP, OK, SANITIZERS, InC, hostile_cases, replay
from ..plants import CASES, EVERYDAY, case, everyday, masses, quietly, reactor, states_at
from .measure import Table, duration, processor_times
from .quality import SET_OPTIONS
from .reactor import Report, uniform_states

CRUISE = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/cruise_control.py"))

PLANTS = {
    "batch_reactor": reactor,
    "disturbed_reactor": partial(reactor, disturbance_bounds=0.01),
    "3_masses": partial(masses, 3),
    "6_masses": partial(masses, 6),
    **{name: partial(case, name, disturbed="E" in CASES[name]) for name in CASES},
    **{name: partial(everyday, name) for name in EVERYDAY},
}
OPTIONS = {**SET_OPTIONS, "pycvxset_rendezvous": {"setpoint": [0, -500, 0, 0]}}

#: By processor, its board in QEMU and its floating-point unit. The M4's has no doubles.
BOARDS = {"cortex-m4": ("mps2-an386", "fpv4-sp-d16"), "cortex-m7": ("mps2-an500", "fpv5-d16")}
PACKAGES = "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm"


@cache
def designed(name):
    if name == "car":
        return CRUISE["design"]()
    return quietly(PLANTS[name]().self_triggered, "predictive", **OPTIONS.get(name, {}))


def stated(directory, macro):
    return int(re.search(rf"STC_{macro} (\d+)", Path(directory, "stc.h").read_text())[1])


def kilobytes(count):
    return f"{count / 1000:.1f} kB"


def decision_times(compiled, states):
    """Return each state's processor time, with enough repeats to hide the call from Python."""
    first = processor_times(compiled.decide, states)
    repeats = int(np.clip(2e-3 / np.median(first), 1, 200))
    return processor_times(partial(compiled.decide, repeats=repeats), states) / repeats


def sweep_row(name, directory):
    try:
        controller = InC(designed(name), directory, ["-O2"])
    except stc.DesignError as error:
        return [f"refused: {str(error).split('. ')[0]}"]
    EverySample(controller).check(count=10, steps=20 * controller.min_interval)
    region = controller.domain
    states = states_at(region, [*np.ones(100), *np.linspace(0, 1, 100), 1e-9, 1e-200], seed=2)
    statuses = controller.compiled.decide(states)[2]
    assert np.isin(statuses, [OK, GAVE_UP]).all()
    took = decision_times(controller.compiled, states)
    extreme = replay(
        controller.python, directory, *hostile_cases(controller.python, 60), SANITIZERS
    )
    return [
        controller.plant.nstates,
        re.search(r": (\w+)", repr(region))[1],
        *(kilobytes(stated(directory, macro)) for macro in ("TABLE_BYTES", "STACK_BYTES")),
        duration(np.median(took)),
        duration(took.max()),
        len(controller.states),
        len(controller.differences),
        np.count_nonzero(np.append(statuses, extreme[2]) == GAVE_UP),
    ]


def sweep(names):
    columns = {"plant": 26, "n": 2, "set": 6, "tables": 9, "stack": 9, "median": 8, "slowest": 8}
    table = Table(
        "Decisions in C: those checked by the opponent, those unlike Python's, and those given up",
        columns | {"checked": 7, "unlike": 6, "gave up": 7},
    )
    for name in names:
        with tempfile.TemporaryDirectory() as directory:
            table.row(name, *sweep_row(name, directory))


def speed():
    setup, report = paper.reactor(), Report()
    starts = uniform_states(designed("batch_reactor").domain, 500)
    gauges = np.random.default_rng(0).uniform(size=100) ** 0.5
    cases = [("batch_reactor", starts, 5000)]
    for name in ("6_masses", "osqp_quadcopter"):
        cases.append((name, states_at(designed(name).domain, gauges), 100))
    for name, states, aim in cases:
        with tempfile.TemporaryDirectory() as directory:
            compiled, yardstick, ours = Compiled(designed(name), directory), [], []
            for batch, start in zip(np.split(states, 10), starts, strict=False):
                yardstick += list(processor_times(partial(paper.decide, setup), [start]))
                ours += list(decision_times(compiled, batch))
        report.plain("yardstick: 30 linprog calls", yardstick)
        report.faster(f"predictive C, {name}", ours, yardstick, aim)


def transmissions(name):
    """Return the states and set points of some closed loops, one after another."""
    controller = designed(name)
    if name == "car":
        wanted = np.repeat([20.0, 24, 18], 400)
        run = controller.simulate(np.arange(1200) * 0.1, X0=20, setpoint=wanted, disturbances=0.05)
        return run.states.T[run.transmissions], wanted[run.transmissions, None]
    times, starts = np.arange(100) * controller.plant.dt, states_at(controller.domain, np.ones(10))
    runs = [controller.simulate(times, X0=x) for x in starts]
    states = np.vstack([run.states.T[run.transmissions] for run in runs])
    return states, np.zeros((len(states), controller.plant.noutputs))


def emulate(name, processor, directory):
    """Build for one processor, run it, and return the cells of its row."""
    controller, (board, unit) = designed(name), BOARDS[processor]
    _, source = controller.to_c(directory)
    states, setpoints = map(np.asarray, transmissions(name))
    rows = str(np.hstack([states, setpoints]).tolist()).replace("[", "{").replace("]", "}")
    shape = "[][STC_NSTATES + STC_NTRACKED]"
    Path(directory, "cases.h").write_text(f"static const double cases{shape} = {rows};\n")
    flags = [f"-mcpu={processor}", f"-mfpu={unit}", "-mfloat-abi=hard", "-O2", "-I", directory]
    gcc = partial(run, "arm-none-eabi-gcc", *flags)
    code, alone, image = (Path(directory, file) for file in ("stc.o", "alone.elf", "image.elf"))
    gcc("-std=c99", *STRICT, "-c", source, "-o", code)
    link = partial(gcc, "-nostartfiles", "--specs=nano.specs", code)
    link("-Wl,--entry=stc_step", "-o", alone, "-lm")
    start = "-Wl,--entry=reset,--section-start=.vectors=0"
    link(start, Path(__file__).with_name("cortex_m.c"), "-o", image, "-lm")
    text, data, zeroed = map(int, run("arm-none-eabi-size", alone).split()[6:9])

    # With icount, the board's clock advances by the same time for each instruction.
    output = Path(directory, "output")
    options = (
        "-display none -serial none -monitor none -nic none -icount shift=0 -semihosting-config"
    )
    host = "enable=on,chardev=log", "-chardev", f"file,id=log,path={output}"
    run("qemu-system-arm", "-M", board, *options.split(), *host, "-kernel", image)
    loop, *lines = output.read_text().splitlines()
    words = np.array([[int(word, 16) for word in line.split()] for line in lines], np.uint64)
    (statuses, intervals, ticks, stacks), inputs = words.T[:4], words[:, 4:].copy().view(float)

    running, same = controller.start(), 0
    for x, setpoint, u, interval in zip(states, setpoints, inputs, intervals, strict=True):
        expected = running.step(x, setpoint)
        same += interval == expected.interval and np.allclose(u, expected.input, 0, 1e-7)
    assert (statuses == OK).all() and stacks.max() <= stated(directory, "STACK_BYTES")
    counts = ticks * (2e6 / int(loop, 16))
    return [
        kilobytes(text + data),
        f"{data + zeroed + stated(directory, 'MEMORY_BYTES')} B",
        kilobytes(stacks.max()),
        *(f"{float(f'{count:.2g}'):,.0f}" for count in (np.median(counts), counts.max())),
        f"{same}/{len(states)}",
    ]


def cortex_m():
    if not all(map(shutil.which, ("arm-none-eabi-gcc", "qemu-system-arm"))):
        print(f"\nThe Cortex-M table needs the Debian or Ubuntu packages {PACKAGES}.")
        return
    columns = {"plant": 14, "processor": 9, "flash": 9, "RAM": 6, "stack": 9}
    table = Table(
        "Closed loops under QEMU: sizes with the libraries, and instructions for a decision",
        columns | {"median": 11, "worst": 11, "as Python": 9},
    )
    for name in ("car", "batch_reactor", "6_masses"):
        for processor in BOARDS:
            with tempfile.TemporaryDirectory() as directory:
                table.row(name, processor, *emulate(name, processor, directory))


PARTS = ("plants", "speed", "cortex-m")


def main(names=tuple(PLANTS), parts=PARTS):
    if COMPILER is None:
        print("\nThe tables of the C code need a C compiler, such as the package gcc.")
        return
    if "plants" in parts:
        sweep(names)
    if "speed" in parts:
        speed()
    if "cortex-m" in parts:
        cortex_m()


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m tests.benchmarks.firmware", description=__doc__)
    parser.add_argument("plants", nargs="*", metavar="plant", help=", ".join(PLANTS))
    parser.add_argument("--parts", nargs="+", choices=PARTS, help="all, unless plants are named")
    given = parser.parse_args()
    if unknown := set(given.plants) - set(PLANTS):
        parser.error(f"unknown plant {unknown.pop()!r}; choose among {', '.join(PLANTS)}")
    with threadpool_limits(1):
        main(given.plants or PLANTS, given.parts or (["plants"] if given.plants else PARTS))
