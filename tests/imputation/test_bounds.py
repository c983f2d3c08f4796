"""`minimum` and `maximum`, and classes in which an auxiliary says nothing."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from impvar_cli import DataError, SpecError, impute, variance
from tests.reference.plain import variance_of
from tests.reference.samples import arrays, first_row, responded, sample, spec_for

REGRESSION = {"method": "regression", "auxiliary": "x"}


def test_a_value_out_of_bounds_passes_the_unit_on():
    frame = sample(1)
    free = impute(frame, spec_for([REGRESSION]))
    filled = impute(frame, spec_for([REGRESSION, {"method": "mean"}], item={"minimum": 30, "maximum": 70}))
    outside = (free["y_cycle"] == 1) & ~free["y"].is_between(30, 70)
    assert outside.sum() > 3
    assert (filled["y_cycle"] == 2).equals(outside, check_names=False)
    assert filled.filter(~outside)["y"].equals(free.filter(~outside)["y"])


@pytest.mark.parametrize(
    "first",
    [
        REGRESSION | {"residual": True},
        {"method": "hot-deck"},
        {"method": "nearest-neighbour", "auxiliary": "x"},
    ],
)
def test_drawn_values_stay_within_bounds_and_the_file_reads_back(first):
    frame, spec = (
        sample(2, 300),
        spec_for([first, {"method": "hot-deck"}], item={"minimum": 30, "maximum": 70}),
    )
    filled = impute(frame, spec)
    assert filled.filter(pl.col("y_cycle") > 0)["y"].is_between(30, 70).all()
    assert first_row(filled, spec) == approx(first_row(frame, spec))


def test_derivatives_with_units_passed_on():
    frame = sample(1)
    d, x, y = arrays(frame, "d", "x", "y")
    o, regressors = responded(frame), np.stack([np.ones(len(x)), x], axis=1)

    def line(d, o):
        return regressors @ np.linalg.solve((regressors.T * d * o) @ regressors, regressors.T @ (d * o * y))

    inside = line(d, o) >= 35

    def total(d, o):
        known, values = o + (1 - o) * inside, o * y + (1 - o) * inside * line(d, o)
        return d @ (values + (1 - known) * (d @ values) / (d @ known))

    steps = 1e-30j * np.eye(len(d))
    by_weight, by_response = np.array([[total(d + h, o), total(d, o + h)] for h in steps]).T.imag * 1e30
    row = first_row(frame, spec_for([REGRESSION, {"method": "mean"}], item={"minimum": 35}))
    assert row["var_sampling"] == approx(variance_of(frame, d * by_weight))
    assert row["var_nonresponse"] == approx((1 - d @ o / d.sum()) * (o / d) @ by_response**2)


def test_bounds_that_leave_a_unit_or_contradict_are_refused():
    with pytest.raises(DataError, match="outside 'minimum' and 'maximum'"):
        impute(sample(1), spec_for([REGRESSION], item={"minimum": 35}))
    with pytest.raises(SpecError, match="above 'maximum'"):
        impute(sample(1), spec_for([REGRESSION], item={"minimum": 2, "maximum": 1}))


@pytest.mark.parametrize("useless", [pl.lit(0.1), 3 * pl.col("x") + 1], ids=["constant", "collinear"])
@pytest.mark.parametrize("method", ["demnati-rao", "shao-steel", "jackknife"])
def test_a_useless_auxiliary_is_dropped_in_its_class(useless, method):
    frame = sample(3).with_columns(k=pl.when(pl.col("class") == 0).then(useless).otherwise("z"))
    frame = frame.with_columns(others=pl.col("class") > 0, first=pl.col("class") == 0)
    both = {"method": "regression", "auxiliary": ["x", "k"], "classes": "class"}
    by_hand = [both | {"available": "others"}, REGRESSION | {"classes": "class", "available": "first"}]
    assert first_row(frame, spec_for([both]), method) == approx(first_row(frame, spec_for(by_hand), method))
    filled = impute(frame, spec_for([both]))
    assert variance(filled, spec_for([both]))["se"][0] == approx(first_row(frame, spec_for([both]))["se"])


def test_a_later_cycle_still_takes_a_singular_class():
    frame = sample(3).with_columns(k=pl.when(pl.col("class") == 0).then(0.1).otherwise("z"))
    cycles = [{"method": "regression", "auxiliary": ["x", "k"], "classes": "class"}, {"method": "mean"}]
    assert set(impute(frame, spec_for(cycles)).filter(pl.col("class") == 0)["y_cycle"]) == {0, 2}
