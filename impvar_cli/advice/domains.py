"""Domains that are too small for an interval, or that the cycles miss."""

import numpy as np

from impvar_cli.advice.evidence import CLEAR_SQUARED_SCORE, FEW_UNITS, NOTABLE_BIAS, Estimates
from impvar_cli.algebra.arrays import Bools, divide
from impvar_cli.algebra.forms import squares
from impvar_cli.components.setting import Setting
from impvar_cli.design.domains import Extent
from impvar_cli.errors import counted, listed, quoted
from impvar_cli.linearization.derivatives import Derivatives
from impvar_cli.statistics.domains import Breakdown

_FEW_PSUS = 5


def caution_small(
    setting: Setting, breakdown: Breakdown, universe: Bools | None = None, of: str = ""
) -> None:
    """`of` names the item whose `universe` it is."""
    design, table, rows = setting.design, breakdown.grouping, breakdown.rows & (universe is None or universe)
    extent = setting.sampled(Extent(breakdown.written.groups, rows))
    units = extent.count(design.weights > 0)
    is_small = units < FEW_UNITS
    if design.psus is not None:
        is_small |= extent.touched(design.psus)[0].counts < _FEW_PSUS
    if universe is not None:
        is_small &= units > 0
    if not is_small.any():
        return
    is_counted_whole = (extent.count(design.diagonal > 0) == 0) & (extent.count() > 0)
    if len(small := np.flatnonzero(is_small & ~is_counted_whole)):
        scope = f" in the universe of {quoted(of)}" if of else ""
        psus = "" if design.psus is None else f" or {_FEW_PSUS} PSUs"
        setting.sample.notices.warn(
            f"Fewer than {FEW_UNITS} sampled units{psus}{scope} lie in {counted(len(small), 'domain')}: "
            f"{listed(map(table.describe, small[:4]), most=3)}. Intervals there are too narrow. "
            "Merge those domains, or do not publish them."
        )


def caution_small_take_all(estimates: Estimates) -> None:
    """Counted whole, a domain has no sampling error. Its whole variance then rests on its few residuals."""
    setting, figures = estimates.target.setting, estimates.by_any_method
    if figures is None or setting.sampled_rows is not None:
        return
    if not (suspect := (figures["n"] < FEW_UNITS) & (figures["n_imputed"] > 0)).any():
        return
    if len(found := np.flatnonzero(suspect & setting.is_counted_whole(estimates.target.case.written.extent))):
        name = "/".join(subject.item for subject in estimates.target.estimand.statistic.subjects)
        setting.sample.notices.warn(
            f"{quoted(name)} has imputed values in {counted(len(found), 'take-all domain')} of fewer than "
            f"{FEW_UNITS} units: {estimates.named(found)}. Their variance rests on a few residuals, so "
            "intervals there are too narrow. Follow up those nonrespondents, or merge the domains."
        )


def caution_model_bias(estimates: Estimates, part: Derivatives) -> None:
    """Where the cycles miss a domain's respondents, they miss its nonrespondents too."""
    target, variance = estimates.target, next(iter(estimates.figures.values()))["variance"]
    setting, domains, design = target.setting, estimates.domains, target.setting.design
    variable, residuals = part.variable, domains.indicator * part.variable.own_residuals
    total = residuals.totals()
    clear = total**2 / (CLEAR_SQUARED_SCORE + 2 * np.log(domains.groups.size))
    if not (suspect := clear > squares(design.psu_totals(residuals))).any():
        return
    # Skewed residuals can all be small and of one sign. The model's own spread allows for that.
    suspect &= clear > squares(domains.indicator * (variable.sigma * variable.reported))
    bias = -total * divide(domains.totals(variable.plan.imputed), domains.totals(variable.reported))
    bias *= estimates.coefficient(part)
    if len(found := np.flatnonzero(suspect & (bias**2 > NOTABLE_BIAS**2 * variance))):
        setting.sample.notices.warn(
            f"The cycles of {quoted(variable.name)} predict too high or too low for the respondents in "
            f"{estimates.named(found)}. Estimates there are likely biased, which no "
            "variance shows. Add the domain to 'classes', or choose a cycle that fits better."
        )
