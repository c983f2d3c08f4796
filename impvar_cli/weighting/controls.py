"""Calibration as the spec asks for it: to control totals, or as found in calibrated weights."""

import numpy as np
import polars as pl

from impvar_cli import limits
from impvar_cli.algebra.arrays import Floats, Ints, divide
from impvar_cli.errors import DataError, Problems, listed, quoted
from impvar_cli.sample.columns import Columns
from impvar_cli.sample.labels import Labels, positions_in
from impvar_cli.sample.sample import Sample
from impvar_cli.spec.model import CalibrationSpec, Totals
from impvar_cli.weighting.calibration import (
    Calibration,
    ContradictionError,
    NoSolutionError,
    generalized_inverse,
    solve,
)
from impvar_cli.weighting.links import Linear, Link, link_of
from impvar_cli.weighting.margins import Margins, Variable
from impvar_cli.weighting.rounding import reconciled

TOTALS_COLUMNS = ("variable", "level", "total")
_MOST_LEVELS_OF_A_CODE = 200
_OTHER_SCALE = 5
# Weights rounded to a few digits still show the form of their calibration to within this.
_WEIGHT_ROUNDING = 2e-3


def read_totals(side: Columns) -> Totals:
    totals: Totals = {}
    variables, values = side.complete_keys("variable", "variable"), side.complete_numbers("total", "total")
    levels = (
        side.cells("level").cast(pl.String).fill_null("").str.strip_chars() if side.has("level") else None
    )
    for row in range(side.size):
        variable, level = variables.of_row(row), "" if levels is None else levels[row]
        if level in ("NA", ".") and variables.groups.counts[variables.groups.codes[row]] == 1:
            level = ""
        known = totals.get(variable)
        if known is not None and not (level and isinstance(known, dict) and level not in known):
            raise DataError(
                f"{side.file}, {side.row_name(row)}: a second total for {quoted(variable)} {level}. "
                "Give each once."
            )
        totals[variable] = (
            {**(known if isinstance(known, dict) else {}), level: values[row]} if level else values[row]
        )
    if not totals:
        raise DataError(f"{side.file}: holds no totals. Add rows of variable, level and total.")
    return totals


def calibrate(sample: Sample, spec: CalibrationSpec, totals: Totals, weights: Floats) -> Calibration:
    link = link_of(spec)
    calibration = (
        _as_found(sample, spec, link, weights)
        if spec.weight
        else _to_totals(sample, spec, link, totals, weights)
    )
    growth = calibration.weights.sum() / weights.sum()
    if not sample.spec.design.scaled and not 1 / _OTHER_SCALE < growth < _OTHER_SCALE:
        sample.notices.warn(
            f"{sample.columns.file}: the design weights sum to {weights.sum():,.6g}, and the calibrated ones "
            f"to {calibration.weights.sum():,.6g}. Check that neither is in thousands or in shares."
        )
    if (negative := calibration.weights < 0).any():
        first, count = int(np.argmax(negative)), np.count_nonzero(negative)
        sample.notices.warn(
            f"{sample.columns.file}, {sample.columns.row_name(first)}: the calibrated weight is negative "
            f'({count:,} in all). Use fewer margins, method = "raking", or "logit" with bounds.'
        )
    return calibration


def _to_totals(
    sample: Sample, spec: CalibrationSpec, link: Link, totals: Totals, weights: Floats
) -> Calibration:
    file = sample.columns.file
    variables, targets = [], []
    if spec.population is not None:
        variables, targets = [_intercept(sample)], [np.array([spec.population])]
    base, problems = weights, Problems()
    for name, levels in totals.items():
        with problems.gathered():
            if isinstance(levels, dict):
                variables.append(variable := _categorical(sample, name))
                targets.append(_level_totals(sample, name, levels, weights))
                if not isinstance(link, Linear) and (spec.bounds is None or spec.bounds[0] == 0):
                    base = base * variable.groups.spread(targets[-1] != 0)  # g reaches 0 only in the limit
    population = targets[0].sum() if targets else None
    for name, total in totals.items():
        with problems.gathered():
            if not isinstance(total, dict):
                variable, centre = _numeric(sample, name, weights, centred=population is not None)
                variables.append(variable)
                targets.append(np.array([total - centre * (population or 0)]))
    problems.raise_any()
    margins = _margins(variables, file)
    try:
        multipliers = _solve_despite_rounding(sample, margins, link, base, np.concatenate(targets))
    except ContradictionError as error:
        raise DataError(
            f"{file}: the calibration totals contradict each other. The other margins fix "
            f"{quoted(error.args[0])}, and its total is off by {error.args[1]}. Make each variable's totals "
            "add up to the same population."
        ) from None
    except NoSolutionError as error:
        remedy = "Widen the bounds, merge" if spec.bounds else "Merge"
        raise DataError(
            f"{file}: calibration did not converge; the margin {quoted(error.args[0])} is furthest from its "
            f"total. {remedy} sparse levels, or check the totals."
        ) from None
    factors = link.factor(margins.combination(multipliers))
    return Calibration(margins, link, base, np.where(np.abs(factors) < 1e-11, 0, factors))


