"""Columns of replicate weights, read as multipliers of the design weight.

They can be most of a file, so they stay in the table's own memory and are never copied all at once.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from impvar_cli.algebra.arrays import Floats, Ints, divide, side_by_side
from impvar_cli.objects import cached_property

_SHORT_CHUNK = 10_000


class Factors:
    def __init__(self, columns: Sequence[pl.Series], weights: Floats | None) -> None:
        """With no `weights`, the columns are multipliers already. A row of weight 0 has the factor 1."""
        self._columns = [
            column.rechunk() if column.n_chunks() > 1 + len(column) // _SHORT_CHUNK else column
            for column in columns
        ]
        self._chunks = [[chunk.to_numpy() for chunk in column.get_chunks()] for column in self._columns]
        self._weights, self._rows = weights, len(columns[0])

    def __len__(self) -> int:
        return len(self._columns)

    def __iter__(self) -> Iterator[Floats]:
        return map(self._of, range(len(self)))

    def in_rows(self, rows: Ints) -> Floats:
        """Replicates by these rows."""
        values = np.array([column[rows].to_numpy() for column in self._columns], dtype=float)
        return values if self._weights is None else divide(values, self._weights[rows], otherwise=1.0)

    def changes(self, batch: slice) -> Floats:
        """factor − 1, rows by replicates."""
        changes = side_by_side([self._of(number) for number in range(len(self))[batch]])
        changes -= 1
        return changes

    @cached_property
    def _weightless(self) -> Ints:
        return np.flatnonzero(False if self._weights is None else self._weights == 0)

    def _of(self, number: int) -> Floats:
        factors, start = np.empty(self._rows), 0
        for chunk in self._chunks[number]:
            rows = slice(start, start := start + len(chunk))
            if self._weights is None:
                factors[rows] = chunk
            else:
                with np.errstate(divide="ignore", invalid="ignore"):
                    np.divide(chunk, self._weights[rows], out=factors[rows])
        factors[self._weightless] = 1
        return factors
