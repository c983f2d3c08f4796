"""Stata and SPSS files, written by pyreadstat with the labels and missing values that they came with."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from impvar_cli.errors import Notices, OutputError, listed, quoted
from impvar_cli.extras import require
from impvar_cli.files.excel import fits_a_double
from impvar_cli.files.table import Codebook, Table, in_ranges
from impvar_cli.objects import Record


class _Naming(Record):
    package: str
    valid: str
    rule: str
    reserved: str
    renamed: str
    key: Callable[[str], str]  # names with the same key are one name


_NAMING = {
    "dta": _Naming(
        "Stata",
        r"[^\W\d]\w{0,31}",
        "Use at most 32 letters, digits and underscores",
        r"_(all|b|coef|cons|n|N|pi|pred|rc|se|skip)|byte|double|float|if|in|int|long|str(L|\d+)|using|with",
        "_{}",
        str,
    ),
    "sav": _Naming(
        "SPSS",
        r"[^\W\d_][\w.@#$]{0,63}",
        "Start with a letter, use at most 64 letters, digits and underscores, and differ in more than case",
        r"(?i)all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with",
        "{}_",
        str.casefold,
    ),
}
_STATA_LARGEST_INTEGER = 2_147_483_620  # the rest stand for missing values
_STATA_14_COLUMNS = 32_767
# Where each header holds the time of writing, and a fixed one: the same input gives the same bytes.
_CLOCKS = {
    "dta": (rb"(?s)(?<=</label><timestamp>\x11).{17}", b"01 Jan 2000 00:00"),
    "sav": (rb"(?s)(?<=\A.{92}).{17}", b"01 Jan 0000:00:00"),
}
_HEADER_BYTES = 1024


def statistical_bytes(frame: pl.DataFrame, kind: str, file: str, source: Table, notices: Notices) -> bytes:
    readstat = require("pyreadstat", f"Writing {file}")
    names = _allowed_names(frame.columns, _NAMING[kind], file, notices)
    if source.codebook is None or source.codebook.format != kind:
        source = Table(frame, file)
    codebook = source.codebook or Codebook(kind)
    columns = []
    options: dict[str, dict[str, Any]] = {}
    for name, column in zip(frame.columns, frame.iter_columns(), strict=True):
        column = _storable(column.alias(""))
        own = {"column_labels": codebook.variable_labels.get(name)}
        if column.dtype != pl.String:  # the width of text is the library's to set
            own["variable_format"] = codebook.formats.get(name)
        labels, special = source.value_labels.get(name, {}), source.special_missing.get(name)
        if kind == "dta":
            column, coding = _for_stata(column, labels, special)
        else:
            column, coding = _for_spss(column, labels, special, codebook, name, file)
        columns.append((column.fill_null("") if column.dtype == pl.String else column).alias(names[name]))
        for option, value in (own | coding).items():
            if value:
                options.setdefault(option, {})[names[name]] = value

    if kind == "dta":
        _check_label_sets(list(options.get("variable_value_labels", ())), file)
    layout = {"version": 14 if frame.width <= _STATA_14_COLUMNS else 15} if kind == "dta" else {}
    with _scratch_file() as (path, read_back):
        try:
            write = readstat.write_dta if kind == "dta" else readstat.write_sav
            write(pl.DataFrame(columns), path, file_label=codebook.file_label, **layout, **options)
        except (readstat.ReadstatError, readstat.PyreadstatError) as error:
            raise ValueError(str(error)) from error
        data = read_back()
    return re.sub(*_CLOCKS[kind], data[:_HEADER_BYTES], count=1) + data[_HEADER_BYTES:]


def _allowed_names(names: list[str], naming: _Naming, file: str, notices: Notices) -> dict[str, str]:
    taken: set[str] = set()
    unfit = []
    for name in names:
        if not re.fullmatch(naming.valid, name) or naming.key(name) in taken:
            unfit.append(name)
        taken.add(naming.key(name))
    if unfit:
        raise OutputError(
            f"{file}: {naming.package} cannot hold the column names {listed(unfit)}. {naming.rule}, "
            "or write another format."
        )
    allowed = {name: name for name in names}
    for name in filter(re.compile(naming.reserved).fullmatch, names):
        while naming.key(allowed[name]) in taken:
            allowed[name] = naming.renamed.format(allowed[name])
        taken.add(naming.key(allowed[name]))
        notices.note(
            f"{file}: {naming.package} reserves the name {quoted(name)}, so that column is written as "
            f"{quoted(allowed[name])}."
        )
    return allowed


def _check_label_sets(labelled: list[str], file: str) -> None:
    """The library names each set of labels by its column and a count, so 'q11' + 0 is also 'q1' + 10."""
    owners: dict[str, str] = {}
    for count, name in enumerate(labelled):
        if (owner := owners.setdefault(f"{name}{count}", name)) != name:
            raise OutputError(
                f"{file}: the value labels of {quoted(owner)} and {quoted(name)} would be mixed up. "
                "Move or rename one of the two columns, or write another format."
            )


def _storable(column: pl.Series) -> pl.Series:
    """As a type that both packages have. Integers too long for a double become text, to keep their digits."""
    dtype = column.dtype
    if dtype in (pl.Date, pl.Time):
        return column
    if dtype == pl.Datetime:
        return column.dt.replace_time_zone(None)
    if dtype in (pl.Boolean, pl.Null):
        return column.cast(pl.Int32)
    if not fits_a_double(column):
        return column.cast(pl.String)
    numbers = column.cast(pl.Float64).fill_nan(None)
    is_small = dtype.is_integer() and (numbers.abs() <= _STATA_LARGEST_INTEGER).all()
    return column.cast(pl.Int32) if is_small else numbers


def _for_stata(
    column: pl.Series, labels: dict[str, str], special: pl.Series | None
) -> tuple[pl.Series, dict[str, Any]]:
    if not column.dtype.is_numeric():
        return column, {}
    by_code = {code[1:] if code.startswith(".") else int(code): label for code, label in labels.items()}
    tags = {code for code in by_code if isinstance(code, str)}
    if special is not None:
        tags.update(special.drop_nulls().str.slice(1).unique())
    if tags:  # the library takes them as letters among the numbers
        letters = [None] * len(column) if special is None else special.str.slice(1).to_list()
        cells = [tag if cell is None else cell for cell, tag in zip(column.to_list(), letters, strict=True)]
        column = pl.Series(cells, dtype=pl.Object)
    return column, {"variable_value_labels": by_code, "missing_user_values": sorted(tags)}


def _for_spss(
    column: pl.Series,
    labels: dict[str, str],
    special: pl.Series | None,
    codebook: Codebook,
    name: str,
    file: str,
) -> tuple[pl.Series, dict[str, Any]]:
    is_text, ranges = column.dtype == pl.String, codebook.missing_ranges.get(name, ())
    if not is_text and (labels or ranges):
        column = column.cast(pl.Float64)
    if (hidden := in_ranges(column, ranges)).any():
        row = hidden.arg_true()[0]
        raise OutputError(
            f"{file}, column {quoted(name)}, row {row + 1}: the value {quoted(column[row])} is declared "
            "missing in this column, so SPSS would hide it. Narrow the input's missing values, or write "
            "another format."
        )
    if special is not None:
        column = column.zip_with(column.is_not_null(), special.cast(column.dtype))
    return column, {
        "variable_value_labels": {code if is_text else float(code): label for code, label in labels.items()},
        "missing_ranges": [low if low == high else {"lo": low, "hi": high} for low, high in ranges],
        "variable_measure": codebook.measures.get(name),
    }


@contextmanager
def _scratch_file() -> Iterator[tuple[str, Callable[[], bytes]]]:
    """The library writes only to a path. This one is in no folder, so a kill leaves no microdata behind."""
    in_memory = hasattr(os, "memfd_create")
    with os.fdopen(os.memfd_create("impvar"), "w+b") if in_memory else tempfile.TemporaryFile() as file:

        def read_back() -> bytes:
            file.seek(0)
            return file.read()

        if (path := Path(f"/dev/fd/{file.fileno()}")).exists():
            yield str(path), read_back
            return
    with tempfile.TemporaryDirectory() as folder:  # Windows has no path for an open file
        path = Path(folder) / "data"
        yield str(path), path.read_bytes
