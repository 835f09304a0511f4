"""An explicit controller's tables, written out as C99."""

import os
import re
import secrets
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import tolerances
from ..arrays import Array, Indices
from ..geometry.fan import Fan
from ..model.record import PlantRecord
from ..model.scaled import Model
from .c_text import HEADER, SOURCE

#: The largest tables. Beyond this they fit no microcontroller, and take long to compile.
MOST_BYTES = 8_000_000

_C_TYPES = {"float64": "double", "uint16": "unsigned short", "uint32": "unsigned int"}

_SMALLER = (
    'Pass a Polyhedron with fewer vertices as `domain`: the manual\'s page "C code" builds one '
    "from the modes of an LQR loop. Above 6 states, reduce the model or the delay first."
)


@dataclass(frozen=True, eq=False)
class Law:
    """What an explicit controller decides from.

    Attributes
    ----------
    inputs : array
        By shell and point, the scaled input for a level of 1: the vertices', then the centre's.
    most_miss : float
        By how much the vertices' weights may miss a point of unit gauge.
    at_setpoint : tuple
        The input and the interval for a state that is exactly the set point.
    """

    plant: PlantRecord
    model: Model
    fan: Fan | None
    levels: Array
    intervals: Indices
    inputs: Array
    ultimate_bound: float
    most_miss: float
    at_setpoint: tuple[Array, int]


def write_c(law: Law, directory: str | os.PathLike[str], name: str) -> tuple[Path, Path]:
    """Write NAME.h and NAME.c, and return their paths."""
    _check_name(name)
    folder, tables = Path(directory), _tables(law)
    size = sum(table.nbytes for table in tables.values())
    if size > MOST_BYTES:
        shells = "Use fewer shells. " if 2 * tables["inputs"].nbytes > size else ""
        raise ValueError(
            f"the C tables would take {size:,} bytes, but at most {MOST_BYTES:,} are written. "
            f"{shells}{_SMALLER}"
        )

    plant, period = law.plant, law.plant.dt
    fields = {
        "name": name,
        "NAME": name.upper(),
        "plant": _quoted(plant.name),
        "period": "unspecified" if period is True else f"{period!r} s",
        "period_macro": "" if period is True else f"#define {name.upper()}_DT {period!r}\n",
        "signals": _signals("x", plant.state_labels) + _signals("u", plant.input_labels),
        "bytes": size,
        "states": plant.nstates,
        "inputs": plant.ninputs,
        "shells": len(law.levels),
        "facets": len(tables["facets"]),
        "vertices": len(tables["vertices"]),
        "cones": len(tables["members"]),
        "setpoint_interval": law.at_setpoint[1],
        "ultimate_bound": repr(float(law.ultimate_bound)),
        "negative_weight": repr(tolerances.NEGATIVE_WEIGHT),
        "near_cone": repr(tolerances.NEAR_CONE),
        "exact_fit": repr(tolerances.EXACT_FIT),
        "most_miss": repr(law.most_miss),
        "tables": "\n".join(_definition(*entry) for entry in tables.items()),
    }
    header, source = folder / f"{name}.h", folder / f"{name}.c"
    folder.mkdir(parents=True, exist_ok=True)
    _write_whole({source: SOURCE.substitute(fields), header: HEADER.substitute(fields)})
    return header, source


def _check_name(name: object) -> None:
    """The name only ever begins an identifier, so even a keyword does no harm."""
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, but got {name!r:.80}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise ValueError(
            "name must be a C identifier that begins with a letter and goes on with ASCII letters, "
            f"digits and underscores, but is {name!r:.80}"
        )


def _tables(law: Law) -> dict[str, NDArray[Any]]:
    """Return the constant arrays by their names in C."""
    fan, model = law.fan, law.model
    if fan is None:
        raise ValueError(
            f"the domain, with {law.inputs.shape[1] - 1:,} vertices in {model.nstates} dimensions, "
            f"is too complex for C tables: in Python each decision solves an LP. {_SMALLER}"
        )
    # C has no infinity without <math.h>, and no finite input passes the largest double.
    lower, upper = np.nan_to_num(model.input_box)
    # Within each facet the widest cones come first, since the search ends at the first that fits.
    owners = np.repeat(np.arange(len(fan.facets)), np.diff(fan.starts))
    order = np.lexsort((np.linalg.slogdet(fan.inverses)[1], owners))
    return {
        "state_origin": model.state_origin,
        "state_scale": model.state_scale,
        "input_origin": model.input_origin,
        "input_lower": lower,
        "input_upper": upper,
        "setpoint_input": law.at_setpoint[0],
        "edges": law.levels * (1 + tolerances.BOUNDARY),
        "intervals": _compact(law.intervals),
        "facets": fan.facets,
        "starts": _compact(fan.starts),
        "vertices": fan.vertices,
        "members": _compact(fan.simplices[order]),
        "inverses": fan.inverses[order],
        "doubts": fan.doubts[order],
        "inputs": law.inputs * model.input_scale,
    }


def _compact(counts: ArrayLike) -> NDArray[Any]:
    array = np.asarray(counts)
    return array.astype(np.uint16 if array.max() < 2**16 else np.uint32)


def _definition(name: str, table: NDArray[Any]) -> str:
    """Python prints a float with the digits that give it back exactly, and C reads them alike."""
    rows = [str(row).replace("[", "{").replace("]", "}") for row in table.tolist()]
    lines = textwrap.wrap(", ".join(rows), 96) if table.ndim == 1 else _broken(rows)
    shape = "".join(f"[{length}]" for length in table.shape)
    body = "".join(f"    {line}\n" for line in lines)
    return f"static const {_C_TYPES[table.dtype.name]} {name}{shape} = {{\n{body}}};\n"


def _broken(rows: list[str]) -> list[str]:
    """Give each innermost row its own line, since C99 promises only lines of 4,095 characters."""
    return ",\n".join(rows).replace("}, {", "},\n {").splitlines()


def _signals(array: str, labels: list[str]) -> str:
    return "".join(f" *   {array}[{at}]  {_quoted(label)}\n" for at, label in enumerate(labels))


def _quoted(text: str) -> str:
    """Return text in ASCII that cannot end a comment, begin one, or form a trigraph."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", ascii(str(text)))


def _write_whole(files: dict[Path, str]) -> None:
    """Replace the files only once all of them are on the disk."""
    for path in files:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a directory; use another name or directory")
    drafts = {path: path.with_name(f".{secrets.token_hex(8)}.tmp") for path in files}
    try:
        for path, text in files.items():
            with drafts[path].open("xb") as draft:
                draft.write(text.encode("ascii"))
                draft.flush()
                os.fsync(draft.fileno())
        for path in files:
            os.replace(drafts[path], path)
    finally:
        for leftover in drafts.values():
            leftover.unlink(missing_ok=True)
