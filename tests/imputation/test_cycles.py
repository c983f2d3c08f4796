import numpy as np
import polars as pl
import pytest
from pytest import approx

from impvar_cli import DataError, impute, variance
from tests.reference.samples import (
    RATIO,
    THREE_CYCLES,
    arrays,
    changed,
    controls,
    sample,
    spec_for,
    warnings_of,
)

FRAME = sample()
GAPS = FRAME["y"].is_null().to_numpy()
TINY = pl.DataFrame(
    {
        "d": [1, 2, 1, 3, 1],
        "y": [10, 40, None, None, None],
        "t": [None, None, 30, None, None],
        "z": [1, 2, 5, 4, 0],
    }
)


def fill_tiny(*cycles):
    return impute(TINY, {"design": {"weight": "d"}, "items": {"y": {"cycles": cycles}}})


@pytest.mark.parametrize(
    ("keys", "slope"), [({}, 120 / 10), ({"reuse_imputed": False}, 90 / 5), ({"weights": "none"}, 80 / 8)]
)
def test_a_later_cycle_fits_on_earlier_values_unless_told_not_to(keys, slope):
    filled = fill_tiny({"method": "substitution", "auxiliary": "t"}, RATIO | keys)
    assert filled["y"].to_list() == approx([10, 40, 30, 4 * slope, 0])
    assert filled["y_cycle"].to_list() == [0, 0, 1, 2, 2]


def test_trend_with_growth_and_regression():
    d, y, t, x, z = arrays(FRAME, "d", "y", "t", "x", "z")
    trend = impute(FRAME, spec_for([{"method": "trend", "previous": "t", "growth": ["x", "z"]}]))
    assert trend["y"].to_numpy()[GAPS] == approx((t * x / z)[GAPS])
    line = np.polyfit(x[~GAPS], y[~GAPS], 1, w=np.sqrt(d / z)[~GAPS])
    fitted = impute(FRAME, spec_for([{"method": "regression", "auxiliary": "x", "variance": "z"}]))
    assert fitted["y"].to_numpy()[GAPS] == approx(np.polyval(line, x[GAPS]))


def test_a_thin_class_passes_its_units_on():
    filled = impute(FRAME, spec_for([RATIO | {"classes": "psu", "min_units": 3}, {"method": "mean"}]))
    respondents = filled.select((pl.col("y_cycle") == 0).sum().over("psu")).to_series().to_numpy()
    assert filled["y_cycle"].to_numpy()[GAPS].tolist() == np.where(respondents >= 3, 1, 2)[GAPS].tolist()
    assert set(filled["y_cycle"]) == {0, 1, 2}


def test_a_class_with_no_donor_is_refused():
    frame = FRAME.with_columns(y=pl.when(pl.col("region") != "b").then("y"))
    with pytest.raises(DataError, match=r"row \d+: no cycle can fill.*0 units to fit on in class 'region=b'"):
        impute(frame, spec_for([{"method": "hot-deck", "classes": "region"}]))


def test_a_ratio_whose_auxiliary_sums_to_zero():
    frame = TINY.with_columns(z=pl.Series([2, -1, 5, 4, 1]))
    spec = {"design": {"weight": "d"}, "items": {"y": {"cycles": [RATIO]}}}
    with pytest.raises(DataError, match="'z' sums to zero"):
        impute(frame, spec)
    spec["items"]["y"]["cycles"].append({"method": "mean"})
    assert "'z' sums to zero" in warnings_of(impute, frame, spec)


def test_an_item_as_auxiliary_gives_its_reported_values_only():
    frame = changed(FRAME, "z", np.flatnonzero(GAPS)[:3], None)
    spec = spec_for([RATIO, {"method": "mean"}])
    spec["items"] = {"z": {"cycles": [{"method": "mean"}]}} | spec["items"]
    assert (impute(frame, spec)["y_cycle"] == 2).sum() == 3


@pytest.mark.parametrize(
    "last",
    [
        RATIO,
        RATIO | {"residual": True},
        {"method": "hot-deck"},
        {"method": "nearest-neighbour", "auxiliary": "z"},
    ],
    ids=str,
)
@pytest.mark.parametrize("has_id", [True, False])
def test_an_imputed_frame_gives_the_report_of_the_raw_one(last, has_id):
    cycles = [{"method": "hot-deck", "available": "I1"}, THREE_CYCLES[1], last]
    spec = spec_for(cycles, statistics=["total", "mean"], by="region", calibration=controls(FRAME))
    spec["id"] = "id" if has_id else None
    filled, methods = impute(FRAME, spec), ["all", "jackknife"]
    assert variance(filled, spec, methods, seed=99).equals(variance(FRAME, spec, methods))
    assert warnings_of(variance, filled, spec) == warnings_of(variance, FRAME, spec)
    assert impute(filled, spec).equals(filled)


def test_published_values_are_kept_with_a_warning():
    spec, row = spec_for([RATIO | {"code": "R"}]), int(np.argmax(GAPS))
    filled = impute(FRAME, spec).with_columns(pl.col("y_cycle").replace_strict({0: "0", 1: "r"}))
    edited = changed(filled, "y", row, 1000.0)
    assert variance(edited, spec)["estimate"][0] == approx((edited["d"] * edited["y"]).sum())
    assert f"row {row + 1}: '1000.0' is not the" in warnings_of(variance, edited, spec)
    with pytest.raises(DataError, match="'7' names no cycle"):
        variance(changed(filled, "y_cycle", row, "7"), spec)


def test_a_value_under_a_flag_of_zero_is_a_placeholder():
    flagged = FRAME.with_columns(o=pl.col("y").is_not_null(), y=pl.col("y").fill_null(0))
    assert variance(flagged, spec_for([RATIO], item={"responded": "o"})).equals(
        variance(FRAME, spec_for([RATIO]))
    )
