"""Weighted sums, and how they change from the full sample to a batch of replicates."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats
from impvar_cli.algebra.lowrank import LowRank
from impvar_cli.algebra.matrices import Matrix, dense, is_dense, sparse
from impvar_cli.algebra.partition import Partition
from impvar_cli.algebra.threads import in_parallel
from impvar_cli.objects import Record, replace
from impvar_cli.replication.recalibration import Recalibration
from impvar_cli.replication.records import Records
from impvar_cli.replication.replicates import Replicates

_BATCH_CELLS, _FEW = 2**20, 8
Result = TypeVar("Result")


class Batch(Record):
    """How some replicates change the weights."""

    numbers: slice
    of_design_weights: Matrix | None  # pools by replicates; None where all tallies are on record
    of_final_weights: Floats | None  # rows by replicates, where they are calibrated again


class Tally(Record):
    """Sums in cells. Each term is proportional to its row's final weight, or else to its design weight."""

    full: Floats
    matrix: Matrix | None  # None where the record is complete
    is_recalibrated: bool
    record: Floats | None = None

    def change(self, batch: Batch) -> Floats:
        """Cells by replicates."""
        if self.matrix is None:
            assert self.record is not None
            return self.record[:, batch.numbers].copy()
        change = dense(
            self.matrix @ (batch.of_final_weights if self.is_recalibrated else batch.of_design_weights)
        )
        if self.record is not None:
            self.record[:, batch.numbers] = change
        return change

    def value(self, batch: Batch) -> Floats:
        value = self.change(batch)
        value += self.full[:, None]
        return value


class Tallies:
    """Makes the tallies of one estimand, and cuts the replicates into batches that suit their size."""

    def __init__(
        self, replicates: Replicates, recalibration: Recalibration | None, records: Records | None = None
    ) -> None:
        self._replicates, self._recalibration, self._records = replicates, recalibration, records
        self._largest, self._is_recalibrated, self._is_recorded = replicates.changed, False, True

    def of_matrix(self, matrix: Matrix, final: bool) -> Tally:
        """`matrix` is cells by rows."""
        return self._tally(np.asarray(matrix.sum(axis=1)), matrix, final)

    def of(self, cells: Partition, values: Floats, final: bool = True) -> Tally:
        full, is_recalibrated = cells.totals(values), final and self._recalibration is not None
        record = None if self._records is None else self._records.of(cells, values, is_recalibrated)
        if record is not None and not np.isnan(record).any():
            self._largest = max(self._largest, cells.size)
            return Tally(full, None, is_recalibrated, record)
        return replace(self._tally(full, self._matrix(cells, values), final), record=record)

    def _matrix(self, cells: Partition, values: Floats) -> Matrix:
        if cells.size == 1 and self._replicates.pooling is None:
            return np.ascontiguousarray(values, dtype=float)[None, :]
        rows = len(cells)
        index = np.int32 if rows < 2**31 else np.int64
        columns = (np.array(values, dtype=float), cells.codes.astype(index), np.arange(rows + 1, dtype=index))
        matrix = sparse(columns, shape=(rows, cells.size))
        matrix.eliminate_zeros()
        return matrix.T

    def _tally(self, full: Floats, matrix: Matrix, final: bool) -> Tally:
        is_recalibrated = final and self._recalibration is not None
        self._is_recalibrated, self._is_recorded = self._is_recalibrated or is_recalibrated, False
        self._largest = max(self._largest, *matrix.shape[: 1 + is_recalibrated])
        pooled = matrix if is_recalibrated else self._replicates.pooled(matrix)
        return Tally(full, pooled if is_dense(pooled) else pooled.tocsc(), is_recalibrated)

    def over_batches(self, work: Callable[[Batch], Result]) -> Iterator[tuple[slice, Result]]:
        """Each batch's numbers and result, in order."""
        replicates, recalibration = self._replicates, self._recalibration if self._is_recalibrated else None
        count, least = len(replicates.scale), replicates.least_batch if recalibration is None else _FEW
        size = _BATCH_CELLS // self._largest
        size = size if size >= _FEW else least

        def done(start: int) -> tuple[slice, Result]:
            numbers = slice(start, min(start + size, count))
            changes = None if self._is_recorded else replicates.changes(numbers)
            final = None if recalibration is None else recalibration.relative_changes(numbers, changes)
            return numbers, work(Batch(numbers, changes, final))

        return in_parallel(done, range(0, count, size))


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
            (
                tallies.of_matrix(sparse(term.scores).T, final)
                if term.groups is None
                else tallies.of(term.groups, term.scores, final),
                term.adjoint,
            )
            for term in matrix.terms
        ]

    def change(self, batch: Batch) -> Floats:
        changes = (
            tally.change(batch) if adjoint is None else adjoint.T @ tally.change(batch)
            for tally, adjoint in self._terms
        )
        return np.asarray(sum(changes))
