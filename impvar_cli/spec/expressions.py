"""Expressions on one row, which polars reads as SQL."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import polars as pl

from impvar_cli import limits
from impvar_cli.spec.typing_rules import guarded_steps, text_columns
from impvar_cli.spec.words import WORD, is_column, unquoted, word_faults


class ExpressionError(ValueError):
    """What is wrong with an expression, and the remedy. The caller knows its place."""


@dataclass(frozen=True, eq=False)
class Expression:
    text: str
    steps: tuple[tuple[str, pl.Expr], ...]  # named parts, each of which the later ones may read
    names: tuple[str, ...]  # of the columns that it reads
    text_names: frozenset[str]  # those that it treats as text

    def evaluate(self, inputs: Mapping[str, pl.Series], size: int) -> pl.Series:
        """True is 1, and what is no finite number, such as x / 0, is NULL."""
        columns = dict(inputs)
        for name, step in self.steps:
            columns[name] = result = self._computed(step, columns, size)
        return result

    @staticmethod
    def _computed(step: pl.Expr, columns: Mapping[str, pl.Series], size: int) -> pl.Series:
        try:
            result = pl.DataFrame(dict(columns)).select(step.alias("")).to_series()
        except pl.exceptions.PolarsError as error:
            raise ExpressionError(
                f"{_first_line(error)}. Compare numbers with numbers and text with quoted text, and join "
                "only conditions with AND and OR."
            ) from None
        if len(result) != size:
            result = result.new_from_index(0, size)
        if result.dtype == pl.String:
            return result
        if not (result.dtype.is_numeric() or result.dtype in (pl.Boolean, pl.Null)):
            raise ExpressionError(f"it gives {result.dtype}. Make it give a number or text.")
        numbers = result.cast(pl.Float64).to_numpy()
        return pl.Series(np.where(np.isinf(numbers), np.nan, numbers), nan_to_null=True)


@lru_cache(maxsize=4096)
def parsed(text: str) -> Expression:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ExpressionError(
            f"it is longer than {limits.EXPRESSION_CHARACTERS:,} characters. Split it into derived columns."
        )
    words = WORD.findall(text)
    if fault := next(word_faults(words), None):
        raise ExpressionError(fault)
    try:
        steps = tuple((name, pl.sql_expr(step)) for name, step in guarded_steps(words))
    except pl.exceptions.PolarsError as error:
        raise ExpressionError(f'{_first_line(error)}. Write it as SQL, such as "age >= 18".') from None
    names = tuple(dict.fromkeys(unquoted(word) for at, word in enumerate(words) if is_column(words, at)))
    return Expression(text, steps, names, frozenset(text_columns(words)))


def _first_line(error: Exception) -> str:
    line = str(error).strip().partition("\n")[0]
    return re.sub(r"^.*?(sql parser error: |ParserError\(.)| at Line: \d+, Column: \d+.*", "", line).rstrip(
        "."
    )
