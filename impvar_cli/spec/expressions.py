"""Expressions on one row, which polars reads as SQL. Only their words are looked at here."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import polars as pl

from impvar_cli import limits
from impvar_cli.errors import quoted, suggestion

# Each gives a row's result from that row alone.
_NUMERIC_FUNCTIONS = (
    *("ABS", "CBRT", "CEIL", "CEILING", "DIV", "EXP", "FLOOR", "LN", "LOG", "LOG10", "LOG1P", "LOG2", "MOD"),
    *(
        "POW",
        "POWER",
        "ROUND",
        "SIGN",
        "SQRT",
        "CAST",
        "COALESCE",
        "GREATEST",
        "IF",
        "IFNULL",
        "LEAST",
        "NULLIF",
    ),
)
_TEXT_FUNCTIONS = (
    *("CONCAT", "ENDS_WITH", "LEFT", "LENGTH", "LOWER", "LTRIM", "REPLACE", "RIGHT", "RTRIM", "STARTS_WITH"),
    *("STRPOS", "SUBSTR", "SUBSTRING", "TRIM", "UPPER"),
)
_PARTIAL_FUNCTIONS = ("EXP", "LN", "LOG", "LOG10", "LOG1P", "LOG2", "MOD", "POW", "POWER", "SQRT")
FUNCTIONS = (*_NUMERIC_FUNCTIONS, *_TEXT_FUNCTIONS)
_KEYWORDS = frozenset(
    "AND AS BETWEEN CASE DISTINCT ELSE END FALSE FOR FROM ILIKE IN IS LIKE NOT NULL OR THEN TRUE WHEN".split()  # noqa: SIM905
)
_WORD = re.compile(
    r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|\w+|<>|[<>!=]=|\|\||--|/\*|\S"""
)
_COMPARISONS = ("=", "==", "<>", "!=", "<", ">", "<=", ">=")
_ARITHMETIC = ("+", "-", "*", "/", "%")
_SIGNS = (*_COMPARISONS, *_ARITHMETIC, "||", "(", ")", ",")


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
    words = _WORD.findall(text)
    if fault := next(_faults(words), None):
        raise ExpressionError(fault)
    try:
        steps = tuple((name, pl.sql_expr(step)) for name, step in _steps(words))
    except pl.exceptions.PolarsError as error:
        raise ExpressionError(f'{_first_line(error)}. Write it as SQL, such as "age >= 18".') from None
    names = tuple(dict.fromkeys(_name(word) for at, word in enumerate(words) if _is_column(words, at)))
    return Expression(text, steps, names, frozenset(_text_names(words)))


def _first_line(error: Exception) -> str:
    line = str(error).strip().partition("\n")[0]
    return re.sub(r"^.*?(sql parser error: |ParserError\(.)| at Line: \d+, Column: \d+.*", "", line).rstrip(
        "."
    )


def _at(words: Sequence[str], at: int) -> str:
    return words[at].upper() if 0 <= at < len(words) else ""


def _is_name(word: str) -> bool:
    return bool(re.match(r'[^\W\d]|["`].', word)) and word.upper() not in _KEYWORDS


def _is_text(word: str) -> bool:
    return len(word) > 1 and word.startswith("'")


def _is_value(word: str) -> bool:
    return _is_name(word) or _is_text(word) or bool(re.match(r"\.?\d", word))


def _is_column(words: Sequence[str], at: int) -> bool:
    return _is_name(_at(words, at)) and _at(words, at + 1) != "(" and _at(words, at - 1) != "AS"


def _name(word: str) -> str:
    return word[1:-1].replace('""', '"') if word[0] in '"`' else word


