"""Joins a run time of the folder c/ with a controller's numbers, as NAME.h and NAME.c.

A run time is a header and a source that compile as they are, given the two files that are
written here: "sizes.h" with the public macros, and "tables.h" with the private constants.
Whatever they include in quotes is pasted in, and the prefix ``stc_`` becomes the user's name.
A block under ``#if FEATURE`` is kept or left out here, so that a file has only the code it uses.
"""

import math
import os
import posixpath
import re
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import tolerances
from ..arrays import Array
from ..fileformat.atomic import write_atomically
from ..model.scaled import Model

Table = NDArray[np.generic]

#: Constants and tables together, by their names in C.
Numbers = dict[str, int | float | Table]

#: The largest tables. Beyond this they fit no microcontroller, and take long to compile.
MOST_BYTES = 8_000_000

_C_TYPES = {
    "float64": "double",
    "float32": "float",
    "uint16": "unsigned short",
    "uint32": "unsigned int",
}

#: The headers of C23 and POSIX.1-2024 outside folders, and some that glibc's own ones include.
_SYSTEM_HEADERS = """aio alloca assert complex cpio ctype devctl dirent dlfcn endian errno fcntl
    features fenv float fmtmsg fnmatch ftw glob grp iconv inttypes iso646 langinfo libgen libintl
    limits locale math monetary mqueue ndbm netdb nl_types poll pthread pwd regex sched search
    semaphore setjmp signal spawn stdalign stdarg stdatomic stdbit stdbool stdckdint stddef stdint
    stdio stdlib stdnoreturn string strings syslog tar termios tgmath threads time uchar unistd
    utime utmpx wchar wctype wordexp"""
_TABLES, _COMMENT = "@tables@", re.compile(r"(?s)/\*.*?\*/")
_SYSTEM_NAMES = r"\b([FRWX]_OK|va_start)\b"


@dataclass(frozen=True, eq=False)
class Listing:
    """A controller as plain data: the stem of its run time in c/, and what that is given."""

    run_time: str
    plant_name: str
    dt: float | None
    #: The labels of each array argument, of which "x" and "u" must be two.
    signals: Mapping[str, Sequence[str]]
    #: What the tables hold, for the header's comment.
    summary: str
    #: Macros for the header, without their prefix.
    public: Mapping[str, int | float]
    #: A whole number becomes a macro, and a float a constant.
    constants: Mapping[str, int | float]
    #: Arrays of real numbers, or of whole numbers from `compact`.
    tables: Mapping[str, Table]
    #: The stems of further run times, which follow the first in both files.
    additions: tuple[str, ...] = ()
    #: For an included name that stands for one of several files, the file.
    choices: Mapping[str, str] = field(default_factory=dict)
    #: The type of the real numbers, if the header names it NAME_real. Otherwise they are doubles.
    real: type[np.floating] | None = None
    #: Further lines for the header's comment.
    notes: Sequence[str] = ()
    title: str | None = None

    def trimmed(self) -> "Listing":
        """Return the listing without the tables that its code never names."""
        used = _identifiers(_assembled(self, "stc", ".c"))
        return replace(self, tables={key: each for key, each in self.tables.items() if key in used})

    @property
    def nbytes(self) -> int:
        """The size of the tables."""
        return sum(self.rounded(table).nbytes for table in self.tables.values())

    def rounded(self, table: Table) -> Table:
        """Return a table in the precision in which it is written."""
        if self.real is None or table.dtype.kind != "f":
            return table
        sizes = np.finfo(self.real)
        # A compiler warns of a constant that underflows.
        return np.where(np.abs(table) < sizes.tiny, 0, table.clip(sizes.min, sizes.max)).astype(
            self.real
        )


def struct_bytes(header: str, numbers: Mapping[str, int | float], real: int) -> dict[str, int]:
    """Return the size of each struct in a header of c/, which is their only description.

    `numbers` has its features and its counts, and `real` is the size of a real number. The structs
    need no padding, which their run time makes the compiler check.
    """
    text = _selected((files(__package__) / "c" / header).read_text("ascii"), numbers)
    sizes = {"stc_real": real, "double": 8, "int32_t": 4, "uint32_t": 4}

    def length(expression: str) -> int:
        """Return a sum of products of numbers and counts."""
        terms = (term.split("*") for term in expression.replace(" ", "").split("+"))
        counts = ([numbers.get(each.removeprefix("STC_"), each) for each in term] for term in terms)
        return sum(math.prod(map(int, term)) for term in counts)

    for body, name in re.findall(r"(?s)typedef struct \{(.*?)\} (\w+);", _COMMENT.sub("", text)):
        sizes[name] = sum(
            sizes[kind] * math.prod(map(length, re.findall(r"\[(.*?)\]", member)))
            for kind, members in re.findall(r"(\w+) ([^;]*);", body)
            for member in members.split(",")
        )
    return sizes


