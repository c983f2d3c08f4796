"""Each imputation method as a linear model. Per class it solves `Σ u h (y − x'β) = 0` and predicts `x'β`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from impvar_cli.algebra.arrays import Bools, Floats, divide
from impvar_cli.errors import DataError, quoted
from impvar_cli.sample.items import Item
from impvar_cli.sample.labels import positions_in
from impvar_cli.sample.sample import Sample
from impvar_cli.spec.model import CycleMethod, CycleSpec, deduces


@dataclass(frozen=True, eq=False)
class Model:
    present: Bools  # the unit has every input
    regressors: Sequence[Floats] = ()  # x, with 0 where absent
    instruments: Sequence[Floats] | None = None  # h; None for x / v
    terms: Sequence[str] = ()
    shape: Floats | None = None  # v; None for 1
    fixed: Floats | None = None  # the prediction of a method that fits nothing
    has_intercept: bool = False  # as the first regressor

    @property
    def distances(self) -> Sequence[Floats]:
        """What neighbours are near in."""
        return self.regressors[self.has_intercept :]


def _input(sample: Sample, name: str) -> tuple[Floats, Bools]:
    values = sample.numbers(name)
    present = ~np.isnan(values)
    return values if present.all() else np.where(present, values, 0.0), present


def _ones(sample: Sample) -> Floats:
    return np.broadcast_to(1.0, sample.size)


def _substitution(cycle: CycleSpec, sample: Sample) -> Model:
    values, present = _input(sample, cycle.auxiliary[0])
    return Model(present, fixed=values)


def _deduction(cycle: CycleSpec, sample: Sample, item: Item, levels: pl.Series) -> Model:
    """Substitution for a categorical item: the auxiliary holds its levels."""
    name = cycle.auxiliary[0]
    labels = sample.labels(name)
    numbers = labels.groups.spread(positions_in(levels, labels.names))
    if (unknown := (numbers < 0) & ~labels.missing & item.gaps).any():
        what = (
            f"{quoted(labels.of_row(int(unknown.argmax())))} is not among the levels of {quoted(item.name)}"
        )
        raise DataError(sample.columns.fault(name, unknown, what, "List them all under the item's 'levels'."))
    return Model(numbers >= 0, fixed=np.maximum(numbers, 0.0))


def _mean(cycle: CycleSpec, sample: Sample) -> Model:
    return Model(np.ones(sample.size, dtype=bool), [_ones(sample)], [_ones(sample)], ["mean"])


def _ratio(cycle: CycleSpec, sample: Sample) -> Model:
    name = cycle.previous or cycle.auxiliary[0]
    values, present = _input(sample, name)
    return Model(
        present, [values], [_ones(sample)], [name], shape=values if values.min() >= 0 else np.abs(values)
    )


def _trend(cycle: CycleSpec, sample: Sample) -> Model:
    if cycle.growth is None or cycle.previous is None:
        return _ratio(cycle, sample)
    (previous, has_previous), (now, has_now), (before, _) = (
        _input(sample, name) for name in (cycle.previous, *cycle.growth)
    )
    return Model(has_previous & has_now & (before != 0), fixed=divide(previous * now, before))


def _regression(cycle: CycleSpec, sample: Sample) -> Model:
    inputs = [_input(sample, name) for name in cycle.auxiliary]
    present = np.logical_and.reduce([has_value for _, has_value in inputs])
    shape = None
    if cycle.variance:
        shape, has_shape = _input(sample, cycle.variance)
        present = present & has_shape
    regressors = [_ones(sample)] * cycle.intercept + [values for values, _ in inputs]
    terms = ["intercept"] * cycle.intercept + list(cycle.auxiliary)
    return Model(present, regressors, None, terms, shape, has_intercept=cycle.intercept)


MODELS: dict[CycleMethod, Callable[[CycleSpec, Sample], Model]] = {
    "substitution": _substitution,
    "trend": _trend,
    "ratio": _ratio,
    "mean": _mean,
    "regression": _regression,
    "hot-deck": _mean,
    "nearest-neighbour": _regression,
}


def model_of(cycle: CycleSpec, sample: Sample, item: Item) -> Model:
    if item.levels is not None and deduces(item.spec, cycle):
        return _deduction(cycle, sample, item, item.levels)
    return MODELS[cycle.method](cycle, sample)
