"""What treating imputed values as reported gives."""

import numpy as np

from impvar_cli.components.setting import Components, Method, Setting, Target


def naive(target: Target) -> Components:
    nothing = np.zeros_like(target.naive_variance)
    return Components(target.naive_variance, nothing, nothing)


def prepare(setting: Setting) -> Method:
    return naive
