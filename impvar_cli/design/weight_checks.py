"""Warnings where the weights contradict the rest of the design."""

import numpy as np

from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.algebra.partition import Partition
from impvar_cli.errors import counted, listed, quoted
from impvar_cli.sample.columns import Columns
from impvar_cli.spec.model import DesignSpec

_MISMATCH = 2  # adjustments for unit nonresponse can explain less
# Pairs of how far the weights exceed the stages' own, and the share of the variance that can then be lost.
_IN_ONE_STRATUM, _IN_THE_SAMPLE = (1.5, 0.15), (1.1, 0.5)


def caution_weights(
    columns: Columns, spec: DesignSpec, weights: Floats, strata: Partition, first: Floats, overall: Floats
) -> None:
    """`first` and `overall` are each row's sampling fraction at the first stage, and over all stages."""
    counted_units, sizes = np.count_nonzero(weights), spec.population or spec.fraction
    if spec.weight and not spec.scaled and weights.sum() < 1.005 * counted_units and overall.min() < 1:
        columns.notices.warn(
            f"{columns.file}, column {quoted(spec.weight)}: the weights sum to {weights.sum():,.6g} for "
            f"{counted(int(counted_units), 'unit')}, so they look scaled. That spoils totals and the "
            "nonresponse variance. Use weights that sum to the population's size or, where the sampling "
            "fraction is negligible, set scaled = true in [design]."
        )
    elif sizes:
        # The rows may be a later stage than any that the spec counts, which only adds weight.
        is_full = len(sizes) > len(spec.clusters) and overall.min() > 0
        # Under pps, this shows probabilities that already hold those of the stage before.
        takes_all = is_full or (spec.selection == "pps" and overall.min() > 0)
        least = divide(1.0, overall if takes_all else first, otherwise=1.0)
        ratio = weights.sum() / (implied := least @ (weights > 0))
        if ratio * _MISMATCH < 1 or (is_full and ratio > _MISMATCH):
            columns.notices.warn(
                f"{columns.file}: the weights sum to {weights.sum():,.0f}, but {listed(sizes)} implies a "
                f"population of {implied:,.0f}. Check 'strata', 'clusters' and what that column counts."
                + " Each stage's probability is that within its parent."
                * (spec.selection == "pps")
            )
        elif len(sizes) == len(spec.clusters):
            _caution_hidden_stage(columns, spec, weights, strata, overall)


def _caution_hidden_stage(
    columns: Columns, spec: DesignSpec, weights: Floats, strata: Partition, fraction: Floats
) -> None:
    """The spec takes its last clusters as counted whole. Weights above 1 / fraction say that they were not.

    With uncorrelated units, the variance then has the factor 1 − fraction where it needs 1 − 1 / weight.
    """
    counts = weights > 0
    for groups, (most_excess, most_lost) in ((columns.everyone, _IN_THE_SAMPLE), (strata, _IN_ONE_STRATUM)):
        units = groups.count(counts)
        excess = divide(groups.totals(weights * fraction), units)
        stated = divide(groups.totals(fraction * counts), units)
        actual = divide(stated, excess)
        lost = divide(stated - actual, 1 - actual)
        if (faulty := (excess > most_excess) & (lost > most_lost)).any():
            at, key = int(np.argmax(lost * faulty)), "population" if spec.population else "fraction"
            place = f", in the stratum of {columns.row_name(groups.members[at])}" if groups.size > 1 else ""
            columns.notices.warn(
                f"{columns.file}{place}: the weights are {excess[at]:.3g} times what "
                f"{listed(spec.population or spec.fraction)} implies, so they show a stage of sampling "
                f"within {quoted(spec.clusters[-1])} that '{key}' does not describe. The variance can then "
                f"be {lost[at]:.0%} low. Add that stage's column to '{key}', or remove '{key}' for a "
                "variance that errs high."
            )
            return
