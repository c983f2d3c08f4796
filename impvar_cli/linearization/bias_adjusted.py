"""The bias-adjusted estimator of Haziza and Rao 2005 (equations 16 and 28), for classes and domains."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl

from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.algebra.lowrank import LowRank
from impvar_cli.errors import DataError, SpecError, quoted
from impvar_cli.imputation.cycle import Cycle, Fit, make_fit
from impvar_cli.imputation.plan import Plan, fitting_weights
from impvar_cli.linearization.derivatives import Derivatives
from impvar_cli.linearization.response import response_rates
from impvar_cli.linearization.variable import Variable
from impvar_cli.sample.labels import positions_in
from impvar_cli.sample.sample import Sample


def lacks_flags(plan: Plan) -> bool:
    """The file was filled elsewhere, and only its response rates are known."""
    return plan.item.spec.response.rates is not None and plan.is_complete


class Adjustment:
    """`Σ w [written / p + (1 − 1/p) m̃]`, whose expectation is `Σ w [μ + o (y − μ) / p]`."""

    def __init__(self, variable: Variable) -> None:
        self.plan, self.completion = variable.plan, variable.completion
        self.cycle: Cycle = self.plan.cycles[0]
        self.classes = self.cycle.classes.groups
        self.class_weights = self.plan.weights.final * self.cycle.usable
        rates = self.classes.spread(response_rates(self.classes, variable.reported, self.class_weights))
        if lacks_flags(self.plan):
            rates = _supplied_rates(self.plan.sample, self.plan)
        self.rates = np.where(self.cycle.usable & (rates > 0), rates, 1.0)
        self.expanded_residuals = variable.own_residuals / self.rates

    @staticmethod
    def of(variable: Variable) -> "Adjustment":
        if variable not in _ADJUSTMENTS:
            _ADJUSTMENTS[variable] = Adjustment(variable)
        return _ADJUSTMENTS[variable]

    @cached_property
    def refit(self) -> Fit | None:
        """The cycle's fit to the completed file."""
        if self.cycle.fit is None:
            return None
        units = self.cycle.fit.units | (self.cycle.recipients & self.plan.weights.active)
        weights, may_drop = (
            fitting_weights(self.cycle.spec, self.plan.weights),
            self.cycle.fit.dropped.sum(axis=1) > 0,
        )
        return make_fit(self.cycle.model, self.classes, units, weights, may_drop=may_drop)

    def refitted(self, values: Floats) -> Floats:
        """m̃, and the value itself where the cycle does not apply."""
        fitted = (
            self.cycle.model.fixed
            if self.refit is None
            else self.refit.predict(self.refit.coefficients(values))
        )
        assert fitted is not None
        return np.where(self.cycle.usable, fitted, values)

    @property
    def written(self) -> Floats:
        written = self.completion.written.values
        fitted = self.refitted(written)
        return fitted + (written - fitted) / self.rates

    @property
    def expected(self) -> Floats:
        return self.completion.own_prediction + self.expanded_residuals


_ADJUSTMENTS: WeakKeyDictionary[Variable, Adjustment] = WeakKeyDictionary()


class BiasAdjusted(Derivatives):
    def __init__(self, variable: Variable, direct: LowRank) -> None:
        super().__init__(variable, direct)
        self._adjustment = Adjustment.of(variable)
        self._cycle, self._rates = self._adjustment.cycle, self._adjustment.rates

    def _through(self, fit: Fit, factors: Floats) -> LowRank:
        inputs = [values * factors * self._cycle.usable for values in fit.regressors]
        return self.direct.through_classes(fit.classes, inputs, fit.inverse, fit.scores)

    @cached_property
    def leverages(self) -> list[tuple[Cycle, LowRank]]:
        fit = self._cycle.fit
        return (
            []
            if fit is None
            else [(self._cycle, self._through(fit, 1 - self.variable.reported / self._rates))]
        )

    def effective_weight(self) -> LowRank:
        return sum((leverage for _, leverage in self.leverages), self.direct * (1 / self._rates))

    def draw_weight(self) -> LowRank:
        direct, refit = self.direct * (1 / self._rates), self._adjustment.refit
        return direct if refit is None else direct + self._through(refit, 1 - 1 / self._rates)

    def _through_rate(self, change_in_respondents: Floats) -> LowRank:
        classes, weights = self._adjustment.classes, self._adjustment.class_weights
        inverse = divide(1.0, classes.totals(weights))[:, None, None]
        inputs = [-self._adjustment.expanded_residuals / self._rates]
        return self.direct.through_classes(classes, inputs, inverse, [weights * change_in_respondents])

    def through_rates(self) -> LowRank:
        return self._through_rate(self.variable.reported - self._rates)

    def _direct_by_response(self) -> LowRank:
        return self.direct * self._adjustment.expanded_residuals + self._through_rate(
            self.variable.reported * 1.0
        )


def _supplied_rates(sample: Sample, plan: Plan) -> Floats:
    stated, classes = plan.item.spec.response.rates, plan.cycles[0].classes
    place = f"items.{plan.item.name}.response.rates"
    if isinstance(stated, str):
        rates = sample.columns.complete_numbers(stated, "response rate")
        sample.columns.forbid(
            stated, (rates <= 0) | (rates > 1), "{} is not a rate above 0 and at most 1", "Write 70% as 0.7."
        )
        return rates
    if isinstance(stated, dict):
        known = pl.Series(list(stated), dtype=pl.String)
        positions = positions_in(known, classes.descriptions())
        if len(classes.names) == 1:
            positions = np.maximum(positions, positions_in(known, classes.values()[classes.names[0]]))
        if (positions < 0).any():
            lacking = quoted(classes.describe(int(np.argmin(positions))), 120)
            raise DataError(
                f"{sample.columns.file}: the class {lacking} has no response rate. Add it to {place}."
            )
        rates = classes.groups.spread(np.array(list(stated.values()))[positions])
    else:
        rates = np.full(sample.size, stated)
    if ((rates <= 0) | (rates > 1)).any():
        raise SpecError(f"{place}: a rate must be above 0 and at most 1. Write 70% as 0.7.")
    return rates
