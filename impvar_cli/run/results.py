"""What a run yields, before it takes the form of a report."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from impvar_cli.algebra.arrays import Bools, Figures, Floats, Ints
from impvar_cli.imputation.completion import Completion
from impvar_cli.sample.grouping import Grouping

KEYS = ("item", "level", "statistic", "domain", "method", "estimator")
FIGURES = (
    *("n", "n_imputed", "imputed_share", "estimate", "se", "cv", "ci_low", "ci_high", "df"),
    *("variance", "var_sampling", "var_nonresponse", "var_imputation", "var_naive"),
    *("sarndal_dif", "sarndal_imp", "sarndal_mix", "rao_shao"),
)
JACKKNIFE_SPLIT = ("jackknife_sam", "jackknife_imp", "jackknife_mix")
# Their names are free for a user's column unless they are there.
OPTIONAL_FIGURES = ("var_unit_nonresponse", *JACKKNIFE_SPLIT, "p_value", "deff")


@dataclass(frozen=True, eq=False)
class Result:
    """One statistic by one method, in every domain of one table."""

    item: str
    level: str | None
    statistic: str
    table: Grouping
    method: str
    figures: Figures  # named as the report's columns; for a level, also `domain_size` and `witnesses`


@dataclass(frozen=True, eq=False)
class Filled:
    """What an item's imputation adds to the file."""

    name: str
    cycles: Ints  # 0 for reported, -1 for unfilled or outside the universe
    is_new: Bools  # imputed in this run
    values: Floats
    donors: Ints | None  # rows, or -1
    excluded: Bools | None
    levels: pl.Series | None

    @staticmethod
    def of(completion: Completion, excluded: Bools | None) -> "Filled":
        plan = completion.plan
        cycles = np.where(plan.item.reported | plan.imputed, plan.cycle_numbers, -1).astype(np.int8)
        has_donors = any(cycle.copies_donor for cycle in plan.cycles)
        donors = plan.donors(lambda cycle: cycle.copies_donor) if has_donors else None
        is_new = (
            plan.imputed
            if plan.item.recorded_cycle is None
            else plan.imputed & (plan.item.recorded_cycle == 0)
        )
        return Filled(
            plan.item.name, cycles, is_new, completion.written.values, donors, excluded, plan.item.levels
        )


@dataclass(frozen=True)
class Wanted:
    """The by-products to keep."""

    filled: bool = False
    details: bool = False
    linearized: bool = False
    derived: bool = False  # all derived columns will be written, so every item that they read is filled


@dataclass(eq=False)
class Outcome:
    results: list[Result] = field(default_factory=list)
    filled: list[Filled] = field(default_factory=list)
    details: dict[str, dict[str, Any]] = field(default_factory=dict)  # per item
    linearized: dict[str, Floats] = field(default_factory=dict)  # columns, for the sampled rows
    draws_at_random: bool = False
    uses_copies: bool = False
