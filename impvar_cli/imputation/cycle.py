"""One cycle's structure: who can use it, whom it fits on, whom it fills. The values play no part."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats, Ints, divide, invert_regular
from impvar_cli.algebra.partition import Partition
from impvar_cli.imputation.models import Model
from impvar_cli.sample.grouping import Grouping
from impvar_cli.spec.model import DONOR_METHODS, CycleSpec


@dataclass(frozen=True, eq=False)
class Fit:
    """The estimating equations of a cycle's classes."""

    classes: Partition
    units: Bools  # F
    weights: Floats  # u on F, and 0 elsewhere
    regressors: Sequence[Floats]  # x, less `centres`
    scores: Sequence[Floats]  # u h
    centres: Floats  # classes by regressors
    inverse: Floats  # of Σ u h x', per class; 0 where there is no fit
    solved: Bools  # per class

    def coefficients(self, values: Floats) -> Floats:
        sums = np.stack([self.classes.totals(score * values) for score in self.scores], axis=1)
        return np.asarray(np.einsum("cjk,ck->cj", self.inverse, sums))

    def predict(self, coefficients: Floats) -> Floats:
        return np.asarray(
            reduce(
                add,
                (
                    values * self.classes.spread(coefficients[:, at])
                    for at, values in enumerate(self.regressors)
                ),
            )
        )

    def uncentred(self, coefficients: Floats) -> Floats:
        plain = coefficients.copy()
        plain[:, 0] -= (coefficients * self.centres).sum(axis=1)
        return plain


def make_fit(
    model: Model, classes: Partition, units: Bools, weights: Floats, enough: Bools | bool = True
) -> Fit:
    """`enough` tells for each class whether it has the units that a fit needs."""
    weights = weights * units
    regressors, size = list(model.regressors), len(model.regressors)
    centres = np.zeros((classes.size, size))
    if model.has_intercept:  # centred, so that a large offset in an auxiliary costs no digits
        for at in range(1, size):
            centres[:, at] = divide(classes.totals(regressors[at] * units), classes.count(units))
            regressors[at] = regressors[at] - classes.spread(centres[:, at])
    if model.instruments is None:
        precision = weights if model.shape is None else divide(weights, model.shape)
        scores = [precision * values for values in regressors]
    else:
        scores = [weights * values for values in model.instruments]
    gram, scales = np.empty((classes.size, size, size)), np.empty((classes.size, size))
    for row in range(size):
        for column in range(row + 1):
            terms = scores[row] * regressors[column]
            gram[:, row, column] = gram[:, column, row] = classes.totals(terms)
        scales[:, row] = gram[:, row, row] if terms.min() >= 0 else classes.totals(np.abs(terms))
    inverse, solved = invert_regular(gram, scales)
    solved = solved & enough
    if not solved.all():
        kept = classes.spread(solved)
        units, weights, scores = units & kept, weights * kept, [score * kept for score in scores]
    return Fit(classes, units, weights, regressors, scores, centres, inverse * solved[:, None, None], solved)


@dataclass(frozen=True, eq=False)
class Cycle:
    number: int
    spec: CycleSpec
    model: Model
    classes: Grouping
    fit: Fit | None
    fit_counts: Ints  # per class, whether or not they were enough
    usable: Bools
    own: Bools  # this is the first cycle that the unit can use
    recipients: Bools
    donors: Ints | None = None  # a row for each of `recipient_rows`; -1 where an earlier run did not say

    @cached_property
    def recipient_rows(self) -> Ints:
        return np.flatnonzero(self.recipients)

    @property
    def is_nearest(self) -> bool:
        return self.spec.method == "nearest-neighbour"

    @property
    def copies_donor(self) -> bool:
        return self.spec.method in DONOR_METHODS

    @property
    def is_random(self) -> bool:
        return self.spec.method == "hot-deck" or self.spec.residual

    @property
    def title(self) -> str:
        return f"cycle {self.number} ({self.spec.method})"


def pool_weights(fit: Fit, model: Model) -> Floats:
    """The chances in a random draw. A unit whose variance shape is 0 has no residual to give."""
    return fit.weights if model.shape is None else fit.weights * (model.shape > 0)
