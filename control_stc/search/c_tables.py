"""The numbers of a schedule search, by their names in the files of export/c/search."""

import numpy as np

from .. import tolerances
from ..arrays import filled
from ..export.c_gauges import envelope, gauge_tables, halved, mirrored
from ..export.c_text import Numbers, Precision, Table, compact, separated
from ..problem.acceptance import WIDEST, HoldLimits
from ..sets.region import MOST_PLANES
from .equilibria import FARTHEST, REACH, Equilibria
from .first_hold import MOST_CUTS
from .planning import FARTHEST_STATE, SearchLaw, hard_rows
from .schedules import Schedule

#: The most rows that one plan may impose for each of its unknowns, and one search in all.
_PLAN_ROWS, _SEARCH_ROWS = 20, 20_000

#: The slacks of a plan's soft rows take at most this many of the solver's unknowns.
_MOST_SLACKS = 128

#: Beside its `Work`, the stack holds this many vectors of a pair's size, and these bytes for calls.
_VECTORS, _FRAMES = 24, 1536


class SearchTables:
    """The constants and tables of a law's searches, which differ only in their timetables."""

    def __init__(self, law: SearchLaw, precision: Precision) -> None:
        searches, holds = [planning.search for planning in law.plannings], law.holds
        self._searches, self._precision, self._holds = searches, precision, holds
        features, feature_tables = separated(_outlook_numbers(law))
        self.region = region = searches[0].first.region
        model, plans = region.model, [plan for search in searches for plan in search.plans]
        #: The length of every hold that is planned or sent.
        self.periods = sorted({length for plan in plans for length in (plan.period, plan.interval)})
        self.longest_interval = max(plan.interval for plan in plans)
        offered = [holds[period - 1] for period in self.periods]
        sent = offered[: self.periods.index(self.longest_interval) + 1]
        self.gauge = gauge_tables(region, np.array([hold.margin for hold in sent], float))
        self.facets = region.known_facets if self.gauge.constants["FACETS"] else None
        self.summary = f"{len(plans)} schedules; {region.name} set, {region.size()}"
        self.constants: dict[str, int | float] = {
            **features,
            "PERIODS": len(self.periods),
            "INTERVALS": len(sent),
            "LONGEST_LENGTH": self.periods[-1],
            "EXPONENTIAL": int(searches[0].first.options.exponential),
            "CUTS": 0 if self.gauge.constants["FACETS"] else MOST_CUTS,
            "ABOUT_TARGET": int(precision.tightenings is None),
            "PLANES": MOST_PLANES,
            "FULL_SEARCH": _SEARCH_ROWS,
            "contraction": float(region.contraction),
            "ultimate_bound": float(region.ultimate_bound),
            "widest": WIDEST,
            "farthest": FARTHEST,
            "most_reach": REACH,
            "least_slack": tolerances.PLANNED_ROOM,
            "least_input_slack": float(
                searches[0].later.least_slack.min(initial=tolerances.PLANNED_ROOM)
            ),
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
            **feature_tables,
        }
        self._add_limits()
        self._add_schedules()
        self._add_targets(law.equilibria)
        self._add_sizes()

    def _add_limits(self) -> None:
        """Add Problem 1's own rows, on U and then sample by sample, and those of later holds."""
        model, longest = self.region.model, self.longest_interval
        limits = HoldLimits(self.region, self._holds[: self.periods[-1]])
        own = np.array([hold.rounding for hold in self._holds[:longest]])
        more, ends = (each[:longest] for each in self._precision.tightenings or (0 * own, 0 * own))
        on_state = np.pad(model.state_rows, ((0, 0), (0, model.ninputs)))
        on_inputs = mirrored(model.input_rows)
        on_samples = mirrored(np.vstack([model.mixed_rows, on_state]))
        checks = [[0, *search.later.checks] for search in self._searches]
        samples = sorted(set(range(longest + 1)).union(*checks))
        rows, bounds, tightened = {}, [], limits.bounds - limits.tightening
        for sample in samples:
            start, pairs = (limits.count(sample - 1), on_samples) if sample else (0, on_inputs)
            rows[sample] = filled(limits.rows[start + pairs.kept])
            if sample <= longest:
                opposite = np.where(pairs.mirrors > 0, tightened[start + pairs.partners], 1.0)
                both = np.column_stack([tightened[start + pairs.kept], opposite])
                bounds.append(filled(both - (more[sample - 1] if sample else 0.0), 1.0))
        mirrors = [filled(on_inputs.mirrors), filled(on_samples.mirrors)]
        most = max(map(len, checks))
        self.tables |= {
            "limit_rows": np.vstack([*rows.values()]),
            "limit_bounds": np.vstack(bounds),
            "limit_mirrors": np.concatenate(mirrors),
            "roundings": np.append(0.0, own + more),
            "end_roundings": (own + ends)[
                [length - 1 for length in self.periods if length <= longest]
            ],
            "checks": compact([np.resize(np.searchsorted(samples, each), most) for each in checks]),
            "check_counts": compact(
                [np.searchsorted(each, self.periods, "right") for each in checks]
            ),
        }
        self.constants |= {
            "LIMITS": sum(map(len, rows.values())),
            "INPUT_LIMITS": len(rows[0]),
            "SAMPLE_LIMITS": len(rows[1]),
            "CHECKS": most,
            "OUTER_ROWS": 0,
        }
        #: By sample, the rows that later holds keep, and their mirrors.
        self._checked = {i: (rows[i], mirrors[i > 0]) for i in set[int]().union(*checks)}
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
        # A preview can end in any stage, and otherwise only the first one's cost is needed.
        valued = stages if self.constants["PREVIEW"] else stages[: len(lengths)]
        roots = [np.asarray(np.linalg.qr(stage.root, "r")) for stage in valued]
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

    def _add_targets(self, equilibria: Equilibria) -> None:
        """Add the tracked outputs, and the corners of W that the floors allow for."""
        tracked, corners = equilibria.tracked, equilibria.targets.corners
        origin, scale = equilibria.origin[tracked], equilibria.scale[tracked]
        self.tables |= {
            "output_origin": origin,
            "output_scale": scale,
            "output_rows": equilibria.rows[tracked],
            "output_tolerances": self.constants["output_tolerance"] * (1 + np.abs(origin / scale)),
            "rest_limits": filled(equilibria.limits),
        }
        if len(corners):
            shift = equilibria.floor_shift(equilibria.whole(origin))
            self.tables["corner_moves"] = corners @ shift.T
        self.constants |= {
            "TRACKED": len(tracked),
            "FREEDOMS": equilibria.resting.shape[1],
            "REST_LIMITS": len(self.tables["rest_limits"]),
            "CORNERS": len(corners),
        }

    def _add_sizes(self) -> None:
        """Add bounds of the size of the C's `Work`, and of its whole stack."""
        count = {key: int(value) for key, value in self.constants.items() if key.isupper()}
        (n, m), periods, holds = self.region.model.B.shape, len(self.periods), count["HOLDS"]
        unknowns = 1 + holds * m + count["SLACK_UNKNOWNS"]
        unknowns = max(unknowns, count["FREEDOMS"] + count["SOFT_GROUPS"])
        solver = unknowns * (unknowns + 5) + unknowns * (unknowns + 1) // 2
        problem = 3 * (n + m) + 2 * n + periods + 9 + count["SOFT_ROWS"]
        problem += count["CUTS"] * (n + periods * count["ROW_MARGINS"])
        reals = solver + problem + m + periods + 1 + 2 * count["SCHEDULES"] + self.gauge.reals
        vectors = _VECTORS * (n + m) + count["TRACKED"]
        if preview := count["PREVIEW"]:
            reals += preview * (2 * n + m) + holds * (n + m) + count["SCHEDULES"] * m
            vectors += (preview + self.periods[-1]) * (n + m) + preview
        # A whole number takes up to 8 bytes, as may the padding after each part.
        wholes = unknowns + (holds + count["SOFT_SLACKS"]) // 2 + periods // 4 + self.gauge.indices
        wholes += periods * m + count["SCHEDULES"] // 2
        work = self._precision.size * reals + 8 * (wholes + 20)
        self.constants |= {
            "UNKNOWNS": unknowns,
            "PLAN_ROWS": _PLAN_ROWS * unknowns,
            "WORK_BYTES": work,
        }
        self.stack_bytes = work + self._precision.size * vectors + _FRAMES


