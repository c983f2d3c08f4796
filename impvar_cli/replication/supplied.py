"""Replicate weights that come with the data."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.algebra.matrices import sparse
from impvar_cli.errors import DataError, SpecError, listed
from impvar_cli.files.table import folded
from impvar_cli.replication.replicates import Replicates
from impvar_cli.sample.columns import Columns
from impvar_cli.spec.model import ReplicatesSpec

_ROUNDING = 1e-3


def replicate_columns(patterns: Sequence[str], names: Sequence[str], taken: Sequence[str]) -> list[str]:
    """The names that match, in the file's order. A pattern passes over columns that have another role."""
    exact, other_roles = {folded(pattern) for pattern in patterns}, {folded(name) for name in taken}
    return [
        name
        for name in names
        if folded(name) in exact
        or (folded(name) not in other_roles and any(fnmatchcase(folded(name), pattern) for pattern in exact))
    ]


def read_replicates(
    spec: ReplicatesSpec,
    columns: Columns,
    side: Columns | None,
    id_name: str | None,
    weights: Floats,
    taken: Sequence[str],
) -> Replicates:
    source = columns
    if side is not None and id_name is not None:
        side.check_identifiers(id_name)
        rows = side.rows_of(id_name, columns, id_name)
        columns.forbid(
            id_name, rows < 0, f"{{}} has no row in {side.file}", "Every unit needs its replicate weights."
        )
        source = side.take(rows)
    for name in spec.columns:
        if not re.search(r"[*?\[]", name):
            source.resolve(name)
    names = replicate_columns(spec.columns, source.table.frame.columns, taken)
    if len(names) < 2:
        raise DataError(
            f"{source.file}: {listed(spec.columns)} matches fewer than two columns. "
            "Correct 'columns' in design.replicates."
        )
    factors = np.empty((len(names), columns.size))
    for at, name in enumerate(names):
        values = source.complete_numbers(name, "replicate weight")
        if not spec.factors:
            source.forbid(
                name,
                (weights == 0) & (values != 0),
                "{} stands beside a design weight of 0",
                "Correct one of them.",
            )
        factors[at] = values if spec.factors else divide(values, weights, otherwise=1.0)
    if not 0.6 < (typical := float(np.median(factors @ weights) / weights.sum())) < 1.6:
        remedy = (
            "Remove factors = true if they are weights"
            if spec.factors
            else "If they multiply it, set factors = true"
        )
        raise DataError(
            f"{source.file}: the replicate weights add up to {typical:.3g} times the design weight. {remedy}."
        )
    scale = _scale(spec, factors[:, weights > 0], source.file)
    factors -= 1
    rows = np.arange(columns.size + 1)
    identity = sparse((np.ones(columns.size), rows[:-1], rows), shape=(columns.size, columns.size))
    return Replicates(scale, identity, lambda batch: np.ascontiguousarray(factors[batch].T))


def _scale(spec: ReplicatesSpec, factors: Floats, file: str) -> Floats:
    count = len(factors)
    if isinstance(spec.scale, tuple) and len(spec.scale) != count:
        raise SpecError(
            f"design.replicates: {len(spec.scale)} scales for the {count} replicates in {file}. "
            "Give one, or one each."
        )
    if spec.scale is not None:
        return np.asarray(np.asarray(spec.scale) * np.ones(count))
    if spec.type == "jackknife":
        return _jackknife_scale(factors, file)
    if spec.type == "fay":
        distance = np.abs(factors - 1)
        if spec.rho is None and (np.ptp(distance) > _ROUNDING or not distance.all()):
            raise SpecError(
                f"design.replicates: the weights in {file} do not show Fay's coefficient. Set 'rho'."
            )
        return np.full(count, 1 / (count * (distance.mean() if spec.rho is None else 1 - spec.rho) ** 2))
    return np.full(count, 1 / (count - 1 if spec.type == "bootstrap" else count))


def _jackknife_scale(factors: Floats, file: str) -> Floats:
    """(n − 1) / m for a stratum of n PSUs and m replicates, read off factors of 0, 1 and n / (n − 1)."""
    raised = factors.max(axis=1, keepdims=True)
    noise = np.minimum(_ROUNDING, (raised - 1) / 10)
    changed = np.abs(factors - 1) > noise
    if (raised <= 1).any() or (changed & (factors != 0) & (np.abs(factors - raised) > noise)).any():
        raise SpecError(
            f"design.replicates: the weights in {file} were adjusted, so they do not show their strata. Set "
            "'scale' as their producer states it: one number, or one for each replicate."
        )
    stratum = np.argmax(changed, axis=1)  # named by its first row
    return np.asarray(np.maximum(np.round(1 / (raised[:, 0] - 1)), 1) / np.bincount(stratum)[stratum])