def write_files(
    listing: Listing, directory: str | os.PathLike[str], name: str
) -> tuple[Path, Path]:
    """Write NAME.h and NAME.c, and return their paths."""
    _check_name(name)
    declarations, code = _texts(listing, name)
    header, source = Path(directory, f"{name}.h"), Path(directory, f"{name}.c")
    header.parent.mkdir(parents=True, exist_ok=True)
    texts = {source: code, header: _description(listing) + declarations}
    write_atomically({path: text.encode("ascii") for path, text in texts.items()})

    taken = re.findall(_SYSTEM_NAMES, declarations)
    if name.lower() in _SYSTEM_HEADERS.split():  # Some file systems ignore case.
        taken.append(header.name)
    if taken:
        warnings.warn(
            f"the files are written, but {taken[0]} also belongs to standard C or POSIX, so a "
            f'program that uses both may not compile. Use another name, such as "{name}_stc".',
            stacklevel=4,
        )
    return header, source


def separated(numbers: Numbers) -> tuple[dict[str, int | float], dict[str, Table]]:
    """Return the constants and the tables apart."""
    tables = {key: value for key, value in numbers.items() if isinstance(value, np.ndarray)}
    return {key: each for key, each in numbers.items() if not isinstance(each, np.ndarray)}, tables


def input_tables(
    model: Model, real: type[np.floating] = np.float64
) -> tuple[dict[str, Table], dict[str, int]]:
    """Return the tables and the counts of c/inputs.h."""
    # C has no infinity without <math.h>, and no finite input passes the largest number.
    exact = np.clip(model.input_box, -float(np.finfo(real).max), float(np.finfo(real).max))
    bounds = exact.astype(real)
    # A bound that is rounded must move inward.
    is_outside = (bounds - exact) * [[-1], [1]] > 0
    lower, upper = np.where(is_outside, np.nextafter(bounds, bounds[::-1]), bounds).astype(float)
    # Only the fallback of a plant with rate limits needs these, and C has no empty arrays.
    limits = {"rate_rows": model.rate_rows, "input_rows": model.input_rows / model.input_scale}
    used = {name: rows for name, rows in limits.items() if len(rows) and len(model.rate_rows)}
    box = {"input_origin": model.input_origin, "input_lower": lower, "input_upper": upper}
    return {**used, **box}, {name.upper(): len(used.get(name, ())) for name in limits}


#: The relative error of one operation on floats.
FLOAT_ERROR = float(np.finfo(np.float32).eps) / 2


def compact(counts: ArrayLike) -> Table:
    """Return whole numbers, none negative, in the smallest C type that holds them."""
    array = np.asarray(counts)
    return array.astype(np.uint16 if array.max() < 2**16 else np.uint32)


def _check_name(name: object) -> None:
    """Raise unless the name can begin an identifier. It never stands alone, so keywords pass."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, but got {name!r:.80}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise ValueError(
            "name must be a C identifier that begins with a letter and goes on with ASCII letters, "
            f"digits and underscores, but is {name!r:.80}"
        )


def _texts(listing: Listing, name: str) -> tuple[str, str]:
    """Return the header's declarations and the source."""
    sensor = replace(listing, constants={**listing.constants, "STC_SENSOR_ONLY": 1})
    code, sensor_code = (_assembled(each, name, ".c") for each in (listing, sensor))
    tables = _tables(listing, _identifiers(code), _identifiers(sensor_code), name)
    return _assembled(listing, name, ".h"), code.replace(_TABLES, tables)


def _assembled(listing: Listing, name: str, ending: str) -> str:
    """Return the header or the source, with a mark in the place of the tables."""
    own, joined = f"{listing.run_time}.h", partial(_joined, listing, name)
    parts = {"sizes.h": _sizes(listing, name), "tables.h": _TABLES, own: f'#include "{name}.h"\n'}
    parts |= {alias: joined(file, parts) for alias, file in listing.choices.items()}
    pasted = dict.fromkeys([*parts, *(f"{stem}.h" for stem in listing.additions)], "")
    further = (joined(stem + ending, pasted) for stem in listing.additions)
    return "\n".join([joined(listing.run_time + ending, parts), *further])


def _identifiers(code: str) -> set[str]:
    return set(re.findall(r"(?<![.>\w])\w+", re.sub(r'(?s)/\*.*?\*/|".*?"', "", code)))


