"""Domain totals and their standard errors with svy, from a file with full response."""

import sys

import polars as pl
import svy

design = svy.Design(stratum="stratum", wgt="weight", pop_size="population")
totals = svy.Sample(pl.read_csv(sys.argv[1]), design).estimation.total("staff", by="domain").to_polars()
totals.select("domain", estimate="est", se="se").write_csv(sys.argv[2])
