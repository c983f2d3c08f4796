"""One imputed variable, with its response model and its model of residuals."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats, divide
from impvar_cli.algebra.partition import Partition
from impvar_cli.imputation.completion import Completion
from impvar_cli.imputation.plan import Plan
from impvar_cli.linearization.correlation import Correlation, correlation_within, intraclass_correlation
from impvar_cli.linearization.response import response_probabilities
from impvar_cli.sample.sample import Sample


@dataclass(frozen=True, eq=False)
class Response:
    """How an item was answered. Its levels share this."""

    sample: Sample
    plan: Plan
    weights: Floats  # the sample's final weights; 0 on a frame's other rows
    psus: Partition | None

    @cached_property
    def probability(self) -> Floats:
        return response_probabilities(self.sample, self.plan.item, self.weights)

    @cached_property
    def correlation(self) -> Correlation:
        spread = np.sqrt(self.probability * (1 - self.probability))
        standardized = divide(self.plan.item.reported - self.probability, spread)
        return intraclass_correlation(standardized, (spread > 1e-6) & (self.weights != 0), self.psus)


@dataclass(frozen=True, eq=False)
class Variable:
    """A numeric item, or the indicator of one level of a categorical item."""

    completion: Completion
    response: Response
    level: str | None = None

    @property
    def plan(self) -> Plan:
        return self.completion.plan

    @property
    def reported(self) -> Bools:
        return self.plan.item.reported

    @property
    def name(self) -> str:
        return self.plan.item.name if self.level is None else f"{self.plan.item.name}={self.level}"

    @cached_property
    def own_residuals(self) -> Floats:
        """y − μ on respondents, and 0 elsewhere."""
        return self.completion.expected.values - self.completion.own_prediction

    @cached_property
    def sigma(self) -> Floats:
        """Each unit's residual standard deviation, in its own cycle and class."""
        variance, expected = np.zeros(len(self.reported)), self.completion.expected
        for cycle in self.plan.cycles:
            classes, units = cycle.classes.groups, cycle.usable & self.plan.fitters
            shape = np.broadcast_to(1.0, len(units)) if cycle.model.shape is None else cycle.model.shape
            squares = classes.totals((expected.values - expected.prediction(cycle)) ** 2 * units)
            sizes = classes.totals(shape * units)
            pooled = squares.sum() / sizes.sum() if sizes.any() else 0.0
            variance += classes.spread(divide(squares, sizes, otherwise=pooled)) * shape * cycle.own
        return np.sqrt(variance)

    @cached_property
    def has_residual(self) -> Bools:
        return self.plan.fitters & (self.sigma > 0)

    @cached_property
    def standardized_residuals(self) -> Floats:
        return divide(self.own_residuals, self.sigma) * self.has_residual

    @cached_property
    def correlation(self) -> Correlation:
        return intraclass_correlation(self.standardized_residuals, self.has_residual, self.response.psus)

    @cached_property
    def own_classes(self) -> Partition:
        """Each unit's own cycle and its class there: the groups that share a residual variance."""
        codes, start = np.zeros(len(self.reported), dtype=np.intp), 1
        for cycle in self.plan.cycles:
            codes = np.where(cycle.own, start + cycle.classes.groups.codes, codes)
            start += cycle.classes.groups.size
        return Partition(codes, start)

    def residual_correlation(self, other: "Variable") -> Floats | float:
        """Per unit, within the crossing of both variables' own classes."""
        if other is self:
            return 1.0
        if other not in self._correlations:
            self._correlations[other] = correlation_within(
                self.standardized_residuals,
                other.standardized_residuals,
                self.has_residual & other.has_residual,
                Partition.crossing([self.own_classes, other.own_classes]),
            )
        return self._correlations[other]

    @cached_property
    def _correlations(self) -> WeakKeyDictionary["Variable", Floats]:
        return WeakKeyDictionary()
