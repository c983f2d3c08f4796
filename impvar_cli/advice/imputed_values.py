"""Warnings about an imputation that ran."""

import numpy as np

from impvar_cli.errors import counted, listed, quoted
from impvar_cli.imputation.completion import Completion, value_given
from impvar_cli.imputation.cycle import Cycle
from impvar_cli.imputation.plan import Plan, singular_classes, singular_reason
from impvar_cli.sample.sample import Sample

_SAME_VALUE = 1e-6


def caution_imputation(sample: Sample, completion: Completion, estimator: str) -> None:
    plan = completion.plan
    item, columns, warn = plan.item, sample.columns, sample.notices.warn
    name = quoted(item.name)
    if (
        plan.cycles
        and item.reported.all()
        and not (estimator == "bias-adjusted" and item.spec.response.rates is not None)
    ):
        warn(
            f"{columns.file}: {name} has cycles but not one nonrespondent. "
            "If its gaps were filled elsewhere, its "
            "flags are missing and the variance is the naive one: name them with 'responded' or 'cycle'."
        )
    if not plan.is_complete and (uncovered := plan.uncovered & plan.fitters).any():
        what = f"no cycle could have imputed {counted(int(uncovered.sum()), 'respondent')}, this one first"
        warn(
            f"{columns.file}, column {name}, {columns.row_name(int(uncovered.argmax()))}: {what}. They add "
            "nothing to the nonresponse variance. End with a cycle that suits every unit."
        )
    for cycle in plan.cycles:
        if len(singular := singular_classes(cycle)):
            warn(
                f"{columns.file}: {cycle.title} of {name} has no fit in "
                f"{listed(map(cycle.classes.describe, singular[:9]))}, "
                f"where {singular_reason(cycle)}. Those units pass to the next cycle."
            )
    for cycle in plan.working_cycles:
        if estimator == "sample":
            _caution_unweighted(sample, plan, cycle)
        if item.recorded_cycle is not None:
            _caution_recorded(sample, completion, cycle)
    _caution_partly_linked(sample, plan)


def _caution_unweighted(sample: Sample, plan: Plan, cycle: Cycle) -> None:
    if cycle.spec.weights != "none" or cycle.fit is None or cycle.is_nearest:
        return
    classes, weights, units = cycle.fit.classes, plan.weights.design, cycle.usable & plan.weights.active
    mean = classes.totals(weights * units) / np.maximum(classes.count(units), 1)
    unequal = classes.count(units & (np.abs(weights - classes.spread(mean)) > 1e-6 * weights)) > 0
    if len(found := np.flatnonzero(unequal & (classes.count(cycle.recipients) > 0))):
        sample.notices.warn(
            f"{sample.columns.file}: {cycle.title} of {quoted(plan.item.name)} is unweighted, but the "
            f"weights differ within {listed(map(cycle.classes.describe, found[:9]))}. That biases the "
            'estimate unless the model holds. Use weights = "final", classes within strata, or --estimator '
            "bias-adjusted."
        )


def _caution_recorded(sample: Sample, completion: Completion, cycle: Cycle) -> None:
    """A value in the file that its cycle, or its donor, would not have given."""
    if cycle.spec.residual:
        return
    written, rows = completion.written, cycle.recipient_rows
    ours = value_given(cycle, written.values, written.prediction(cycle))
    differs = np.zeros(sample.size, dtype=bool)
    differs[rows] = ~np.isclose(written.values[rows], ours, rtol=_SAME_VALUE, atol=0)
    if cycle.donors is not None:
        differs[rows] &= cycle.donors >= 0
    if differs.any():
        what = f"{{}} is not the {ours[differs[rows]][0]:.8g} that {cycle.title} gives"
        remedy = "The file's values are kept. Check that the spec describes the cycle as it was run."
        if cycle.copies_donor:
            what = f"{{}} is not the value of its donor in {cycle.title}"
            remedy += "" if sample.spec.id else " With no 'id', donors are row numbers: have the rows moved?"
        sample.notices.warn(sample.columns.fault(completion.plan.item.name, differs, what, remedy))


def _caution_partly_linked(sample: Sample, plan: Plan) -> None:
    names = sample.spec.linked_with(plan.item.name)
    if len(names) > 1:
        reported = np.array([sample.item(name).reported for name in names])
        if (partial := np.asarray(reported.any(axis=0) & ~reported.all(axis=0))).any():
            what = f"only some of the linked items {listed(names)} were reported"
            remedy = "Its gaps are filled from one donor, but need not add up with its own answers."
            sample.notices.warn(sample.columns.fault(names[0], partial, what, remedy))
