"""The statistics by their names in a spec."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from impvar_cli.linearization.basis import Basis
from impvar_cli.spec.model import quantile_level
from impvar_cli.statistics.domains import Breakdown
from impvar_cli.statistics.measures import Subject
from impvar_cli.statistics.quantile import Distribution, Quantile
from impvar_cli.statistics.ratio import mean
from impvar_cli.statistics.statistic import Statistic
from impvar_cli.statistics.total import Total


def statistics_named(
    names: Sequence[str], subject: Subject, breakdown: Breakdown, written: Basis
) -> list[Statistic]:
    distribution = cache(lambda: Distribution(subject, written, breakdown.written))

    def named(name: str) -> Statistic:
        if (level := quantile_level(name)) is not None:
            return Quantile(name, subject, level, distribution(), np.arange(breakdown.size))
        return Total(name, subject) if name in ("total", "count") else mean(name, subject)

    return list(map(named, names))
