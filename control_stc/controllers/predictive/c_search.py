"""The numbers of a schedule search, by their names in the files of export/c/search."""

from collections.abc import Sequence

import numpy as np

from ... import tolerances
from ...arrays import Array
from ...export.c_gauges import envelope, gauge_tables, halved, mirrored
from ...export.c_precision import Precision
from ...export.c_text import Table, compact
from ...sets.region import MOST_PLANES
from ..problem.acceptance import WIDEST, HoldLimits
from ..problem.holds import Hold
from .first_hold import MOST_CUTS
from .plans import FLAT
from .schedules import Schedule
from .search import ScheduleSearch
from .targets import FARTHEST, REACH, Targets

#: The most rows that one plan may impose for each of its unknowns, and one search in all.
_PLAN_ROWS, _SEARCH_ROWS = 20, 20_000

#: Beside its `Work`, the stack holds this many vectors of a pair's size, and these bytes for calls.
_VECTORS, _FRAMES = 24, 1536


def filled(rows: Array, value: float = 0.0) -> Array:
    """C has no empty arrays, so a row that never binds stands in for none."""
    return rows if len(rows) else np.full((1, *rows.shape[1:]), value)


class SearchTables:
    """The constants and tables for some searches, which differ only in their timetables."""

    def __init__(
        self,
        searches: Sequence[ScheduleSearch],
        holds: Sequence[Hold],
        targets: Targets,
        precision: Precision,
    ) -> None:
        self._searches, self.region = searches, searches[0].first.region
        region, model = self.region, self.region.model
        plans = [plan for search in searches for plan in search.plans]
        #: The length of every hold that is planned or sent.
        self.periods = sorted({length for plan in plans for length in (plan.period, plan.interval)})
        self._holds = holds[: self.periods[-1]]
        offered = [holds[period - 1] for period in self.periods]
        self.gauge = gauge_tables(region, np.array([hold.margin for hold in offered], float))
        self.constants: dict[str, int | float] = {
            "PERIODS": len(self.periods),
            "LONGEST_PERIOD": self.periods.index(max(plan.interval for plan in plans)),
            "EXPONENTIAL": int(searches[0].first.options.exponential),
            "CUTS": 0 if self.gauge.constants["FACETS"] else MOST_CUTS,
            "PLANES": MOST_PLANES,
            "FULL_SEARCH": _SEARCH_ROWS,
            "contraction": float(region.contraction),
            "ultimate_bound": float(region.ultimate_bound),
            "widest": WIDEST,
            "flat": FLAT,
            "least_slack": tolerances.PLANNED_ROOM,
            **precision.tolerances,
            **self.gauge.constants,
        }
        self.tables: dict[str, Table] = {
            "state_origin": model.state_origin,
            "state_scale": model.state_scale,
            "input_scale": model.input_scale,
            "period_lengths": compact(self.periods),
            "hold_maps": np.array([np.hstack([h.from_state, h.from_input]) for h in offered]),
            **self.gauge.tables,
        }
        self._add_limits()
        self._add_schedules()
        self._add_targets(targets)
        self._add_sizes(precision, len(targets.labels))
        self.summary = f"{len(plans)} schedules; {region.name} set, {region.size()}"

    def _add_limits(self) -> None:
        """Add Problem 1's own rows, on U and then sample by sample, and those of later holds."""
        model, limits = self.region.model, HoldLimits(self.region, self._holds)
        on_state = np.pad(model.state_rows, ((0, 0), (0, model.ninputs)))
        on_inputs = mirrored(model.input_rows)
        on_samples = mirrored(np.vstack([model.mixed_rows, on_state]))
        starts = [(limits.count(sample), on_samples) for sample in range(len(self._holds))]
        rows, bounds, tightened = [], [], limits.bounds - limits.tightening
        for start, pairs in [(0, on_inputs), *starts]:
            opposite = np.where(pairs.mirrors > 0, tightened[start + pairs.partners], 1.0)
            rows.append(filled(limits.rows[start + pairs.kept]))
            bounds.append(filled(np.column_stack([tightened[start + pairs.kept], opposite]), 1.0))
        checks = sorted({0}.union(*(search.later.checks for search in self._searches)))
        mirrors = [filled(on_inputs.mirrors), filled(on_samples.mirrors)]
        self.tables |= {
            "limit_rows": np.vstack(rows),
            "limit_bounds": np.vstack(bounds),
            "limit_mirrors": np.concatenate(mirrors),
            "roundings": np.array([0.0, *(hold.rounding for hold in self._holds)]),
            "checks": compact(checks),
        }
        self.constants |= {
            "LIMITS": sum(map(len, rows)),
            "INPUT_LIMITS": len(rows[0]),
            "SAMPLE_LIMITS": len(rows[1]),
            "CHECKS": len(checks),
            "OUTER_ROWS": 0,
        }
        #: By sample, the rows that later holds keep, and their mirrors.
        self._checked = {sample: (rows[sample], mirrors[sample > 0]) for sample in checks}
        if len((later := self._searches[0].later).gauge_rows):
            outer, outer_mirrors = halved(later.gauge_rows)
            self.tables |= {"outer_rows": outer, "outer_mirrors": outer_mirrors}
            self.constants |= {
                "OUTER_ROWS": len(outer),
                "outer_norm": float(np.abs(later.gauge_rows).sum(axis=1).max()),
                "softness": later.softness,
            }

    def _add_schedules(self) -> None:
        """Add the stages of all schedules. Those that begin a schedule come first."""
        timetables, n = [search.table for search in self._searches], self.region.model.nstates

        def key(schedule: Schedule) -> tuple[int, ...]:
            """Stages with the same periods from here on are the same in every timetable."""
            return schedule.stage.period, *(key(schedule.following) if schedule.following else ())

        chains = {key(each): each for table in timetables for each in table.schedules}
        lengths = {
            key(each): len(each.planned(table.span, table.most_holds))
            for table in timetables
            for each in table.schedules
        }
        for schedule in [*chains.values()]:
            while schedule.following:
                chains.setdefault(key(schedule := schedule.following), schedule)
        places = {periods: index for index, periods in enumerate(chains)}
        stages = [schedule.stage for schedule in chains.values()]

        envelopes = []
        for period, gain, correction, _ in stages:
            used = [part for sample, part in self._checked.items() if sample <= period]
            rows, mirrors = map(np.concatenate, zip(*used, strict=True))
            on_state, on_input = np.hsplit(rows, [n])
            closed = np.hstack([on_state + on_input @ gain, on_input @ correction])
            envelopes.append(envelope(closed, mirrors))

        count = max(len(table.schedules) for table in timetables)
        # A shorter timetable is filled with copies of its schedules, which are never searched.
        padded = [(table.schedules * count)[:count] for table in timetables]
        roots = [np.asarray(np.linalg.qr(stage.root, "r")) for stage in stages[: len(lengths)]]
        self.tables |= {
            "schedule_counts": compact([len(table.schedules) for table in timetables]),
            "first_stages": compact([[places[key(each)] for each in row] for row in padded]),
            "fees": np.array([[each.fee for each in row] for row in padded]),
            "quickest_stages": compact([places[key(table.quickest)] for table in timetables]),
            "roots": np.array([root[np.triu_indices(n)] for root in roots]),
            "lengths": compact([*lengths.values()]),
            "stage_periods": compact([self.periods.index(stage.period) for stage in stages]),
            "following": compact([places[periods[1:] or periods] for periods in chains]),
            "gains": np.array([stage.gain for stage in stages]),
            "corrections": np.array([stage.correction for stage in stages]),
            "stage_envelopes": np.array(envelopes),
        }
        self.constants |= {"SCHEDULES": count, "HOLDS": max(lengths.values())}

    def _add_targets(self, targets: Targets) -> None:
        basis, fit, shift = targets.all_named
        sizes = 1 + np.abs(targets.origin / targets.scale)
        self.tables |= {
            "output_origin": targets.origin,
            "output_scale": targets.scale,
            "output_rows": targets.rows,
            "output_tolerances": 10 * tolerances.EQUILIBRIUM * sizes,
            "output_fit": fit,
            "equilibria": basis,
            "rest_limits": filled(targets.limits),
        }
        if len(targets.corners):
            self.tables["corner_moves"] = targets.corners @ shift.T
        self.constants |= {
            "FREEDOMS": len(fit),
            "REST_LIMITS": len(self.tables["rest_limits"]),
            "CORNERS": len(targets.corners),
            "design_bound": float(targets.design.ultimate_bound),
            "most_reach": REACH,
            "farthest": FARTHEST,
        }

    def _add_sizes(self, precision: Precision, tracked: int) -> None:
        """Add bounds of the size of the C's `Work`, and of its whole stack."""
        (n, m), count = self.region.model.B.shape, {k: int(v) for k, v in self.constants.items()}
        periods, unknowns = len(self.periods), max(1 + count["HOLDS"] * m, count["FREEDOMS"])
        solver = unknowns * (unknowns + 5) + unknowns * (unknowns + 1) // 2
        problem = 3 * (n + m) + 2 * n + periods + 8
        problem += count["CUTS"] * (n + periods * count["ROW_MARGINS"])
        reals = solver + problem + m + periods + 1 + 2 * count["SCHEDULES"] + self.gauge.reals
        # A whole number takes up to 8 bytes, as may the padding after each part.
        wholes = unknowns + count["HOLDS"] // 2 + periods // 4 + self.gauge.indices + 16
        work = precision.size * reals + 8 * wholes
        self.constants |= {
            "UNKNOWNS": unknowns,
            "PLAN_ROWS": _PLAN_ROWS * unknowns,
            "WORK_BYTES": work,
        }
        self.stack_bytes = work + precision.size * (_VECTORS * (n + m) + tracked) + _FRAMES
