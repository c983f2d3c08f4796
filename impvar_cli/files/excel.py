"""Excel workbooks, in and out."""

import io
from collections.abc import Collection, Iterable
from datetime import datetime
from typing import Any

import polars as pl

from impvar_cli.errors import DataError, Notices, OutputError, listed, quoted, suggestion
from impvar_cli.extras import require
from impvar_cli.files.options import InputOptions
from impvar_cli.files.table import (
    Table,
    blank_rows,
    checked_header,
    find_header,
    header_score,
    wanted_positions,
)
from impvar_cli.files.workbook import FalseGap, Workbook

_HEAD_ROWS = 100
_MAX_ROWS, _MAX_COLUMNS, _MAX_TEXT = 1_048_575, 16_384, 32_767
_LONGEST_EXACT_INTEGER = 10**15
_CELLS_NAMED = 9


def read_excel(
    data: bytes,
    file: str,
    options: InputOptions,
    expected: Collection[str],
    wanted: Collection[str] | None,
    notices: Notices,
) -> Table:
    fastexcel = require("fastexcel", f"Reading the Excel file {file}")
    workbook = Workbook(data, file)
    book = fastexcel.read_excel(workbook.data)
    candidates = _candidate_sheets(book.sheet_names, workbook.charts, file, options.sheet)
    workbook.check_size(candidates)
    sheet = _choose_sheet(book, candidates, file, expected)
    text = _load(book, sheet, "string")
    if blank_rows(text).all() or (options.header_row or 0) > text.height:
        raise DataError(f"{file}: sheet {quoted(sheet)} has no header. Set --sheet or --header-row.")
    at = options.header_row - 1 if options.header_row else find_header(text.head(_HEAD_ROWS).rows(), expected)
    used = [column.name for column in text.slice(at).iter_columns() if column.count()]
    text, numbers = text.select(used), _load(book, sheet, "float").select(used)
    header = checked_header(text.row(at) if used else [""], file)

    keep = ~blank_rows(text.head(max(text.height - options.footer_rows, 0)))
    rows = keep.arg_true().filter(keep.arg_true() > at)
    last_row = text.height - options.footer_rows if options.footer_rows else _MAX_ROWS + 1
    _warn_of(workbook.false_gaps(sheet, notices), range(at + 2, last_row + 1), keep, file, notices)
    columns, typed = {}, None
    for position in wanted_positions(header, wanted):
        cells = _in_full_precision(text.to_series(position)[rows], numbers.to_series(position)[rows])
        has_commas = options.decimal == "," or cells.str.contains(r"\d,\d").any()
        if has_commas and header_score([header[position]], expected):
            # Read as flags, cells of text are null and true numbers are not.
            typed = _load(book, sheet, "boolean").select(used) if typed is None else typed
            cells = _beyond_doubt(cells, options.decimal).zip_with(
                typed.to_series(position)[rows].is_not_null(), cells
            )
        columns[header[position]] = cells
    return Table(pl.DataFrame(columns), file, header, (rows + 1).to_list(), "sheet row")


def _load(book: Any, sheet: str, dtype: str, rows: int | None = None) -> pl.DataFrame:
    frame: pl.DataFrame = book.load_sheet(
        sheet, header_row=None, skip_rows=0, dtypes=dtype, n_rows=rows
    ).to_polars()
    return frame


def _in_full_precision(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """fastexcel rounds a number to nine decimals when it makes text of it."""
    rounded = (text.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, text)


def _beyond_doubt(numbers: pl.Series, mark: str | None) -> pl.Series:
    """True numbers among text with commas, written so that 1.234 cannot pass for grouped thousands."""
    return numbers.str.replace(r"(\.\d{3})$", "${1}0").str.replace(".", mark or ".", literal=True)


def _candidate_sheets(names: list[str], charts: set[str], file: str, choice: str | int | None) -> list[str]:
    if choice is None:
        chosen = names
    elif str(choice) in names:
        chosen = [str(choice)]
    elif str(choice).isdecimal() and 1 <= int(choice) <= len(names):
        chosen = [names[int(choice) - 1]]
    else:
        raise DataError(f"{file}: no sheet {quoted(choice)}. {suggestion(str(choice), names)}")
    if charts.issuperset(chosen):
        raise DataError(f"{file}: the sheet {listed(chosen)} holds a chart and no cells. Set --sheet.")
    return [name for name in chosen if name not in charts]


def _choose_sheet(book: Any, names: list[str], file: str, expected: Collection[str]) -> str:
    if len(names) == 1:
        return names[0]
    heads = {name: _load(book, name, "string", _HEAD_ROWS).rows() for name in names}
    scores = {
        name: max((header_score(row, expected) for row in rows), default=-1) for name, rows in heads.items()
    }
    best = [name for name in names if scores[name] == max(scores.values())]
    if len(best) > 1:
        raise DataError(
            f"{file}: the data could be on any of the sheets {listed(best)}. Choose one with --sheet."
        )
    return best[0]


def _warn_of(gaps: Iterable[FalseGap], body: range, is_kept: pl.Series, file: str, notices: Notices) -> None:
    """Only for the sheet rows in `body`: a merged title, footer or empty row hides no value."""
    found: dict[str, dict[str, None]] = {}
    for gap in gaps:
        cells = found.setdefault(gap.cause, {})
        if len(cells) == _CELLS_NAMED:
            continue
        first, last = max(gap.rows[0], body.start), min(gap.rows[-1], body.stop - 1)
        if first <= last and (":" not in gap.cells or is_kept[first - 1 : last].any()):
            cells[gap.cells] = None
    for cause, cells in found.items():
        if cells:
            notices.warn(f"{file}: the cells {listed(cells)} read as empty, since they {cause}.")


def excel_bytes(frame: pl.DataFrame, file: str) -> bytes:
    xlsxwriter = require("xlsxwriter", f"Writing the Excel file {file}")
    longest_text = max(
        (
            column.alias("").str.len_chars().max() or 0
            for column in frame.iter_columns()
            if column.dtype == pl.String
        ),
        default=0,
    )
    if frame.height > _MAX_ROWS or frame.width > _MAX_COLUMNS or longest_text > _MAX_TEXT:  # type: ignore[operator]
        raise OutputError(f"{file}: the table is larger than an Excel sheet can hold. Write CSV or Parquet.")
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties({"created": datetime(2000, 1, 1)})  # the same input gives the same bytes
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        bold = book.add_format({"bold": True})
        for position, name in enumerate(frame.columns):
            sheet.write_string(0, position, name, bold)
            column = frame.to_series(position).alias("")
            # Typed writes, so that no text becomes a formula or a link.
            if (
                fits_a_double(column, _LONGEST_EXACT_INTEGER)
                and not column.cast(pl.Float64).is_infinite().any()
            ):
                write, values = sheet.write_number, column.cast(pl.Float64).fill_nan(None)
            elif column.dtype == pl.Boolean:
                write, values = sheet.write_boolean, column
            else:
                write, values = sheet.write_string, column.cast(pl.String)
            for row, value in enumerate(values.to_list(), start=1):
                if value is not None:
                    write(row, position, value)
    return buffer.getvalue()


def fits_a_double(column: pl.Series, largest_integer: int = 2**53) -> bool:
    """Whether a column is numeric and loses no digit as a floating-point number."""
    if column.dtype.is_integer() or column.dtype.is_decimal():
        return not (column.cast(pl.Float64).abs() >= largest_integer).any()
    return column.dtype.is_numeric()
