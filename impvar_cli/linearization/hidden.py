"""What a fit hides of its own units' residuals. It matters where a class has few of them."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats
from impvar_cli.imputation.cycle import Fit

_MOST_HIDDEN = 0.75


def _quadratic(fit: Fit, left: Sequence[Floats], matrices: Floats, right: Sequence[Floats]) -> Floats:
    """Per unit, `left' M right`, with the matrix of its class."""
    terms = (
        one * fit.classes.spread(matrices[:, row, column]) * other
        for row, one in enumerate(left)
        for column, other in enumerate(right)
    )
    return np.asarray(reduce(add, terms))


def hidden_shares(fit: Fit) -> Floats:
    """A unit's pull on its own prediction: H = u h' (Σ u x h')⁻¹ x."""
    return _quadratic(fit, fit.regressors, fit.inverse, fit.scores)


def restoring_factors(shares: Floats) -> Floats:
    """They give each residual back its variance: 1 / √(1 − H)."""
    return np.asarray(1 / np.sqrt(1 - np.minimum(shares, _MOST_HIDDEN)))


def expected_squares(fit: Fit, shares: Floats, shape: Floats | None, noisy: Bools) -> Floats:
    """Each unit's expected squared residual, in units of σ²: v (1 − 2 H) + the variance of its prediction."""
    noise = noisy * (1.0 if shape is None else shape)
    spread = np.empty_like(fit.inverse)
    for row, one in enumerate(fit.scores):
        for column, other in enumerate(fit.scores[: row + 1]):
            spread[:, row, column] = spread[:, column, row] = fit.classes.totals(one * other * noise)
    covariance = fit.inverse @ spread @ fit.inverse.transpose(0, 2, 1)
    return (1.0 if shape is None else shape) * (1 - 2 * shares) + _quadratic(
        fit, fit.regressors, covariance, fit.regressors
    )
