"""What a run yields, before it takes the form of a report."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats, Ints
from impvar_cli.imputation.completion import Completion
from impvar_cli.sample.grouping import Grouping

Figures = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Result:
    """One statistic by one method, in every domain of one table."""

    item: str
    level: str | None
    statistic: str
    table: Grouping
    method: str
    figures: Figures  # named as the report's columns; for a level, also `domain_size` and `witnesses`
    lacks_flags: bool = False


@dataclass(frozen=True, eq=False)
class Filled:
    """What an item's imputation adds to the file."""

    name: str
    cycles: Ints  # 0 for reported, -1 for unfilled
    is_new: Bools  # imputed in this run
    values: Floats
    donors: Ints | None  # rows, or -1
    excluded: Bools | None

    @staticmethod
    def of(completion: Completion, excluded: Bools | None) -> "Filled":
        plan = completion.plan
        cycles = np.where(plan.item.reported, 0, -1).astype(np.int8)
        donors = np.full(len(cycles), -1) if any(cycle.copies_donor for cycle in plan.cycles) else None
        for cycle in plan.working_cycles:
            cycles[cycle.recipient_rows] = cycle.number
            if donors is not None and cycle.copies_donor:
                donors[cycle.recipient_rows] = cycle.donors
        is_new = (
            plan.imputed
            if plan.item.recorded_cycle is None
            else plan.imputed & (plan.item.recorded_cycle == 0)
        )
        return Filled(plan.item.name, cycles, is_new, completion.written.values, donors, excluded)


@dataclass(frozen=True)
class Wanted:
    """The by-products to keep."""

    filled: bool = False
    details: bool = False
    linearized: bool = False


@dataclass(eq=False)
class Outcome:
    results: list[Result] = field(default_factory=list)
    filled: list[Filled] = field(default_factory=list)
    details: dict[str, dict[str, Any]] = field(default_factory=dict)  # per item
    linearized: dict[str, Floats] = field(default_factory=dict)  # columns, for the sampled rows
    draws_at_random: bool = False
