"""SAS, Stata and SPSS files, with mends for what polars-readstat 0.25 gets wrong in silence."""

import re
import tempfile
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from impvar_cli.errors import DataError, Notices, OutputError, listed, quoted
from impvar_cli.extras import require
from impvar_cli.files.decoding import to_utf8
from impvar_cli.files.excel import fits_a_double
from impvar_cli.files.table import Table, wanted_positions

Metadata = dict[str, Any]

_STATA_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,31}")
_STATA_WIDTHS = {"Byte": 1, "Int": 2, "Long": 4, "Float": 4, "Double": 8, "StrL": 8}
_STATA_PERIODS = re.compile(r"%-?t[wmqhy]")
_SAS_CALENDAR = re.compile(
    r"(DATE(TIME|AMPM)?|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|DAY|DOWNAME|JUL(DAY|IAN)|MON(NAME|TH|YY)|QTRR?|YEAR|YYMON"
    r"|(DDMMYY|MMDDYY|MMYY|YYMM|YYMMDD|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|WEEKDAY|WEEK[UVW]|MDYAMPM"
    r"|(B|E|IS)8601\w+|(NL|EURDF)\w+|TIME(AMPM)?|TOD|HHMM|HOUR|MMSS)[\d.]*",
    re.IGNORECASE,
)
_DAYS_FROM_1960 = 3653  # to 1970
_XPT_CARD = 80


@dataclass(frozen=True)
class _Records:
    """Where the rows of a file of fixed widths lie."""

    start: int
    widths: list[int]


def read_statistical(
    data: bytes,
    file: str,
    ending: str,
    wanted: Collection[str] | None,
    encoding: str | None,
    notices: Notices,
) -> Table:
    readstat = require("polars_readstat", f"Reading {file}")
    metadata: Metadata = readstat.ScanReadstat(f"data.{ending}", data=data).metadata
    described = metadata.get("variables") or metadata["columns"]
    records = _records(data, file, ending, metadata)
    # Without preserve_order, batches of rows come back in any order.
    lazy = readstat.scan_readstat(
        f"data.{ending}", data=data, preserve_order=True, missing_string_as_null=True
    )
    header = lazy.collect_schema().names()
    positions = wanted_positions(header, wanted)
    frame = lazy.select(pl.nth(positions)).collect()
    if frame.height < (stated := metadata.get("row_count") or 0):
        raise DataError(
            f"{file}: only {frame.height:,} of its {stated:,} rows can be read. If it was cut off, copy it "
            "again. If rows were deleted in place, save it anew."
        )
    columns = {}
    for position, column in zip(positions, frame.iter_columns(), strict=True):
        name, column = column.name, column.alias("")
        place = f"{file}, column {quoted(name)}"
        if records and column.dtype == pl.String and described[position]["type"] != "StrL":
            column = _decoded(column, data, records, position, place, encoding, notices)
        if column.dtype.is_temporal() and _is_no_date(described[position].get("format"), ending):
            column = _stored_numbers(column)
        elif column.dtype == pl.Time and column.has_nulls():
            notices.warn(
                f"{place}: a time outside 0 to 24 hours reads as empty. To keep it, remove the format."
            )
        columns[name] = column
    return Table(
        pl.DataFrame(columns), file, header, stata_labels=_labels(described) if ending == "dta" else {}
    )


def _records(data: bytes, file: str, ending: str, metadata: Metadata) -> _Records | None:
    """For the formats that do not state their encoding: SAS transport, and Stata before version 14."""
    if ending == "dta" and metadata["version"] < 118:
        kinds = (variable["type"].removesuffix(")").split("(")[-1] for variable in metadata["variables"])
        start = metadata["data_offset"] + len(b"<data>") * (metadata["version"] == 117)
        return _Records(start, [_STATA_WIDTHS.get(kind) or int(kind) for kind in kinds])
    if ending != "xpt":
        return None
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError(f"{file}: holds several data sets. Save the sample in a file of its own.")
    start = data.index(b"HEADER RECORD*******OBS") + _XPT_CARD
    rest = data[len(data) - (len(data) - start) % metadata["row_length"] :]
    if len(data) % _XPT_CARD or rest.strip(b" \0"):
        raise DataError(f"{file}: ends in the middle of a row. Copy it again.")
    return _Records(start, [column["storage_width"] for column in metadata["columns"]])


def _decoded(
    column: pl.Series,
    data: bytes,
    records: _Records,
    position: int,
    place: str,
    encoding: str | None,
    notices: Notices,
) -> pl.Series:
    """The library garbles or shortens text that is not ASCII, and so merges labels."""
    first, width = records.start + sum(records.widths[:position]), records.widths[position]
    cells = np.ndarray((len(column),), f"S{width}", data, first, (sum(records.widths),)).tolist()
    if all(map(bytes.isascii, cells)):
        return column
    text = b"\x1e".join(cell.partition(b"\0")[0].rstrip() for cell in cells)
    return pl.Series(
        [cell or None for cell in to_utf8(text, place, notices, encoding).decode().split("\x1e")]
    )


def _is_no_date(display: str | None, ending: str) -> bool:
    """The library takes Stata's years and months for days, and a SAS format such as YEARGRP for YEAR."""
    if display is None or ending == "sav":
        return False
    return bool(_STATA_PERIODS.match(display)) if ending == "dta" else not _SAS_CALENDAR.fullmatch(display)


def _stored_numbers(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Date:
        return column.cast(pl.Int32) + _DAYS_FROM_1960
    if column.dtype == pl.Time:
        return column.cast(pl.Int64) / 1e9
    return column.dt.epoch("us") / 1e6 + _DAYS_FROM_1960 * 86_400


def _labels(variables: list[Metadata]) -> dict[str, Any]:
    """As the writer takes them."""
    return {
        "variable_labels": {one["name"]: one["label"] for one in variables if one["label"]},
        "variable_format": {
            one["name"]: one["format"] for one in variables if _STATA_PERIODS.match(one["format"] or "")
        },
        "value_labels": {
            one["name"]: {
                int(code): label
                for code, label in one["value_labels"].items()
                if re.fullmatch(r"-?\d+", code)
            }
            for one in variables
            if one.get("value_labels")
        },
    }


def stata_bytes(frame: pl.DataFrame, file: str, labels: Mapping[str, Any]) -> bytes:
    readstat = require("polars_readstat", f"Writing the Stata file {file}")
    # The library would rename such columns, and round long integers, in silence.
    if unfit := [name for name in frame.columns if not _STATA_NAME.fullmatch(name)]:
        raise OutputError(
            f"{file}: Stata cannot hold the column names {listed(unfit)}. Use at most 32 letters, digits and "
            "underscores, or write another format."
        )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.dta"
        readstat.write_readstat(pl.DataFrame([_for_stata(one) for one in frame]), str(path), **labels)
        return path.read_bytes()


def _for_stata(column: pl.Series) -> pl.Series:
    if not (fits_a_double(column) or column.dtype.is_temporal() or column.dtype == pl.Boolean):
        return column.cast(pl.String)
    is_exotic = column.dtype.is_decimal() or column.dtype in (pl.Int128, pl.UInt128, pl.Float16)
    return column.cast(pl.Float64) if is_exotic else column
