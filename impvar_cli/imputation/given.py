"""The values that one cycle gives."""

import numpy as np

from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.imputation.cluster_effect import cluster_effect
from impvar_cli.imputation.cycle import Cycle, Fit, pool_weights


def value_given(cycle: Cycle, values: Floats, prediction: Floats) -> Floats:
    """What the cycle writes for its recipients."""
    rows = cycle.recipient_rows
    if cycle.donors is None or cycle.fit is None:
        return value_expected(cycle, values, prediction)
    if cycle.copies_donor:
        return cycle.donated(values)
    scale = 1.0 if cycle.model.shape is None else np.sqrt(cycle.model.shape[rows])
    given = prediction[rows] + scale * centred_residuals(cycle, cycle.fit, values, prediction)[cycle.donors]
    # A mean and the residual of a donor's 0 make 0. Noise in its place would decide bounds and shares.
    return np.where(np.abs(given) < 1e-12 * np.abs(prediction[rows]), 0.0, given)


def value_expected(cycle: Cycle, values: Floats, prediction: Floats) -> Floats:
    """The same with any draw at its expectation."""
    if cycle.psus is not None:
        prediction = prediction + cluster_effect(cycle, values - prediction).shifts
    return prediction[cycle.recipient_rows]


def centred_residuals(cycle: Cycle, fit: Fit, values: Floats, prediction: Floats) -> Floats:
    residuals: Floats = values - prediction
    if cycle.model.shape is not None:
        residuals = divide(residuals, np.sqrt(np.abs(cycle.model.shape)))
    return residuals - pool_mean(cycle, fit, residuals)


def pool_mean(cycle: Cycle, fit: Fit, values: Floats) -> Floats:
    chances = pool_weights(fit, cycle.model)
    return fit.classes.spread(divide(fit.classes.totals(chances * values), fit.classes.totals(chances)))
