"""SAS, Stata and SPSS files."""

import re
import tempfile
from collections.abc import Collection
from pathlib import Path

import polars as pl

from impvar_cli.errors import OutputError, listed
from impvar_cli.extras import require
from impvar_cli.files.excel import fits_a_double
from impvar_cli.files.table import Table, wanted_positions

_STATA_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,31}")


def read_statistical(data: bytes, file: str, ending: str, wanted: Collection[str] | None) -> Table:
    readstat = require("polars_readstat", f"Reading {file}")
    # Without preserve_order, batches of rows come back in any order.
    lazy = readstat.scan_readstat(
        f"data.{ending}", data=data, preserve_order=True, missing_string_as_null=True
    )
    header = lazy.collect_schema().names()
    return Table(lazy.select(pl.nth(wanted_positions(header, wanted))).collect(), file, header)


def stata_bytes(frame: pl.DataFrame, file: str) -> bytes:
    readstat = require("polars_readstat", f"Writing the Stata file {file}")
    # The library would rename such columns, and round long integers, in silence.
    if unfit := [name for name in frame.columns if not _STATA_NAME.fullmatch(name)]:
        raise OutputError(
            f"{file}: Stata cannot hold the column names {listed(unfit)}. Use at most 32 letters, digits and "
            "underscores, or write another format."
        )
    columns = [
        column
        if fits_a_double(column) or column.dtype.is_temporal() or column.dtype == pl.Boolean
        else column.cast(pl.String)
        for column in frame.iter_columns()
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.dta"
        readstat.write_readstat(pl.DataFrame(columns), str(path))
        return path.read_bytes()
