"""The least that a tool must do with replicate weights: read them, and take each one's grouped sums."""

import sys

import polars as pl

weights = pl.col("^(weight|rep.*)$")
totals = (weights * pl.col("staff")).sum().name.suffix(" total")
sums = pl.scan_parquet(sys.argv[1]).group_by("domain").agg(totals, weights.sum())
sums.collect(engine="streaming").write_csv(sys.argv[2])
