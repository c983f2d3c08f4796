"""What treating imputed values as reported gives."""

import numpy as np

from impvar_cli.methods.setting import Components, Target


def naive(target: Target) -> Components:
    nothing = np.zeros_like(target.naive_variance)
    return Components(target.naive_variance, nothing, nothing)
