"""A run's memory as plain numbers, which an I/O system can keep as its state."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ....arrays import Array


def pack(run: object, names: Sequence[str]) -> Array:
    """Return the named attributes, which are numbers, arrays or named tuples, as one vector."""
    return np.concatenate([part for name in names for part in _flattened(getattr(run, name))])


def unpack(run: object, names: Sequence[str], numbers: Array) -> None:
    """Set the named attributes from what `pack` returned. Their present values give the shapes."""
    values = iter(numbers.tolist())
    for name in names:
        setattr(run, name, _rebuilt(getattr(run, name), values))


def _flattened(value: object) -> Iterator[Array]:
    if isinstance(value, tuple):
        for part in value:
            yield from _flattened(part)
    else:
        yield np.nan_to_num(np.asarray(value, float)).ravel()


def _rebuilt(like: Any, values: Iterator[float]) -> Any:  # noqa: ANN401
    """Return something with the type and the shape of `like`, filled with the next values."""
    if isinstance(like, tuple):
        return type(like)(*(_rebuilt(part, values) for part in like))
    if isinstance(like, np.ndarray):
        return np.fromiter(values, float, like.size).reshape(like.shape)
    return type(like)(next(values))
