"""Where polars' types differ from what users mean: text, truths, whole numbers and undefined ones."""

import re
from collections.abc import Iterator, Sequence

from impvar_cli.spec.words import (
    ARITHMETIC,
    COMPARISONS,
    NUMERIC_FUNCTIONS,
    PARTIAL_FUNCTIONS,
    TEXT_FUNCTIONS,
    is_column,
    is_name,
    is_quoted_text,
    unquoted,
    word_at,
)


def text_columns(words: Sequence[str]) -> Iterator[str]:
    """The columns that stand beside quoted text, or in a function of text."""
    places = [at for at in range(len(words)) if is_column(words, at)]
    # A column that is only passed on as text keeps its spelling: 01 does not become 1.0.
    yield from {unquoted(words[at]) for at in places} - {
        unquoted(words[at]) for at in places if not _is_passed_as_text(words, at)
    }
    for at in places:
        before, earlier = word_at(words, at - 1), word_at(words, at - 2)
        following = [later for later in (word_at(words, at + step) for step in range(1, 6)) if later != "NOT"]
        relation, other = following[0], following[2] if following[1] == "(" else following[1]
        if (
            (relation in (*COMPARISONS, "IN", "LIKE", "ILIKE", "BETWEEN") and is_quoted_text(other))
            or (before in COMPARISONS and is_quoted_text(earlier))
            or (before == "CASE" and is_quoted_text(other))
            or (before == "(" and earlier in ("COALESCE", "IFNULL", "NULLIF") and is_quoted_text(other))
            or (before == "(" and earlier in TEXT_FUNCTIONS)
            or "||" in (before, relation)
            or _enclosing_function(words, at) == "CONCAT"
        ):
            yield unquoted(words[at])


def _is_passed_as_text(words: Sequence[str], at: int) -> bool:
    if word_at(words, at + 1) == "AS":
        return word_at(words, at - 1) == "(" and word_at(words, at + 2) in (
            "TEXT",
            "VARCHAR",
            "CHAR",
            "STRING",
        )
    return (
        word_at(words, at - 1) in ("THEN", "ELSE")
        and word_at(words, at + 1) in ("WHEN", "ELSE", "END")
        and sum(word.upper() == "CASE" for word in words) == 1
        and any(
            is_quoted_text(word) and word_at(words, on - 1) in ("THEN", "ELSE")
            for on, word in enumerate(words)
        )
    )


def _enclosing_function(words: Sequence[str], at: int) -> str:
    depth = 0
    for earlier in range(at - 1, -1, -1):
        depth += (words[earlier] == ")") - (words[earlier] == "(")
        if depth < 0:
            return word_at(words, earlier - 1)
    return ""


def _operand_end(words: Sequence[str], start: int) -> int:
    """Just past the value, call, bracket or CASE that starts here, with its signs."""
    depth = 0
    for at in range(start, len(words)):
        word = word_at(words, at)
        depth += (word in ("(", "CASE")) - (word in (")", "END"))
        if depth <= 0 and word not in ("+", "-") and not (is_name(word) and word_at(words, at + 1) == "("):
            return at + 1
    return len(words)


def guarded_steps(words: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Innermost first, the parts that need a column of their own; then the whole.

    In polars, x / 0 and SQRT(-1) pass for numbers above all others, and whole numbers wrap round at 2³¹.
    A step's result has neither fault.
    """
    written, prefix = with_truths_as_numbers(words), "#" * (1 + max(word.count("#") for word in words))

    def taken(start: int, end: int, stand_in: str = "{}") -> tuple[str, str]:
        name, step = f"{prefix}{start}-{end}{stand_in[0]}", " ".join(written[start:end])
        written[start:end] = [stand_in.format(f'"{name}"'), *[""] * (end - start - 1)]
        return name, step

    for at in reversed(range(len(words))):
        word, is_call = word_at(words, at), is_name(word_at(words, at)) and word_at(words, at + 1) == "("
        if word in ("/", "%") and not re.fullmatch(r"([1-9][\d.]*)?", word_at(words, at + 1)):
            yield taken(at + 1, _operand_end(words, at + 1), "NULLIF({}, 0)")
        elif word == "," and _enclosing_function(words, at) == "DIV":
            end = _operand_end([*words[:at], "(", *words[at + 1 :]], at) - 1  # the call's closing bracket
            yield taken(at + 1, end, "NULLIF({}, 0)")
        elif word == "CASE" or (is_call and word in NUMERIC_FUNCTIONS):
            end = _operand_end(words, at)
            if word in ("POW", "POWER"):
                written[at + 1] += " 1.0 *"
            if word in PARTIAL_FUNCTIONS or {word_at(words, at - 1), word_at(words, end)} & {*ARITHMETIC}:
                yield taken(at, end)
    yield prefix, " ".join(written)


def with_truths_as_numbers(words: Sequence[str]) -> list[str]:
    """polars keeps truths and numbers apart. Here a number can be a condition, and a condition a number."""
    written, openings, ranges, bounds = list(words), [], 0, set()
    simple_cases: list[bool] = []
    for at, word in enumerate(word.upper() for word in words):
        before, after = word_at(words, at - 1), word_at(words, at + 1)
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
            ahead = word_at(words, start - 1)
            is_bracket = not is_name(ahead) and ahead != "IN"
            if is_bracket and (ahead in ARITHMETIC or after in ARITHMETIC):
                written[start], written[at] = "CAST((", ") AS DOUBLE)"
        elif is_column(words, at):
            written[at] = '"{}"'.format(unquoted(words[at]).replace('"', '""'))
            opens = before in ("AND", "OR", "NOT") or (before == "WHEN" and simple_cases[-1:] == [False])
            closes = after in ("AND", "OR") or (
                before == "(" and word_at(words, at - 2) == "IF" and after == ","
            )
            is_alone = (opens and after in ("", ")", "THEN", "AND", "OR", ",", "ELSE", "END", "WHEN")) or (
                closes and before in ("", "(", ",", "THEN", "ELSE")
            )
            is_tested = after == "IS" and {"TRUE", "FALSE"} & {word_at(words, at + 2), word_at(words, at + 3)}
            if (is_alone and at not in bounds and not ranges) or is_tested:
                written[at] = f"({written[at]} <> 0)"
    return written
