"""Excel, SAS, Stata, SPSS, Parquet and Arrow."""

import sys
import zipfile
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
from pytest import approx

from impvar_cli.errors import Notices
from impvar_cli.files.reading import read_table
from tests.reference.samples import BUSINESS, HOUSEHOLDS, as_frame

SPEC = """id = "id"
[design]
weight = "w"
strata = "stratum"
[items.y]
cycles = [{ method = "mean", classes = "stratum" }]
[estimates]
by = ["stratum", "region"]
"""


@pytest.mark.parametrize("ending", ["sas7bdat", "xpt", "dta", "sav"])
def test_files_of_statistical_packages(impvar, ending):
    """Row 5 has a special missing value: SAS's .A, Stata's .a, or one declared in SPSS."""
    Path("spec.toml").write_text(SPEC)
    Path("data").write_bytes(Path(__file__).with_name(f"fixture.{ending}").read_bytes())
    finished = impvar("variance", "data", "--spec", "spec.toml", "--imputed", "imputed.csv")
    assert (finished.code, finished.err) == (0, "")
    report, imputed = as_frame(finished.out), as_frame(Path("imputed.csv").read_text())
    assert report["domain"].to_list() == [
        "all",
        "stratum=1",
        "stratum=2",
        "region=EU",
        "region=NA",
        "region=",
    ]
    assert float(report["estimate"][0]) == approx(7.5 * 1234567.223456789 / 2 + 12 * 40, rel=1e-14)
    assert imputed["id"].to_list() == ["007", "7", "123456789012345678", "123456789012345679", "a", "b"]
    assert imputed["y_cycle"].to_list() == list("001010")


@pytest.mark.parametrize("ending", ["parquet", "arrow", "xlsx", "dta", "tsv", "csv.gz"])
@pytest.mark.parametrize("survey", [BUSINESS, HOUSEHOLDS], ids=["business", "households"])
def test_an_imputed_file_in_any_format_gives_the_report_of_the_raw_one(impvar, survey, ending):
    raw = as_frame(impvar("variance", *survey, "--imputed", f"imputed.{ending}").out)
    again = impvar("variance", f"imputed.{ending}", *survey[1:], "--strict")
    assert again.code == 0
    for name in ("n_imputed", "estimate", "var_sampling", "var_nonresponse", "var_imputation"):
        found, expected = (report[name].cast(float).to_list() for report in (as_frame(again.out), raw))
        assert found == approx(expected, rel=1e-12)  # Excel keeps 16 digits


def workbook(**sheets):
    with xlsxwriter.Workbook("book.xlsx") as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)
    Path("spec.toml").write_text('[design]\nweight = "w"\n[items.y]\ncycles = [{ method = "mean" }]\n')
    return "variance", "book.xlsx", "--spec", "spec.toml"


def test_the_sheet_and_header_are_found_and_no_digit_is_lost(impvar):
    rows = [["Survey"], [], ["w", "y"], [2, 1.234567890123e-7], [], [2, None], [2, "3e-7"]]
    report = as_frame(impvar(*workbook(Notes=[["Read me"]], Data=rows)).out)
    assert float(report["estimate"][0]) == approx(3 * 4.234567890123e-7, rel=1e-14, abs=0)


def test_sheets_that_could_both_be_the_data(impvar):
    call = workbook(Old=[["w", "y"], [2, 1], [2, 1]], New=[["w", "y"], [2, 5], [2, 5]])
    assert "'Old', 'New'. Choose one with --sheet" in impvar(*call).err
    assert "Did you mean 'New'" in impvar(*call, "--sheet", "Neww").err
    for choice in ("New", 2):
        assert as_frame(impvar(*call, "--sheet", choice).out)["estimate"][0] == "20.0"


def test_text_far_down_a_column_of_numbers_is_refused_by_its_sheet_row(impvar):
    refused = impvar(*workbook(Data=[["Title"], ["w", "y"], *[[2, 1]] * 2000, [2, "ten"]]))
    assert "row 2001 (sheet row 2003): 'ten' is not a number" in refused.err


def test_a_formula_error_gives_a_warning(impvar):
    call = workbook()
    with xlsxwriter.Workbook("book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["w", 2, 2, 2])
        sheet.write_column(0, 1, ["y", 1, 2])
        sheet.write_formula(3, 1, "=1/0", None, "#DIV/0!")
    assert "'B4' hold errors" in impvar(*call).err


def test_labels_stay_text_in_excel(impvar):
    Path("spec.toml").write_text(SPEC)
    Path("data.csv").write_text("id,stratum,region,w,y\n007,1,=1+1,2,1\n123456789012345678,1,http://a,2,3\n")
    impvar("variance", "data.csv", "--spec", "spec.toml", "--imputed", "data.xlsx", "-o", "report.xlsx")
    for name in ("data.xlsx", "report.xlsx"):
        sheet = zipfile.ZipFile(name).read("xl/worksheets/sheet1.xml")
        assert b"<f>" not in sheet
        assert b"hyperlink" not in sheet
        assert "=1+1" in read_table(Path(name), Notices()).frame["region"]
    assert read_table(Path("data.xlsx"), Notices()).frame["id"].to_list() == ["007", "123456789012345678"]


def test_stata_is_not_left_to_rename_columns(impvar):
    as_frame(BUSINESS[0].read_text()).with_columns(pl.lit(1).alias("net sales")).write_csv("data.csv")
    refused = impvar("impute", "data.csv", *BUSINESS[1:], "-o", "imputed.dta")
    assert refused.code == 4
    assert "'net sales'" in refused.err


@pytest.mark.parametrize("ending", ["parquet", "arrow", "xlsx", "dta"])
def test_a_file_that_was_cut_off_is_refused(impvar, ending):
    impvar("impute", *BUSINESS, "-o", path := Path(f"data.{ending}"))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    refused = impvar("variance", path, *BUSINESS[1:])
    assert (refused.code, refused.out) == (3, "")
    assert f"{path}: " in refused.err


@pytest.mark.parametrize(
    ("module", "ending", "extra"), [("xlsxwriter", "xlsx", "excel"), ("polars_readstat", "dta", "readstat")]
)
def test_a_missing_extra_is_named(impvar, monkeypatch, module, ending, extra):
    monkeypatch.setitem(sys.modules, module, None)
    refused = impvar("impute", *BUSINESS, "-o", f"imputed.{ending}")
    assert refused.code == 2
    assert f'pip install ".[{extra}]"' in refused.err
