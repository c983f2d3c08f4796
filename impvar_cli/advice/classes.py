"""Imputation classes that have no fit, or too few units for a steady one."""

import numpy as np

from impvar_cli.advice.evidence import Estimates
from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.algebra.partition import Partition
from impvar_cli.components.setting import Setting
from impvar_cli.errors import counted, listed, quoted
from impvar_cli.imputation.cycle import Cycle
from impvar_cli.imputation.plan import Plan, min_units, singular_classes, singular_reason
from impvar_cli.linearization.derivatives import Derivatives
from impvar_cli.sample.sample import Sample

_FEW_RESPONDENTS = 10  # for each coefficient of a fit
_CLEAR_JUMPS = 7  # standard errors; many, since a squared mean is skewed
_NEAR = 2.5  # standard deviations of a class's count


def caution_singular(sample: Sample, plan: Plan) -> None:
    for cycle in plan.cycles:
        if len(singular := singular_classes(cycle)):
            sample.notices.warn(
                f"{sample.columns.file}: {cycle.title} of {quoted(plan.item.name)} has no fit in "
                f"{listed(map(cycle.classes.describe, singular[:9]))}, "
                f"where {singular_reason(cycle)}. Those units pass to the next cycle."
            )


def caution_thin(setting: Setting, plan: Plan) -> None:
    """A fit of k coefficients to m respondents hides about k / m of their residual variance."""
    hidden, thinnest = 0.0, (np.inf, 0, 0)
    for cycle in plan.working_cycles:
        if (fit := cycle.fit) is None or cycle.is_nearest:
            continue
        respondents = np.maximum(fit.classes.count(fit.units & plan.item.reported), 1)
        recipients = fit.classes.take(cycle.recipient_rows).counts
        hidden += len(fit.regressors) * float(recipients @ (1 / respondents))
        at = int(np.argmin(np.where(recipients, respondents, np.inf)))
        thinnest = min(thinnest, (respondents[at], cycle.number, at))
    if hidden * _FEW_RESPONDENTS > np.count_nonzero(plan.imputed):
        _, number, at = thinnest
        cycle = plan.cycles[number - 1]
        setting.sample.notices.warn(
            f"The fits that impute {quoted(plan.item.name)} rest on fewer than {_FEW_RESPONDENTS} "
            f"respondents for each coefficient, as in class {quoted(cycle.classes.describe(at), 120)} of "
            f"{cycle.title}. The variance can then be 15% off. Merge classes."
        )


def caution_near_minimum(estimates: Estimates, part: Derivatives) -> None:
    """One respondent more or less moves a whole class to another cycle. No derivative sees that jump."""
    plan, figures = part.variable.plan, estimates.by_any_method
    for cycle in plan.cycles[:-1]:
        if figures is None or cycle.fit is None:
            continue
        needed = min_units(cycle.spec, cycle.model)
        if not (flips := _flip_variances(cycle, needed)).any():
            continue
        added, classes = _jump_variances(estimates, part, cycle, flips)
        if estimates.is_notable(added, figures):
            at = int(classes.argmax())
            estimates.sample.notices.warn(
                f"In {cycle.title} of {quoted(plan.item.name)}, a class needs {counted(needed, 'unit')} and "
                f"{quoted(cycle.classes.describe(at), 120)} has {cycle.fit_counts[at]:,}. Chance decides "
                "which cycle fills such classes, and the variance leaves that out: it can be 60% low. Merge "
                "them with similar classes" + (", or lower 'min_units'." if cycle.spec.min_units else ".")
            )
            return


def _flip_variances(cycle: Cycle, needed: int) -> Floats:
    """Per class, q (1 − q), where q is its chance of enough units. Its count is taken for a Poisson one."""
    distance = (cycle.fit_counts - needed + 0.5) / np.sqrt(needed)
    # Within 0.01 of Φ (1 − Φ), which would need scipy.
    return np.asarray(0.25 * np.exp(-2 * distance**2 / np.pi) * (np.abs(distance) < _NEAR))


def _jump_variances(
    estimates: Estimates, part: Derivatives, cycle: Cycle, flips: Floats
) -> tuple[Floats, Floats]:
    """The variance of the jumps, by domain and by class. A jump is how far the later cycles miss a class."""
    plan, expected = part.variable.plan, part.variable.completion.expected
    domains, groups = estimates.domains, cycle.classes.groups
    rows = np.flatnonzero(cycle.offered & groups.spread(flips > 0))
    instead = np.full(len(rows), np.nan)
    for later in reversed(plan.cycles[cycle.number :]):
        instead = np.where(later.usable[rows], expected.prediction(later)[rows], instead)
    rows, instead = rows[~np.isnan(instead)], instead[~np.isnan(instead)]
    weights = plan.weights.final[rows] * plan.fitters[rows]
    squared_shift, noise = _squared_means(groups.take(rows), weights, expected.values[rows] - instead)
    moved = plan.imputed[rows]
    for earlier in plan.cycles[: cycle.number - 1]:
        moved &= ~earlier.recipients[rows]
    if not (rows := rows[moved]).size:
        return np.zeros(domains.groups.size), np.zeros(groups.size)
    cells = Partition.crossing([groups.take(rows), domains.groups.take(rows)])
    classes, in_domains = groups.take(rows[cells.members]), domains.groups.take(rows[cells.members])
    exposure = classes.spread(flips) * cells.totals(domains.weights[rows]) ** 2
    jumps = exposure * classes.spread(squared_shift)
    added = in_domains.totals(jumps).clip(0)
    is_clear = added**2 > _CLEAR_JUMPS**2 * in_domains.totals(2 * (exposure * classes.spread(noise)) ** 2)
    return added * is_clear * estimates.coefficient(part) ** 2, classes.totals(jumps)


def _squared_means(classes: Partition, weights: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Per class, the squared mean less what noise adds to it, and that noise, from the pooled variance."""
    sizes = classes.totals(weights)
    means, shares = (
        divide(classes.totals(weights * values), sizes),
        divide(classes.totals(weights**2), sizes**2),
    )
    freedom = sizes @ (1 - shares)
    within = (
        weights @ (values - classes.spread(means)) ** 2 / freedom if freedom > 1e-9 * sizes.sum() else 0.0
    )
    return means**2 - within * shares, within * shares
