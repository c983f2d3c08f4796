"""The linearized jackknife (Arcaro and Yung, equation 4.2): PSUs as if drawn with replacement."""

import numpy as np

from impvar_cli.methods.draws import imputation_variance
from impvar_cli.methods.setting import Components, Target


def jackknife_linearized(target: Target) -> Components:
    linearized = target.estimand.linearized
    sampling = target.setting.design.with_replacement.covariance(linearized, linearized)
    return Components(sampling, np.zeros_like(sampling), imputation_variance(target))
