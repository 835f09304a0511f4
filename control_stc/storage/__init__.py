"""Saving a controller to one JSON file, and loading it with its guarantee checked again."""

import json
import os
import warnings
from os import PathLike, fsdecode
from pathlib import Path

import numpy as np

from ..controllers.controller import SelfTriggeredController
from ..controllers.online import OnlineController
from ..facade import core_of
from ..fileformat.atomic import write_atomically
from ..fileformat.fields import Unproved, parse
from ..fileformat.limits import MOST_BYTES, SMALLER
from .controller import controller_fields, read_controller


def save(controller: SelfTriggeredController, path: str | PathLike[str]) -> None:
    """Write a controller, with its plant and its domain, to one JSON file.

    The text passes all of `load`'s checks before it is written, and a save that fails leaves an
    older file whole. The plant is saved as it was at the design. The file holds no code, so a
    subclass of the plant and a `solver` object are left out.

    Parameters
    ----------
    controller : SelfTriggeredController
        What `ConstrainedStateSpace.mpc`, `ConstrainedStateSpace.self_triggered` or `load` returned.
    path : str or path
        The file. An older one is replaced and passes on its permissions. A link is followed.

    Raises
    ------
    ValueError
        If `load` would refuse the file, for example because it would pass 64 MB.
    OSError
        If the file cannot be written.

    Warns
    -----
    UserWarning
        If an online controller has a `solver`, since the loaded one uses the built-in solver.

    Examples
    --------
    >>> import tempfile
    >>> plant = stc.ConstrainedStateSpace(1, 1, 1, 0, 1, state_constraints=5, input_constraints=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     stc.save(plant.self_triggered(max_interval=8), f"{folder}/tank.json")
    ...     stc.load(f"{folder}/tank.json").decide([4.0]).interval
    8
    """
    if not isinstance(controller, SelfTriggeredController):
        raise TypeError(
            "save takes a controller from self_triggered or mpc, and then a path, not "
            f"{controller!r:.80}"
        )
    name = fsdecode(path)
    try:
        content = (_as_text(controller_fields(core_of(controller))) + "\n").encode("ascii")
        check_size(len(content))
        _decoded(content)
        write_file(name, content)
    except Unproved as error:
        raise ValueError(
            f"cannot save {name}: rounding keeps its guarantee from being proved again ({error}). "
            "That happens to a very thin domain. Narrow the limits that are far wider than the "
            "plant needs, or use a contraction nearer 1."
        ) from None
    except ValueError as error:
        raise ValueError(f"cannot save {name}: {error}") from None
    if isinstance(controller, OnlineController) and core_of(controller).options.solver is not None:
        warnings.warn(
            f"{name} does not hold the solver object. The loaded controller uses the built-in "
            "solver: its guarantee is the same, but its inputs may differ.",
            stacklevel=2,
        )


def load(path: str | PathLike[str]) -> SelfTriggeredController:
    """Read a controller that `save` wrote, and prove its guarantee for the plant in the file.

    Nothing is designed again, and no code from the file runs. The controller decides as the
    saved one did. Its domain's `is_maximal` is False, since only a design can show that.

    Parameters
    ----------
    path : str or path
        The file, in UTF-8, UTF-16 or UTF-32.

    Returns
    -------
    TriggeredMPC, OnlineController, ExplicitController or PredictiveController

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved controller, comes from a newer version, is too
        large, or describes a controller whose guarantee does not hold.
    OSError
        If the file cannot be read.
    """
    name = fsdecode(path)
    try:
        return _decoded(read_file(name))
    except Unproved as error:
        raise ValueError(
            f"cannot load {name}: its guarantee does not hold: {error}. Undo any edit of the "
            "file, or design the controller again."
        ) from None
    except ValueError as error:
        raise ValueError(f"cannot load {name}: {error}") from None


def _decoded(content: bytes) -> SelfTriggeredController:
    try:
        # An overflow would otherwise turn into a NaN, which fails no comparison.
        with np.errstate(over="raise", divide="raise", invalid="raise", under="ignore"):
            return read_controller(parse(content))
    except ArithmeticError:
        raise ValueError("its numbers are too large or too small to compute with") from None


def _as_text(value: object, indent: str = "") -> str:
    """Return strict JSON with one row of a matrix on each line, so that people can read it."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    inner = indent + " "
    if isinstance(value, dict):
        lines = [f'{inner}"{key}": {_as_text(entry, inner)}' for key, entry in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(inner + _as_text(row, inner) for row in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def check_size(size: int) -> None:
    """Raise if a file of so many bytes is too large."""
    if size > MOST_BYTES:
        raise ValueError(
            f"its {size / 1e6:.1f} MB are above the limit of {MOST_BYTES / 1e6:g} MB; {SMALLER}"
        )


def read_file(name: str) -> bytes:
    """Return the file's bytes."""
    _check_regular(name)
    check_size(os.path.getsize(name))
    with open(name, "rb") as file:
        return file.read(MOST_BYTES)


def write_file(name: str, content: bytes) -> None:
    """Write the file, so that after any failure it has either its old content or its new one."""
    _check_regular(name)
    write_atomically({Path(name): content})


def _check_regular(name: str) -> None:
    """Refuse a pipe, since opening it could block, and a device, which must not be replaced."""
    if os.path.exists(name) and not os.path.isfile(name):
        raise ValueError("it is a folder, a pipe or a device; give the name of a regular file")
