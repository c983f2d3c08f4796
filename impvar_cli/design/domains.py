"""What a design gives each domain. A domain is its group's rows among those that a mask keeps."""

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats, Ints, divide
from impvar_cli.algebra.partition import Partition
from impvar_cli.design.forms import Stage


def touched(strata: Partition, domains: Partition, rows: Bools) -> tuple[Partition, Ints]:
    """Each pair of a domain and a stratum that share a row: the pairs by domain, and their strata."""
    keys = domains.codes * strata.size + strata.codes
    _, pairs = Partition.of_keys(keys if rows.all() else keys[rows], domains.size * strata.size)
    domain, stratum = np.divmod(pairs, strata.size)
    return Partition(domain, domains.size), stratum


def degrees_of_freedom(
    strata: Partition, psus: Partition | None, active: Bools, domains: Partition, rows: Bools
) -> Floats:
    """The PSUs that hold an active row, less the strata, over the strata that each domain touches."""
    held = strata.count(active) if psus is None else strata.take(psus.members).count(psus.count(active) > 0)
    pairs, stratum = touched(strata, domains, rows)
    return pairs.totals(np.maximum(held - 1.0, 0)[stratum])


def lonely_inflation(stage: Stage, domains: Partition, rows: Bools) -> Floats:
    """The sampled parents that a domain touches, over those of them that give a variance.

    It is NaN where none of them does. A domain with no row here keeps the whole stage's figure.
    """
    parents = stage.parents if stage.units is None else stage.parents.take(stage.units.codes)
    pairs, parent = touched(parents, domains, rows)
    lonely, measured = pairs.count(stage.lonely[parent]), pairs.count(stage.measured[parent])
    inflation = np.where(lonely > 0, divide(lonely + measured, measured, np.nan), 1.0)
    return np.where(pairs.counts > 0, inflation, stage.inflation)
