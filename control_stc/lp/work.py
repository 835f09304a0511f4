"""Budgets for long searches. They count work and not time, so a busy machine changes no result.

The solvers report their work with `spend`, in units of roughly one multiplication. A search runs
each of its parts within a `budget`, which abandons the part once that much has been spent.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

#: About the work of the yardstick in docs/performance.rst, which budgets are stated in.
YARDSTICK = 5e7

_Result = TypeVar("_Result")
_Value = TypeVar("_Value")


class OutOfWork(Exception):
    """The budget is spent. Only `budget` catches this."""


@dataclass
class _Meter:
    left: float


_meter: ContextVar[_Meter | None] = ContextVar("meter", default=None)


def spend(work: float) -> None:
    """Count work against the budget, if there is one."""
    if meter := _meter.get():
        meter.left -= work
        if meter.left < 0:
            raise OutOfWork


def work_left() -> float:
    """Return what may still be spent, by which a step that cannot be interrupted is sized."""
    return meter.left if (meter := _meter.get()) else float("inf")


@contextmanager
def budget(yardsticks: float) -> Iterator[None]:
    """Leave the block as soon as it has spent this much, or what is left of an enclosing budget."""
    outer = _meter.get()
    granted = min(yardsticks * YARDSTICK, outer.left if outer else float("inf"))
    token = _meter.set(meter := _Meter(granted))
    try:
        yield
    except OutOfWork:
        pass
    finally:
        _meter.reset(token)
        if outer:
            outer.left -= granted - meter.left


def within(yardsticks: float, task: Callable[[], _Result]) -> _Result | None:
    """Return what the task gives, or None if it runs out of work."""
    results = []
    with budget(yardsticks):
        results.append(task())
    return results[0] if results else None


def bisected(
    values: Sequence[_Value], works: Callable[[_Value], object], first: int, yardsticks: float
) -> list[_Value]:
    """Seek the earliest value that works, where all after it do too, beginning at an index.

    Return the values that were found to work before the work ran out, earliest first.
    """
    found, low, high, at = list[_Value](), 0, len(values), first
    with budget(yardsticks):
        while low <= at < high:
            if works(values[at]):
                found, high = [values[at], *found], at
            else:
                low = at + 1
            at = (low + high) // 2
    return found


@contextmanager
def uncounted() -> Iterator[None]:
    """Exempt the block from every budget. It must bound its work by other means."""
    token = _meter.set(None)
    try:
        yield
    finally:
        _meter.reset(token)
