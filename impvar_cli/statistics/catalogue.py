"""The statistics by their names in a spec."""

from impvar_cli.statistics.measures import Subject
from impvar_cli.statistics.ratio import mean
from impvar_cli.statistics.statistic import Statistic
from impvar_cli.statistics.total import Total


def statistic_named(name: str, subject: Subject) -> Statistic:
    return Total(name, subject) if name in ("total", "count") else mean(name, subject)
