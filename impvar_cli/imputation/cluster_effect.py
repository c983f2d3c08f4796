"""A cluster's effect, predicted from its respondents' residuals (Haziza and Rao 2003, section 6)."""

import numpy as np

from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.algebra.correlation import intraclass_correlation
from impvar_cli.algebra.partition import Partition
from impvar_cli.imputation.cycle import Cycle, residual_variance
from impvar_cli.objects import Record


class ClusterEffect(Record):
    """A unit's prediction shifts by `taken × Σ given × residual`, over its PSU: σ ρ (Σ e) / L."""

    psus: Partition
    taken: Floats  # σ ρ / L
    given: Floats  # 1 / σ on respondents, and 0 elsewhere
    residuals: Floats

    @property
    def _sums(self) -> Floats:
        return self.psus.totals(self.given * self.residuals)

    @property
    def shifts(self) -> Floats:
        return np.asarray(self.taken * self.psus.spread(self._sums))

    @property
    def about_own_mean(self) -> Floats:
        """Respondents' residuals, less their PSU's mean one."""
        means = divide(self._sums, self.psus.count(self.given > 0))
        return self.residuals - divide(self.psus.spread(means), self.given)


def cluster_effect(cycle: Cycle, residuals: Floats) -> ClusterEffect:
    assert cycle.psus is not None
    assert cycle.witnesses is not None
    sigma = np.sqrt(residual_variance(cycle, residuals, cycle.witnesses))
    given = divide(cycle.witnesses * 1.0, sigma)
    correlation = intraclass_correlation(given * residuals, given > 0, cycle.psus).value
    information = 1 - correlation + correlation * cycle.psus.spread(cycle.psus.count(given > 0))
    return ClusterEffect(cycle.psus, divide(sigma * correlation, information), given, residuals)
