"""Features where they meet."""

from pathlib import Path

import polars as pl
import pytest

from impvar_cli import DataError, SpecError, impute, variance
from tests.reference.chained import chain, figures, household, survey
from tests.reference.samples import STRATIFIED, warnings_of

FRAME = survey()


def test_a_cycle_that_only_copies_need_is_no_sign_of_missing_flags():
    frame = FRAME.with_columns(paid=pl.when(pl.col("pay").is_not_null()).then(1).otherwise(0))
    unknown = pl.int_range(pl.len()) == frame["paid"].arg_min()
    frame = frame.with_columns(paid=pl.when(~unknown).then("paid"), none=0)
    spec = household()
    assert "'pay' has cycles but not one" in warnings_of(variance, frame.fill_null(0), spec)
    spec["items"]["paid"]["cycles"] = [{"method": "substitution", "auxiliary": "none"}]
    assert "not one nonrespondent" not in warnings_of(variance, frame, spec)


def complete(design=STRATIFIED, **estimates):
    return chain({"full": {}}, design=design, **estimates)


@pytest.mark.parametrize("method", ["demnati-rao", "jackknife"])
def test_a_quantile_at_the_greatest_value_is_not_exact(method):
    spec = complete(statistics="p99.9", contrasts=[{"by": "sex", "base": "F"}])
    report = variance(FRAME, spec, method)
    assert report["estimate"][0] == FRAME["full"].max()
    assert report.select("se", "ci_high", "var_naive", "p_value").null_count().row(0) == (2, 2, 2, 2)
    assert report["note"].str.contains("beyond the values").all()


def test_the_greatest_value_of_a_census_is_exact():
    spec = complete({"weight": "d", "population": "N"}, statistics="p99.9")
    report = variance(FRAME.with_columns(d=1, N=len(FRAME)), spec)
    assert report.select("se", "ci_high").row(0) == (0, FRAME["full"].max())


@pytest.mark.parametrize(("width", "is_noted"), [(0.01, False), (60, True)])
def test_a_quantile_on_a_heap_gets_a_note(impvar, width, is_noted):
    FRAME.with_columns((pl.col("full") / width).round()).write_csv("in.csv")
    Path("spec.toml").write_text('design.weight = "d"\nitems.full = {}\nestimates.statistics = "median"')
    assert ("very value" in impvar("variance", "in.csv", "--spec", "spec.toml").err) == is_noted


@pytest.mark.parametrize("form", ["difference", "ratio"])
@pytest.mark.parametrize("method", ["linear", "raking"])
def test_totals_that_calibration_makes_equal_do_not_differ(form, method):
    spec = complete(contrasts=[{"by": "sex", "base": "F", "as": form}])
    spec["calibration"] = {"method": method, "totals": {"sex": {"F": 333.3, "M": 333.3}}}
    assert variance(FRAME.with_columns(full=1.1), spec)["p_value"][1] == 1


def test_a_contrast_says_which_domain_it_lacks():
    spec = complete(statistics="mean", contrasts=[{"by": "sex", "base": "F"}])
    with pytest.raises(DataError, match="where 'sex = 'M'', it has no level 'F'"):
        variance(FRAME, spec, where="sex = 'M'")
    spec["items"]["full"] = {"universe": "sex = 'M'"}
    assert "no unit in one of the two domains" in variance(FRAME, spec)["note"][1]


@pytest.mark.parametrize(("flag", "is_warned"), [("outlyer", True), ("Outlier", False), ("kept_out", False)])
def test_a_misspelt_flag_of_outliers(flag, is_warned):
    spec = chain({"y": {"excluded": flag, "cycles": [{"method": "mean"}]}}, {"outlier": "y > 100"})
    assert ("is excluded. Did you mean 'outlier'?" in warnings_of(variance, FRAME, spec)) == is_warned


@pytest.mark.parametrize("model", [{"classes": "sex"}, {"covariates": "z"}, {"classes": "large"}])
def test_reweighting_on_a_column_that_is_also_an_item(model):
    frame = FRAME.with_columns(answered=pl.col("y").is_not_null())
    alone = chain({"y": {}}, {"large": "z > 15"}) | {"reweighting": {"responded": "answered"} | model}
    spec = alone | {"items": {"y": {}, "z": {}, "sex": {"categorical": True}}}
    expected = figures(variance(frame, alone))
    for file in (frame, impute(frame, spec)):
        assert figures(variance(file, spec, item="y")) == pytest.approx(expected)
    read = "sex" if "sex" in model.values() else "z"
    assert f"column '{read}'" not in warnings_of(variance, frame, spec, item=read)


def test_a_deduced_value_agrees_with_its_flag_of_0():
    frame = FRAME.with_columns(whole=pl.col("z") + pl.col("full"), told=pl.col("y").is_not_null())
    spec = chain({"whole": {}, "z": {}, "y": {"responded": "told"}})
    spec["balances"] = [{"total": "whole", "parts": ["z", "y"]}]
    filled = impute(frame, spec)
    assert filled["y_cycle"].min() == -1
    assert warnings_of(variance, filled, spec) == ""
    assert "disagrees" in warnings_of(variance, filled.with_columns(told=False), spec)


def test_donors_go_by_a_derived_id():
    spec = chain({"y": [{"method": "hot-deck"}]}, {"key": "CONCAT(id, '-', sex)"}) | {"id": "key"}
    filled = impute(FRAME, spec, derived=True)
    pairs = filled.join(filled, left_on="y_donor", right_on="key")
    assert len(pairs) == FRAME["y"].null_count()
    assert (pairs["y"] == pairs["y_right"]).all()
    assert variance(filled, spec).equals(variance(FRAME, spec))


def test_new_imputations_cannot_be_recorded_in_a_derived_column():
    item = {"cycle": "flag", "cycles": [{"method": "mean"}]}
    spec = chain({"y": item}, {"flag": "CASE WHEN y IS NOT NULL THEN 0 END"})
    assert variance(FRAME, spec)["n_imputed"][0] == FRAME["y"].null_count()
    with pytest.raises(SpecError, match="recorded in 'flag', which is derived"):
        impute(FRAME, spec)


def test_rounding_noise_breaks_no_tie_at_a_quantile():
    heaped = FRAME.with_columns((pl.col("full") / 5).round())
    noisy = heaped.with_columns(pl.col("full") * (1 + 2e-16 * (pl.int_range(pl.len()) % 3)))
    spec = complete(statistics=["p25", "median", "p75"])
    assert figures(variance(noisy, spec)) == pytest.approx(figures(variance(heaped, spec)))
