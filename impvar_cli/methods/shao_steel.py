"""The mean squared error under the imputation model (Haziza and Rao 2003, section 4.2)."""

from impvar_cli.methods.draws import imputation_variance
from impvar_cli.methods.nonresponse import summed, under_imputation_model
from impvar_cli.methods.setting import Components, Target


def shao_steel(target: Target) -> Components:
    return Components(
        sampling=target.linearized_variance,
        nonresponse=summed(target, under_imputation_model(target)),
        imputation=imputation_variance(target),
    )
