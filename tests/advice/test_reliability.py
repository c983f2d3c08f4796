"""Each warning comes in its condition, and not in a sample that differs in that alone."""

import numpy as np
import polars as pl
import pytest

from impvar_cli import variance
from tests.reference.samples import RATIO, TWO_STAGE, changed, sample, shipped, spec_for, warnings_of

FRAME = sample(size=900)


@pytest.mark.parametrize("name", ["business", "households"])
def test_the_shipped_samples_give_none(name):
    assert warnings_of(variance, *shipped(name), "all") == ""


@pytest.mark.parametrize(("classes", "warns"), [(20, False), (100, True)])
def test_thin_classes(classes, warns):
    frame = FRAME.with_columns(k=pl.int_range(900) % classes)
    found = warnings_of(variance, frame, spec_for([RATIO | {"classes": "k"}, RATIO]))
    assert ("fewer than 10 respondents for each coefficient, as in class 'k=" in found) == warns


@pytest.mark.parametrize(("units", "warns"), [(30, False), (29, True)])
def test_small_domains(units, warns):
    frame = FRAME.with_columns(k=pl.int_range(900) < units)
    assert ("1 domain: 'k=true'" in warnings_of(variance, frame, spec_for([RATIO], by="k"))) == warns


@pytest.mark.parametrize(("psus", "warns"), [(5, False), (4, True)])
def test_domains_in_few_psus(psus, warns):
    frame = FRAME.with_columns(psu=pl.col("psu") // 2, k=pl.col("psu") // 2 < psus)
    assert ("or 5 PSUs" in warnings_of(variance, frame, spec_for([RATIO], TWO_STAGE, by="k"))) == warns


def test_a_dominant_unit():
    assert warnings_of(variance, FRAME, spec_for([RATIO])) == ""
    found = warnings_of(variance, changed(FRAME, "y", 850, 2000.0), spec_for([RATIO]))
    assert "row 851: this unit makes more than half" in found


@pytest.mark.parametrize(("classes", "warns"), [("region", False), ([], True)])
@pytest.mark.parametrize("statistic", ["total", "mean"])
def test_a_domain_that_the_cycles_ignore(classes, warns, statistic):
    frame = FRAME.with_columns(y=pl.col("y") * (1 + (pl.col("region") == "b")))
    spec = spec_for([RATIO | {"classes": classes}], statistics=statistic, by="region")
    assert ("'region=b'" in warnings_of(variance, frame, spec)) == warns


def test_a_substitute_that_runs_low():
    spec = spec_for([{"method": "substitution", "auxiliary": "t"}])
    assert "respondents in 'all'" in warnings_of(variance, FRAME.with_columns(pl.col("t") * 0.8), spec)


def test_a_rare_value_that_most_domains_lack_is_no_sign_of_bias():
    rare = np.random.default_rng(0).random(900) < 0.01
    frame = FRAME.with_columns(y=pl.col("y") * 0 + rare, k=pl.int_range(900) % 10)
    assert "biased" not in warnings_of(variance, frame, spec_for([{"method": "mean"}], by="k"))


@pytest.mark.parametrize(
    ("population", "clustered", "warns"), [("psus", False, True), ("psus", True, False), ([], False, False)]
)
def test_correlated_response_in_a_large_sample_of_psus(population, clustered, warns):
    spec = spec_for([RATIO], TWO_STAGE | {"population": population}, item={"clustered": clustered})
    assert ("Response to 'y' is correlated" in warnings_of(variance, FRAME, spec)) == warns


@pytest.mark.parametrize(("bend", "warns"), [(0, False), (3, True)])
def test_a_nearest_neighbour_on_a_curve(bend, warns):
    frame = FRAME.with_columns(y=pl.col("y") + bend * (pl.col("x") - 22).abs())
    spec = spec_for([{"method": "nearest-neighbour", "auxiliary": "x", "classes": "sex"}])
    assert ("far from linear in 'x'" in warnings_of(variance, frame, spec)) == warns


def ratio_to_x(auxiliary, **design):
    spec = spec_for([RATIO | {"auxiliary": auxiliary}, {"method": "mean"}], {"weight": "d"} | design)
    spec["items"]["x"], spec["estimates"]["ratios"] = {"cycles": [{"method": "mean"}]}, [["y", "x"]]
    return spec


@pytest.mark.parametrize(("auxiliary", "warns"), [("x", False), ("d", True)])
def test_sarndal_for_a_ratio_to_a_column_that_the_cycles_ignore(auxiliary, warns):
    assert ("sarndal overstates" in warnings_of(variance, FRAME, ratio_to_x(auxiliary), "sarndal")) == warns


@pytest.mark.parametrize(
    ("auxiliary", "weight", "warns"), [("x", 1.2, True), ("x", 50, False), ("z", 1.2, False)]
)
def test_a_ratio_to_an_imputed_auxiliary(auxiliary, weight, warns):
    frame = FRAME.with_columns(x=pl.when(pl.col("I2") == 1).then("x"), d=weight, N=900 * weight)
    assert ("one item's gaps" in warnings_of(variance, frame, ratio_to_x(auxiliary, population="N"))) == warns
