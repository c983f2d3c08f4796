"""A folder of Parquet parts, as Spark, Arrow, DuckDB and polars write them."""

import hashlib
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from impvar_cli.errors import DataError, Notices, SpecError, listed, quoted
from impvar_cli.files.table import Table, wanted_positions

_ENDINGS = (".parquet", ".parq", ".pq")
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"
# These keep the parts of earlier versions beside the current ones.
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}


def read_parts(folder: Path, wanted: Collection[str] | None, checksum: bool, notices: Notices) -> Table:
    try:
        parts = _find_parts(folder, notices)
        digest = hashlib.sha256()
        frames: list[pl.DataFrame] = []
        header: list[str] = []
        for part in parts:
            data = part.read_bytes()
            if checksum:
                digest.update(bytes(part.relative_to(folder)) + b"\0" + data)
            names, frame = _read_part(data, part, _keys(part.relative_to(folder)), wanted, header)
            header = header or names
            if odd := set(names).symmetric_difference(header):
                raise DataError(
                    f"{part}: does not have the columns of {parts[0]}. Only one has {listed(sorted(odd))}. "
                    "Keep only the parts of one table in the folder."
                )
            frames.append(frame)
    except OSError as error:
        raise SpecError(f"{error.filename}: cannot be read ({error.strerror}). Check the path.") from error
    _check_types(frames, parts)
    return Table(
        pl.concat(frames, how="vertical_relaxed", rechunk=True),
        str(folder),
        header,
        sha256=digest.hexdigest() if checksum else None,
    )


def _find_parts(folder: Path, notices: Notices) -> list[Path]:
    for pattern, system in _VERSIONED.items():
        if any(folder.glob(pattern)):
            raise DataError(
                f"{folder}: is a {system} table, whose parts may hold deleted rows. "
                "Export it as plain Parquet."
            )
    is_part = {path: _is_parquet(path) for path in _files(folder)}
    if not any(is_part.values()):
        raise SpecError(f"{folder}: is a folder with no Parquet parts. Name a file.")
    if others := [path.relative_to(folder) for path in is_part if not is_part[path]]:
        notices.note(f"{folder}: left out {listed(others)}, since only Parquet parts are read.")
    return [path for path in is_part if is_part[path]]


def _files(folder: Path) -> Iterator[Path]:
    """In natural order, so that part-2 comes before part-10."""

    def natural(path: Path) -> tuple[str, str]:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.name), path.name

    for path in sorted(folder.iterdir(), key=natural):
        if path.name.startswith(("_", ".")) and "=" not in path.name:  # marks, checksums and unfinished work
            continue
        yield from _files(path) if path.is_dir() else [path]


def _is_parquet(path: Path) -> bool:
    if path.suffix.lower() in _ENDINGS:
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _keys(part: Path) -> dict[str, str | None]:
    """A folder named region=North stands for a column. It stays text, so that `007` keeps its zeros."""
    pairs = (name.partition("=") for name in part.parent.parts if "=" in name)
    return {unquote(key): None if value == _NO_KEY else unquote(value) for key, _, value in pairs}


def _read_part(
    data: bytes, part: Path, keys: dict[str, str | None], wanted: Collection[str] | None, header: list[str]
) -> tuple[list[str], pl.DataFrame]:
    """All its columns' names, and the wanted columns in the order of `header`."""
    try:
        lazy = pl.scan_parquet(data)
        stored = lazy.collect_schema().names()
        added = {key: pl.lit(value, pl.String) for key, value in keys.items() if key not in stored}
        names = [*stored, *added]
        order = header if set(header) == set(names) else names
        positions = [names.index(order[at]) for at in wanted_positions(order, wanted)]
        return names, lazy.with_columns(**added).select(pl.nth(positions)).collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).strip().partition("\n")[0][:120]
        raise DataError(f"{part}: cannot be read as parquet ({reason}). Copy or save it again.") from error


def _check_types(frames: list[pl.DataFrame], parts: list[Path]) -> None:
    """Whole numbers may stand beside decimals. Any other mix would change values."""
    first: dict[str, tuple[pl.DataType, Path]] = {}
    for frame, part in zip(frames, parts, strict=True):
        for name, dtype in frame.schema.items():
            if dtype == pl.Null:
                continue
            known, where = first.setdefault(name, (dtype, part))
            if dtype != known and not (dtype.is_numeric() and known.is_numeric()):
                raise DataError(
                    f"{part}, column {quoted(name)}: holds {dtype}, but {known} in {where}. "
                    "Save all parts with the same types."
                )
