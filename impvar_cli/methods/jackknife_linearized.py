"""The linearized jackknife (Arcaro and Yung, equation 4.2): PSUs as if drawn with replacement."""

import numpy as np

from impvar_cli.components.draws import imputation_variance
from impvar_cli.components.setting import Setting
from impvar_cli.components.target import Components, Method, Target


def jackknife_linearized(target: Target) -> Components:
    design = target.setting.design
    form = design.first if design.spec.has_only_replicates else design.with_replacement
    sampling = target.covariance(form)
    return Components(sampling, np.zeros_like(sampling), imputation_variance(target))


def prepare(setting: Setting) -> Method:
    return jackknife_linearized
