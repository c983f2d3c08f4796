"""The Rao-Wu bootstrap, with every cycle fitted again in each replicate."""

from impvar_cli.components.draws import imputation_variance
from impvar_cli.components.nonresponse import summed, under_response_model
from impvar_cli.components.resampling import first_stage, psu_order, replication, unreplicated_variance
from impvar_cli.components.setting import Components, Setting, Target
from impvar_cli.replication.replicates import bootstrap


class Bootstrap:
    def __init__(self, setting: Setting) -> None:
        self._stage = first_stage(setting)
        replicates = bootstrap(
            self._stage, setting.request.replicates, psu_order(setting), setting.sample.spec.seed
        )
        self._replication = replication(replicates, setting)

    def __call__(self, target: Target) -> Components:
        unreplicated = unreplicated_variance(target.estimand, self._stage, target.setting.design.later)
        return Components(
            sampling=self._replication.variance(target.estimand) + unreplicated,
            nonresponse=summed(target, under_response_model(target)),
            imputation=imputation_variance(target),
        )


prepare = Bootstrap
