"""A sensor and a controller in C as two programs, over a link that loses and delays packets."""

import itertools
import re
import shutil
import struct
import subprocess
import textwrap
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import control_stc as stc

from .compiled import STRICT, needs_compiler, run
from .test_mpc_builds import CONTROLLER, program
from .test_mpc_c import designed
from .triggered import NOT_FINITE, OK, OUTSIDE, Firmware, live, stated

pytestmark = needs_compiler

OLD_REQUEST, SAMPLES = 4, 60

# The manual's lines go where the mark is. At each sample the program reads the output, the set
# point, and whether to restart. It writes a 1 before each request, and a 0 after the sample.
#: The limit on x. A push can take x exactly there, and the test's own sum may round up.
LIMIT = 5 + 1e-14

SENSOR = r"""
#include <stdio.h>
#include "cart.h"
static int exchange(const cart_request *request, cart_reply *reply)
{
    putchar(1);
    fwrite(request, sizeof *request, 1, stdout);
    fflush(stdout);
    return getchar() == 1 && fread(reply, sizeof *reply, 1, stdin);
}
int main(void)
{
    cart_real given[3], x[CART_NSTATES] = {0}, u[1] = {0}, *const setpoint = given + 1;
    cart_memory memory;
    cart_request request;
    cart_reply reply;
    cart_start(&memory);
    while (fread(given, sizeof given, 1, stdin)) {
        if (given[2] != 0) cart_start(&memory);
#ifndef CART_NOUTPUTS
        x[0] = given[0];
#endif
@manual@
#ifdef CART_NOUTPUTS
        cart_observe(x, u, given);
#else
        for (int i = 1; i < CART_NSTATES; i++) x[i] = i + 1 < CART_NSTATES ? x[i + 1] : u[0];
#endif
        putchar(0);
        fflush(stdout);
    }
    return 0;
}
"""


def integrator():
    return stc.ConstrainedStateSpace(
        1, 1, 1, 0, 1, state_constraints=5, input_constraints=1, disturbance_bounds=0.2
    )


PLANTS = {
    "no retries": integrator,
    "retries": lambda: integrator().with_retries(2),
    "delay, rates": lambda: integrator().with_rate_limits(0.8).with_delay(1).with_retries(1),
    "observer": lambda: integrator().with_observer(0.01, gain=0.8).with_retries(2),
}


@cache
def controller_for(name, trigger="event"):
    return PLANTS[name]().mpc(trigger=trigger, cost=(1, 0.1), price=0.5, robust_to=[])


def manual_sensor(without=None):
    manual = (Path(__file__).parents[2] / "docs/c_code.rst").read_text(encoding="utf-8")
    lines = manual.partition("-DCART_SENSOR_ONLY. */\n")[2].partition("\n\n")[0].splitlines()
    return textwrap.dedent("\n".join(line for line in lines if not without or without not in line))


