"""Joins a run time of the folder c/ with a controller's numbers, as NAME.h and NAME.c.

A run time is a header and a source that compile as they are, given the two files that are
written here: "sizes.h" with the public macros, and "tables.h" with the private constants.
Whatever they include in quotes is pasted in, and the prefix ``stc_`` becomes the user's name.
"""

import os
import re
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..fileformat.atomic import write_atomically
from ..model.record import PlantRecord
from ..model.scaled import Model

Table = NDArray[np.generic]

#: The largest tables. Beyond this they fit no microcontroller, and take long to compile.
MOST_BYTES = 8_000_000

_C_TYPES = {"float64": "double", "uint16": "unsigned short", "uint32": "unsigned int"}

#: The headers of C23 and POSIX.1-2024 outside folders, and some that glibc's own ones include.
_SYSTEM_HEADERS = """aio alloca assert complex cpio ctype devctl dirent dlfcn endian errno fcntl
    features fenv float fmtmsg fnmatch ftw glob grp iconv inttypes iso646 langinfo libgen libintl
    limits locale math monetary mqueue ndbm netdb nl_types poll pthread pwd regex sched search
    semaphore setjmp signal spawn stdalign stdarg stdatomic stdbit stdbool stdckdint stddef stdint
    stdio stdlib stdnoreturn string strings syslog tar termios tgmath threads time uchar unistd
    utime utmpx wchar wctype wordexp"""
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
    public: Mapping[str, int]
    #: A whole number becomes a macro, and a float a constant.
    constants: Mapping[str, int | float]
    #: Arrays of doubles, or of whole numbers from `compact`.
    tables: Mapping[str, Table]
    #: The stems of further run times, which follow the first in both files.
    additions: tuple[str, ...] = ()
    #: For an included name that stands for one of several files, the file.
    choices: Mapping[str, str] = field(default_factory=dict)

    def with_observer(self, plant: PlantRecord) -> "Listing":
        """Return the listing with NAME_observe, if the plant has an observer."""
        if plant.estimator is None:
            return self
        names = "F", "G", "L", "constant"
        matrices = {f"observer_{name}": getattr(plant.estimator, name) for name in names}
        return replace(
            self,
            signals={**self.signals, "y": plant.output_labels},
            public={**self.public, "NOUTPUTS": len(plant.C)},
            tables={**self.tables, **matrices},
            additions=(*self.additions, "observer"),
        )

    @property
    def nbytes(self) -> int:
        """The size of the tables."""
        return sum(table.nbytes for table in self.tables.values())


def write_files(
    listing: Listing, directory: str | os.PathLike[str], name: str
) -> tuple[Path, Path]:
    """Write NAME.h and NAME.c, and return their paths."""
    _check_name(name)
    own = f"{listing.run_time}.h"
    parts = {"sizes.h": _sizes(listing, name), "tables.h": _tables(listing)}
    parts |= {alias: _joined(file, name, parts) for alias, file in listing.choices.items()}
    declarations = _joined(own, name, parts)
    code = _joined(f"{listing.run_time}.c", name, {**parts, own: f'#include "{name}.h"\n'})
    pasted = dict.fromkeys([*parts, *(f"{stem}.h" for stem in listing.additions)], "")
    for stem in listing.additions:
        declarations += "\n" + _joined(f"{stem}.h", name, pasted)
        code += "\n" + _joined(f"{stem}.c", name, pasted)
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


def input_tables(model: Model) -> tuple[dict[str, Table], dict[str, int]]:
    """Return the tables and the counts of c/inputs.h."""
    # C has no infinity without <math.h>, and no finite input passes the largest double.
    lower, upper = np.nan_to_num(model.input_box)
    # Only the fallback of a plant with rate limits needs these, and C has no empty arrays.
    limits = {"rate_rows": model.rate_rows, "input_rows": model.input_rows / model.input_scale}
    used = {name: rows for name, rows in limits.items() if len(rows) and len(model.rate_rows)}
    box = {"input_origin": model.input_origin, "input_lower": lower, "input_upper": upper}
    return {**used, **box}, {name.upper(): len(used.get(name, ())) for name in limits}


