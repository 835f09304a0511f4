"""The line between the classes that users see and the plain ones that do the work."""

from typing import Generic, TypeVar

_Core = TypeVar("_Core", covariant=True)


class Facade(Generic[_Core]):
    """A public object, which checks arguments and converts units for the one that it wraps."""

    __wrapped__: _Core


def core_of(facade: Facade[_Core]) -> _Core:
    """Return the package's own object behind a public one."""
    return facade.__wrapped__
