"""The weights of a run, from the design's to the final ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats
from impvar_cli.algebra.lowrank import LowRank
from impvar_cli.weighting.calibration import Calibration


@dataclass(frozen=True, eq=False)
class Weights:
    design: Floats
    calibration: Calibration | None = None

    @property
    def final(self) -> Floats:
        return self.design if self.calibration is None else self.calibration.weights

    @cached_property
    def active(self) -> Bools:
        """The units that count."""
        return np.asarray(self.final != 0)

    def residuals(self, weighted: LowRank) -> LowRank:
        return weighted if self.calibration is None else self.calibration.residuals(weighted)
