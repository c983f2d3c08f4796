"""One total over another. A mean or a proportion is a total over the size of the item's universe."""

from collections.abc import Sequence

import numpy as np

from impvar_cli.algebra.arrays import Floats, divide
from impvar_cli.statistics.measures import Measure, Size, Subject
from impvar_cli.statistics.statistic import Statistic


class Ratio(Statistic):
    def __init__(self, name: str, numerator: Measure, denominator: Measure) -> None:
        self.name, self.measures = name, [numerator, denominator]

    def value(self, sums: Floats) -> Floats:
        return divide(sums[0], sums[1], otherwise=np.nan)

    def gradient(self, sums: Floats) -> Sequence[Floats]:
        return [divide(1.0, sums[1]), -divide(divide(sums[0], sums[1]), sums[1])]

    def deviations(self, sums: Floats, changes: Sequence[Floats]) -> Floats:
        top, bottom = sums[:, :, None]
        is_emptied = np.abs(bottom + changes[1]) <= 1e-11 * np.abs(bottom)
        remaining = (bottom + changes[1]) * ~is_emptied
        return divide(changes[0] - divide(top, bottom) * changes[1], remaining, otherwise=np.nan)


def mean(name: str, subject: Subject) -> Ratio:
    return Ratio(name, Measure(subject), Size(subject))