def _solve_despite_rounding(
    sample: Sample, margins: Margins, link: Link, base: Floats, totals: Floats
) -> Floats:
    try:
        return solve(margins, link, base, totals)
    except ContradictionError as error:
        if (agreeing := reconciled(margins.gram(base), totals)) is None:
            raise
        sample.notices.note(
            f"{sample.columns.file}: the calibration total of {quoted(error.args[0])} is off by "
            f"{error.args[1]} from what the other margins fix. That is taken for rounding, and spread over "
            "the totals."
        )
    return solve(margins, link, base, agreeing)


def _margins(variables: list[Variable], file: str) -> Margins:
    if (size := sum(variable.groups.size for variable in variables)) > limits.CALIBRATION_MARGINS:
        raise DataError(
            f"{file}: {size:,} calibration margins, past the limit of {limits.CALIBRATION_MARGINS:,}. "
            "Merge levels."
        )
    return Margins(variables)


def _stand_ins(sample: Sample) -> Ints | slice:
    """Unit nonrespondents have no weight, and need no values: each borrows those of the first respondent."""
    responded = sample.responded
    return (
        slice(None) if responded is None else np.where(responded, np.arange(sample.size), responded.argmax())
    )


def _labels(sample: Sample, name: str) -> Labels:
    rows = _stand_ins(sample)
    return sample.labels(name) if isinstance(rows, slice) else sample.labels(name).take(rows)


def _intercept(sample: Sample) -> Variable:
    return Variable(sample.columns.everyone, None, ["population"])


def _categorical(sample: Sample, name: str) -> Variable:
    labels = _labels(sample, name)
    if labels.has_missing:
        sample.columns.forbid(
            name, labels.missing, "the calibration variable is missing", "Every unit needs a level."
        )
    return Variable(labels.groups, None, [f"{name}={level}" for level in labels.names])


def _numeric(sample: Sample, name: str, weights: Floats, centred: bool) -> tuple[Variable, float]:
    values = sample.numbers(name)[_stand_ins(sample)]
    sample.columns.forbid(
        name, np.isnan(values), "the calibration variable is missing", "Every unit needs a value."
    )
    centre = float(weights @ values / weights.sum()) if centred else 0.0  # keeps it apart from the intercept
    return Variable(sample.columns.everyone, values - centre, [name]), centre


def _level_totals(sample: Sample, name: str, levels: dict[str, float], weights: Floats) -> Floats:
    labels, stated = _labels(sample, name), np.array(list(levels.values()), dtype=float)
    known = list(levels)
    found = [known.index(level) if level in levels else -1 for level in labels.names]
    positions = (
        np.array(found) if min(found) >= 0 else positions_in(pl.Series(known, dtype=pl.String), labels.names)
    )
    if (positions < 0).any():
        remedy = f"Add its total; there are totals for {listed(levels)}."
        sample.columns.forbid(
            name, labels.groups.spread(positions < 0), "the level {} has no calibration total", remedy
        )
    unsampled = stated != 0
    unsampled[positions[labels.groups.totals(weights) > 0]] = False
    for faulty, what in (
        (stated < 0, "is negative. Correct it"),
        (unsampled, "has no sampled unit. Merge it with another level"),
    ):
        if faulty.any():
            margins = listed(f"{name}={known[at]}" for at in np.flatnonzero(faulty))
            raise DataError(f"{sample.columns.file}: the calibration total for {margins} {what}.")
    return stated[positions]


def _as_found(sample: Sample, spec: CalibrationSpec, link: Link, weights: Floats) -> Calibration:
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
        variables = [_categorical(sample, name) for name in spec.variables if name not in continuous]
        variables = variables or ([_intercept(sample)] if intercept else [])
        centred = bool(variables)
        variables += [
            _numeric(sample, name, weights, centred)[0] for name in spec.variables if name in continuous
        ]
        return _margins(variables, columns.file)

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
    levels = _labels(sample, name).names.drop_nulls()
    try:
        values = sample.columns.numbers(name)[_stand_ins(sample)]
    except DataError:
        return "categorical"
    if len(levels) > min(_MOST_LEVELS_OF_A_CODE, sample.size / 3) or (values != np.round(values)).any():
        return "continuous"
    return "either"
