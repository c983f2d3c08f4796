"""Replicate weights that came with the data, with every cycle fitted again in each."""

from impvar_cli.components.draws import imputation_variance
from impvar_cli.components.nonresponse import summed, under_response_model
from impvar_cli.components.resampling import replication
from impvar_cli.components.setting import Components, Setting, Target
from impvar_cli.errors import SpecError


class Supplied:
    def __init__(self, setting: Setting) -> None:
        if setting.supplied is None:
            raise SpecError(
                "--method replicates needs their columns. Add to [design]: "
                'replicates = { columns = "bsw*", type = "bootstrap" }.'
            )
        self._replication = replication(setting.supplied(), setting)

    def __call__(self, target: Target) -> Components:
        # Without strata or clusters in the spec, only the replicates know the design.
        is_described = target.setting.design.spec.is_described
        return Components(
            sampling=self._replication.variance(target.estimand),
            nonresponse=summed(target, under_response_model(target)),
            imputation=imputation_variance(target),
            naive=None if is_described else self._replication.variance(target.estimand, "frozen"),
        )


prepare = Supplied
