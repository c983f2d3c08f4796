"""Expressions on one row, which polars reads as SQL."""

import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import polars as pl

from impvar_cli import limits
from impvar_cli.objects import Record
from impvar_cli.spec.typing_rules import Step, alternative_columns, guarded_steps, text_columns
from impvar_cli.spec.words import WORD, is_column, unquoted, word_faults


class ExpressionError(ValueError):
    """What is wrong with an expression, and the remedy. The caller knows its place."""


class Expression(Record):
    text: str
    steps: tuple[tuple[Step, pl.Expr], ...]
    names: tuple[str, ...]  # of the columns that it reads
    text_names: frozenset[str]  # those that it treats as text
    alternatives: tuple[frozenset[str], ...]  # columns that stand in for each other

    def also_text(self, inputs: Mapping[str, pl.Series]) -> set[str]:
        """The inputs that were read as numbers, but stand in for one that holds text."""
        texts = {name for name, column in inputs.items() if column.dtype == pl.String}
        return {name for names in self.alternatives if names & texts for name in names} - texts

    def evaluate(self, inputs: Mapping[str, pl.Series], size: int) -> pl.Series:
        """True is 1, and what is no finite number, such as x / 0, is NULL."""
        columns = dict(inputs)
        for step, formula in self.steps:
            result = self._computed(formula, columns, size)
            if step.as_text and result.dtype != pl.String:
                result = result.cast(pl.String).str.strip_suffix(".0").replace("-0", "0")
            columns[step.name] = result
        return result

    @staticmethod
    def _computed(step: pl.Expr, columns: Mapping[str, pl.Series], size: int) -> pl.Series:
        read = {name: columns[name] for name in step.meta.root_names() if name in columns}
        try:
            result = pl.DataFrame(read).select(step.alias("")).to_series()
        except pl.exceptions.PolarsError as error:
            raise ExpressionError(
                f"{_first_line(error)}. Compare numbers with numbers and text with quoted text."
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
        steps = tuple((step, pl.sql_expr(step.sql)) for step in guarded_steps(words))
    except pl.exceptions.PolarsError as error:
        raise ExpressionError(f'{_first_line(error)}. Write it as SQL, such as "age >= 18".') from None
    names = tuple(dict.fromkeys(unquoted(word) for at, word in enumerate(words) if is_column(words, at)))
    return Expression(text, steps, names, frozenset(text_columns(words)), tuple(alternative_columns(words)))


def _first_line(error: Exception) -> str:
    line = str(error).strip().partition("\n")[0]
    return re.sub(r"^.*?(sql parser error: |ParserError\(.)| at Line: \d+, Column: \d+.*", "", line).rstrip(
        "."
    )
