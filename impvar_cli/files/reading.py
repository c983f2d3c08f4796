"""Any supported file, as a table."""

import hashlib
import sys
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import polars as pl

from impvar_cli.errors import DataError, ImpvarError, Notices, SpecError
from impvar_cli.files.decoding import GZIP_MAGIC, gunzip, to_utf8
from impvar_cli.files.delimited import read_delimited
from impvar_cli.files.options import InputFormat, InputOptions
from impvar_cli.files.table import Table, wanted_positions

_MAGIC: dict[bytes, InputFormat] = {
    b"PAR1\x15": "parquet",
    b"ARROW1\0": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xlsx",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******": "xpt",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
}
# Old Stata files have no magic number, and a damaged file is best explained by its own reader.
_ENDINGS: dict[str, InputFormat] = {
    ".parquet": "parquet",
    ".arrow": "arrow",
    ".feather": "arrow",
    ".xlsx": "xlsx",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xpt",
    ".dta": "dta",
    ".sav": "sav",
}


def read_table(
    path: Path,
    notices: Notices,
    options: InputOptions = InputOptions(),  # noqa: B008 (frozen)
    *,
    expected: Collection[str] = (),
    only_expected: bool = False,
    checksum: bool = False,
) -> Table:
    """Read a file, or standard input for `-`. The `expected` names help to find the header."""
    file = "standard input" if str(path) == "-" else str(path)
    try:
        data = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise SpecError(f"{file}: cannot be read ({error.strerror}). Check the path.") from error
    sha256 = hashlib.sha256(data).hexdigest() if checksum else None
    if data.startswith(GZIP_MAGIC):
        data = gunzip(data, file)
    kind = options.format or _format_of(data, path)
    wanted = expected if only_expected else None
    if kind == "csv":
        table = read_delimited(
            to_utf8(data, file, notices, options.encoding), file, options, expected, wanted
        )
    else:
        try:
            table = _read_binary(data, file, kind, options, expected, wanted, notices)
        except (ImpvarError, MemoryError):
            raise
        except (Exception, pl.exceptions.PanicException) as error:  # each library has its own kinds
            reason = str(error).strip().partition("\n")[0][:120]
            raise DataError(
                f"{file}: cannot be read as {kind} ({reason}). Save it again, or name its format with "
                "--input-format."
            ) from error
    return replace(table, sha256=sha256)


def _format_of(data: bytes, path: Path) -> InputFormat:
    by_content = next((kind for magic, kind in _MAGIC.items() if data.startswith(magic)), None)
    return by_content or _ENDINGS.get(Path(path.name.lower().removesuffix(".gz")).suffix, "csv")


def _read_binary(
    data: bytes,
    file: str,
    kind: InputFormat,
    options: InputOptions,
    expected: Collection[str],
    wanted: Collection[str] | None,
    notices: Notices,
) -> Table:
    if kind == "xlsx":
        from impvar_cli.files.excel import read_excel

        return read_excel(data, file, options, expected, wanted, notices)
    if kind not in ("parquet", "arrow"):
        from impvar_cli.files.statistical import read_statistical

        return read_statistical(data, file, kind, wanted, options.encoding, notices)
    if kind == "parquet":
        lazy = pl.scan_parquet(data)
    else:
        lazy = pl.scan_ipc(data) if data.startswith(b"ARROW1") else pl.read_ipc_stream(data).lazy()
    header = lazy.collect_schema().names()
    return Table(lazy.select(pl.nth(wanted_positions(header, wanted))).collect(), file, header)
