"""Warnings about samples for which the formulas fall short. docs/validation.md has the evidence."""

from collections.abc import Callable

import numpy as np

from impvar_cli.advice.methods import caution_disagreement
from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.algebra.forms import centred, squares
from impvar_cli.algebra.partition import Partition
from impvar_cli.components.setting import Setting, Target
from impvar_cli.errors import counted, listed, quoted
from impvar_cli.files.table import folded
from impvar_cli.imputation.plan import Plan
from impvar_cli.linearization.variable import Variable
from impvar_cli.methods.shao_steel import shao_steel
from impvar_cli.sample.grouping import Grouping

_FEW_RESPONDENTS = 10  # for each coefficient of a fit
_FEW_UNITS, _FEW_PSUS = 30, 5
_DOMINANT_SHARE, _ENOUGH_PSUS = 0.5, 50  # among fewer, one PSU has that share by chance
_CLEAR_SQUARED_SCORE, _NOTABLE_BIAS = 14, 0.5  # the bias is in standard errors
_NOTABLE_MISFIT, _NOTABLE_EXCESS, _NOTABLE_SHARE = 0.25, 1.25, 0.1


def caution_thin_classes(setting: Setting, plan: Plan) -> None:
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
            f"{cycle.title}. The variance can then be 15% off. Merge classes, or raise 'min_units'."
        )


def caution_small_domains(setting: Setting, table: Grouping) -> None:
    design, domains = setting.design, table.groups
    if setting.sampled_rows is not None:
        domains = domains.take(setting.sampled_rows)
    is_small = domains.count(design.weights > 0) < _FEW_UNITS
    if design.psus is not None:
        is_small |= domains.take(Partition.crossing([domains, design.psus]).members).counts < _FEW_PSUS
    if not is_small.any():
        return
    is_counted_whole = (domains.count(design.diagonal > 0) == 0) & (domains.counts > 0)
    if len(small := np.flatnonzero(is_small & ~is_counted_whole)):
        psus = "" if design.psus is None else f" or {_FEW_PSUS} PSUs"
        setting.sample.notices.warn(
            f"Fewer than {_FEW_UNITS} sampled units{psus} lie in {counted(len(small), 'domain')}: "
            f"{listed(map(table.describe, small[:4]), most=3)}. Intervals there are too narrow. "
            "Merge those domains, or do not publish them."
        )


def caution_estimates(target: Target, variances: dict[str, Floats], table: Grouping, start: int) -> None:
    """`variances` has each method's figures for the table's domains from `start` on."""
    estimand = target.estimand
    if not table.names:
        whole = {method: float(values[0]) for method, values in variances.items()}
        caution_disagreement(target.setting, f"{estimand.statistic} of {quoted(estimand.name)}", whole)
        _caution_dominant_psu(target)
    if target.setting.request.estimator != "sample" or not estimand.imputed_parts:
        return
    if estimand.denominator is None:
        _caution_model_bias(target, next(iter(variances.values())), lambda at: table.describe(start + at))
    elif not table.names:
        _caution_ratio(target, whole)


def _caution_dominant_psu(target: Target) -> None:
    """For the whole population. With a heavy tail, the variance is unbiased but its intervals miss."""
    setting, design = target.setting, target.setting.design
    complement = 1 - design.psu_fraction
    has_tail = target.estimand.numerator.variable.level is None
    if not has_tail or setting.sampled_rows is not None or np.count_nonzero(complement) < _ENOUGH_PSUS:
        return
    totals = design.psu_totals(target.estimand.linearized).column()
    parts = complement * centred(totals, design.with_replacement.parents) ** 2
    at = int(np.argmax(parts))
    if parts[at] > _DOMINANT_SHARE * parts.sum() > 1e-20 * target.estimand.estimate[0] ** 2:
        columns, row = setting.sample.columns, at if design.psus is None else design.psus.members[at]
        setting.sample.notices.warn(
            f"{columns.file}, {columns.row_name(row)}: this {'unit' if design.psus is None else 'PSU'} makes "
            f"more than half the sampling variance of {quoted(target.estimand.name)}, so the standard error "
            "is unstable. Check its value and weight."
        )


