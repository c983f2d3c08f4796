"""Rows in groups."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from impvar_cli.algebra.arrays import Bools, Floats, Ints

_GLANCE = 2_000


class Partition:
    """Each row's group, numbered from 0 to `size` - 1."""

    def __init__(self, codes: Ints, size: int) -> None:
        self.codes = codes.astype(np.intp, copy=False)
        self.size = size

    @staticmethod
    @lru_cache(maxsize=8)
    def whole(rows: int) -> "Partition":
        return Partition(np.zeros(rows, dtype=np.intp), 1)

    @staticmethod
    def singles(rows: int) -> "Partition":
        return Partition(np.arange(rows), rows)

    @staticmethod
    def of_keys(keys: Ints, bound: int) -> tuple["Partition", Ints]:
        """Group equal keys, which lie in [0, bound). Also gives the distinct keys, in order."""
        if bound > 8 * len(keys) + 1024:
            distinct, codes = np.unique(keys, return_inverse=True)
            return Partition(codes, len(distinct)), distinct
        present = np.zeros(bound, dtype=bool)
        present[keys] = True
        distinct = np.flatnonzero(present)
        return Partition(
            keys if len(distinct) == bound else (np.cumsum(present) - 1)[keys], len(distinct)
        ), distinct

    @staticmethod
    def crossing(parts: Sequence["Partition"]) -> "Partition":
        """The combinations that occur, ordered by the first part, then the second, and so on."""
        crossed = parts[0]
        for part in parts[1:]:
            crossed, _ = Partition.of_keys(crossed.codes * part.size + part.codes, crossed.size * part.size)
        return crossed

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.codes, minlength=self.size)

    @cached_property
    def members(self) -> Ints:
        """The first row of each group."""
        rows = np.zeros(self.size, dtype=np.intp)
        if self.size > 1:
            rows[self.codes[::-1]] = np.arange(len(self) - 1, -1, -1)
        return rows

    def totals(self, values: Floats) -> Floats:
        if self.size == 1:
            return np.array([values.sum()], dtype=float)
        return np.bincount(self.codes, values, minlength=self.size).astype(float, copy=False)

    def count(self, chosen: Bools) -> Ints:
        if self.size == 1:
            return np.array([np.count_nonzero(chosen)])
        if chosen.all():
            return self.counts.copy()
        return np.bincount(self.codes, chosen, minlength=self.size).astype(np.intp)

    def spread(self, per_group: NDArray[Any]) -> NDArray[Any]:
        """Each row's value, from one value for each group."""
        if self.size == 1:
            return per_group.repeat(len(self.codes), axis=0)
        return per_group.take(self.codes, axis=0)

    def take(self, rows: Ints) -> "Partition":
        return Partition(self.codes[rows], self.size)

    def parents_in(self, coarser: "Partition") -> Ints | None:
        """For each group, the one group of `coarser` that holds it; None unless they all nest."""
        if coarser is self:
            return np.arange(self.size)
        if coarser.size == 1:
            return np.zeros(self.size, dtype=np.intp)
        if coarser not in self._nestings:
            parents = np.zeros(self.size, dtype=np.intp)
            nested = True
            for rows in (slice(_GLANCE), slice(None)):  # groups that cross show it within a few rows
                parents[self.codes[rows]] = coarser.codes[rows]
                if not (nested := np.array_equal(parents[self.codes[rows]], coarser.codes[rows])):
                    break
            self._nestings[coarser] = parents if nested else None
        return self._nestings[coarser]

    @cached_property
    def _nestings(self) -> WeakKeyDictionary["Partition", Ints | None]:
        return WeakKeyDictionary()
