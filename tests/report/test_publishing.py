"""Grades, and how tables read."""

import json
import re
from pathlib import Path

import polars as pl
import pytest

from impvar_cli import ImpvarWarning, SpecError, variance
from tests.reference.samples import HOUSEHOLDS, RATIO, sample, spec_for

SPEC = """
[design]
weight = "d"
[calibration]
totals = { sex = { F = 300, M = 280 } }
[items.sex]
categorical = true
[estimates]
by = [["place_of_usual_residence", "class"]]
grades = { "<b>" = "n < 20", A = "TRUE" }
deff = true
"""


def graded(grades, frame=None, by="region"):
    spec = spec_for([RATIO], by=by)
    spec["estimates"]["grades"] = grades
    return variance(sample() if frame is None else frame, spec)


def test_the_first_grade_that_holds():
    report = graded({"F": "CV > 0.19 OR region = 'b'", "E": "n < 40 AND imputed_share > 0.3"})
    expected = [
        "F"
        if row["cv"] > 0.19 or row["region"] == "b"
        else "E"
        if row["n"] < 40 and row["imputed_share"] > 0.3
        else None
        for row in report.to_dicts()
    ]
    assert report["grade"].to_list() == expected
    assert len(set(expected)) > 1


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("cvv > 1", "Did you mean 'cv'"),
        ("deff > 2", "deff = true"),
        ("item", "gives text"),
    ],
)
def test_a_bad_grade_is_refused(condition, message):
    with pytest.raises(SpecError, match=rf"estimates.grades.F: .*{message}"):
        graded({"F": condition})


def test_a_grade_that_compares_numbers_as_text_gets_a_warning():
    with pytest.warns(ImpvarWarning, match=r"estimates.grades.F: .*'9' is greater than"):
        graded({"F": "n < '9'"})


def test_a_domain_named_grade_keeps_its_column_unless_there_are_grades():
    frame = sample().rename({"region": "grade"})
    assert graded({}, frame, "grade")["grade"].to_list() == [None, "a", "b", "c"]
    assert graded({"A": "TRUE"}, frame, "grade")["by_grade"].to_list() == [None, "a", "b", "c"]


@pytest.mark.parametrize("name", ["grade", "domain", "level"])
def test_a_grade_reads_a_prefixed_domain(name):
    report = graded({"F": f"by_{name} = 'b'"}, sample().rename({"region": name}), name)
    assert report["grade"].to_list() == [None, None, "F", None]


def test_a_grade_cannot_read_itself_for_a_domain_named_grade():
    with pytest.raises(SpecError, match=r"no column 'grade'.*'by_grade'"):
        graded({"F": "grade = 'b'"}, sample().rename({"region": "grade"}), "grade")


def test_levels_share_a_table(impvar):
    table = impvar("variance", *HOUSEHOLDS, "--item", "tenure", "--format", "table").out
    assert table.count("tenure: proportion") == 1
    assert table.count("region=East") == 1
    assert table.count("  private renter") == 5


@pytest.mark.parametrize("form", ["table", "html"])
def test_labels_grades_and_noise(impvar, form):
    place = pl.when(pl.col("region") != "a").then(pl.lit("Northumberland"))
    sample().with_columns(place_of_usual_residence=place).write_csv("data.csv")
    Path("spec.toml").write_text(SPEC)
    shown = impvar("variance", "data.csv", "--spec", "spec.toml", "--format", form).out
    assert re.search(r"residence\s+missing;\s+class=0", shown)
    assert "Northumberland;" in shown
    assert ("&lt;b&gt;" if form == "html" else "<b>") in shown
    assert not re.search(r"\de-1\d", shown.partition("How this was made")[0])
    rows = json.loads(impvar("variance", "data.csv", "--spec", "spec.toml", "--format", "json").out)[
        "estimates"
    ]
    assert rows[6]["domain"] == "place_of_usual_residence=;class=2"
