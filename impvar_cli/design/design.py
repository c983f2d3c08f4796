"""A sample's design, read from its columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats, divide
from impvar_cli.algebra.lowrank import LowRank
from impvar_cli.algebra.partition import Partition
from impvar_cli.design.domains import Extent, degrees_of_freedom, lonely_inflation
from impvar_cli.design.forms import (
    Form,
    HorvitzThompson,
    Independent,
    JointProbabilities,
    SenYatesGrundy,
    Stage,
)
from impvar_cli.design.weight_checks import caution_weights
from impvar_cli.errors import DataError, Problems, listed, quoted
from impvar_cli.sample.columns import Columns, describe_group
from impvar_cli.spec.model import DesignSpec

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Design:
    spec: DesignSpec
    weights: Floats
    strata: Partition
    psus: Partition | None  # None where the rows are the PSUs
    first: Form
    later: tuple[Stage, ...]
    first_fraction: Floats  # per row; 0 with replacement
    diagonal: Floats  # per row: 1 − the product of the stages' fractions
    most_degrees: float = np.inf  # of freedom: the replicates less 1, where they are the first form
    extent: Extent | None = None  # see `in_domains`

    def variance(self, values: LowRank, other: LowRank | None = None) -> Floats:
        """V(a), or the covariance V(a, b), of the sums of weighted values."""
        other = values if other is None else other
        return self.first.covariance(values, other) + self.later_variance(values, other)

    def later_variance(self, values: LowRank, other: LowRank | None = None) -> Floats:
        """V₊: the part from the stages after the first."""
        other = values if other is None else other
        return sum((stage.covariance(values, other) for stage in self.later), np.zeros(values.width))

    def psu_totals(self, values: LowRank) -> LowRank:
        return values if self.psus is None else values.summed_by(self.psus)

    @cached_property
    def psu_fraction(self) -> Floats:
        return self.first_fraction if self.psus is None else self.first_fraction[self.psus.members]

    @cached_property
    def with_replacement(self) -> Stage:
        """The first stage with no population correction."""
        parents = self.strata if self.psus is None else self.strata.take(self.psus.members)
        lonely = (parents.counts == 1) & (self.psu_fraction[parents.members] < 1)
        stage = Stage(self.psus, parents, np.ones(len(parents)), lonely, self.spec.lonely)
        return stage if self.extent is None else _in_domains(stage, self.extent)

    def in_domains(self, extent: Extent) -> "Design":
        """The design for values with a column for each figure of the extent."""
        if self.spec.lonely != "average":
            return self
        return replace(
            self,
            first=_in_domains(self.first, extent) if isinstance(self.first, Stage) else self.first,
            later=tuple(_in_domains(stage, extent) for stage in self.later),
            extent=extent,
        )

    def degrees_of_freedom(self, extent: Extent, active: Bools) -> Floats:
        """Per domain. `active` has the rows of nonzero weight, in any domain or none."""
        degrees = degrees_of_freedom(self.strata, self.psus, active, extent)
        return np.minimum(degrees, self.most_degrees)


def _in_domains(stage: Stage, extent: Extent) -> Stage:
    if stage.policy != "average":
        return stage
    return replace(stage, domain_inflation=lonely_inflation(stage, extent))


def read_weights(columns: Columns, spec: DesignSpec) -> Floats:
    if spec.probability is not None:
        probability = columns.complete_numbers(spec.probability, "probability")
        outside = (probability < 1e-30) | (probability > 1 + _ROUNDING)
        remedy = "If the column holds weights, name it as 'weight'."
        columns.forbid(spec.probability, outside, "{} is not a probability above 0 and at most 1", remedy)
        return 1 / np.minimum(probability, 1)
    name = str(spec.weight)
    weights = columns.numbers(name)
    remedy = "Use 0 for a unit outside the subsample that this weight is for. Otherwise fill it in."
    columns.forbid(name, np.isnan(weights), "the weight is missing", remedy)
    remedy = "A design weight is 0 or more. Calibrated weights belong in [calibration]."
    columns.forbid(name, weights < 0, "the weight {} is negative", remedy)
    if not weights.any():
        raise DataError(
            f"{columns.file}, column {quoted(name)}: every weight is 0. Name the column of design weights."
        )
    if spec.selection != "srs":
        remedy = "Use 1 / probability, unscaled, or name the column as 'probability'."
        columns.forbid(name, (weights > 0) & (weights < 1 - _ROUNDING), "the weight {} is below 1", remedy)
    return weights


def read_design(columns: Columns, spec: DesignSpec, pairs: JointProbabilities | None = None) -> Design:
    problems = Problems()
    with problems.gathered():
        weights = read_weights(columns, spec)
    for name in (*spec.strata, *spec.clusters):
        with problems.gathered():
            columns.complete_keys(name, "stratum" if name in spec.strata else "cluster")
    for name in spec.population or spec.fraction:
        with problems.gathered():
            columns.complete_numbers(name, "population count" if spec.population else "sampling fraction")
    problems.raise_any()
    strata = Partition.crossing([columns.keys(name).groups for name in spec.strata] or [columns.everyone])
    design = (
        _staged(columns, spec, weights, strata)
        if spec.selection == "srs"
        else _unequal(columns, spec, weights, strata, pairs)
    )
    caution_weights(columns, spec, weights, strata, design.first_fraction, 1 - design.diagonal)
    return design


def _staged(columns: Columns, spec: DesignSpec, weights: Floats, strata: Partition) -> Design:
    sizes = spec.population or spec.fraction
    stages: list[Stage] = []
    row_parents, reach, first_fraction = strata, np.ones(strata.size), np.zeros(columns.size)
    for depth in range(max(len(spec.clusters), len(sizes), 1)):
        is_cluster = depth < len(spec.clusters)
        units = (
            Partition.crossing([row_parents, columns.keys(spec.clusters[depth]).groups])
            if is_cluster
            else None
        )
        parents = row_parents if units is None else row_parents.take(units.members)
        fraction = (
            _fractions(columns, spec, depth, row_parents, parents)
            if depth < len(sizes)
            else np.zeros(parents.size)
        )
        correction = reach * (1 - fraction)
        stage = Stage(
            units, parents, parents.spread(correction), (parents.counts == 1) & (correction > 0), spec.lonely
        )
        stages.append(_with_lonely_settled(stage, columns, spec, depth, row_parents))
        if depth == 0:
            first_fraction = strata.spread(fraction)
        diagonal = row_parents.spread(1 - reach * fraction)
        reach = parents.spread(reach * fraction)
        if units is None or not reach.any():
            break
        row_parents = units
    return Design(
        spec, weights, strata, stages[0].units, stages[0], tuple(stages[1:]), first_fraction, diagonal
    )


def _fractions(
    columns: Columns, spec: DesignSpec, depth: int, row_parents: Partition, parents: Partition
) -> Floats:
    name = (spec.population or spec.fraction)[depth]
    values = columns.numbers(name)
    stated = values[row_parents.members]

    def forbid(rows: Bools, what: str, remedy: str) -> None:
        if rows.any():
            parent = _parent_name(columns, spec, depth, int(np.argmax(rows)))
            raise DataError(columns.fault(name, rows, f"{what} {parent}", remedy))

    if spec.fraction:
        remedy = "If the column holds population counts, name it as 'population'."
        forbid((values < 0) | (values > 1 + _ROUNDING), "{} is not a fraction between 0 and 1, in", remedy)
    else:
        remedy = "If the column holds sampling fractions, name it as 'fraction'."
        forbid(values < 1, "{} is too small for a population count, in", remedy)
    expected = row_parents.spread(stated)
    if not np.array_equal(values, expected):
        remedy = "It must be the same for all its rows: correct it, or check 'strata' and 'clusters'."
        forbid(np.abs(values - expected) > _ROUNDING * expected, "{} differs from the first value in", remedy)
    if spec.fraction:
        return np.minimum(stated, 1)
    if (short := stated * (1 + _ROUNDING) < parents.counts).any():
        rows = row_parents.spread(short)
        sampled = parents.counts[row_parents.codes[np.argmax(rows)]]
        remedy = (
            "Give the number of this stage's units in the population or, for a sampling fraction, "
            "use 'fraction'."
        )
        forbid(rows, f"the population count {{}} is below the {sampled:,} units sampled in", remedy)
    return np.minimum(parents.counts / stated, 1)


def _parent_name(columns: Columns, spec: DesignSpec, depth: int, row: int) -> str:
    names = (*spec.strata, *spec.clusters[:depth])
    if not names:
        return "the sample"
    label = describe_group(names, [columns.keys(name) for name in names], row)
    return f"{'cluster' if depth else 'stratum'} {quoted(label, 120)}"


def _with_lonely_settled(
    stage: Stage, columns: Columns, spec: DesignSpec, depth: int, row_parents: Partition
) -> Stage:
    if not stage.lonely.any():
        return replace(stage, policy="certainty")
    rows = row_parents.members[stage.lonely]
    count = len(rows)
    what = (
        f"{columns.file}, {columns.row_name(rows[0])}: {_parent_name(columns, spec, depth, rows[0])} has "
        f"only one sampled {'unit' if depth else 'PSU'}{f' (as do {count - 1:,} more)' if count > 1 else ''}"
    )
    if spec.lonely == "fail":
        policies = listed(("certainty", "centre", "average"))
        raise DataError(
            f"{what}, so it gives no variance. "
            f"Merge it with another, or set 'lonely' in [design] to one of {policies}."
        )
    if spec.lonely == "average" and not stage.measured.any():
        raise DataError(
            f'{what}, and lonely = "average" finds no other that was sampled and gives a variance. '
            'Merge some, or set lonely = "centre".'
        )
    columns.notices.note(f'{what}; lonely = "{spec.lonely}" applies.')
    return stage


def _unequal(
    columns: Columns, spec: DesignSpec, weights: Floats, strata: Partition, pairs: JointProbabilities | None
) -> Design:
    probability = np.minimum(divide(1.0, weights), 1)
    complement = 1 - probability
    form: Form
    if spec.selection == "poisson":
        form = Independent(complement)
    elif pairs is not None:
        excess = probability[pairs.first] * probability[pairs.second] / pairs.probability - 1
        is_syg = spec.joint_form == "sen-yates-grundy"
        form = SenYatesGrundy(pairs, excess) if is_syg else HorvitzThompson(pairs, excess, complement)
    else:
        # Brewer's approximation. Units taken with certainty stand apart, and add nothing.
        certain = complement < _ROUNDING
        parents = Partition.crossing([strata, Partition(certain.astype(np.intp), 2)])
        lonely = (parents.counts == 1) & ~certain[parents.members]
        stage = Stage(None, parents, complement * ~certain, lonely, spec.lonely)
        form = _with_lonely_settled(stage, columns, spec, 0, parents)
    return Design(spec, weights, strata, None, form, (), probability, complement)
