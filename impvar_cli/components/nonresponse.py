"""The nonresponse term of the reverse approach (Fay 1991), as a sum of products over units and clusters."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from impvar_cli.algebra.arrays import Floats, divide, net_sum
from impvar_cli.algebra.forms import inner, squares
from impvar_cli.algebra.lowrank import LowRank
from impvar_cli.algebra.partition import Partition
from impvar_cli.components.setting import Target
from impvar_cli.design.design import Design
from impvar_cli.linearization.variable import Response


@dataclass(frozen=True, eq=False)
class OverUnits:
    """Σ weights · left · right."""

    left: LowRank
    right: LowRank
    weights: Floats

    def total(self) -> Floats:
        return inner(self.left, self.right, self.weights)

    def unit_shares(self) -> Floats:
        return self.weights * self.left.column() * self.right.column()


@dataclass(frozen=True, eq=False)
class OverClusters:
    """ρ P(a), where P(a) = Σ f₁ (Σ a)² − V₊(a) estimates the population's sum of squared cluster totals."""

    values: LowRank
    correlation: float
    design: Design

    def total(self) -> Floats:
        design = self.design
        return self.correlation * (
            squares(design.psu_totals(self.values), design.psu_fraction) - design.later_variance(self.values)
        )

    def unit_shares(self) -> Floats:
        values, psus = self.values.column(), self.design.psus
        assert psus is not None
        shares = self.design.first_fraction * values * psus.spread(psus.totals(values))
        return np.asarray(
            self.correlation * (shares - sum(stage.row_shares(values) for stage in self.design.later))
        )


Summand = OverUnits | OverClusters


def summed(target: Target, summands: Iterable[Summand]) -> Floats:
    return net_sum((summand.total() for summand in summands), target.estimand.domains.groups.size)


def under_response_model(target: Target) -> Iterator[Summand]:
    """Σ o (1 − p) r² / d: Qian and Demnati, equation 7."""
    estimand, per_weight = target.estimand, target.setting.reciprocal_weights
    if any(part.variable.plan.uses_nearest for part in estimand.parts):
        yield from under_imputation_model(target)
        return
    derivatives = [
        (part.variable, part.scaled(part.derivatives.by_response())) for part in estimand.imputed_parts
    ]
    for variable, derivative in derivatives:
        yield OverUnits(derivative, derivative, (1 - variable.response.probability) * per_weight)
        if variable.plan.item.spec.clustered and (correlation := variable.response.correlation.value):
            scaled = for_correlated_response(derivative, variable.response)
            yield OverClusters(scaled, correlation, target.setting.design)
            yield OverUnits(scaled, scaled, -correlation * per_weight)
    if len(derivatives) == 2:
        (first, left), (second, right) = derivatives
        yield OverUnits(left, right, 2 * _response_dependence(first.response, second.response) * per_weight)


def for_correlated_response(derivative: LowRank, response: Response) -> LowRank:
    """Scaled so that products within a cluster estimate those of assumption DBC (Haziza and Rao 2003)."""
    probability, correlation = response.probability, response.correlation.value
    return derivative * np.sqrt(divide(1 - probability, probability + correlation * (1 - probability)))


def _response_dependence(first: Response, second: Response) -> Floats:
    """1 − p₁ p₂ / p₁₂, in the crossing of the two items' response classes."""
    sample, items = first.sample, (first.plan.item, second.plan.item)
    classes = Partition.crossing([sample.classes(item.spec.response.classes or ()).groups for item in items])
    if_independent = classes.totals(first.weights * first.probability * second.probability)
    joint = classes.totals(first.weights * (items[0].reported & items[1].reported))
    return np.asarray(1 - classes.spread(divide(if_independent, joint, otherwise=1.0)))


def under_imputation_model(target: Target) -> Iterator[Summand]:
    """(1 − ρ) Σ a²/d + ρ P(a) + Σ b²/d: Haziza and Rao 2003, equation 28, for any cycles."""
    estimand, per_weight = target.estimand, target.setting.reciprocal_weights
    for first, second in estimand.pairs():
        within = first.variable.correlation.value if first.variable.plan.item.spec.clustered else 0.0
        between = first.variable.residual_correlation(second.variable)
        yield OverUnits(first.model_error, second.model_error, (1 - within) * between * per_weight)
        if within:
            yield OverClusters(first.model_error, within, target.setting.design)
    disagreement = estimand.combined(lambda side: side.disagreement())
    yield OverUnits(disagreement, disagreement, per_weight)
