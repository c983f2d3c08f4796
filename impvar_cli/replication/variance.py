"""The variance of an estimand over a set of replicates."""

from typing import Literal

import numpy as np

from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.errors import Progress, quoted
from impvar_cli.linearization.bias_adjusted import BiasAdjusted
from impvar_cli.linearization.derivatives import Derivatives
from impvar_cli.linearization.estimand import MEANS, Estimand
from impvar_cli.replication.recalibration import Recalibration
from impvar_cli.replication.refitting import FrozenTotals, ReplicatedBiasAdjusted, ReplicatedTotals
from impvar_cli.replication.replicates import Replicates
from impvar_cli.replication.tallies import Tallies
from impvar_cli.sample.sample import Sample
from impvar_cli.weighting.weights import Weights

# Draws at their expectation; kept and shifted with it; or all imputed values held fixed.
Treatment = Literal["expected", "shifted", "frozen"]
Totals = ReplicatedTotals | ReplicatedBiasAdjusted | FrozenTotals


class Replication:
    def __init__(
        self, replicates: Replicates, sample: Sample, weights: Weights, progress: Progress | None
    ) -> None:
        self.replicates, self._notices, self._progress = replicates, sample.notices, progress
        calibration, file = weights.calibration, sample.columns.file
        self._recalibration = None if calibration is None else Recalibration(calibration, replicates, file)

    def variance(self, estimand: Estimand, treatment: Treatment = "expected") -> Floats:
        """Σ scale (θ_replicate − θ)², about the full sample's estimate."""
        tallies, domains, scale = (
            Tallies(self.replicates, self._recalibration),
            estimand.domains,
            self.replicates.scale,
        )
        top, bottom = _totals(tallies, estimand.numerator, treatment), None
        if estimand.denominator is not None:
            bottom = _totals(tallies, estimand.denominator, treatment)
        elif estimand.statistic in MEANS:
            bottom = FrozenTotals(tallies, domains.groups, domains.weights)
        variance = np.zeros(domains.groups.size)
        for batch in tallies.batches():
            deviations = top.change(batch)
            if bottom is not None:
                change, full = bottom.change(batch), bottom.full[:, None]
                emptied = np.abs(full + change) <= 1e-11 * np.abs(full)
                deviations = divide(
                    deviations - divide(top.full[:, None], full) * change, (full + change) * ~emptied
                )
                if (emptied & (full != 0)).any():
                    self._notices.warn(
                        f"Some replicates leave a domain of {quoted(estimand.name)} empty, and add nothing "
                        "to the variance "
                        f"of its {estimand.statistic}. That variance is unreliable: merge small domains."
                    )
            variance += deviations**2 @ scale[batch.numbers]
            if self._progress:
                self._progress("Replicates", batch.numbers.stop, len(scale))
        return variance


def _totals(tallies: Tallies, side: Derivatives, treatment: Treatment) -> Totals:
    completion = side.completion
    if treatment == "frozen":
        return FrozenTotals(tallies, side.domains.groups, side.domains.weights * completion.written.values)
    filling = completion.expected if treatment == "expected" else completion.unmatched
    if isinstance(side, BiasAdjusted):
        return ReplicatedBiasAdjusted(tallies, side, filling)
    return ReplicatedTotals(tallies, side, filling)
