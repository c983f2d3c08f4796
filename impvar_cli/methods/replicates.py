"""Replicate weights that came with the data, with every cycle fitted again in each."""

from weakref import WeakKeyDictionary

from impvar_cli.algebra.arrays import Floats
from impvar_cli.components.draws import imputation_variance
from impvar_cli.components.nonresponse import nonresponse_variance
from impvar_cli.components.resampling import replicated_variance, replication
from impvar_cli.components.setting import Setting
from impvar_cli.components.target import Case, Components, Target
from impvar_cli.errors import SpecError


class Supplied:
    def __init__(self, setting: Setting) -> None:
        if setting.supplied is None:
            raise SpecError(
                "--method replicates needs their columns. Add to [design]: "
                'replicates = { columns = "bsw*", type = "bootstrap" }.'
            )
        self._replication = replication(setting.supplied(), setting)
        self._naives: WeakKeyDictionary[Case, Floats] = WeakKeyDictionary()

    def __call__(self, target: Target) -> Components:
        return Components(
            sampling=replicated_variance(self._replication, target),
            nonresponse=nonresponse_variance(target),
            imputation=imputation_variance(target),
            naive=self._naive(target.case),
        )

    def _naive(self, case: Case) -> Floats | None:
        """Without strata or clusters in the spec, only the replicates know the design."""
        if case.setting.design.spec.is_described:
            return None
        if case not in self._naives:  # the same for every pair of copies
            self._naives[case] = (
                self._replication.variance(case.written, "frozen") + case.naive_unit_nonresponse
            )
        return self._naives[case]


prepare = Supplied
