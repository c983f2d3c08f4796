"""An item's cycles in order: each takes the units that the earlier ones could not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats, Ints
from impvar_cli.errors import DataError, counted, quoted
from impvar_cli.imputation.cycle import Cycle, Fit, make_fit, pool_weights
from impvar_cli.imputation.draws import random_donors, uniforms
from impvar_cli.imputation.models import MODELS, Model
from impvar_cli.imputation.nearest import nearest_donors
from impvar_cli.sample.columns import EMPTY_FLAG
from impvar_cli.sample.items import Item
from impvar_cli.sample.sample import Sample
from impvar_cli.spec.model import CycleSpec
from impvar_cli.weighting.weights import Weights


@dataclass(frozen=True, eq=False)
class Plan:
    item: Item
    cycles: Sequence[Cycle]
    weights: Weights
    fitters: Bools  # the respondents that may enter a fit
    uncovered: Bools  # usable in no cycle

    @cached_property
    def imputed(self) -> Bools:
        return ~self.item.reported & ~self.uncovered

    @cached_property
    def is_complete(self) -> bool:
        """Every unit that counts reported its value."""
        return not (self.imputed & self.weights.active).any()

    @cached_property
    def working_cycles(self) -> list[Cycle]:
        return [cycle for cycle in self.cycles if len(cycle.recipient_rows)]

    @property
    def uses_nearest(self) -> bool:
        return any(cycle.is_nearest for cycle in self.working_cycles)

    @property
    def draws_at_random(self) -> bool:
        return any(cycle.is_random for cycle in self.working_cycles)


def plan_cycles(sample: Sample, item: Item, weights: Weights) -> Plan:
    may_fit = weights.active if item.excluded is None else weights.active & ~item.excluded
    remaining, known = np.ones(sample.size, dtype=bool), item.reported
    cycles = []
    for number, spec in enumerate(item.spec.cycles, start=1):
        model, classes = MODELS[spec.method](spec, sample), sample.classes(spec.classes or ())
        usable = _offered(sample, spec, model)
        units = usable & may_fit & (known if spec.reuse_imputed else item.reported)
        counts = classes.groups.count(units)
        fit = None
        if model.fixed is None:
            fit = make_fit(
                model,
                classes.groups,
                units,
                fitting_weights(spec, weights),
                counts >= _min_units(spec, model),
            )
            if not fit.solved.all():
                usable = usable & classes.groups.spread(fit.solved)
        own = usable & remaining
        if item.recorded_cycle is not None:
            own &= (item.recorded_cycle == 0) | (item.recorded_cycle == number)
        cycle = Cycle(number, spec, model, classes, fit, counts, usable, own, own & ~item.reported)
        if fit is not None and (cycle.is_random or cycle.is_nearest) and cycle.recipients.any():
            cycle = replace(cycle, donors=_donors(sample, item, cycle, fit))
        cycles.append(cycle)
        remaining, known = remaining & ~own, known | own
    plan = Plan(item, cycles, weights, item.reported & may_fit, remaining)
    _refuse_unfilled(sample, plan)
    return plan


def fitting_weights(spec: CycleSpec, weights: Weights) -> Floats:
    if spec.weights == "none":
        return np.broadcast_to(1.0, len(weights.design))
    return weights.design if spec.weights == "design" else weights.final


def _min_units(spec: CycleSpec, model: Model) -> int:
    return spec.min_units or len(model.regressors) + 1


def _offered(sample: Sample, spec: CycleSpec, model: Model) -> Bools:
    """The units that have the cycle's inputs and its flag."""
    offered, columns = model.present, sample.columns
    if spec.available:
        flags = sample.flags(spec.available)
        remedy = "Set it to 1 where the cycle may be used and to 0 elsewhere."
        columns.forbid(
            spec.available, offered & (flags == EMPTY_FLAG), "the availability flag is empty", remedy
        )
        offered = offered & (flags == 1)
    if spec.variance and model.shape is not None:
        remedy = "Correct it, name another 'variance', or keep such units out with 'available'."
        columns.forbid(
            spec.variance, offered & (model.shape <= 0), "the variance shape {} is not above 0", remedy
        )
    return offered