class Nodes:
    """The two programs of one controller. The test is their link, the actuator and the plant."""

    def __init__(self, controller, directory, without=None):
        header, source = controller.to_c(directory, "cart")
        self.controller, self.retries = controller, int(stated(header, "RETRIES"))
        self.sizes = [int(stated(header, f"{name}_BYTES")) for name in ("REQUEST", "REPLY")]
        sensor = SENSOR.replace("@manual@", manual_sensor(without))
        self._sensor = program(directory, "sensor", sensor, "-DCART_SENSOR_ONLY", source)
        self._node = program(directory, "node", CONTROLLER.replace("stc", "cart"), source)

    def live(self, lost, pushes, wanted, extra=lambda k, requests: [], restarts=None):
        """Return the states, the inputs by sample of their measurement, and the statuses.

        `extra` gives further requests that arrive after a sample's own. `restarts` names the node
        that restarts at some samples.
        """
        delay, restarts = self.controller.plant.nstates - 1, restarts or {}
        x, sent, statuses, requests, measured_at = [0.0], {}, [], [], {}
        with ExitStack() as stack:

            def started(path):
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
                return stack.enter_context(subprocess.Popen([path], bufsize=0, **pipes))

            def answer(request, k):
                node.stdin.write(request)
                reply = node.stdout.read(self.sizes[1])
                statuses.append(struct.unpack("i", reply[-40:-36])[0])
                if statuses[-1] != OLD_REQUEST:
                    sent[max(measured_at[request], k - self.retries)] = np.frombuffer(reply[:8])[0]
                return reply

            sensor, node = started(self._sensor), started(self._node)
            for k in range(len(lost)):
                node = started(self._node) if restarts.get(k) == "controller" else node
                sensor.stdin.write(struct.pack("3d", x[k], wanted[k], restarts.get(k) == "sensor"))
                while sensor.stdout.read(1) == b"\1":
                    requests.append(sensor.stdout.read(self.sizes[0]))
                    measured_at.setdefault(requests[-1], k)
                    sensor.stdin.write(b"\0" if lost[k] else b"\1" + answer(requests[-1], k))
                for request in extra(k, requests):
                    answer(request, k)
                acting = max((at for at in sent if at <= k - delay), default=None)
                x.append(x[k] + sent.get(acting, 0.0) + pushes[k])
        return np.array(x[:-1]), sent, statuses


