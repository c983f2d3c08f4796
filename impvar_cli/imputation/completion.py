"""A variable run through a plan: once with draws at their expectation, and once as it is written."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.imputation.cycle import Cycle, Fit, pool_weights
from impvar_cli.imputation.plan import Plan


@dataclass(frozen=True, eq=False)
class Filling:
    values: Floats  # ỹ: reported where there is a report, else imputed
    predictions: Sequence[Floats]  # m, per cycle
    coefficients: Sequence[Floats | None]

    def prediction(self, cycle: Cycle) -> Floats:
        return self.predictions[cycle.number - 1]


@dataclass(frozen=True, eq=False)
class Completion:
    """`cells` are an item's values, or the indicator of one of its levels."""

    plan: Plan
    cells: Floats

    @cached_property
    def expected(self) -> Filling:
        return self._fill(as_written=False)

    @cached_property
    def written(self) -> Filling:
        differs = self.plan.item.recorded_cycle is not None or any(
            cycle.donors is not None for cycle in self.plan.cycles
        )
        return self._fill(as_written=True) if differs else self.expected

    @cached_property
    def own_prediction(self) -> Floats:
        """μ. A respondent that no cycle covers is its own prediction."""
        prediction = self.expected.values
        for cycle in self.plan.cycles:
            prediction = np.where(cycle.own, self.expected.prediction(cycle), prediction)
        return prediction

    def _fill(self, as_written: bool) -> Filling:
        item = self.plan.item
        values = np.where(item.reported, self.cells, 0.0)
        predictions, all_coefficients = [], []
        for cycle in self.plan.cycles:
            coefficients, prediction = None, cycle.model.fixed
            if cycle.fit is not None:
                coefficients = cycle.fit.coefficients(values)
                prediction = cycle.fit.predict(coefficients)
            assert prediction is not None
            rows = cycle.recipient_rows
            filled = value_given(cycle, values, prediction) if as_written else prediction[rows]
            if as_written and item.recorded_cycle is not None:
                filled = np.where(item.recorded_cycle[rows] > 0, self.cells[rows], filled)
            values[rows] = filled
            predictions.append(prediction)
            all_coefficients.append(coefficients)
        return Filling(values, predictions, all_coefficients)

    def draw_covariance(self, other: "Completion") -> Floats:
        """Per unit, the covariance of its drawn values in two variables that share their donors."""
        covariance = np.zeros(len(self.cells))
        for cycle, twin in zip(self.plan.cycles, other.plan.cycles, strict=True):
            if cycle.is_random and cycle.fit is not None:
                first = _centred_residuals(
                    cycle, cycle.fit, self.expected.values, self.expected.prediction(cycle)
                )
                second = (
                    first
                    if other is self
                    else _centred_residuals(
                        cycle, cycle.fit, other.expected.values, other.expected.prediction(twin)
                    )
                )
                shape = 1.0 if cycle.model.shape is None else cycle.model.shape
                covariance += (
                    _pool_mean(cycle, cycle.fit, first * second)
                    * shape
                    * (cycle.recipients & twin.recipients)
                )
        return covariance


def value_given(cycle: Cycle, values: Floats, prediction: Floats) -> Floats:
    """What the cycle writes for its recipients."""
    rows = cycle.recipient_rows
    if cycle.donors is None or cycle.fit is None:
        return prediction[rows]
    if cycle.copies_donor:
        return values[cycle.donors]
    scale = 1.0 if cycle.model.shape is None else np.sqrt(cycle.model.shape[rows])
    return prediction[rows] + scale * _centred_residuals(cycle, cycle.fit, values, prediction)[cycle.donors]


def _centred_residuals(cycle: Cycle, fit: Fit, values: Floats, prediction: Floats) -> Floats:
    residuals: Floats = values - prediction
    if cycle.model.shape is not None:
        residuals = divide(residuals, np.sqrt(np.abs(cycle.model.shape)))
    return residuals - _pool_mean(cycle, fit, residuals)


def _pool_mean(cycle: Cycle, fit: Fit, values: Floats) -> Floats:
    chances = pool_weights(fit, cycle.model)
    return fit.classes.spread(divide(fit.classes.totals(chances * values), fit.classes.totals(chances)))
