"""Domains that are too small for an interval, or that the cycles miss."""

import numpy as np

from impvar_cli.advice.evidence import CLEAR_SQUARED_SCORE, FEW_UNITS, NOTABLE_BIAS, Estimates
from impvar_cli.algebra.arrays import divide
from impvar_cli.algebra.forms import squares
from impvar_cli.algebra.partition import Partition
from impvar_cli.components.setting import Setting
from impvar_cli.errors import counted, listed, quoted
from impvar_cli.sample.grouping import Grouping

_FEW_PSUS = 5


def caution_small(setting: Setting, table: Grouping) -> None:
    design, domains = setting.design, table.groups
    if setting.sampled_rows is not None:
        domains = domains.take(setting.sampled_rows)
    is_small = domains.count(design.weights > 0) < FEW_UNITS
    if design.psus is not None:
        is_small |= domains.take(Partition.crossing([domains, design.psus]).members).counts < _FEW_PSUS
    if not is_small.any():
        return
    is_counted_whole = (domains.count(design.diagonal > 0) == 0) & (domains.counts > 0)
    if len(small := np.flatnonzero(is_small & ~is_counted_whole)):
        psus = "" if design.psus is None else f" or {_FEW_PSUS} PSUs"
        setting.sample.notices.warn(
            f"Fewer than {FEW_UNITS} sampled units{psus} lie in {counted(len(small), 'domain')}: "
            f"{listed(map(table.describe, small[:4]), most=3)}. Intervals there are too narrow. "
            "Merge those domains, or do not publish them."
        )


def caution_small_take_all(estimates: Estimates) -> None:
    """Counted whole, a domain has no sampling error. Its whole variance then rests on its few residuals."""
    setting, domains, figures = (
        estimates.target.setting,
        estimates.target.estimand.domains,
        estimates.by_any_method,
    )
    if figures is None or setting.sampled_rows is not None:
        return
    if not (suspect := (figures["n"] < FEW_UNITS) & (figures["n_imputed"] > 0)).any():
        return
    if len(found := np.flatnonzero(suspect & setting.is_counted_whole(domains.groups, domains.weights != 0))):
        name = "/".join(side.plan.item.name for side in estimates.target.estimand.sides)
        setting.sample.notices.warn(
            f"{quoted(name)} has imputed values in {counted(len(found), 'take-all domain')} of fewer than "
            f"{FEW_UNITS} units: {estimates.named(found)}. Their variance rests on a few residuals, so "
            "intervals there are too narrow. Follow up those nonrespondents, or merge the domains."
        )


def caution_model_bias(estimates: Estimates) -> None:
    """Where the cycles miss a domain's respondents, they miss its nonrespondents too."""
    target, variance = estimates.target, next(iter(estimates.figures.values()))["variance"]
    setting, domains = target.setting, target.estimand.domains
    (part,), design = target.estimand.parts, setting.design
    variable, residuals = part.variable, domains.indicator * part.variable.own_residuals
    total = residuals.totals()
    clear = total**2 / (CLEAR_SQUARED_SCORE + 2 * np.log(domains.groups.size))
    if not (suspect := clear > squares(design.psu_totals(residuals))).any():
        return
    # Skewed residuals can all be small and of one sign. The model's own spread allows for that.
    suspect &= clear > squares(domains.indicator * (variable.sigma * variable.reported))
    bias = -total * divide(domains.totals(variable.plan.imputed), domains.totals(variable.reported))
    bias *= 1 if part.coefficient is None else part.coefficient
    if len(found := np.flatnonzero(suspect & (bias**2 > NOTABLE_BIAS**2 * variance))):
        setting.sample.notices.warn(
            f"The cycles of {quoted(variable.name)} predict too high or too low for the respondents in "
            f"{estimates.named(found)}. Estimates there are likely biased, which no "
            "variance shows. Add the domain to 'classes', or choose a cycle that fits better."
        )
