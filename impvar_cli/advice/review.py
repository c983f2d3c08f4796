"""The four points at which a run is reviewed. Each topic's file has its own conditions."""

from collections.abc import Mapping, Sequence

from impvar_cli.advice import (
    auxiliaries,
    classes,
    clusters,
    domains,
    donors,
    methods,
    outliers,
    ratios,
    recorded,
    response,
    values,
)
from impvar_cli.advice.evidence import Estimates
from impvar_cli.algebra.arrays import Floats
from impvar_cli.components.setting import Setting, Target
from impvar_cli.imputation.completion import Completion
from impvar_cli.linearization.variable import Variable
from impvar_cli.sample.grouping import Grouping
from impvar_cli.sample.sample import Sample


def design(setting: Setting, tables: Sequence[Grouping]) -> None:
    """Once a run."""
    methods.caution_unsuited(setting)
    for table in tables:
        if table.names:
            domains.caution_small(setting, table)


def imputation(sample: Sample, completion: Completion, estimator: str) -> None:
    """Once an item is filled, whether or not estimates follow."""
    plan = completion.plan
    recorded.caution_no_flags(sample, plan, estimator)
    auxiliaries.caution_uncovered(sample, plan)
    classes.caution_singular(sample, plan)
    for cycle in plan.working_cycles:
        if estimator == "sample":
            donors.caution_unweighted(sample, plan, cycle)
        if plan.item.recorded_cycle is not None:
            recorded.caution_other_value(sample, completion, cycle)
    values.caution_partly_linked(sample, plan)
    values.caution_negative(sample, completion)


def variable(setting: Setting, imputed: Variable) -> None:
    """Before the estimates of an item, or of one of its levels."""
    plan = imputed.plan
    classes.caution_thin(setting, plan)
    if plan.is_complete:
        return
    response.caution_unused_rates(setting.sample, plan)
    clusters.caution_within_psus(setting, imputed)
    methods.note_switched(setting, plan)
    auxiliaries.caution_unmeasured(setting, plan)
    donors.caution_curved_match(setting, imputed)


def estimates(
    target: Target, figures: Mapping[str, Mapping[str, Floats]], table: Grouping, start: int
) -> None:
    """`figures` has each method's report columns, for the table's domains from `start` on."""
    found, estimand = Estimates(target, figures, table, start), target.estimand
    if found.is_whole:
        methods.caution_disagreement(found)
        outliers.caution_dominant_psu(target)
    if target.setting.request.estimator != "sample" or not estimand.imputed_parts:
        return
    if estimand.denominator is None:
        domains.caution_model_bias(found)
    if not found.is_whole:
        domains.caution_small_take_all(found)
    elif estimand.denominator is None:
        methods.caution_lone_sarndal(found)
    else:
        ratios.caution_ratio(found)
    for part in estimand.imputed_parts:
        response.caution_unequal_rates(found, part)
        auxiliaries.caution_lopsided(found, part)
        recorded.caution_late_cycle(found, part)
        classes.caution_near_minimum(found, part)
        clusters.caution_below_psus(found, part)
        if found.is_whole:
            donors.caution_neighbours_weights(found, part)
            donors.caution_neighbours_spread(found, part)