def _donors(sample: Sample, item: Item, cycle: Cycle, fit: Fit) -> Ints:
    rows, columns = cycle.recipient_rows, sample.columns
    uniform = uniforms(sample.spec.seed, sample.spec.linked_with(item.name)[0], cycle.number, sample.order)
    recorded = (
        np.zeros(len(rows), dtype=bool) if item.recorded_cycle is None else item.recorded_cycle[rows] > 0
    )
    donors = (
        np.full(len(rows), -1)
        if item.recorded_donors is None
        else np.where(recorded, item.recorded_donors[rows], -1)
    )
    if not cycle.is_nearest:
        chances = pool_weights(fit, cycle.model)
        what = f"{cycle.title} of {quoted(item.name)} cannot draw a donor whose calibrated weight is negative"
        columns.forbid(
            item.name, chances < 0, what, 'Give the cycle weights = "design", or bound the calibration.'
        )
        return np.where(recorded, donors, random_donors(fit.classes, chances, rows, sample.order, uniform))
    unfit = np.zeros(sample.size, dtype=bool)
    unfit[rows] = (donors >= 0) & ~fit.units[donors]
    what = f"its recorded donor could not have served in {cycle.title}"
    columns.forbid(
        item.name,
        unfit,
        what,
        "A donor needs a value, a weight and the auxiliaries: check the donors and the cycle.",
    )
    if (open_ := donors < 0).any():
        auxiliaries = cycle.model.regressors[cycle.model.has_intercept :]
        donors[open_] = nearest_donors(
            auxiliaries, fit.classes, cycle.usable, fit.units, rows[open_], sample.order, uniform
        )
    return donors


def _refuse_unfilled(sample: Sample, plan: Plan) -> None:
    item, columns = plan.item, sample.columns
    unfilled = plan.uncovered & ~item.reported
    if not unfilled.any():
        return
    if not (counting := unfilled & plan.weights.active).any():
        what = "no cycle can fill this unit, whose weight is 0"
        columns.notices.warn(
            columns.fault(item.name, unfilled, what, "It stays as it is, and enters no estimate.")
        )
        return
    row = int(np.argmax(counting))
    if not plan.cycles:
        what, remedy = (
            "no value, and the item has no cycles",
            f'Add to [items.{item.name}]: cycles = [{{ method = "hot-deck" }}], or another method.',
        )
    elif item.recorded_cycle is not None and (number := item.recorded_cycle[row]):
        what = (
            "recorded as filled by a cycle that cannot fill it: "
            f"{_obstacle(sample, plan.cycles[number - 1], row)}"
        )
        remedy = "Describe the cycle as it was run: its auxiliaries, 'classes' and 'min_units'."
    else:
        what = (
            "no cycle can fill this nonrespondent: "
            f"{'; '.join(_obstacle(sample, cycle, row) for cycle in plan.cycles)}"
        )
        last = "hot-deck" if item.spec.categorical or len(sample.spec.linked_with(item.name)) > 1 else "mean"
        remedy = f'End with a cycle that suits every unit, such as {{ method = "{last}", classes = [] }}.'
    raise DataError(columns.fault(item.name, counting, what, remedy))


def _obstacle(sample: Sample, cycle: Cycle, row: int) -> str:
    spec, count = cycle.spec, int(cycle.fit_counts[cycle.classes.groups.codes[row]])
    in_class = f"class {quoted(cycle.classes.describe_row(row), 120)}"
    if absent := [name for name in spec.numeric_columns if np.isnan(sample.numbers(name)[row])]:
        reason = f"lacks {quoted(absent[0])}"
    elif spec.growth and not cycle.model.present[row]:
        reason = f"would divide by a {quoted(spec.growth[1])} of 0"
    elif spec.available and sample.flags(spec.available)[row] != 1:
        reason = f"is ruled out by {quoted(spec.available)}"
    elif count < (needed := _min_units(spec, cycle.model)):
        reason = f"has {counted(count, 'unit')} to fit on in {in_class} and needs {needed}"
    else:
        reason = f"has no fit in {in_class}, where {singular_reason(cycle)}"
    return f"{cycle.title} {reason}"


def singular_reason(cycle: Cycle) -> str:
    if len(cycle.model.terms) > 1:
        return "an auxiliary is constant or follows from the others"
    return f"{quoted(cycle.model.terms[0]) if cycle.spec.numeric_columns else 'the weight'} sums to zero"


def singular_classes(cycle: Cycle) -> Ints:
    """Classes that had enough units, and still no fit."""
    if cycle.fit is None:
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(~cycle.fit.solved & (cycle.fit_counts >= _min_units(cycle.spec, cycle.model)))
