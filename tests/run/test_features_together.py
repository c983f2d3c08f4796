"""Features where they meet."""

import polars as pl

from impvar_cli import variance
from tests.reference.chained import household, survey
from tests.reference.samples import warnings_of

FRAME = survey()


def test_a_cycle_that_only_copies_need_is_no_sign_of_missing_flags():
    frame = FRAME.with_columns(paid=pl.when(pl.col("pay").is_not_null()).then(1).otherwise(0))
    unknown = pl.int_range(pl.len()) == frame["paid"].arg_min()
    frame = frame.with_columns(paid=pl.when(~unknown).then("paid"), none=0)
    spec = household()
    assert "'pay' has cycles but not one" in warnings_of(variance, frame.fill_null(0), spec)
    spec["items"]["paid"]["cycles"] = [{"method": "substitution", "auxiliary": "none"}]
    assert "not one nonrespondent" not in warnings_of(variance, frame, spec)