def jumps():
    wanted = np.where(np.arange(SAMPLES) // 15 % 2, -4.9, 4.9)
    return 0.2 * np.sign(wanted) * (np.arange(SAMPLES) % 11 < 9), wanted


def loss_patterns(retries):
    """Yield each pattern of six samples, repeated, that has at most so many losses in a row."""
    for pattern in itertools.product([False, True], repeat=6):
        if "1" * (retries + 1) not in "".join(str(int(each)) for each in 2 * pattern):
            yield np.resize(pattern, SAMPLES)


@pytest.mark.parametrize("trigger", ["event", "self"])
@pytest.mark.parametrize("name", ["retries", "delay, rates", "observer"])
def test_under_every_pattern_of_declared_losses_the_manuals_loop_is_pythons(
    name, trigger, tmp_path
):
    controller, (pushes, wanted) = controller_for(name, trigger), jumps()
    # With no observer, the loop needs no NAME_recall.
    nodes = Nodes(controller, tmp_path, without=None if name == "observer" else "recall")
    start, signals = np.zeros(controller.plant.nstates), (pushes[:, None], wanted[:, None])
    expected = live(controller, controller.start(), start, SAMPLES, *signals)
    for lost in loss_patterns(nodes.retries):
        states, sent, statuses = nodes.live(lost, pushes, wanted)
        assert set(statuses) == {OK} and np.abs(states).max() <= LIMIT
        assert states == pytest.approx(expected.states[:, 0], abs=1e-6)
        in_time = [each for each in expected.transmissions if each < SAMPLES - nodes.retries]
        assert list(sent)[: len(in_time)] == in_time


def test_an_estimate_that_lacks_a_late_input_is_not_trusted(tmp_path):
    nodes = Nodes(controller_for("observer"), tmp_path, without="recall")
    statuses = nodes.live(np.arange(SAMPLES) % 3 < 2, *jumps())[2]
    assert statuses[0] == OK and OK not in statuses[1:]


@pytest.mark.parametrize("name", ["no retries", "retries"])
@pytest.mark.parametrize("restarts", [{}, {20: "controller"}])
def test_an_old_request_changes_nothing(name, restarts, tmp_path):
    nodes, lost = Nodes(controller_for(name), tmp_path), np.zeros(SAMPLES, bool)

    def old(k, requests):  # A controller that has just restarted cannot know what is old.
        return [] if 20 <= k < 35 else requests[:-1]

    expected = nodes.live(lost, *jumps())
    states, sent, statuses = nodes.live(lost, *jumps(), old, restarts)
    assert sent == expected[1] and np.abs(states).max() <= LIMIT
    assert set(statuses) == {OK, OLD_REQUEST}


@pytest.mark.parametrize("name", ["no retries", "retries"])
@pytest.mark.parametrize("sample", [1, 24])
def test_a_sensor_that_restarts_costs_one_exchange_and_revives_no_request(name, sample, tmp_path):
    nodes, lost = Nodes(controller_for(name), tmp_path), np.zeros(SAMPLES, bool)
    pushes, wanted = np.zeros(SAMPLES), np.where(np.arange(SAMPLES) < 30, 1.0, -2.0)
    states, sent, statuses = nodes.live(lost, pushes, wanted, restarts={sample: "sensor"})
    assert statuses.count(OLD_REQUEST) == 1 and sample + 1 in sent
    assert states[-1] == pytest.approx(-2, abs=0.1)

    def old(k, requests):
        return requests[:-1] if k > sample else []

    assert nodes.live(lost, pushes, wanted, old, {sample: "sensor"})[1] == sent


def test_after_an_outage_the_sensor_sends_a_fresh_measurement(tmp_path):
    lost = (np.arange(SAMPLES) >= 15) & (np.arange(SAMPLES) < 25)
    pushes, wanted = np.zeros(SAMPLES), np.where(np.arange(SAMPLES) < 15, 1.0, -2.0)
    states, sent, _ = Nodes(controller_for("retries"), tmp_path).live(lost, pushes, wanted)
    assert min(at for at in sent if at >= 15) == 24 and states[-1] == pytest.approx(-2, abs=0.1)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("reading", [np.nan, np.inf, 1e300])
def test_a_bad_reading_makes_no_correction_and_ends_the_guarantee(precision, reading, tmp_path):
    controller = integrator().with_observer(0.01, gain=0.8).mpc(robust_to=[])
    running = Firmware(controller, tmp_path, precision).start()
    assert running.observe([1], [0.5], [2]) == pytest.approx([2.3]) and running.observed == OK
    running.step([2.3])
    with np.errstate(over="ignore"):
        assert running.observe([1], [0.5], [reading]) == pytest.approx([1.5])
    assert running.observed == NOT_FINITE
    assert running.step([1.5])[0] < 0 and running.statuses == [OK, NOT_FINITE]
    assert np.isfinite(running.observe([np.nan], [np.nan], [1])).all()


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_first_state_is_ok_only_within_the_stated_excess(precision, tmp_path):
    firmware = Firmware(controller_for("no retries"), tmp_path, precision)
    for share in (0, 1.1, 1.5, 2, 3, 10):
        running = firmware.start()
        running.step([5 * (1 + share * firmware.excess)])
        assert running.statuses == [OUTSIDE if share else OK]


@pytest.mark.skipif(not shutil.which("avr-gcc"), reason="there is no compiler for AVR")
@pytest.mark.parametrize("name", ["two pedals", "delay, rates", "band", "observer, tube"])
def test_the_header_tells_the_truth_on_an_avr(name, tmp_path):
    header, source = designed(name).to_c(tmp_path, precision="single")
    flags = "avr-gcc", "-std=c99", *STRICT, "-mmcu=atmega2560", "-Os", "-DSTC_SEARCH_WORK=30000"
    check = tmp_path / "check.c"
    check.write_text('#include "stc.c"\ntypedef char fits[STC_MOST_WORK > 30000 ? 1 : -1];\n')
    if stated(header, "TABLE_BYTES") < 30_000:  # No array may be larger there.
        run(*flags, "-fsyntax-only", check)
    run(*flags, "-DSTC_SENSOR_ONLY", "-fstack-usage", "-c", source, "-o", tmp_path / "sensor.o")
    frames = re.findall(r"\t(\d+)\t", (tmp_path / "sensor.su").read_text())
    assert sum(map(int, frames)) <= stated(header, "SENSOR_STACK_BYTES")
    assert stated(header, "SENSOR_STACK_BYTES") < stated(header, "STACK_BYTES") / 2
    in_ram = re.findall(r"\.rodata\S*\s+(\d+)", run("avr-size", "-A", tmp_path / "sensor.o"))
    assert sum(map(int, in_ram)) <= stated(header, "SENSOR_TABLE_BYTES")
    assert "AVR copies them" in header.read_text()