def _joined(listing: Listing, name: str, file: str, parts: Mapping[str, str]) -> str:
    """Return a file of c/ under the user's name, with the parts and files that it includes."""
    text = _selected((files(__package__) / "c" / file).read_text("ascii"), listing.constants)
    measured = ", const stc_real measured[]" if listing.constants.get("MEASURED") else ""
    text = text.replace(" STC_MEASURED", measured)
    text = text if listing.real else text.replace("stc_real", "double")
    text = re.sub(r"\b(stc|STC)_", lambda m: f"{name if m[1] == 'stc' else name.upper()}_", text)

    def pasted(match: re.Match[str]) -> str:
        path = posixpath.join(posixpath.dirname(file), match[1])
        return parts[match[1]] if match[1] in parts else _joined(listing, name, path, parts)

    return re.sub(r'(?m)^#include "(.+)"\n', pasted, text)


def _selected(text: str, constants: Mapping[str, int | float]) -> str:
    """Decide each ``#if NAME`` and ``#if !NAME`` whose name is one of the constants."""
    lines = []
    # For each open block, whether its lines are kept, or None if the compiler decides that.
    blocks: list[bool | None] = []
    for line in text.splitlines(keepends=True):
        is_decided = False
        if line.startswith("#if"):
            test = re.fullmatch(r"#if (!?)(\w+)\n", line)
            is_decided = test is not None and test[2] in constants
            blocks.append(
                bool(constants[test[2]]) != bool(test[1]) if test and is_decided else None
            )
        elif line.startswith("#else") and (is_decided := blocks[-1] is not None):
            blocks[-1] = not blocks[-1]
        elif line.startswith("#endif"):
            is_decided = blocks.pop() is not None
        if not is_decided and False not in blocks:
            lines.append(line)
    return "".join(lines)


def _description(listing: Listing) -> str:
    lines = [
        f"Plant:          {_quoted(listing.plant_name)}",
        f"Sampling time:  {'unspecified' if listing.dt is None else f'{listing.dt} s'}",
        f"Tables:         {listing.nbytes} bytes, all constant",
        f"                ({listing.summary})",
        "                A classic AVR copies them from its flash into its RAM.",
        *_memory_lines(listing.public),
        *listing.notes,
        "Signals, in the plant's own units:",
    ]
    for array, labels in listing.signals.items():
        lines += [f"  {array}[{at}]  {_quoted(label)}" for at, label in enumerate(labels)]
    article = "An" if listing.run_time[0] in "aeiou" else "A"
    title = listing.title or f"{article} {listing.run_time} self-triggered controller"
    return (
        f"/* {title}, written by control-stc.\n *\n"
        + "".join(f" * {line}\n" for line in lines)
        + " */\n"
    )


def _memory_lines(macros: Mapping[str, int | float]) -> list[str]:
    if "STACK_BYTES" not in macros:
        return []
    return [
        f"Working memory: at most {macros['STACK_BYTES']} bytes, all on the stack",
        f"Kept by a run:  {macros['MEMORY_BYTES']} bytes",
    ]


def _sizes(listing: Listing, name: str) -> str:
    macros = {"NSTATES": len(listing.signals["x"]), "NINPUTS": len(listing.signals["u"])}
    every = {**macros, **listing.public, "TABLE_BYTES": listing.nbytes, "DT": listing.dt}.items()
    suffix = "f" * (listing.real is np.float32)
    texts = {k: f"{float(v)}{suffix}" if isinstance(v, float) else v for k, v in every}
    lines = [
        f"#define {name.upper()}_{k} {text}\n" for k, text in texts.items() if text is not None
    ]
    if listing.real:
        lines.append(f"\ntypedef {_C_TYPES[np.dtype(listing.real).name]} {name}_real;\n")
    return "".join(lines)


def _tables(listing: Listing, used: set[str], on_sensor: set[str], name: str) -> str:
    """Return the constants that the code uses. A sensor's build gets only its own."""
    numbers = {k: v for k, v in listing.constants.items() if k in used}
    macros = [f"#define {k} {v}\n" for k, v in numbers.items() if not isinstance(v, float)]
    scalars = {k: np.array(v) for k, v in numbers.items() if isinstance(v, float)}
    shared, others = list[str](), list[str]()
    for key, table in {**scalars, **listing.tables}.items():
        is_shared = key in on_sensor or key not in used
        (shared if is_shared else others).append(_definition(key, listing.rounded(table)))
    others = others and [f"\n#if !{name.upper()}_SENSOR_ONLY\n", *others, "#endif\n"]
    return "".join(["\n", *macros, "\n", *shared, *others])


