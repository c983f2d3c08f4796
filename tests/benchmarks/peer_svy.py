"""Domain estimates and their standard errors with svy, from a file with full response."""

import sys

import polars as pl
import svy

task, data, output = sys.argv[1:]
frame = pl.read_csv(data) if data.endswith(".csv") else pl.read_parquet(data)
if task == "replicates":
    design = svy.Design(wgt="weight", rep_wgts=svy.BrrWgts(prefix="rep", n_reps=80, fay_coef=0.5))
    estimation = svy.Sample(frame, design).estimation
    found = estimation.mean("staff", by="domain", method="replication", variance_center="estimate")
else:
    design = svy.Design(stratum="stratum", wgt="weight", pop_size="population")
    estimation = svy.Sample(frame, design).estimation
    found = {"totals": estimation.total, "medians": estimation.median}[task]("staff", by="domain")
found.to_polars().select("domain", estimate="est", se="se").write_csv(output)
