"""Response probabilities."""

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats, divide
from impvar_cli.algebra.partition import Partition
from impvar_cli.errors import DataError, listed, quoted
from impvar_cli.sample.items import Item
from impvar_cli.sample.sample import Sample

_ITERATIONS = 200


def response_rates(classes: Partition, reported: Bools, weights: Floats) -> Floats:
    """Per class. Negative weights could take a rate outside [0, 1]."""
    return np.clip(divide(classes.totals(weights * reported), classes.totals(weights), otherwise=1.0), 0, 1)


def response_probabilities(sample: Sample, item: Item, weights: Floats) -> Floats:
    model = item.spec.response
    if model.model == "uniform":
        classes = sample.classes(model.classes or (), item.inside).groups
        return classes.spread(response_rates(classes, item.reported, weights))
    rows = np.flatnonzero(weights)
    covariates = [np.ones(len(rows))]
    for name in model.covariates:
        values = sample.numbers(name)
        remedy = "The response model needs it for respondents and nonrespondents alike."
        sample.columns.forbid(name, np.isnan(values) & (weights != 0), "the covariate is missing", remedy)
        covariates.append((values[rows] - values[rows].mean()) / (values[rows].std() or 1))
    fitted = _logistic_fit(np.array(covariates), item.reported[rows], weights[rows])
    if fitted is None:
        raise DataError(
            f"{sample.columns.file}: the logistic response model of {quoted(item.name)} on "
            f"{listed(model.covariates)} "
            'did not converge. Use fewer covariates, or model = "uniform" with classes.'
        )
    probabilities = np.ones(sample.size)
    probabilities[rows] = fitted
    return probabilities


def _logistic_fit(covariates: Floats, reported: Bools, weights: Floats) -> Floats | None:
    """Newton's method with step halving. Under separation the probabilities still converge, to 0 or 1."""

    def deviance(logits: Floats) -> float:
        return float(weights @ (np.logaddexp(0, logits) - reported * logits))

    logits, fitted = np.zeros(len(weights)), np.full(len(weights), 0.5)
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
