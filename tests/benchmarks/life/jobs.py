"""The five engineering jobs: the time of each design, and what its life comes to."""

import warnings
from functools import partial

import numpy as np

from docs.examples import house, quadruple_tank

from ... import jobs
from ..measure import Table
from ..slow_cases import in_yardsticks


def _sent(response):
    return f"{len(response.transmissions)} sent" + ("" if response.success else ", not guaranteed")


def _last_error(response, samples=50):
    """Return the largest mean error of an output over the last samples."""
    errors = np.atleast_2d(response.outputs - response.setpoints)[:, -samples:]
    return f"last error {np.abs(errors.mean(axis=1)).max():.3f}"


def tank_figures(controller):
    for leak in (1.5, 6):
        run = jobs.tank_life(controller, leak)
        error = quadruple_tank.integrated_error(run.y)
        yield f"leak {leak:g}", f"{_sent(run)}, integrated error {error:.0f}, {_last_error(run)}"


def house_figures(controller):
    for label, mean, start in (
        ("winter", 0, jobs.WINTER_START),
        ("summer", 25, jobs.SUMMER_START),
        ("from 16", 0, jobs.COLD_START),
    ):
        run = jobs.house_life(controller, mean, start)
        air, energy, sent = house.figures(run.y, run.u, len(run.transmissions))
        yield label, f"{sent:.1f} sent a day, {energy:.1f} kWh, lowest air {air:.2f}"


def servo_figures(controller):
    for inertia in (0.7, 1, 1.3):
        run = jobs.servo_life(controller, inertia)
        yield f"inertia {inertia:g}", f"{_sent(run)}, within {jobs.servo_error(run):.3f} rad"


def platoon_figures(controller):
    for label, options in (
        ("life", {}),
        ("steady leader", {"steady": True}),
        ("cut-in", {"steady": True, "start": jobs.CUT_IN}),
    ):
        run = jobs.platoon_life(controller, **options)
        gap = f"gap from {run.y.min():.2f} to {run.y.max():.2f}, and last {run.y[0, -1]:.2f}"
        yield label, f"{_sent(run)} of {len(run.time) // controller.min_interval}, {gap}"


def dead_time_figures(controller, delay=23.4, stretch=1):
    for label, actual in (
        ("as declared", None),
        ("20% more gain", jobs.dead_time(delay, 1.2)),
        ("20% more delay", jobs.dead_time(1.2 * delay)),
    ):
        run = jobs.dead_time_life(controller, actual, stretch)
        yield label, f"{_sent(run)}, {_last_error(run)}"


def column_figures(controller):
    for label, options in (
        ("as declared", {}),
        ("20% more gain", {"actual": jobs.column(gain=1.2)}),
        ("20% more delay", {"actual": jobs.column(delay=1.2)}),
        ("feed 1", {"feed": 1}),
    ):
        run = jobs.column_life(controller, **options)
        yield label, f"{_sent(run)}, {_last_error(run)}"


JOBS = {
    "tank": (jobs.tank_design, tank_figures),
    "house": (jobs.house_design, house_figures),
    "house, air alone": (partial(jobs.house_design, True), house_figures),
    "servo": (jobs.servo_design, servo_figures),
    "platoon": (jobs.platoon_design, platoon_figures),
    "dead time 23.4": (jobs.dead_time_design, dead_time_figures),
    "dead time 200": (
        partial(jobs.dead_time_design, 200),
        partial(dead_time_figures, delay=200, stretch=5),
    ),
    "column": (jobs.column_design, column_figures),
}


def main(names=JOBS, **options):
    table = Table("The jobs", {"job": 16, "yardsticks": 10, "run": 14, "figures": 60})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Some runs go beyond what is declared.
        for name in names:
            design, figures = JOBS[name]
            seconds, unit, controller = in_yardsticks(design, **options)
            first = name, f"{seconds / unit:.0f}"
            for row in figures(controller):
                table.row(*first, *row)
                first = "", ""