def _faults(words: Sequence[str]) -> Iterator[str]:
    if not words:
        yield 'it is empty. Write one such as "age >= 18".'
    depth = cases = 0
    compared: set[int] = set()  # the depths at which a comparison is open
    for at, word in enumerate(words):
        before, after = _at(words, at - 1), _at(words, at + 1)
        depth += (word == "(") - (word == ")")
        cases += (word.upper() == "CASE") - (word.upper() == "END")
        if word.upper() in ("(", ",", "AND", "OR", "CASE", "WHEN", "THEN", "ELSE"):
            compared.discard(depth + cases)
        elif word in _COMPARISONS:
            if depth + cases in compared:
                yield "one comparison follows another. Join them with AND, as in 0 < x AND x < 5."
            compared.add(depth + cases)
        if word.upper() in ("SELECT", "OVER") and (after == "(" or _is_value(after) or after == "*"):
            yield f"{word.upper()} looks beyond the row. An expression reads the columns of one row."
        elif _is_name(word) and after == "(" and word.upper() not in FUNCTIONS:
            yield f"{quoted(word)} is not a function of one row. {suggestion(word, FUNCTIONS)}"
        elif word in ("'", '"', "`"):
            yield f"a {word} is not closed. Put text in single quotes, and unusual names in double quotes."
        elif not (_is_value(word) or word.upper() in (*_KEYWORDS, *_SIGNS)):
            yield (
                f"{quoted(word)} has no meaning here. Use AND, OR, NOT and POWER(), and put a name with "
                "such a sign in double quotes."
            )
        elif _is_value(word) and (_is_value(before) or before in (")", "END", "NULL", "TRUE", "FALSE")):
            yield f"an operator is missing before {quoted(word)}. Put a name with spaces in double quotes."
        elif (word.upper() == "AS" or word == ",") and not depth:
            yield f"{quoted(word)} starts something new. Write a single expression."
        elif word == "*" and not (_is_value(before) or before in (")", "END")):
            yield "'*' needs a value on each side."
        elif word.upper() == "NULL" and before in _COMPARISONS:
            yield "nothing equals or differs from NULL. Write IS NULL or IS NOT NULL."
        elif re.fullmatch(r"\^.*\$|\*", _name(word)) and _is_name(word):
            yield f"the name {word} reads as a pattern. Rename the column."
        elif depth < 0 or depth + cases > limits.EXPRESSION_DEPTH:
            break
    if (
        sum(word.upper() in (*_ARITHMETIC, "||", "AND", "OR", "NOT") for word in words)
        > limits.EXPRESSION_OPERATORS
    ):
        yield f"it has more than {limits.EXPRESSION_OPERATORS} operators. Split it into derived columns."
    if cases > 0 and not depth:
        yield "a CASE has no END. Add it."
    if depth + cases > limits.EXPRESSION_DEPTH:
        yield f"it is nested more than {limits.EXPRESSION_DEPTH} deep. Split it into derived columns."
    if depth:
        yield "its brackets do not match. Close each one that you open."


def _text_names(words: Sequence[str]) -> Iterator[str]:
    """The columns that stand beside quoted text, or in a function of text."""
    places = [at for at in range(len(words)) if _is_column(words, at)]
    # A column that is only passed on as text keeps its spelling: 01 does not become 1.0.
    yield from {_name(words[at]) for at in places} - {
        _name(words[at]) for at in places if not _is_passed_as_text(words, at)
    }
    for at in places:
        before, earlier = _at(words, at - 1), _at(words, at - 2)
        following = [later for later in (_at(words, at + step) for step in range(1, 6)) if later != "NOT"]
        relation, other = following[0], following[2] if following[1] == "(" else following[1]
        if (
            (relation in (*_COMPARISONS, "IN", "LIKE", "ILIKE", "BETWEEN") and _is_text(other))
            or (before in _COMPARISONS and _is_text(earlier))
            or (before == "CASE" and _is_text(other))
            or (before == "(" and earlier in ("COALESCE", "IFNULL", "NULLIF") and _is_text(other))
            or (before == "(" and earlier in _TEXT_FUNCTIONS)
            or "||" in (before, relation)
            or _enclosing_function(words, at) == "CONCAT"
        ):
            yield _name(words[at])


def _is_passed_as_text(words: Sequence[str], at: int) -> bool:
    if _at(words, at + 1) == "AS":
        return _at(words, at - 1) == "(" and _at(words, at + 2) in ("TEXT", "VARCHAR", "CHAR", "STRING")
    return (
        _at(words, at - 1) in ("THEN", "ELSE")
        and _at(words, at + 1) in ("WHEN", "ELSE", "END")
        and sum(word.upper() == "CASE" for word in words) == 1
        and any(_is_text(word) and _at(words, on - 1) in ("THEN", "ELSE") for on, word in enumerate(words))
    )


