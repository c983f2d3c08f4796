"""Imputation classes that have no fit, or too few units for a steady one."""

import numpy as np

from impvar_cli.advice.evidence import NOTABLE_ERROR, Estimates
from impvar_cli.algebra.matrices import column_dots, scaled_rows
from impvar_cli.components.setting import Setting
from impvar_cli.errors import counted, listed, quoted
from impvar_cli.imputation.plan import Plan, min_units, singular_classes, singular_reason
from impvar_cli.linearization.class_jumps import class_jumps
from impvar_cli.linearization.derivatives import Derivatives
from impvar_cli.sample.sample import Sample

_FEW_RESPONDENTS = 10  # for each coefficient of a fit
_FEW_IF_CORRECTED = 2
_LARGE_JUMPS = 0.25  # of a corrected variance, which can then lack as much again
_CLEAR_JUMPS = 7  # standard errors; many, since a squared mean is skewed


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
    is_corrected = setting.sample.spec.estimates.small_sample
    least = _FEW_IF_CORRECTED if is_corrected else _FEW_RESPONDENTS
    if hidden * least > np.count_nonzero(plan.imputed):
        _, number, at = thinnest
        cycle = plan.cycles[number - 1]
        consequence = (
            "That is too few even for small_sample: such fits are erratic. Merge classes."
            if is_corrected
            else "The variance can then be 15% off. Set small_sample = true, or merge classes."
        )
        setting.sample.notices.warn(
            f"The fits that impute {quoted(plan.item.name)} rest on fewer than {least} "
            f"respondents for each coefficient, as in class {quoted(cycle.classes.describe(at), 120)} of "
            f"{cycle.title}. {consequence}"
        )


def caution_near_minimum(estimates: Estimates, part: Derivatives) -> None:
    if (figures := estimates.by_any_method) is None:
        return
    share = NOTABLE_ERROR
    consequence = "leaves that out: it can be 60% low. Set small_sample = true, or merge"
    if estimates.sample.spec.estimates.small_sample:
        share, consequence = _LARGE_JUMPS, "has only part of that: it can be 40% low. Merge"
    for jumps in class_jumps(part):
        cycle, added = jumps.cycle, jumps.variance
        exposure = jumps.exposure.formed()
        squared = scaled_rows(exposure * exposure, jumps.flips)
        noise = scaled_rows(squared, jumps.noise)
        if estimates.is_notable(
            added * (added**2 > 2 * _CLEAR_JUMPS**2 * column_dots(noise, noise)), figures, share
        ):
            at = int((squared.sum(axis=1) * jumps.squared_shift).argmax())
            needed = min_units(cycle.spec, cycle.model)
            estimates.sample.notices.warn(
                f"In {cycle.title} of {quoted(part.plan.item.name)}, a class needs "
                f"{counted(needed, 'unit')} and {quoted(cycle.classes.describe(at), 120)} has "
                f"{cycle.fit_counts[at]:,}. Chance decides which cycle fills such classes, and the variance "
                f"{consequence} them with similar classes."
            )
            return
