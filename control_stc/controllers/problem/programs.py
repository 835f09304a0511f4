"""A statement of Problem 1, compiled for each interval when it is first needed."""

from functools import cached_property

import numpy as np

from ...lp.compiled import CompiledLP, DenseLP, Table
from .statement import Statement

#: Compiled problems are kept up to this many bytes. The rest are compiled again when needed.
_CACHE_BYTES = 300_000_000

#: Up to this interval, a problem is small: it is cached with all of its rows, and finding it
#: infeasible costs little.
SHORT = 40


class Programs:
    """The LPs of one statement. Each has the input first, then ε, then the domain's variables."""

    def __init__(self, statement: Statement) -> None:
        self.table = Table(statement.program, statement.factor)
        self._selections = statement.selections
        self._compiled: dict[int, CompiledLP] = {}
        self._cached_bytes = 0
        self._width = len(statement.held) + 1
        shortest = self._compile(self._selections[min(self._selections)])
        #: Whether the input and ε are the only variables.
        self.is_small = len(shortest.cost) == self._width

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_compiled": {}, "_cached_bytes": 0}

    def lp(self, interval: int) -> CompiledLP:
        """Return the compiled problem."""
        if interval > SHORT and self.is_small:
            # The problems share their rows on U and X. Copies would take quadratic memory.
            own = self._cached(interval, self._selections[interval][1:]).relaxed(self._width)
            return self.limits.stacked(len(self._selections[interval][0]), own)
        return self._cached(interval, self._selections[interval])

    def small(self, interval: int) -> DenseLP:
        """Return the problem without the rows that have the domain's own variables."""
        return self.lp(interval).relaxed(self._width)

    @cached_property
    def limits(self) -> DenseLP:
        """The rows on U and X of the longest hold. A shorter hold has the first few of them."""
        return self._compile(self._selections[max(self._selections)][:1]).relaxed(self._width)

    def _cached(self, interval: int, selection: list[range]) -> CompiledLP:
        lp = self._compiled.get(interval)
        if lp is None:
            lp = self._compile(selection)
            if self._cached_bytes + lp.nbytes <= _CACHE_BYTES:
                self._compiled[interval] = lp
                self._cached_bytes += lp.nbytes
        return lp

    def _compile(self, selection: list[range]) -> CompiledLP:
        return self.table.compile(np.concatenate([np.arange(r.start, r.stop) for r in selection]))
