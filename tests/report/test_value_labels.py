from pathlib import Path

import polars as pl
import pyreadstat
import pytest

import impvar_cli
from tests.reference.samples import as_frame

FRAME = pl.DataFrame(
    {
        "w": [10.0] * 24,
        "area": [1.0, 2.0, 3.0] * 8,
        "sex": [1.0] * 12 + [2.0] * 12,
        "tenure": [1.0, 2.0, 2.0, None] * 6,
    }
)
LABELS = {
    "area": {1: "North", 2: "<b>[red]South"},
    "sex": {1: "Male", 2: "Female"},
    "tenure": {1: "Owned", 2: "Rented"},
}
SPEC = """
[design]
weight = "w"
[items.Tenure]
categorical = true
cycles = [{ method = "hot-deck" }]
[estimates]
statistics = "proportion"
by = "AREA"
contrasts = [{ by = "sex", base = 1, within = "AREA" }]
"""


@pytest.fixture(params=["dta", "sav"])
def survey(request, impvar):
    path = Path(f"data.{request.param}")
    getattr(pyreadstat, f"write_{request.param}")(FRAME, str(path), variable_value_labels=LABELS)
    Path("spec.toml").write_text(SPEC)
    return path, "--spec", "spec.toml"


def test_labels_only_add_columns(impvar, survey):
    plain, labelled = (as_frame(impvar("variance", *survey, *flag).out) for flag in ([], ["--labels"]))
    assert labelled.columns == [*plain.columns, "level_label", "domain_label", "AREA_label", "sex_label"]
    assert labelled.select(plain.columns).equals(plain)
    assert dict(labelled.select("level", "level_label").rows()) == {"1": "Owned", "2": "Rented"}
    areas = dict(labelled.select("AREA", "AREA_label").rows())
    assert areas == {None: None, "1": "North", "2": "<b>[red]South", "3": None}
    domains = dict(labelled.select("domain", "domain_label").rows())
    assert (domains["all"], domains["AREA=3"]) == ("all", "AREA=3")
    assert (
        domains["AREA=1;sex=2 vs AREA=1;sex=1"]
        == "AREA=1 (North);sex=2 (Female) vs AREA=1 (North);sex=1 (Male)"
    )


def test_people_see_labels_beside_codes_and_as_text(impvar, survey):
    assert "North" not in impvar("variance", *survey, "--format", "table").out
    Path("spec.toml").write_text(SPEC + "labels = true")
    table, page = (impvar("variance", *survey, "--format", name).out for name in ("table", "html"))
    for words in ("AREA=1 (North)", "2 (Rented)", "Tenure: proportion"):
        assert words in table and words in page
    assert "(<b>[red]South)" in table
    assert "(&lt;b&gt;[red]South)" in page


def test_labels_survive_into_the_imputed_file(impvar, survey):
    imputed = "imputed" + survey[0].suffix
    assert impvar("impute", *survey, "-o", imputed, "--report", "first.csv", "--labels").code == 0
    assert impvar("variance", imputed, *survey[1:], "--labels").out == Path("first.csv").read_text()
    assert "Rented" in Path("first.csv").read_text()


def test_from_python(survey):
    from_file = impvar_cli.variance(survey[0], "spec.toml", labels=True)
    assert set(from_file["level_label"]) == {"Owned", "Rented"}
    assert impvar_cli.variance(FRAME, "spec.toml", labels=LABELS).equals(from_file)
    with pytest.raises(impvar_cli.SpecError, match="a dict for each column"):
        impvar_cli.variance(FRAME, "spec.toml", labels={1: "Male"})


def test_a_file_without_labels_and_columns_named_like_ours(impvar):
    FRAME.with_columns(domain_label=pl.col("sex"), area_label=pl.col("sex")).write_csv("data.csv")
    Path("spec.toml").write_text(SPEC)
    by = ("--by", "domain_label", "--by", "area_label")
    finished = impvar("variance", "data.csv", "--spec", "spec.toml", *by, "--labels")
    assert "no column in use has value labels" in finished.err
    report = as_frame(finished.out)
    assert report["domain_label"].equals(report["domain"])
    assert set(report["by_domain_label"]) == set(report["area_label"]) == {None, "1", "2"}
    assert report["value_AREA_label"].count() == 0