def compact(counts: Sequence[int] | Table) -> Table:
    """Return whole numbers, none negative, in the smallest C type that holds them."""
    array = np.asarray(counts)
    return array.astype(np.uint16 if array.max() < 2**16 else np.uint32)


def _check_name(name: object) -> None:
    """The name only ever begins an identifier, so even a keyword does no harm."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, but got {name!r:.80}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise ValueError(
            "name must be a C identifier that begins with a letter and goes on with ASCII letters, "
            f"digits and underscores, but is {name!r:.80}"
        )


def _joined(file: str, name: str, parts: Mapping[str, str]) -> str:
    """Return a file of c/ under the user's name, with the parts and files that it includes."""
    text = (files(__package__) / "c" / file).read_text(encoding="ascii")
    text = re.sub(r"\b(stc|STC)_", lambda m: f"{name if m[1] == 'stc' else name.upper()}_", text)
    return re.sub(
        r'(?m)^#include "(.+)"\n',
        lambda m: parts[m[1]] if m[1] in parts else _joined(m[1], name, parts),
        text,
    )


def _description(listing: Listing) -> str:
    lines = [
        f"Plant:          {_quoted(listing.plant_name)}",
        f"Sampling time:  {'unspecified' if listing.dt is None else f'{listing.dt} s'}",
        f"Tables:         {listing.nbytes} bytes, all constant",
        f"                ({listing.summary})",
        *_memory_lines(listing.public),
        "Signals, in the plant's own units:",
    ]
    for array, labels in listing.signals.items():
        lines += [f"  {array}[{at}]  {_quoted(label)}" for at, label in enumerate(labels)]
    article = "An" if listing.run_time[0] in "aeiou" else "A"
    title = f"{article} {listing.run_time} self-triggered controller, written by control-stc."
    return f"/* {title}\n *\n" + "".join(f" * {line}\n" for line in lines) + " */\n"


def _memory_lines(macros: Mapping[str, int]) -> list[str]:
    if "STACK_BYTES" not in macros:
        return []
    return [
        f"Working memory: at most {macros['STACK_BYTES']} bytes, all on the stack",
        f"Kept by a run:  {macros['MEMORY_BYTES']} bytes",
    ]


def _sizes(listing: Listing, name: str) -> str:
    macros = {"NSTATES": len(listing.signals["x"]), "NINPUTS": len(listing.signals["u"])}
    every = {**macros, **listing.public, "TABLE_BYTES": listing.nbytes, "DT": listing.dt}.items()
    return "".join(f"#define {name.upper()}_{k} {v}\n" for k, v in every if v is not None)


def _tables(listing: Listing) -> str:
    """Python prints a float with the digits that give it back exactly, and C reads them alike."""
    scalars = "".join(
        f"\nstatic const double {k} = {v};" if isinstance(v, float) else f"\n#define {k} {v}"
        for k, v in listing.constants.items()
    )
    return "\n".join([scalars, "", *(_definition(*entry) for entry in listing.tables.items())])


def _definition(name: str, table: Table) -> str:
    rows = [str(row).replace("[", "{").replace("]", "}") for row in table.tolist()]
    if table.ndim == 1:
        lines = textwrap.wrap(", ".join(rows), 96)
    else:  # C99 promises only lines of 4,095 characters.
        innermost = ",\n".join(rows).replace("}, {", "},\n {").splitlines()
        lines = [part for row in innermost for part in re.findall(r".{1,4000}(?:,|$)", row)]
    shape = "".join(f"[{length}]" for length in table.shape)
    body = "".join(f"    {line}\n" for line in lines)
    return f"static const {_C_TYPES[table.dtype.name]} {name}{shape} = {{\n{body}}};\n"


def _quoted(text: str) -> str:
    """Return text in ASCII that cannot end a comment, begin one, or form a trigraph."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", ascii(str(text)))
