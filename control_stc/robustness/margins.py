"""The margins of the loop at rest, for an error in the gain or the delay of one input."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..model.past_inputs import MOST_ADDED
from .loop import LinearPlant, RestLoop

#: The factors on a gain that are tried in turn, upward, and as reciprocals downward.
_FACTORS = np.exp(np.append(np.arange(0.05, 1.0, 0.05), np.arange(1.0, 7.1, 0.25)))

#: The first factor that fails is then narrowed down by so many bisections, to five digits.
_BISECTIONS = 14

#: The further delays that are tried in turn. The long ones are few, since each is slow to test.
_DELAYS = (*range(1, 32), *range(32, 128, 4), 128, 160, 200, 256, 400, 600, MOST_ADDED)

#: A design with no `robust_to` warns if it does not bear this error in an input's gain.
_SMALL_ERROR = 0.2


class InputMargins(NamedTuple):
    """The margins of one input. See `Margins`."""

    least_gain: float
    greatest_gain: float
    delay: float


class Margins(dict[str, InputMargins]):
    """For each input, by name, how wrong its model may be before the loop at rest is unstable.

    Each value is a named tuple ``(least_gain, greatest_gain, delay)``. The first two are factors on
    the input's gain, and the last is a whole number of samples of further delay. Each holds with
    all else as declared. A loop that bears factors of 1,000 or of 1/1,000, or 1,000 samples, gets
    infinity or 0. One that is unstable even as declared gets NaN. It prints as a table.
    """

    def __repr__(self) -> str:
        width = max(map(len, ["input", *self]))
        lines = [f"{'input':{width}}  least gain  greatest gain  further delay (samples)"]
        for label, (least, greatest, delay) in self.items():
            lines.append(f"{label:{width}}  {least:10.4g}  {greatest:13.4g}  {delay:23g}")
        return "\n".join(lines)


def margins_of(loops: Sequence[RestLoop]) -> Margins:
    """Return the margins within which all of these loops, of one plant, are stable."""
    plant, declared = loops[0].plant, loops[0].declared

    def is_stable(actual: LinearPlant) -> bool:
        return all(loop.is_stable(actual) for loop in loops)

    def of_input(index: int) -> InputMargins:
        def bears_gain(factor: float) -> bool:
            return is_stable(declared.with_gain(index, factor))

        return InputMargins(
            _last_gain(bears_gain, 1 / _FACTORS, 0.0),
            _last_gain(bears_gain, _FACTORS, math.inf),
            _last_delay(lambda samples: is_stable(declared.with_delay(index, samples))),
        )

    if not is_stable(declared):
        return Margins(dict.fromkeys(plant.input_labels, InputMargins(*[math.nan] * 3)))
    return Margins({label: of_input(index) for index, label in enumerate(plant.input_labels)})


def brittleness(loops: Sequence[RestLoop]) -> str | None:
    """Return a warning if a small error in the gain of one input makes a loop unstable."""
    labels, declared = loops[0].plant.input_labels, loops[0].declared
    for loop, index, error in product(loops, range(len(labels)), (_SMALL_ERROR, -_SMALL_ERROR)):
        if not loop.is_stable(declared.with_gain(index, 1 + error)):
            return (
                f"a gain error of {_SMALL_ERROR:.0%} would make the loop at rest unstable: it "
                f"would swing if the gain of {labels[index]} were {1 + error:g} times the declared "
                "one. List the plants that may be there in robust_to, or give robust_to=[] if the "
                "model is exact. The controller's margins() shows how much error it bears."
            )
    return None


def _last_gain(bears: Callable[[float], bool], factors: Iterable[float], beyond: float) -> float:
    """Return the last factor that is borne, on the way from 1 through the given ones."""
    good = 1.0
    for bad in factors:
        if not bears(bad):
            for _ in range(_BISECTIONS):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if bears(middle) else (good, middle)
            return float(good)
        good = bad
    return beyond


def _last_delay(bears: Callable[[int], bool]) -> float:
    """Return the last number of samples that is borne, on the way up from 0."""
    good = 0
    for bad in _DELAYS:
        if not bears(bad):
            return good + bisect_left(range(good + 1, bad), True, key=lambda late: not bears(late))
        good = bad
    return math.inf
