"""The backward pass: derivatives of a variable's domain totals (Qian and Demnati, section 4).

All are taken with each draw at its expectation, and all are matrices of units by domains.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from operator import or_

import numpy as np

from impvar_cli.algebra.arrays import Floats
from impvar_cli.algebra.lowrank import LowRank
from impvar_cli.imputation.cycle import Cycle
from impvar_cli.linearization.domains import Domains
from impvar_cli.linearization.variable import Variable


class Derivatives:
    def __init__(self, variable: Variable, domains: Domains) -> None:
        self.variable, self.domains = variable, domains
        self.plan, self.completion = variable.plan, variable.completion

    @cached_property
    def written_total(self) -> Floats:
        """The total of the values in the imputed file."""
        return self.domains.totals(self.completion.written.values)

    @property
    def estimate(self) -> Floats:
        return self.written_total

    @cached_property
    def expected_estimate(self) -> Floats:
        is_same = self.completion.written is self.completion.expected
        return self.written_total if is_same else self.domains.totals(self.completion.expected.values)

    @cached_property
    def leverages(self) -> list[tuple[Cycle, LowRank]]:
        """ℓ: how much a value counts through each cycle that fits on it, last cycle first."""
        found: list[tuple[Cycle, LowRank]] = []
        for cycle in reversed(self.plan.working_cycles):
            if (fit := cycle.fit) is None:
                continue
            weight = sum((leverage for _, leverage in found), self.domains.indicator)
            if cycle.is_nearest and cycle.donors is not None:
                found.append((cycle, weight.moved(cycle.recipient_rows, cycle.donors)))
            else:
                inputs = [values * cycle.recipients for values in fit.regressors]
                found.append((cycle, weight.through_classes(fit.classes, inputs, fit.inverse, fit.scores)))
        return found

    def effective_weight(self) -> LowRank:
        """G: the derivative by a unit's value, be it reported or imputed."""
        return sum((leverage for _, leverage in self.leverages), self.domains.indicator)

    def draw_weight(self) -> LowRank:
        return self.effective_weight()

    def _through_fits(self, final: bool) -> Iterator[LowRank]:
        expected = self.completion.expected
        for cycle, leverage in self.leverages:
            if (cycle.spec.weights == "final") == final:
                yield leverage * (expected.values - expected.prediction(cycle))

    def _direct_by_final_weight(self) -> LowRank:
        return self.domains.indicator * self.completion.expected.values

    def by_final_weight(self) -> LowRank:
        """w t: the part of the derivative by the design weight that passes through calibration."""
        return sum(self._through_fits(final=True), self._direct_by_final_weight())

    def by_design_weight(self) -> LowRank:
        """The rest of it, from cycles that fit with design weights or none."""
        return sum(self._through_fits(final=False), self.domains.indicator.with_terms(()))

    def _direct_by_response(self) -> LowRank:
        return self.domains.indicator * self.variable.own_residuals

    def by_response(self) -> LowRank:
        """r: the derivative by a respondent's response indicator."""
        expected, derivative = self.completion.expected, self._direct_by_response()
        for cycle, leverage in self.leverages:
            # Without its answer, a unit that an earlier cycle covers would still be in this fit.
            instead = self.completion.own_prediction
            if not cycle.spec.reuse_imputed:
                instead = expected.prediction(cycle)
            elif self.plan.item.spec.is_bounded:  # but not one that the bounds pass on to a later cycle
                is_covered = reduce(or_, (earlier.own for earlier in self.plan.cycles[: cycle.number]))
                instead = np.where(is_covered, instead, expected.prediction(cycle))
            derivative += leverage * np.where(self.variable.reported, expected.values - instead, 0.0)
        return derivative

    def neighbour_gap(self) -> Floats:
        """How far the estimate moves because donors' auxiliaries are not their recipients'."""
        gaps = np.zeros(len(self.variable.reported))
        for cycle in self.plan.working_cycles:
            if cycle.is_nearest and cycle.donors is not None:
                prediction = self.completion.expected.prediction(cycle)
                gaps[cycle.recipient_rows] = prediction[cycle.donors] - prediction[cycle.recipient_rows]
        return (self.effective_weight() * gaps).totals()

    def disagreement(self) -> LowRank:
        """b: where a later cycle's model differs from the unit's own."""
        own, expected = self.completion.own_prediction, self.completion.expected
        parts = (
            leverage * (own - expected.prediction(cycle))
            for cycle, leverage in self.leverages
            if cycle.number > 1 or self.plan.item.spec.is_bounded
        )
        return sum(parts, self.domains.indicator.with_terms(()))
