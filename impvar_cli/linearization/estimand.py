"""A total, a mean or a ratio in each domain, as a linear combination of variables' totals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.algebra.lowrank import LowRank
from impvar_cli.linearization.derivatives import Derivatives
from impvar_cli.linearization.domains import Domains
from impvar_cli.linearization.variable import Variable

MEANS = ("mean", "proportion")


@dataclass(frozen=True, eq=False)
class Part:
    """One variable's derivatives, times the estimand's derivative by that variable's total."""

    derivatives: Derivatives
    coefficient: Floats | None = None

    @property
    def variable(self) -> Variable:
        return self.derivatives.variable

    def scaled(self, matrix: LowRank) -> LowRank:
        return matrix if self.coefficient is None else matrix.times_columns(self.coefficient)

    @cached_property
    def model_spread(self) -> LowRank:
        """w κ σ."""
        return self.scaled(self.derivatives.domains.indicator * self.variable.sigma)

    @cached_property
    def model_error(self) -> LowRank:
        """a = (W − w κ) σ: how far each unit's residual takes the estimate from that under full response."""
        weights = self.derivatives.effective_weight() * (self.variable.reported * self.variable.sigma)
        return self.scaled(weights) - self.model_spread


@dataclass(frozen=True, eq=False)
class Estimand:
    statistic: str
    numerator: Derivatives
    denominator: Derivatives | None = None  # of a ratio

    @property
    def name(self) -> str:
        name = self.numerator.variable.name
        return name if self.denominator is None else f"{name}/{self.denominator.variable.name}"

    @property
    def domains(self) -> Domains:
        return self.numerator.domains

    @property
    def sides(self) -> list[Derivatives]:
        return [self.numerator] if self.denominator is None else [self.numerator, self.denominator]

    def divisor(self, total: Callable[[Derivatives], Floats]) -> Floats | None:
        if self.denominator is not None:
            return total(self.denominator)
        return self.domains.sizes if self.statistic in MEANS else None

    def value(self, total: Callable[[Derivatives], Floats], undefined: float = 0.0) -> Floats:
        divisor = self.divisor(total)
        return total(self.numerator) if divisor is None else divide(total(self.numerator), divisor, undefined)

    @property
    def estimate(self) -> Floats:
        return self.value(lambda side: side.estimate, undefined=np.nan)

    def _linear_form(self, total: Callable[[Derivatives], Floats]) -> tuple[list[Part], LowRank]:
        """The parts, and the derivative through a mean's divisor."""
        nothing = self.domains.indicator.with_terms(())
        if (divisor := self.divisor(total)) is None:
            return [Part(self.numerator)], nothing
        top, by_divisor = Part(self.numerator, divide(1.0, divisor)), -divide(self.value(total), divisor)
        if self.denominator is None:
            return [top], self.domains.indicator.times_columns(by_divisor)
        return [top, Part(self.denominator, by_divisor)], nothing

    @cached_property
    def _expected_form(self) -> tuple[list[Part], LowRank]:
        return self._linear_form(lambda side: side.expected_estimate)

    @property
    def parts(self) -> list[Part]:
        return self._expected_form[0]

    @property
    def imputed_parts(self) -> list[Part]:
        return [part for part in self.parts if not part.variable.plan.is_complete]

    def pairs(self) -> Iterator[tuple[Part, Part]]:
        """Every ordered pair of imputed parts: a sum over them is a square with its cross terms."""
        return ((first, second) for first in self.imputed_parts for second in self.imputed_parts)

    def combined(self, matrix: Callable[[Derivatives], LowRank]) -> LowRank:
        return reduce(add, (part.scaled(matrix(part.derivatives)) for part in self.parts))

    def _residuals(self, weighted: LowRank) -> LowRank:
        return self.numerator.plan.weights.residuals(weighted)

    @cached_property
    def linearized(self) -> LowRank:
        """z: the design weight times the estimate's derivative by it."""
        calibrated = self._residuals(
            self.combined(lambda side: side.by_final_weight()) + self._expected_form[1]
        )
        return calibrated + self.combined(lambda side: side.by_design_weight())

    def as_if_reported(self, values: Callable[[Variable], Floats]) -> LowRank:
        """R(κ (values − θ₀)): the linearized variable of a sample that had reported these values."""
        weighted = self.combined(lambda side: side.domains.indicator * values(side.variable))
        return self._residuals(weighted + self._expected_form[1])

    def naive(self) -> LowRank:
        """The same for the values written, about their own estimate."""
        parts, through_divisor = self._linear_form(lambda side: side.written_total)
        weighted = (
            part.scaled(self.domains.indicator * part.variable.completion.written.values) for part in parts
        )
        return self._residuals(sum(weighted, through_divisor))