def _caution_model_bias(target: Target, variance: Floats, describe: Callable[[int], str]) -> None:
    """Where the cycles miss a domain's respondents, they miss its nonrespondents too."""
    setting, domains = target.setting, target.estimand.domains
    (part,), design = target.estimand.parts, setting.design
    variable, residuals = part.variable, domains.indicator * part.variable.own_residuals
    total = residuals.totals()
    clear = total**2 / (_CLEAR_SQUARED_SCORE + 2 * np.log(domains.groups.size))
    if not (suspect := clear > squares(design.psu_totals(residuals))).any():
        return
    # Skewed residuals can all be small and of one sign. The model's own spread allows for that.
    suspect &= clear > squares(domains.indicator * (variable.sigma * variable.reported))
    bias = -total * divide(domains.totals(variable.plan.imputed), domains.totals(variable.reported))
    bias *= 1 if part.coefficient is None else part.coefficient
    if len(found := np.flatnonzero(suspect & (bias**2 > _NOTABLE_BIAS**2 * variance))):
        setting.sample.notices.warn(
            f"The cycles of {quoted(variable.name)} predict too high or too low for the respondents in "
            f"{listed(map(describe, found[:4]), most=3)}. Estimates there are likely biased, which no "
            "variance shows. Add the domain to 'classes', or choose a cycle that fits better."
        )


def caution_curved_match(setting: Setting, variable: Variable) -> None:
    """Where the working line misses a curve, neighbours' residuals agree, and pass for donors' noise."""
    for cycle in variable.plan.working_cycles:
        if not cycle.is_nearest or (fit := cycle.fit) is None:
            continue
        rows = np.flatnonzero(fit.units & variable.reported)
        expected = variable.completion.expected
        residuals = (expected.values - expected.prediction(cycle))[rows]
        for name, values in zip(
            cycle.spec.auxiliary, fit.regressors[cycle.model.has_intercept :], strict=True
        ):
            places = values[rows] + fit.classes.codes[rows] * 2 * np.ptp(values)
            ordered = residuals[np.argsort(places, kind="stable")]
            products = ordered[1:] * ordered[:-1]
            is_clear = products.sum() ** 2 > _CLEAR_SQUARED_SCORE * (products @ products)
            noise = 1e-20 * (expected.values @ expected.values)
            if is_clear and products.sum() > _NOTABLE_MISFIT * (ordered @ ordered) + noise:
                setting.sample.notices.warn(
                    f"{quoted(variable.name)} is far from linear in {quoted(name)}, which the variance of "
                    f"{cycle.title} assumes. It can then be far too high. Transform the auxiliary, or add "
                    "bands of it to 'classes'."
                )


def _caution_ratio(target: Target, variances: dict[str, float]) -> None:
    """For the whole population. The formulas take each item's imputation as blind to the other's gaps."""
    estimand, sample = target.estimand, target.setting.sample
    name, reference = quoted(estimand.name), shao_steel(target)
    variance = (reference.sampling + reference.nonresponse + reference.imputation)[0]
    noise = 1e-20 * estimand.estimate[0] ** 2
    if variances.get("sarndal", 0) > _NOTABLE_EXCESS * variance + noise:
        sample.notices.warn(
            f"sarndal overstates the variance of {name}: it assumes that neither item says anything of the "
            "other beyond its cycles. Use --method demnati-rao, or impute one item from the other."
        )
    if len(estimand.imputed_parts) < 2 or reference.nonresponse[0] <= _NOTABLE_SHARE * variance + noise:
        return
    first, second = (part.variable.plan for part in estimand.parts)
    is_linked = second.item.name in sample.spec.linked_with(first.item.name)
    if (first.item.reported != second.item.reported).any() and (
        is_linked or _draws_on(first, second) or _draws_on(second, first)
    ):
        sample.notices.warn(
            f"In {name}, one item's gaps decide how the other is imputed. With a sampling fraction this "
            "large, the variance can then be 60% too high. Impute each from other columns."
        )


def _draws_on(plan: Plan, other: Plan) -> bool:
    specs = (cycle.spec for cycle in plan.working_cycles)
    inputs = (
        name for spec in specs for name in (*spec.numeric_columns, *(spec.classes or ()), spec.available)
    )
    return folded(other.item.name) in {folded(name) for name in inputs if name}
