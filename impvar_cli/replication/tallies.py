"""Weighted sums, and how they change from the full sample to a batch of replicates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats
from impvar_cli.algebra.lowrank import LowRank
from impvar_cli.algebra.matrices import Matrix, dense, sparse
from impvar_cli.algebra.partition import Partition
from impvar_cli.replication.recalibration import Recalibration
from impvar_cli.replication.replicates import Replicates

_BATCH_CELLS = 2**20


@dataclass(frozen=True, eq=False)
class Batch:
    numbers: slice
    replicates: Replicates
    recalibration: Recalibration | None

    @cached_property
    def of_design_weights(self) -> Matrix:
        return self.replicates.changes(self.numbers)

    @cached_property
    def of_final_weights(self) -> Floats:
        assert self.recalibration is not None
        return self.recalibration.relative_changes(self.numbers, self.of_design_weights)


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums in cells. Each term is proportional to its row's final weight, or else to its design weight."""

    full: Floats
    matrix: Matrix
    is_recalibrated: bool

    def change(self, batch: Batch) -> Floats:
        """Cells by replicates."""
        return dense(
            self.matrix @ (batch.of_final_weights if self.is_recalibrated else batch.of_design_weights)
        )

    def value(self, batch: Batch) -> Floats:
        value = self.change(batch)
        value += self.full[:, None]
        return value


class Tallies:
    """Makes the tallies of one estimand, and cuts the replicates into batches that suit their size."""

    def __init__(self, replicates: Replicates, recalibration: Recalibration | None) -> None:
        self._replicates, self._recalibration = replicates, recalibration
        self._largest = 1 if replicates.is_sparse else replicates.pooling.shape[1]

    def of_matrix(self, matrix: Matrix, final: bool) -> Tally:
        """`matrix` is cells by rows."""
        is_recalibrated = final and self._recalibration is not None
        self._largest = max(self._largest, *matrix.shape[: 1 + is_recalibrated])
        pooled = matrix if is_recalibrated else matrix @ self._replicates.pooling
        return Tally(np.asarray(matrix.sum(axis=1)), pooled.tocsc(), is_recalibrated)

    def of(self, cells: Partition, values: Floats, final: bool = True) -> Tally:
        rows = np.flatnonzero(values)
        return self.of_matrix(
            sparse((values[rows], (cells.codes[rows], rows)), shape=(cells.size, len(cells))), final
        )

    def batches(self) -> Iterator[Batch]:
        count, size = len(self._replicates.scale), max(_BATCH_CELLS // self._largest, 8)
        for start in range(0, count, size):
            yield Batch(slice(start, min(start + size, count)), self._replicates, self._recalibration)


class ThroughCoefficients:
    """The change in sums of `factors · x'β` over some units that comes from the change in β."""

    def __init__(
        self,
        tallies: Tallies,
        targets: Partition,
        classes: Partition,
        regressors: Sequence[Floats],
        factors: Floats,
        units: Bools,
        final: bool,
    ) -> None:
        factors = factors * units
        keys = np.where(factors != 0, targets.codes * classes.size + classes.codes, 0)
        cells, keys = Partition.of_keys(keys, targets.size * classes.size)
        target, self._class = np.divmod(keys, classes.size)
        self._tallies = [tallies.of(cells, factors * values, final) for values in regressors]
        self._summing = sparse(
            (np.ones(cells.size), (target, np.arange(cells.size))), shape=(targets.size, cells.size)
        )

    def change(self, batch: Batch, coefficient_changes: Floats) -> Floats:
        """`coefficient_changes` is regressors by classes by replicates."""
        changes = []
        for tally, change in zip(self._tallies, coefficient_changes, strict=True):
            terms = tally.value(batch)
            terms *= change[self._class]
            changes.append(self._summing @ terms)
        return np.asarray(sum(changes))


class OfLowRank:
    """The change in the column sums of a matrix of units by domains."""

    def __init__(self, tallies: Tallies, matrix: LowRank, final: bool) -> None:
        self._terms = [
            (tallies.of_matrix(sparse(term.score_matrix()).T.tocsr(), final), term.adjoint)
            for term in matrix.terms
        ]

    def change(self, batch: Batch) -> Floats:
        changes = (
            tally.change(batch) if adjoint is None else adjoint.T @ tally.change(batch)
            for tally, adjoint in self._terms
        )
        return np.asarray(sum(changes))