def _enclosing_function(words: Sequence[str], at: int) -> str:
    depth = 0
    for earlier in range(at - 1, -1, -1):
        depth += (words[earlier] == ")") - (words[earlier] == "(")
        if depth < 0:
            return _at(words, earlier - 1)
    return ""


def _operand_end(words: Sequence[str], start: int) -> int:
    """Just past the value, call, bracket or CASE that starts here, with its signs."""
    depth = 0
    for at in range(start, len(words)):
        word = _at(words, at)
        depth += (word in ("(", "CASE")) - (word in (")", "END"))
        if depth <= 0 and word not in ("+", "-") and not (_is_name(word) and _at(words, at + 1) == "("):
            return at + 1
    return len(words)


def _steps(words: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Innermost first, the parts that need a column of their own; then the whole.

    In polars, x / 0 and SQRT(-1) pass for numbers above all others, and whole numbers wrap round at 2³¹.
    A step's result has neither fault.
    """
    written, prefix = _with_truths_as_numbers(words), "#" * (1 + max(word.count("#") for word in words))

    def taken(start: int, end: int, stand_in: str = "{}") -> tuple[str, str]:
        name, step = f"{prefix}{start}-{end}{stand_in[0]}", " ".join(written[start:end])
        written[start:end] = [stand_in.format(f'"{name}"'), *[""] * (end - start - 1)]
        return name, step

    for at in reversed(range(len(words))):
        word, is_call = _at(words, at), _is_name(_at(words, at)) and _at(words, at + 1) == "("
        if word in ("/", "%") and not re.fullmatch(r"([1-9][\d.]*)?", _at(words, at + 1)):
            yield taken(at + 1, _operand_end(words, at + 1), "NULLIF({}, 0)")
        elif word == "," and _enclosing_function(words, at) == "DIV":
            end = _operand_end([*words[:at], "(", *words[at + 1 :]], at) - 1  # the call's closing bracket
            yield taken(at + 1, end, "NULLIF({}, 0)")
        elif word == "CASE" or (is_call and word in _NUMERIC_FUNCTIONS):
            end = _operand_end(words, at)
            if word in ("POW", "POWER"):
                written[at + 1] += " 1.0 *"
            if word in _PARTIAL_FUNCTIONS or {_at(words, at - 1), _at(words, end)} & {*_ARITHMETIC}:
                yield taken(at, end)
    yield prefix, " ".join(written)


def _with_truths_as_numbers(words: Sequence[str]) -> list[str]:
    """polars keeps truths and numbers apart. Here a number can be a condition, and a condition a number."""
    written, openings, ranges, bounds = list(words), [], 0, set()
    simple_cases: list[bool] = []
    for at, word in enumerate(word.upper() for word in words):
        before, after = _at(words, at - 1), _at(words, at + 1)
        if word == "BETWEEN":
            ranges += 1
        elif word == "AND" and ranges:
            ranges -= 1
            bounds |= {at - 1, at + 1}
        elif word == "CASE":
            simple_cases.append(after != "WHEN")
        elif word == "END":
            simple_cases = simple_cases[:-1]
        elif word == "(":
            openings.append(at)
        elif word == ")":
            start = openings.pop()
            ahead = _at(words, start - 1)
            is_bracket = not _is_name(ahead) and ahead != "IN"
            if is_bracket and (ahead in _ARITHMETIC or after in _ARITHMETIC):
                written[start], written[at] = "CAST((", ") AS DOUBLE)"
        elif _is_column(words, at):
            written[at] = '"{}"'.format(_name(words[at]).replace('"', '""'))
            opens = before in ("AND", "OR", "NOT") or (before == "WHEN" and simple_cases[-1:] == [False])
            closes = after in ("AND", "OR") or (before == "(" and _at(words, at - 2) == "IF" and after == ",")
            is_alone = (opens and after in ("", ")", "THEN", "AND", "OR", ",", "ELSE", "END", "WHEN")) or (
                closes and before in ("", "(", ",", "THEN", "ELSE")
            )
            is_tested = after == "IS" and {"TRUE", "FALSE"} & {_at(words, at + 2), _at(words, at + 3)}
            if (is_alone and at not in bounds and not ranges) or is_tested:
                written[at] = f"({written[at]} <> 0)"
    return written
