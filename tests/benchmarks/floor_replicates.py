"""The least that a tool must do with replicate weights: read them, and take each one's grouped means."""

import sys

import polars as pl

weights = pl.col("^(weight|rep.*)$")
means = pl.read_parquet(sys.argv[1]).group_by("domain").agg((weights * pl.col("staff")).sum() / weights.sum())
means.write_csv(sys.argv[2])
