"""The least that any tool must do: read the file, and take a grouped weighted total."""

import sys

import polars as pl

totals = pl.read_parquet(sys.argv[1]).group_by("domain").agg((pl.col("weight") * pl.col("y")).sum())
totals.write_csv(sys.argv[2])
