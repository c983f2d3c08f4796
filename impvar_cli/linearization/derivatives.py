"""One variable's step of the backward pass (Qian and Demnati, section 4).

Draws are at their expectation, unless a copy takes them as they fell. Every result is a matrix of units
by domains.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import or_

import numpy as np

from impvar_cli.algebra.arrays import Floats
from impvar_cli.algebra.lowrank import LowRank
from impvar_cli.imputation.cycle import Cycle, Fit
from impvar_cli.linearization.slopes import ModelSlopes
from impvar_cli.linearization.variable import Variable


class Derivatives:
    def __init__(self, variable: Variable, direct: LowRank, weight: LowRank | None = None) -> None:
        """`direct` is the score's slope by the unit's value, k. `weight` adds that through later items."""
        self.variable, self.plan, self.completion = variable, variable.plan, variable.completion
        self.direct, self._weight = direct, direct if weight is None else weight

    @cached_property
    def leverages(self) -> list[tuple[Cycle, LowRank]]:
        """How much a value counts through each cycle that fits on it, last cycle first: ℓ."""
        found: list[tuple[Cycle, LowRank]] = []
        for cycle in reversed(self.plan.working_cycles):
            if (fit := cycle.fit) is None:
                continue
            weight = sum((leverage for _, leverage in found), self._weight)
            if cycle.donors is not None and (cycle.is_nearest or (cycle.is_drawn and cycle.copies_donor)):
                found.append((cycle, weight.moved(cycle.recipient_rows, cycle.donors)))
            else:
                found.append((cycle, through_fit(weight, cycle, fit, fit.scores)))
        return found

    def effective_weight(self) -> LowRank:
        """The derivative by a unit's value, be it reported or imputed: G."""
        return sum((leverage for _, leverage in self.leverages), self._weight)

    def draw_weight(self) -> LowRank:
        return self.effective_weight()

    def own_error(self) -> LowRank:
        """How much more a unit's true value counts than it would under full response: o G − k."""
        return self.effective_weight() * self.variable.reported - self.direct

    def residuals(self, cycle: Cycle) -> Floats:
        expected = self.completion.expected
        return expected.values - expected.prediction(cycle)

    def through_fit_of(self, cycle: Cycle) -> LowRank:
        """What a unit's weight does to the estimate through the cycle's coefficients: ℓ (ỹ − m)."""
        if cycle.fit is None or (cycle.is_drawn and cycle.copies_donor):
            return self.direct.zero
        return dict(self.leverages)[cycle] * self.residuals(cycle)

    def through_rates(self) -> LowRank:
        """The same through response rates, which only the bias-adjusted estimator uses."""
        return self.direct.zero

    def through_input(self, cycle: Cycle, slopes: ModelSlopes) -> LowRank:
        """The derivative by a unit's value of one of the cycle's auxiliaries."""
        weight = self.effective_weight()
        on_recipients = weight * (slopes.prediction * cycle.recipients)
        if (fit := cycle.fit) is None:
            return on_recipients
        if cycle.copies_donor:
            return on_recipients - dict(self.leverages)[cycle] * slopes.prediction
        residuals = self.residuals(cycle)
        outputs = [
            change * residuals - score * slopes.prediction
            for score, change in zip(fit.scores, slopes.scores, strict=True)
        ]
        return on_recipients + through_fit(weight, cycle, fit, outputs)

    def _direct_by_response(self) -> LowRank:
        return self.direct * self.variable.own_residuals

    def by_response(self) -> LowRank:
        """The derivative by a respondent's response indicator: r."""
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
            if cycle.is_nearest and cycle.donors is not None and not cycle.is_drawn:
                prediction = self.completion.expected.prediction(cycle)
                gaps[cycle.recipient_rows] = prediction[cycle.donors] - prediction[cycle.recipient_rows]
        return (self.effective_weight() * gaps).totals()

    def disagreement(self) -> LowRank:
        """Where a later cycle's model differs from the unit's own: b."""
        own, expected = self.completion.own_prediction, self.completion.expected
        parts = (
            leverage * (own - expected.prediction(cycle))
            for cycle, leverage in self.leverages
            if cycle.number > 1 or self.plan.item.spec.is_bounded
        )
        return sum(parts, self.direct.zero)

    @cached_property
    def model_spread(self) -> LowRank:
        """How far each unit's residual would move the estimate under full response: k σ."""
        return self.direct * self.variable.sigma


def through_fit(weight: LowRank, cycle: Cycle, fit: Fit, outputs: Sequence[Floats]) -> LowRank:
    """`outputs' λ`, where λ carries the recipients' weight back through the estimating equations."""
    inputs = [values * cycle.recipients for values in fit.regressors]
    return weight.through_classes(fit.classes, inputs, fit.inverse, outputs)