def _literal(table: Table) -> str:
    """Return a number or an array in C, with the fewest digits that give each entry back."""
    if table.dtype != np.float32:
        return str(table.tolist()).replace("[", "{").replace("]", "}")
    if table.ndim:
        return "{" + ", ".join(map(_literal, table)) + "}"
    # The digits that str gives depend on NumPy's print options.
    return f"{float(np.format_float_scientific(np.float32(table)))}f"


def _definition(name: str, table: Table) -> str:
    declaration = f"static const {_C_TYPES[table.dtype.name]} {name}"
    if not table.ndim:
        return f"{declaration} = {_literal(table)};\n"
    rows = [*map(_literal, table)]
    if table.ndim == 1:
        lines = textwrap.wrap(", ".join(rows), 96)
    else:  # C99 promises only lines of 4,095 characters.
        innermost = ",\n".join(rows).replace("}, {", "},\n {").splitlines()
        lines = [part for row in innermost for part in re.findall(r".{1,4000}(?:,|$)", row)]
    shape = "".join(f"[{length}]" for length in table.shape)
    body = "".join(f"    {line}\n" for line in lines)
    return f"{declaration}{shape} = {{\n{body}}};\n"


def _quoted(text: str) -> str:
    """Return text in ASCII that cannot end a comment, begin one, or form a trigraph."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", ascii(str(text)))


class Precision(NamedTuple):
    """A type of real numbers, the file of c/ that defines it, and its tolerances by name.

    Attributes
    ----------
    tightenings : tuple of arrays, or None
        For holds of 1, 2, ... samples, what rounding takes from the limits and from the level of
        the end. With None, the holds' own margins for rounding are enough.
    """

    real: type[np.floating]
    file: str
    tolerances: dict[str, float]
    tightenings: tuple[Array, Array] | None = None

    @property
    def size(self) -> int:
        """The bytes of one number."""
        return np.dtype(self.real).itemsize


#: The tolerances are Python's, so that the decisions are too.
DOUBLE = Precision(
    np.float64,
    "double.h",
    {
        "boundary": tolerances.BOUNDARY,
        "accepted": tolerances.ACCEPTED,
        "sensor_tolerance": tolerances.ACCEPTED,
        "broken": tolerances.BROKEN,
        # A row that no input moves can be broken by as much as the state is outside the domain.
        "planned": tolerances.PLANNED + tolerances.BOUNDARY,
        "most_slack": tolerances.SLACK,
        "most_limit_leeway": tolerances.BOUNDARY,
        "most_end_leeway": tolerances.SLACK,
        "on_limit": tolerances.SLACK,
        "negligible": tolerances.NEGLIGIBLE,
        "flat": tolerances.FLAT_ROW,
        "dependent": tolerances.DEPENDENT**2,
        "feasibility": tolerances.DAQP_FEASIBILITY,
        "optimality": tolerances.DAQP_OPTIMALITY,
        "perturbation": tolerances.PERTURBATION,
        "least_pivot": tolerances.LEAST_PIVOT,
        "output_tolerance": tolerances.PRINTED,
        "least_level": tolerances.LEAST_LEVEL,
        "tie": 0.0,
        "spare_ease": 1.0,
    },
)

_EPS = float(np.finfo(np.float32).eps)

#: These are multiples of a float's last digit. A design raises those that its own rounding needs.
SINGLE = Precision(
    np.float32,
    "single.h",
    {
        "boundary": 200 * _EPS,
        "accepted": 16 * _EPS,
        "broken": 8 * _EPS,
        # A plan's later holds bear on no guarantee, and their rounding grows along the plan.
        "planned": 800 * _EPS,
        "most_slack": 8000 * _EPS,
        "most_end_leeway": 0.0,
        "on_limit": 800 * _EPS,
        "negligible": 2 * _EPS,
        "flat": 8 * _EPS,
        "dependent": (80 * _EPS) ** 2,
        "feasibility": 40 * _EPS,
        "optimality": 400 * _EPS,
        "perturbation": _EPS,
        "least_pivot": 80 * _EPS,
        "output_tolerance": 8000 * _EPS,
        "least_level": 8000 * _EPS,
        "tie": 2000 * _EPS,
        # A set point is moved in from afar, and moves that change no output are weighed more, so
        # that the nearest equilibrium keeps about five digits.
        "farthest": 100.0,
        "spare_ease": 0.01,
    },
)


def check_size(listing: Listing) -> None:
    """Raise if the tables and the stack together are larger than any board's memory."""
    stack = listing.public["STACK_BYTES"]
    if listing.nbytes + stack > MOST_BYTES:
        raise ValueError(
            f"the C code would take {listing.nbytes:,} bytes of tables and {stack:,} of working "
            f"memory, but at most {MOST_BYTES:,} in all are written. Design with a longer "
            "min_interval, a shorter max_interval, or fewer states."
        )
