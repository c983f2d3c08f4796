"""impvar from Python: polars frames in and out."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import polars as pl

from impvar_cli.components.setting import Request
from impvar_cli.errors import ImpvarWarning, Notices, SpecError
from impvar_cli.files.table import Table
from impvar_cli.report.imputed import imputed_frame
from impvar_cli.report.rows import report_frame
from impvar_cli.run.analysis import analyse
from impvar_cli.run.request import make_request, reads_replicates
from impvar_cli.run.results import Wanted
from impvar_cli.run.side_files import read_side_files
from impvar_cli.run.survey import Survey
from impvar_cli.spec.loading import SpecSource, load_spec, overridden
from impvar_cli.spec.model import Spec

File = str | PathLike[str] | None


def impute(
    frame: pl.DataFrame,
    spec: SpecSource,
    *,
    estimator: str = "sample",
    item: str | Sequence[str] = (),
    seed: int | None = None,
    banff_status: File = None,
    banff_donors: File = None,
    derived: bool = False,
) -> pl.DataFrame:
    """The frame with each item's gaps filled, and its cycle and donor columns. `spec` is a path or a dict."""
    loaded, folder = load_spec(spec)
    loaded = overridden(loaded, seed=seed)
    survey = _survey(
        frame, loaded, folder, make_request(loaded, (), estimator, _listed(item)), banff_status, banff_donors
    )
    return _with_warnings(
        imputed_frame(survey, analyse(survey, Wanted(filled=True, derived=derived)).filled, False, derived),
        survey,
    )


def variance(
    frame: pl.DataFrame,
    spec: SpecSource,
    method: str | Sequence[str] | None = None,
    *,
    estimator: str = "sample",
    item: str | Sequence[str] = (),
    by: str | Sequence[str | Sequence[str]] | None = None,
    seed: int | None = None,
    replicates: int | None = None,
    groups: int | None = None,
    banff_status: File = None,
    banff_donors: File = None,
    where: str | None = None,
    copies: int | None = None,
    small_sample: bool | None = None,
) -> pl.DataFrame:
    """The report, with one row for each item, statistic, domain and method. `spec` is a path or a dict."""
    loaded, folder = load_spec(spec)
    loaded = overridden(loaded, [by] if isinstance(by, str) else by, seed, where, small_sample)
    request = make_request(
        loaded,
        None if method is None else _listed(method) or None,
        estimator,
        _listed(item),
        replicates,
        groups,
        copies,
    )
    survey = _survey(frame, loaded, folder, request, banff_status, banff_donors)
    return _with_warnings(report_frame(analyse(survey).results, survey), survey)


def _listed(names: str | Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


def _survey(
    frame: object, spec: Spec, folder: Path, request: Request, banff_status: File, banff_donors: File
) -> Survey:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, pl.DataFrame):
        raise SpecError(
            f"Expected a polars DataFrame, not {type(frame).__name__}. Convert it with polars.DataFrame(...)."
        )
    notices = Notices()
    status, donors = (None if file is None else Path(file) for file in (banff_status, banff_donors))
    side = read_side_files(spec, folder, notices, reads_replicates(spec, request), status, donors)
    return Survey.of_table(Table(frame, "the frame"), spec, request, side, notices)


def _with_warnings(result: pl.DataFrame, survey: Survey) -> pl.DataFrame:
    for message in survey.notices.warnings:
        warnings.warn(message, ImpvarWarning, stacklevel=3)
    return result
