"""Weighted logistic regression."""

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats

_ITERATIONS = 200


def logistic_fit(
    covariates: Floats, reported: Bools, weights: Floats, start: Floats | None = None
) -> Floats | None:
    """Newton's method with step halving. Under separation the probabilities still converge, to 0 or 1."""

    def deviance(logits: Floats) -> float:
        return float(weights @ (np.logaddexp(0, logits) - reported * logits))

    fitted = np.full(len(weights), 0.5) if start is None else np.clip(start, 1e-12, 1 - 1e-12)
    logits = np.log(fitted / (1 - fitted))
    current = deviance(logits)
    for _ in range(_ITERATIONS):
        information = (covariates * (weights * fitted * (1 - fitted))) @ covariates.T
        step = (
            np.linalg.lstsq(information, covariates @ (weights * (reported - fitted)), rcond=1e-13)[0]
            @ covariates
        )
        while (trial := deviance(logits + step)) > current + 1e-12 * abs(current) and np.abs(
            step
        ).max() > 1e-12:
            step /= 2
        logits, current, earlier = logits + step, trial, fitted
        fitted = 0.5 + 0.5 * np.tanh(logits / 2)
        if np.abs(fitted - earlier).max() < 1e-10:
            return np.asarray(fitted)
    return None
