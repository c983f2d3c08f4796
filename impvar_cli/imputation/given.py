"""The values that one cycle gives."""

import numpy as np

from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.imputation.cycle import Cycle, Fit, pool_weights


def value_given(cycle: Cycle, values: Floats, prediction: Floats) -> Floats:
    """What the cycle writes for its recipients."""
    rows = cycle.recipient_rows
    if cycle.donors is None or cycle.fit is None:
        return prediction[rows]
    if cycle.copies_donor:
        return values[cycle.donors]
    scale = 1.0 if cycle.model.shape is None else np.sqrt(cycle.model.shape[rows])
    return prediction[rows] + scale * centred_residuals(cycle, cycle.fit, values, prediction)[cycle.donors]


def centred_residuals(cycle: Cycle, fit: Fit, values: Floats, prediction: Floats) -> Floats:
    residuals: Floats = values - prediction
    if cycle.model.shape is not None:
        residuals = divide(residuals, np.sqrt(np.abs(cycle.model.shape)))
    return residuals - pool_mean(cycle, fit, residuals)


def pool_mean(cycle: Cycle, fit: Fit, values: Floats) -> Floats:
    chances = pool_weights(fit, cycle.model)
    return fit.classes.spread(divide(fit.classes.totals(chances * values), fit.classes.totals(chances)))
