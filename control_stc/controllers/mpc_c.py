"""`write_c`: a triggered MPC as NAME.h and NAME.c."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from .. import tolerances
from ..arrays import choice
from ..export.c_observer import with_observer
from ..export.c_text import (
    DOUBLE,
    Listing,
    Numbers,
    check_size,
    input_tables,
    separated,
    struct_bytes,
    write_files,
)
from ..run.c_tables import (
    centre_numbers,
    channel_numbers,
    learning_numbers,
    price_numbers,
    trigger_numbers,
    update_numbers,
)
from ..run.law import TriggeredLaw
from ..run.rounding import Rounding
from ..search.c_tables import SearchTables

#: By default a search may do this much work, which no usual one comes near.
_FULL_WORK = 1_000_000_000

#: No phase of a decision gets a larger reserve, so that all of its work fits into 31 bits.
_MOST_RESERVE = 100_000_000

#: The bytes of stack that the sensor's calls take beside their vectors.
_SENSOR_FRAMES = 512


def write_c(
    law: TriggeredLaw, directory: str | PathLike[str], name: str, precision: object
) -> tuple[Path, Path]:
    """Write NAME.h and NAME.c, and return their paths."""
    rounding, notes = None, []
    if choice(precision, "precision", ("double", "single")) == "single":
        rounding = Rounding(law)
        if rounding.longest < len(rounding.ends):
            notes = [
                f"Longest hold:   at most {rounding.longest} samples, or rounding grows too large"
            ]
            options = replace(law.options, max_interval=rounding.longest)
            rounding = Rounding(law := type(law)(law.plant, law.region, options, law.settings))
    listing = _listing(law, rounding)
    listing = replace(listing, notes=[*listing.notes, *notes])
    check_size(listing)
    return write_files(listing, directory, name)


def _listing(law: TriggeredLaw, rounding: Rounding | None) -> Listing:
    plant, precision = law.plant, rounding.precision() if rounding else DOUBLE
    search = SearchTables(law, precision)
    inputs, input_counts = input_tables(law.model, precision.real)
    levels = law.region.ultimate_bound < 1 and bool(law.objective.tracked)
    numbers: Numbers = {
        **search.constants,
        **search.tables,
        **inputs,
        **input_counts,
        **price_numbers(law),
        **channel_numbers(law, precision.tolerances["negligible"]),
        **learning_numbers(law, rounding),
        **update_numbers(law, rounding),
        **trigger_numbers(law, search.facets, precision.tolerances["accepted"]),
        **centre_numbers(law, precision),
        "FLOORS": int(levels),
        "GAUGES_ABOUT": int(levels and len(law.equilibria.targets.corners) > 0),
    }
    constants, tables = separated(numbers)
    work = _work(
        law, {key: int(value) for key, value in constants.items() if key.isupper()}, search
    )
    public = _sizes(law, constants, precision.size, search.stack_bytes)
    public |= {"FULL_WORK": _FULL_WORK, "RESERVED_WORK": (reserved := work.pop("RESERVED_WORK"))}
    excess = rounding.limit_excess if rounding else tolerances.ACCEPTED + tolerances.BOUNDARY
    # Two digits, rounded up.
    excess = float(f"{1.05 * excess:.2g}") if excess < 9e-5 else 1e-4
    signals = {"x": plant.state_labels, "u": plant.input_labels, "setpoint": law.tracked_labels}
    listing = Listing(
        run_time="mpc",
        title=f"A model predictive controller with the trigger {law.settings.trigger!r}",
        plant_name=plant.name,
        dt=None if plant.dt is True else plant.dt,
        signals=signals | {"measured": plant.measured_labels},
        summary=search.summary,
        public={**public, "LIMIT_EXCESS": excess},
        constants={**constants, **work},
        tables=tables,
        choices={"gauge.h": search.gauge.file, "precision.h": precision.file},
        real=precision.real,
        notes=[
            f"Rounding:       a limit can be passed by {excess:g} of its distance from the centre",
            f"Work of a call: at most {reserved} multiplications, plus the search's cap",
            f"On two nodes:   a request has {public['REQUEST_BYTES']} bytes, and a reply "
            f"{public['REPLY_BYTES']}. One packet holds 11 or 51",
            "                at LoRaWAN's slowest rates, and about 100 in IEEE 802.15.4",
        ],
    )
    return _with_sensor_sizes(with_observer(listing, plant, *law.interior_point).trimmed())


def _with_sensor_sizes(listing: Listing) -> Listing:
    """State what a build for the sensor alone takes."""
    sensor = replace(listing, constants={**listing.constants, "STC_SENSOR_ONLY": 1})
    tables, stack = sensor.trimmed().nbytes, listing.public["SENSOR_STACK_BYTES"]
    note = f"Sensor alone:   {tables} bytes of tables, and at most {stack} on the stack"
    public = {**listing.public, "TABLE_BYTES": listing.nbytes, "SENSOR_TABLE_BYTES": tables}
    return replace(listing, public=public, notes=[*listing.notes, note])


def _sizes(
    law: TriggeredLaw, constants: dict[str, int | float], size: int, search_stack: int
) -> dict[str, int]:
    """Return the header's counts, with the bytes of its structs and a bound of the stack's."""
    plant, (n, m), loads = law.plant, law.model.B.shape, law.loads.count
    counts = {
        "NSCALED": n,
        "NTRACKED": len(law.tracked()),
        "NMEASURED": len(plant.measured),
        "NLOADS": loads,
        "NLEARNT": len(law.loads.unmeasured),
        "NFILTERS": (modes := int(constants["MODES"])),
        "NFILTERED": (filtered := int(constants["FILTERED"])),
        "NTAPS": int(constants["TAPS"]),
        "NOWN_STATES": law.channel.own,
        "NREADINGS": int(constants["READINGS"]),
        "PREVIEW": law.preview,
        "FALLBACK_INTERVAL": law.shortest,
        "RETRIES": plant.retries,
    }
    structs = struct_bytes(
        "mpc.h", constants | counts | {"NSTATES": plant.nstates, "NINPUTS": m}, size
    )
    request, reply, memory = (structs[f"stc_{name}"] for name in ("request", "reply", "memory"))
    learning = 2 * (modes + law.channel.own + 2) * (filtered + 3) * law.filters
    vectors = size * (6 * plant.nstates + 12 * (n + m + loads) + 2 * len(plant.C) + learning)
    return counts | {
        "MEMORY_BYTES": memory,
        "REQUEST_BYTES": request,
        "REPLY_BYTES": reply,
        "STACK_BYTES": search_stack + memory + 2 * (request + reply) + vectors,
        "SENSOR_STACK_BYTES": _SENSOR_FRAMES + request + vectors,
    }


def _work(law: TriggeredLaw, count: dict[str, int], search: SearchTables) -> dict[str, int]:
    """Return the multiplications that bound a call, following what its loops add to their budget.

    A decision has five phases, each with a reserve: finding the centres, finishing the best plan,
    the shortest hold, the last resort, and recovery. After its reserve a phase only ends the passes
    that it has begun, and two more reserves cover those of all phases.
    """
    (n, m), whole = law.model.B.shape, law.plant.nstates
    pair, unknowns, pivot = n + m, count["UNKNOWNS"], search.gauge.pivot_work
    first_rows = count["INPUT_LIMITS"] + search.longest_interval * count["SAMPLE_LIMITS"]
    first = (first_rows + 3 * pair) * (pair + 3) + (count["FACETS"] + count["CUTS"]) * (n + 1)
    gauge = pivot * (1 if count["FACETS"] else 3 * count["VARIABLES"] + 8)
    rest = (count["REST_LIMITS"] + 2 * count["SOFT_LIMITS"] + 4 * count["FREEDOMS"]) * pair
    ahead = (law.preview + count["LONGEST_LENGTH"]) * 6 * pair**2 if law.preview else 0
    reserve = (2 * m + 2) * first + (3 + count["CORNERS"]) * gauge + 3 * ahead
    reserve += count["KNOTS"] * (2 * m * rest + 2 * pivot) + count["LIMITS"] * pair
    reserve = min(reserve + count["SCHEDULES"] * pair**2, _MOST_RESERVE)

    # One pass of the search scans the later holds and the soft rows, and imposes one row.
    checked = count["INPUT_LIMITS"] + count["CHECKS"] * count["SAMPLE_LIMITS"]
    longest_pass = count["HOLDS"] * (checked + 3 * pair) * (pair + 2) + 14 * unknowns**2
    if count["SOFT_ROWS"]:
        last = max(int(planning.courses.checks[-1]) for planning in law.plannings)
        longest_pass += (2 * last * (n + 1) + count["SOFT_CHECKS"] * count["SOFT_ROWS"]) * pair
    longest_pass = min(longest_pass, _MOST_RESERVE)
    fixed = 2 * n * (whole + 2 * count["LOADS"]) + 4 * pair**2
    fixed += law.channel.delay * (count.get("WAY_LIMITS", 0) + n) * pair
    # A sensor that has slept brings its filter up to date, sample by sample.
    own, filtered = law.channel.own, count["FILTERED"]
    sample = count["MODES"] * (2 * own + 3 * count["READINGS"] + 5) * filtered**2 // 2
    learning = min(sample * (1 if law.is_event else search.longest_interval), _MOST_RESERVE)
    return {
        "RESERVE": reserve,
        "LONGEST_PASS": longest_pass,
        "FIXED_WORK": fixed,
        "RESERVED_WORK": 7 * reserve + longest_pass + fixed + learning,
    }
