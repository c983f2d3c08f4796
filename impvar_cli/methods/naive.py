"""What treating imputed values as reported gives."""

import numpy as np

from impvar_cli.components.setting import Setting
from impvar_cli.components.target import Components, Method, Target


def naive(target: Target) -> Components:
    nothing = np.zeros_like(target.case.naive_variance)
    return Components(target.case.naive_variance, nothing, nothing)


def prepare(setting: Setting) -> Method:
    return naive
