"""The C code of `mpc` on an emulated Cortex-M: its sizes, and the instructions of each sample."""

import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from docs.examples import servo

from ...export.compiled import STRICT, run
from ...export.triggered import Firmware, live, start_at, stated
from ..measure import Table
from .host import designed, kilobytes

#: By processor, its board in QEMU and its floating-point unit. The M4's has no doubles.
BOARDS = {"cortex-m4": ("mps2-an386", "fpv4-sp-d16"), "cortex-m7": ("mps2-an500", "fpv5-d16")}
PACKAGES = "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm"

#: The cap on the servo's search, in multiplications.
SERVO_WORK = 3000


class Counts(NamedTuple):
    """The instructions of each sample's calls, and the work that each decision was counted as."""

    due: np.ndarray
    step: np.ndarray
    observe: np.ndarray
    work: np.ndarray


def transients(firmware):
    """Return ten runs from the boundary of the domain."""
    controller = firmware.controller
    return [
        live(controller, firmware.start(), start_at(controller, 1, seed), 100) for seed in range(10)
    ]


def servo_lives(firmware):
    """Return the servo's life at each inertia."""
    noise = np.random.default_rng(0).uniform(-1, 1, (len(servo.SAMPLES), 1)) * servo.HALF_COUNT
    signals = 0.04 * (servo.SAMPLES[:, None] >= 1000), servo.WANTED[:, None], noise
    return [
        live(firmware.controller, firmware.start(), [0, 0], len(noise), *signals, servo.servo(each))
        for each in servo.INERTIAS
    ]


def write_samples(lives, firmware, directory):
    """Write what each sample was given. The observer's time does not depend on its outputs."""
    rows = [
        [
            k == 0,
            setpoint is not None,
            *x,
            *np.broadcast_to(
                0 if setpoint is None else setpoint, int(stated(firmware.header, "NTRACKED"))
            ),
        ]
        for life in lives
        for k, (x, setpoint, _) in enumerate(life.readings)
    ]
    numbers = ",\n".join(
        "{" + ", ".join(f"(stc_real){float(each).hex()}" for each in row) + "}" for row in rows
    )
    text = f"static const stc_real samples[][2 + STC_NSTATES + STC_NTRACKED] = {{{numbers}}};\n"
    Path(directory, "samples.h").write_text(text)


def emulate(firmware, lives, processor, options, directory):
    """Build for one processor and replay the lives. Return the sizes and the counts."""
    (board, unit), source = BOARDS[processor], firmware.header.with_suffix(".c")
    write_samples(lives, firmware, directory)
    flags = [f"-mcpu={processor}", f"-mfpu={unit}", "-mfloat-abi=hard", "-O2", "-I", directory]
    gcc = partial(run, "arm-none-eabi-gcc", *flags, *options)
    code, image = Path(directory, "stc.o"), Path(directory, "image.elf")
    link = partial(gcc, "-nostartfiles", "--specs=nano.specs", code, "-o", image)
    flashes = []
    for part in ("-DSTC_SENSOR_ONLY=1", "-DSTC_SENSOR_ONLY=0"):
        gcc("-std=c99", *STRICT, part, "-c", source, "-o", code)
        link("-Wl,--entry=stc_due", "-lm")
        flashes.append(sum(map(int, run("arm-none-eabi-size", image).split()[6:8])))
    link(
        "-Wl,--entry=reset,--section-start=.vectors=0",
        Path(__file__).with_name("cortex_m.c"),
        "-lm",
    )

    # With icount, the board's clock advances by the same time for each instruction.
    output, quiet = Path(directory, "output"), "-display none -serial none -monitor none -nic none"
    host = "-semihosting-config", "enable=on,chardev=log", "-chardev", f"file,id=log,path={output}"
    run(
        "qemu-system-arm",
        "-M",
        board,
        *quiet.split(),
        "-icount",
        "shift=5",
        *host,
        "-kernel",
        image,
    )
    loop, *lines = output.read_text().splitlines()
    words = np.array([[int(word, 16) for word in line.split()] for line in lines], np.uint64)
    stacks, works, inputs = (
        words[:, 3],
        words[:, 4],
        words[:, 5:].astype(f"u{firmware.real().nbytes}"),
    )
    assert np.array_equal(inputs.view(firmware.real), np.vstack([life.inputs for life in lives]))
    assert (
        stacks.max() <= stated(firmware.header, "STACK_BYTES") and works.max() <= firmware.most_work
    )
    (due, step, observe), sent = words.T[:3] * (2e6 / int(loop, 16)), works > 0
    return (*flashes, stacks.max()), Counts(due, np.where(sent, step, 0), observe, works)


def rounded(count):
    return f"{float(f'{count:.3g}'):,.0f}"


def main():
    if not all(map(shutil.which, ("arm-none-eabi-gcc", "qemu-system-arm"))):
        print(f"\nThe Cortex-M table needs the Debian or Ubuntu packages {PACKAGES}.")
        return
    columns = {
        "plant": 14,
        "processor": 9,
        "precision": 9,
        "cap": 6,
        "flash": 9,
        "sensor": 8,
        "stack": 8,
    }
    table = Table(
        "Closed loops under QEMU: sizes with the libraries, and instructions",
        columns | {"due": 7, "median step": 11, "worst sample": 12, "bound": 13, "life": 30},
    )
    for name, processor, precision, cap in [
        ("batch_reactor", "cortex-m4", "single", None),
        ("batch_reactor", "cortex-m4", "double", None),
        ("batch_reactor", "cortex-m7", "double", None),
        ("servo", "cortex-m4", "single", None),
        ("servo", "cortex-m4", "single", SERVO_WORK),
        ("6_masses", "cortex-m4", "single", None),
    ]:
        options = [f"-DSTC_SEARCH_WORK={cap}"] * bool(cap)
        with tempfile.TemporaryDirectory() as directory:
            firmware = Firmware(designed(name), directory, precision, ["-O1", *options])
            lives = (servo_lives if name == "servo" else transients)(firmware)
            (sensor, flash, stack), counts = emulate(firmware, lives, processor, options, directory)
        sent, life = counts.work > 0, ""
        if name == "servo":
            error = max(
                np.abs(each.states[:, 0] - servo.WANTED)[servo.SETTLED].max() for each in lives
            )
            life = f"{error:.3f} rad, {max(len(each.transmissions) for each in lives)} sent"
        # The header's count becomes instructions at the highest rate among the longer decisions.
        longer = counts.work >= np.median(counts.work[sent])
        bound = firmware.most_work * (counts.step[longer] / counts.work[longer]).max()
        totals = counts.due.max(), np.median(counts.step[sent]), sum(counts[:3]).max()
        sizes = map(kilobytes, (flash, sensor, stack))
        table.row(
            name,
            processor,
            precision,
            cap or "",
            *sizes,
            *map(rounded, totals),
            rounded(bound) if cap else "",
            life,
        )
