"""Sound imputed values can still shift an estimate: through a curved expression, or a balance."""

import numpy as np

from impvar_cli.advice.evidence import CLEAR_SQUARED_SCORE, NOTABLE_BIAS, Estimates
from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.errors import quoted
from impvar_cli.linearization.derivatives import Derivatives

_RAISED_UNITS = 4  # in effect; fewer may be chance, and raising them mends real errors


def caution_fitted_in_curve(estimates: Estimates, column: str, part: Derivatives) -> None:
    """What the column would lose on respondents, had they been given their fitted values."""
    file, name = estimates.target.first.basis.file, part.plan.item.name
    dependencies, domains = file.dependencies, estimates.domains
    if dependencies.balances(name) or name not in dependencies.named_in(column):
        return
    for cycle in part.plan.working_cycles:
        if cycle.fit is None or cycle.is_random or cycle.is_nearest:
            continue
        view, respondents = file.view_of(column), cycle.own & part.variable.reported
        fitted = np.where(respondents, part.completion.own_prediction, view.completed[name].values)
        changes = view.with_values(name, fitted).numbers(column) - view.numbers(column)
        changes = changes * divide(domains.totals(cycle.recipients), domains.totals(respondents))
        if errors := _in_standard_errors(estimates, changes, CLEAR_SQUARED_SCORE):
            estimates.sample.notices.warn(
                f"{quoted(name)} is filled by {cycle.title}, which draws nothing. Its values lack the spread "
                f"of real ones, which biases {estimates.title} by about {errors:+.1f} standard errors. "
                'Set residual = true in that cycle, or use "hot-deck" or "nearest-neighbour".'
            )


def caution_raised_totals(estimates: Estimates, name: str) -> None:
    """Totals that were imputed too low rise to the reported parts, and those too high stay."""
    view = estimates.target.first.basis.file.view_of(name)
    if name in view.completed and (
        errors := _in_standard_errors(estimates, view.raised(name), _RAISED_UNITS)
    ):
        estimates.sample.notices.warn(
            "Imputed totals often fall below their reported parts, and rise to them. That biases "
            f"{estimates.title} by about {errors:+.1f} standard errors. Set total_from_parts = true in its "
            "balance."
        )


def _in_standard_errors(estimates: Estimates, changes: Floats, clear: float) -> float:
    """What units' changes do to a total or mean of all domains. It is 0 unless that is clear and notable."""
    figures, reading = estimates.by_any_method, estimates.target.case.written
    weighted = (estimates.domains.indicator * np.nan_to_num(changes, posinf=0, neginf=0)).column()
    if figures is None or weighted.sum() ** 2 <= clear * (weighted @ weighted):
        return 0.0
    (subject,) = estimates.target.estimand.statistic.subjects
    per_total = divide(figures["estimate"], reading.domains.totals(subject.values(reading.basis)))
    (errors,) = divide(weighted.sum() * per_total, np.sqrt(figures["variance"]))
    return float(errors) if abs(errors) > NOTABLE_BIAS else 0.0
