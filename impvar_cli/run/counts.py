"""The report's figures that need no variance: units, imputed units and degrees of freedom."""

from functools import reduce
from operator import or_

import numpy as np

from impvar_cli.algebra.arrays import Bools, divide
from impvar_cli.algebra.partition import Partition
from impvar_cli.components.setting import Setting
from impvar_cli.components.target import Case
from impvar_cli.files.table import folded
from impvar_cli.run.results import Figures
from impvar_cli.statistics.domains import Breakdown
from impvar_cli.statistics.estimand import Estimand, Reading


def counted_rows(reading: Reading) -> Bools:
    """The units that have weight in a domain, and to which the item, or either item of a ratio, applies."""
    rows = reading.domains.weights != 0
    universes = [subject.inside(reading.basis.file) for subject in reading.estimand.statistic.subjects]
    known = [inside for inside in universes if inside is not None]
    return np.asarray(rows & reduce(or_, known) if len(known) == len(universes) else rows)


class Counts:
    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._latest: dict[Breakdown, tuple[Bools, Figures]] = {}  # items mostly share their rows

    def of(self, case: Case) -> Figures:
        estimand, written, subjects = case.estimand, case.written, case.estimand.statistic.subjects
        domains, file, rows = written.domains, written.basis.file, counted_rows(written)
        imputed = [subject.imputed(file) for subject in subjects]
        values = subjects[0].values(written.basis)
        figures = self._by_design(estimand, domains.groups, rows) | {
            "n_imputed": domains.groups.count(rows & reduce(or_, imputed)) * 1.0,
            "imputed_share": divide(domains.totals(values * imputed[0]), domains.totals(values), np.nan),
        }
        if subjects[0].level is not None:
            figures["domain_size"] = domains.totals(rows)
            # The units whose answers bound a proportion of 0 or 1. NaN where such a proportion is exact.
            is_exact = self._setting.is_counted_whole(domains.groups, rows) & (figures["n_imputed"] == 0)
            is_exact |= folded(subjects[0].item) in map(folded, estimand.breakdown.columns)
            figures["witnesses"] = np.where(is_exact, np.nan, figures["n"] - figures["n_imputed"])
        return figures

    def _by_design(self, estimand: Estimand, groups: Partition, rows: Bools) -> Figures:
        latest = self._latest.get(estimand.breakdown) if estimand.chosen is None else None
        if latest is not None and np.array_equal(latest[0], rows):
            return latest[1]
        figures: Figures = {
            "n": groups.count(rows) * 1.0,
            "df": self._setting.degrees_of_freedom(groups, rows),
        }
        if estimand.chosen is None:
            self._latest[estimand.breakdown] = rows, figures
        return figures
