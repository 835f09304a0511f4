"""Strict JSON, its fields read with their types and shapes checked, and a proof's refusal."""

import json
from collections import Counter
from collections.abc import Sequence
from types import UnionType
from typing import Any, NoReturn, TypeGuard

import numpy as np

from .. import tolerances
from ..arrays import Array

#: The length of one axis of an array, or the lengths that it may have.
Length = int | range

#: Twice the design's tolerance, so that what passed there passes with another machine's rounding.
TOLERANCE = 2 * tolerances.CERTIFICATE


def parse(content: bytes) -> object:
    """Return the JSON value. Every number is a float, since editors write 1 and 1.0 alike."""
    try:
        return json.loads(
            content, parse_int=float, parse_constant=_refuse_constant, object_pairs_hook=_unique
        )
    except json.JSONDecodeError as error:
        text = error.doc.strip()
        if not text:
            cause = "it is empty"
        elif not text.startswith("{"):
            cause = (
                f"it is not JSON: a saved controller begins with {{, and this with {text[:20]!r}"
            )
        elif text.count("{") > text.count("}") and error.doc.find("\n", error.pos, -1) < 0:
            cause = f"it is cut short at line {error.lineno}; copy or save it again"
        else:
            cause = f"its JSON is broken at line {error.lineno}, column {error.colno}: {error.msg}"
    except UnicodeDecodeError as error:
        cause = (
            f"byte {error.start} is not {error.encoding} text, so it is cut short, in another "
            "encoding, or not a saved controller; the encoding must be UTF-8, UTF-16 or UTF-32"
        )
    except RecursionError:
        cause = "it is nested too deeply to be a saved controller"
    raise ValueError(cause)


def _refuse_constant(token: str) -> NoReturn:
    raise ValueError(f"it contains {token}, but every number must be finite")


def _unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the field {twice!r:.60} is given twice")
    return fields


class Fields:
    """A JSON object. Each reader takes one field out of it, and `finish` refuses any left over."""

    def __init__(self, value: object, place: str = "") -> None:
        if not isinstance(value, dict):
            raise ValueError(f"{place} must be an object with named fields")
        self._left, self._prefix = dict(value), f"{place}." if place else ""

    def __contains__(self, key: str) -> bool:
        return key in self._left

    def place(self, key: str) -> str:
        """Return a field's full name."""
        return self._prefix + key

    def refuse(self, key: str, wanted: str) -> NoReturn:
        """Raise the error that says what a field must be."""
        raise ValueError(f"{self.place(key)} must be {wanted}")

    def take(self, key: str) -> object:
        """Remove a field, and return its value unchecked."""
        if key not in self._left:
            raise ValueError(f"the field {self.place(key)} is missing")
        return self._left.pop(key)

    def holds(self, key: str, constant: bool | None) -> bool:
        """Take the field if it is this constant, and tell whether it was."""
        found = key in self._left and self._left[key] is constant
        if found:
            del self._left[key]
        return found

    def finish(self) -> None:
        """Raise if a field was not read: whoever added it expects it to have an effect."""
        for key in self._left:
            raise ValueError(f"the field {self.place(key)!r:.80} is unknown; remove it")

    def section(self, key: str) -> "Fields":
        return Fields(self.take(key), self.place(key))

    def sections(self, key: str, most: int) -> list["Fields"]:
        entries = self._list(key, range(1, most + 1), dict, "objects")
        return [Fields(entry, f"{self.place(key)}[{at}]") for at, entry in enumerate(entries)]

    def text(self, key: str, options: Sequence[str] = ()) -> str:
        value = self.take(key)
        if not isinstance(value, str) or (options and value not in options):
            self.refuse(key, " or ".join(map(json.dumps, options)) or "a string")
        return value

    def names(self, key: str, count: range) -> list[str]:
        names = self._list(key, count, str, "names")
        if len(set(names)) < len(names):
            self.refuse(key, "names that differ from each other")
        return names

    def flag(self, key: str) -> bool:
        value = self.take(key)
        if not isinstance(value, bool):
            self.refuse(key, "true or false")
        return value

    def number(self, key: str, least: float, most: float) -> float:
        value = self.take(key)
        if not isinstance(value, float) or not least <= value <= most:
            self.refuse(key, f"a number from {least:g} to {most:g}, but is {value!r:.40}")
        return value

    def whole(self, key: str, most: int, least: int = 1) -> int:
        value = self.number(key, least, most)
        if not value.is_integer():
            self.refuse(key, f"a whole number, but is {value}")
        return int(value)

    def array(self, key: str, *shape: Length) -> Array:
        """Return finite numbers in nested lists. Only the first length may be a range."""
        value = self.take(key)
        if not _has_shape(value, shape):
            self.refuse(key, f"a list of {' rows of '.join(map(_in_words, shape))} numbers")
        array = np.array(value, dtype=float)
        array = array.reshape(len(array), *shape[1:])
        if not np.isfinite(array).all():
            self.refuse(key, "finite")
        return array

    def positive(self, key: str, *shape: Length) -> Array:
        array = self.array(key, *shape)
        if not (array > 0).all():
            self.refuse(key, "positive")
        return array

    def bounds(self, key: str, count: int) -> Array:
        """Return numbers, with infinity for null."""
        entries = self._list(key, count, float | None, "numbers or nulls")
        return np.array([np.inf if entry is None else entry for entry in entries])

    def optional_numbers(self, key: str, count: int, missing: float) -> Array:
        """Return finite numbers, with the given value for null."""
        entries = self._list(key, count, float | None, "numbers or nulls")
        if not np.isfinite([entry or 0.0 for entry in entries]).all():
            self.refuse(key, "finite numbers or nulls")
        return np.array([missing if entry is None else entry for entry in entries])

    def indices(self, key: str, count: Length, size: int) -> list[int]:
        """Return different places in a list of this size."""
        places = self.array(key, count).tolist()
        if len(set(places) & set(range(size))) < len(places):
            self.refuse(key, f"whole numbers from 0 to {size - 1} that differ from each other")
        return [*map(int, places)]

    def _list(self, key: str, count: Length, kind: type | UnionType, what: str) -> list[Any]:
        value = self.take(key)
        if not _has_length(value, count) or not all(isinstance(each, kind) for each in value):
            self.refuse(key, f"a list of {_in_words(count)} {what}")
        return value


def _has_length(value: object, length: Length) -> TypeGuard[list[Any]]:
    allowed = length if isinstance(length, range) else (length,)
    return isinstance(value, list) and len(value) in allowed


def _has_shape(value: object, shape: Sequence[Length]) -> bool:
    if not shape:
        return isinstance(value, float)
    return _has_length(value, shape[0]) and all(_has_shape(entry, shape[1:]) for entry in value)


def _in_words(length: Length) -> str:
    return f"{length.start} to {length.stop - 1}" if isinstance(length, range) else str(length)


class Unproved(ValueError):
    """A file is well formed, but its guarantee does not hold. The message gives the cause."""


def refuse(cause: str) -> NoReturn:
    """Raise the error for a file whose guarantee does not hold."""
    raise Unproved(cause)
