"""The flags about the input file, added to every command that reads one."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

from impvar_cli.cli import options

# The parameter, its key in [input], and its option.
_FLAGS: tuple[tuple[str, str, Any], ...] = (
    ("input_format", "format", options.InputFormat),
    ("separator", "separator", options.Separator),
    ("decimal", "decimal", options.Decimal),
    ("encoding", "encoding", options.Encoding),
    ("header_row", "header_row", options.HeaderRow),
    ("footer_rows", "footer_rows", options.FooterRows),
    ("short_rows", "short_rows", options.ShortRows),
    ("sheet", "sheet", options.Sheet),
    ("missing", "missing", options.Missing),
)


def with_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """The command gets those that were given as its first argument, under their keys in [input]."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = {key: arguments.pop(name) for name, key, _ in _FLAGS}
        command({key: value for key, value in given.items() if value is not None}, **arguments)

    own = list(inspect.signature(command).parameters.values())[1:]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for name, _, option in _FLAGS
    ]
    with_flags.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}
    return with_flags
