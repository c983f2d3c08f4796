"""Scaled donors, factors, outlier flags and the cluster's effect."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from impvar_cli import DataError, impute
from tests.reference.plain import anova_correlation, two_stage_variance
from tests.reference.samples import RATIO, TWO_STAGE, arrays, first_row, responded, sample, spec_for

PARTS = ("estimate", "var_sampling", "var_nonresponse", "var_imputation")


def parts(row):
    return [row[name] for name in PARTS]


@pytest.mark.parametrize("cycle", [{"method": "hot-deck"}, {"method": "nearest-neighbour", "auxiliary": "z"}])
@pytest.mark.parametrize("method", ["demnati-rao", "jackknife"])
def test_a_scaled_donor_gives_its_rate(cycle, method):
    frame = sample(1).with_columns(rate=pl.col("y") / pl.col("x"), other=pl.col("y") * pl.col("t"))
    spec = spec_for([cycle | {"scale": "x"}], item={"linked": "other"})
    filled = impute(frame, spec)
    pairs = filled.join(frame, left_on="y_donor", right_on="id")
    for name in ("y", "other"):
        assert pairs[name].to_list() == approx(
            (pairs[f"{name}_right"] * pairs["x"] / pairs["x_right"]).to_list()
        )
    by_rate = spec_for([], derived={"amount": "rate * x"}) | {
        "items": {"rate": {"cycles": [cycle]}, "amount": {}}
    }
    row, expected = first_row(frame, spec, method), first_row(frame, by_rate, method, item="amount")
    assert row["var_sampling"] == approx(
        expected["var_sampling"], rel=1e-6 if method == "demnati-rao" else 0.02
    )
    assert row["var_imputation"] == approx(expected["var_imputation"])
    assert first_row(filled, spec, method) == approx(row)


@pytest.mark.parametrize("intercept", [True, False])
def test_factors_are_indicators(intercept):
    frame = sample(2, 150)
    frame = frame.hstack(frame.select("region", "sex").to_dummies())
    cycle = {"method": "regression", "intercept": intercept, "classes": "stratum"}
    dummies = ["x", "region_b", "region_c", "sex_M", *["region_a"] * (not intercept)]
    expected = first_row(frame, spec_for([cycle | {"auxiliary": dummies}]))
    assert parts(
        first_row(frame, spec_for([cycle | {"auxiliary": "x", "factors": ["region", "sex"]}]))
    ) == approx(parts(expected))


def test_a_level_that_a_class_lacks():
    frame = sample(3, 150).with_columns(
        y=pl.when((pl.col("stratum") > 0) | (pl.col("region") != "a")).then("y")
    )
    cycles = [{"method": "regression", "factors": "region", "classes": "stratum"}, {"method": "mean"}]
    filled = impute(frame, spec_for(cycles))
    assert set(filled.filter(y_cycle=2).select("stratum", "region").rows()) == {(0, "a")}
    means = pl.col("y").filter(pl.col("y_cycle") == 0).mean().over("stratum", "region")
    first = filled.with_columns(mean=means).filter(y_cycle=1)
    assert first["y"].to_list() == approx(first["mean"].to_list())
    with pytest.raises(DataError, match="with its level of 'region'"):
        impute(frame, spec_for(cycles[:1]))


def test_a_text_auxiliary_points_to_factors():
    with pytest.raises(DataError, match=r"column 'region', row 1.*'factors'"):
        impute(sample(), spec_for([{"method": "regression", "auxiliary": "region"}]))


def test_a_derived_flag_keeps_outliers_out_of_a_raw_file():
    frame = sample(4)
    spec = spec_for([RATIO | {"available": "I2"}, {"method": "hot-deck"}], item={"excluded": "outlier"})
    by_rule = spec | {"derived": {"outlier": "y > 60"}}
    filled = impute(frame, by_rule)
    assert filled["y"].equals(impute(frame.with_columns(outlier=pl.col("y") > 60), spec)["y"])
    assert not filled["y"].equals(impute(frame, spec)["y"])
    assert first_row(filled, by_rule) == approx(first_row(frame, by_rule))


def test_the_cluster_effect():
    frame = sample(5, 150)
    frame = frame.with_columns(y=pl.col("y") + 40 * (pl.col("psu") * 7 % 5))
    (d, y, psus, clusters), o = arrays(frame, "d", "y", "psu", "psus"), responded(frame)
    same = (psus[:, None] == psus) * 1.0
    correlation = anova_correlation(y[o == 1], psus[o == 1])

    def values(d, y):
        mean = d * o @ y / (d @ o)
        effects = correlation * (same @ (o * (y - mean))) / (1 - correlation + correlation * (same @ o))
        return o * y + (1 - o) * (mean + effects)

    spec = spec_for([{"method": "mean", "cluster_effect": True}], TWO_STAGE)
    assert impute(frame, spec)["y"].to_list() == approx(values(d, y))
    steps = 1e-30j * np.eye(150)
    by_weight, by_value = (
        np.array([[(d + h) @ values(d + h, y), d @ values(d, y + h)] for h in steps]).T.imag * 1e30
    )
    gain = o * (same @ (d * (1 - o))) * correlation / (1 - correlation + correlation * (same @ o))
    linearized = d * by_weight + gain * (y - same @ (o * y) / np.maximum(same @ o, 1))
    row = first_row(frame, spec)
    assert row["var_sampling"] == approx(two_stage_variance(frame, linearized))
    errors = (by_value - d) * np.sqrt(np.mean((y - d * o @ y / (d @ o))[o == 1] ** 2))
    across = (10 / clusters * errors) @ same @ errors - two_stage_variance(frame, errors, later_only=True)
    assert row["var_nonresponse"] == approx((1 - correlation) * errors**2 @ (1 / d) + correlation * across)
