"""Correlation within clusters, and between two items."""

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats, divide
from impvar_cli.algebra.forms import centred
from impvar_cli.algebra.partition import Partition
from impvar_cli.objects import Record


class Correlation(Record, eq=True):
    value: float = 0.0
    evidence: float = 0.0  # log F, in its standard deviations under no correlation


def intraclass_correlation(values: Floats, counted: Bools, clusters: Partition | None) -> Correlation:
    """The one-way analysis of variance estimator for unequal clusters, cut at 0."""
    if clusters is None:
        return Correlation()
    groups, values = clusters.take(np.flatnonzero(counted)), values[counted]
    sizes, units = groups.counts, len(values)
    between_df = np.count_nonzero(sizes) - 1
    within_df = units - between_df - 1
    if between_df < 1 or within_df < 1:
        return Correlation()
    means = divide(groups.totals(values), sizes)
    between = sizes @ (means - values.mean()) ** 2 / between_df
    within = ((values - groups.spread(means)) ** 2).sum() / within_df
    if between <= within or between < 1e-20:
        return Correlation()
    typical_size = (units - sizes @ sizes / units) / between_df
    evidence = np.log(between / max(within, 1e-12 * between)) / np.sqrt(2 / between_df + 2 / within_df)
    return Correlation(float((between - within) / (between + (typical_size - 1) * within)), float(evidence))


def correlation_within(first: Floats, second: Floats, counted: Bools, classes: Partition) -> Floats:
    """Each unit's class's correlation. A class with fewer than three pairs takes the whole sample's."""

    def by(groups: Partition, otherwise: float) -> Floats:
        groups = groups.take(rows)
        left, right = centred(first[rows], groups), centred(second[rows], groups)
        spread = np.sqrt(groups.totals(left**2) * groups.totals(right**2))
        is_known = (groups.counts >= 3) & (spread > 1e-12)
        return np.where(is_known, divide(groups.totals(left * right), spread), otherwise)

    rows = np.flatnonzero(counted)
    return classes.spread(by(classes, float(by(Partition.whole(len(first)), 0.0)[0])))
