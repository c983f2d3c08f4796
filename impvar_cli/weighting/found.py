"""Weights that were calibrated elsewhere: the calibration that gave them."""

import numpy as np

from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.errors import DataError, listed, quoted
from impvar_cli.sample.sample import Sample
from impvar_cli.spec.model import CalibrationSpec
from impvar_cli.weighting.calibration import Calibration, generalized_inverse
from impvar_cli.weighting.links import Linear, Link
from impvar_cli.weighting.margins import Margins
from impvar_cli.weighting.variables import (
    categorical_variable,
    intercept_variable,
    margin_labels,
    margins_of,
    numeric_variable,
    stand_ins,
)

_MOST_LEVELS_OF_A_CODE = 200
# Weights rounded to a few digits still show the form of their calibration to within this.
_WEIGHT_ROUNDING = 2e-3


def as_found(sample: Sample, spec: CalibrationSpec, link: Link, weights: Floats) -> Calibration:
    """The weights show which variables were categorical: the inverse link of g is linear in the margins."""
    columns, name = sample.columns, str(spec.weight)
    final = columns.complete_numbers(name, "calibrated weight")
    columns.forbid(
        name, (weights == 0) & (final != 0), "{} stands beside a design weight of 0", "Correct one of them."
    )
    factors = divide(final, weights)
    if not isinstance(link, Linear):
        low, high = spec.bounds or (0, np.inf)
        outside = (weights > 0) & (
            (factors < low - _WEIGHT_ROUNDING) | (factors > high * (1 + _WEIGHT_ROUNDING))
        )
        columns.forbid(
            name,
            outside,
            f'{{}} cannot come from method = "{spec.method}"',
            "Correct the method or its bounds.",
        )
    base = weights * (final != 0)

    def margins_with(continuous: set[str], intercept: bool) -> Margins:
        variables = [categorical_variable(sample, name) for name in spec.variables if name not in continuous]
        variables = variables or ([intercept_variable(sample)] if intercept else [])
        centred = bool(variables)
        variables += [
            numeric_variable(sample, name, weights, centred)[0]
            for name in spec.variables
            if name in continuous
        ]
        return margins_of(variables, columns.file)

    def misfit(margins: Margins) -> float:
        slopes, linear = base * link.slope(factors), link.inverse(factors)
        fitted = margins.combination(
            generalized_inverse(margins.gram(slopes)) @ margins.totals(slopes * linear)
        )
        return float(np.sqrt(base @ (link.factor(fitted) - factors) ** 2 / base.sum()))

    kinds = {name: _kind(sample, name) for name in spec.variables} if spec.continuous is None else {}
    continuous = set(spec.continuous or (name for name, kind in kinds.items() if kind == "continuous"))
    fullest = misfit(margins_with(continuous, True))
    spread = float(np.sqrt(base @ (factors - 1) ** 2 / base.sum()))
    is_telling = fullest < min(_WEIGHT_ROUNDING, spread / 10)
    close_enough = 2 * fullest + 1e-9
    for doubtful in (name for name, kind in kinds.items() if kind == "either"):
        if not is_telling:
            raise DataError(
                f"{columns.file}, column {quoted(doubtful)}: could be categorical or continuous, and the "
                "weights do not tell. In [calibration], list the continuous variables, as in continuous = []."
            )
        if misfit(margins_with(continuous | {doubtful}, True)) < close_enough:
            continuous.add(doubtful)
    if fullest > _WEIGHT_ROUNDING:
        columns.notices.warn(
            f'{columns.file}, column {quoted(name)}: these weights are not what method = "{spec.method}" '
            f"gives on {listed(spec.variables)}. The variance assumes that they are: check the method and "
            "the variables."
        )
    intercept = spec.population is not None or (
        is_telling and misfit(margins_with(continuous, False)) > close_enough
    )
    return Calibration(margins_with(continuous, intercept), link, base, factors)


def _kind(sample: Sample, name: str) -> str:
    levels = margin_labels(sample, name).names.drop_nulls()
    try:
        values = sample.columns.numbers(name)[stand_ins(sample)]
    except DataError:
        return "categorical"
    if len(levels) > min(_MOST_LEVELS_OF_A_CODE, sample.size / 3) or (values != np.round(values)).any():
        return "continuous"
    return "either"