def _outlook_numbers(law: SearchLaw) -> Numbers:
    """Return the numbers of the preview, of the soft rows and of recovery."""
    model, weights, sample = law.model, law.regulators.weights, law.holds[0]
    on_state = np.pad(model.state_rows, ((0, 0), (0, model.ninputs)))
    kept = mirrored(np.vstack([model.mixed_rows, on_state])).kept
    hard = [
        np.ones(max(len(mirrored(model.input_rows).kept), 1)),
        filled(hard_rows(model)[kept].astype(float)),
    ]
    soft = _soft_numbers(law)
    return soft | {
        "PREVIEW": law.preview,
        "LOOKS_AHEAD": int(bool(law.preview or soft["SOFT_ROWS"])),
        "sample_map": np.hstack([sample.from_state, sample.from_input]),
        "limit_is_hard": compact(np.concatenate(hard)),
        "cost_matrix": weights.T @ weights,
        "farthest_state": FARTHEST_STATE,
    }


def _soft_numbers(law: SearchLaw) -> Numbers:
    """Return the user's soft rows and then those of recovery, each divided by its size."""
    plannings, (n, m) = law.plannings, law.model.B.shape
    parts = plannings[0].softened
    rows = np.vstack([np.zeros((0, n + m)), *(part.rows for part in parts)])
    bounds = np.concatenate([np.zeros(0), *(part.bounds for part in parts)])
    sizes, groups = np.abs(rows).max(axis=1), law.soft.groups if law.soft else np.zeros(0, int)
    used = sizes > 0
    groups, has_limits = groups[used[: len(groups)]], len(parts) > bool(law.soft)
    checks = max(len(planning.courses.checks) for planning in plannings)
    samples, spreads = np.zeros((len(plannings), checks)), np.zeros((len(plannings), checks, 2))
    blocks = np.zeros(checks, int)
    for index, planning in enumerate(plannings):
        courses = planning.courses
        count = len(courses.checks)
        samples[index, :count], spreads[index, :count, 0] = (
            courses.checks,
            1 / np.sqrt(courses.spans),
        )
        if has_limits:
            # Each timetable weighs the rows of recovery in its own way.
            limits = planning.softened[-1]
            blocks[:count] = limits.slacks.reshape(count, -1)[:, 0]
            roots = np.sqrt(np.bincount(blocks[:count], courses.spans))[blocks[:count]]
            spreads[index, :count, 1] = parts[-1].bounds[0] / limits.bounds[0] / roots
    group_count = int(groups.max(initial=-1)) + 1
    slacks = checks * group_count + int(blocks.max()) + 1
    return {
        "SOFT_ROWS": int(used.sum()),
        "SOFT_LIMITS": len(groups),
        "SOFT_GROUPS": group_count,
        "SOFT_CHECKS": checks,
        "SOFT_SLACKS": slacks,
        "SLACK_UNKNOWNS": min(slacks, _MOST_SLACKS) if used.any() else 0,
        "soft_rows": rows[used] / sizes[used, None],
        "soft_bounds": bounds[used] / sizes[used],
        "soft_sizes": sizes[used],
        "soft_groups": compact(filled(groups)),
        "soft_blocks": compact(blocks),
        "soft_samples": compact(samples),
        "soft_spreads": spreads,
        "soft_check_counts": compact([len(planning.courses.checks) for planning in plannings]),
    }
