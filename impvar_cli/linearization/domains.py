"""The domains of one table, or a block of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats
from impvar_cli.algebra.lowrank import LowRank
from impvar_cli.algebra.partition import Partition


@dataclass(frozen=True, eq=False)
class Domains:
    groups: Partition
    weights: Floats  # the final weights; 0 on rows of other blocks

    @staticmethod
    def block(groups: Partition, weights: Floats, start: int, stop: int) -> "Domains":
        if stop - start == groups.size:
            return Domains(groups, weights)
        inside = (groups.codes >= start) & (groups.codes < stop)
        return Domains(Partition(np.where(inside, groups.codes - start, 0), stop - start), weights * inside)

    @cached_property
    def indicator(self) -> LowRank:
        """w δ."""
        return LowRank.direct(self.groups, self.weights)

    @cached_property
    def sizes(self) -> Floats:
        sizes = self.groups.totals(self.weights)
        if self.weights.min() < 0:  # calibration to a total of 0 leaves rounding noise
            sizes[np.abs(sizes) < 1e-9 * self.groups.totals(np.abs(self.weights))] = 0
        return sizes

    def totals(self, values: Floats | Bools) -> Floats:
        return self.groups.totals(self.weights * values)
