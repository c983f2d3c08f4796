"""The stress scenarios in which a file's columns depend on who responded, which a study file cannot say.

Run: python sample_data/studies/altered_files.py [SAMPLES [OUTPUT]]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import impvar_cli

HERE = Path(__file__).parent
CENSUS = pl.read_csv(HERE / "populations" / "census.csv").with_columns(weight=1, count=pl.len())
TAX, MEAN = {"method": "substitution", "auxiliary": "tax"}, {"method": "mean"}
FLAGGED = TAX | {"available": "has_tax"}
RESPONDED = pl.col("output").is_not_null()


def spec(*cycles):
    return {"design": {"weight": "weight", "population": "count"}, "items": {"output": {"cycles": cycles}}}


def tax_only_where(condition):
    return lambda frame: (frame.with_columns(pl.when(condition).then("tax")), spec(TAX, MEAN))


def imputed_earlier(described_as):
    return lambda frame: (impvar_cli.impute(frame, spec(FLAGGED, MEAN)), spec(described_as, MEAN))


HAS_TAX = pl.col("has_tax") == 1
SCENARIOS = {
    "an auxiliary for 70% of all": tax_only_where(HAS_TAX),
    "an auxiliary for nonrespondents only": tax_only_where(HAS_TAX & ~RESPONDED),
    "an auxiliary that goes missing with the item": tax_only_where(HAS_TAX | RESPONDED),
    "recorded cycles, with their flag": imputed_earlier(FLAGGED),
    "recorded cycles, without their flag": imputed_earlier(TAX),
}
# Their warnings advise shao-steel.
TOO_LOW = ["an auxiliary that goes missing with the item", "recorded cycles, without their flag"]


def one_sample(alter, method, number):
    responded = pl.Series(np.random.default_rng(number).random(len(CENSUS)) < 0.6)
    frame, described = alter(CENSUS.with_columns(pl.when(responded).then("output").alias("output")))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", impvar_cli.ImpvarWarning)
        row = impvar_cli.variance(frame, described, method).row(0, named=True)
    return row["estimate"], row["variance"], row["ci_low"], row["ci_high"], bool(caught)


def summary(name, method, samples):
    estimate, variance, low, high, warned = np.array(
        [one_sample(SCENARIOS[name], method, number) for number in range(samples)]
    ).T
    truth = CENSUS["output"].sum()
    errors = (estimate - truth) ** 2
    ratio = variance.mean() / errors.mean()
    return {
        "scenario": name,
        "method": method,
        "samples": samples,
        "warned": int(warned.sum()),
        "relative_bias": 100 * (ratio - 1),
        "relative_bias_se": 100 * (variance - ratio * errors).std(ddof=1) / samples**0.5 / errors.mean(),
        "coverage": 100 * ((low <= truth) & (truth <= high)).mean(),
        "estimate_bias_ratio": 100 * (estimate.mean() - truth) / estimate.std(ddof=1),
    }


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    output = Path(sys.argv[2]) if len(sys.argv) > 2 else HERE / "results" / "altered-files.csv"
    rows = [summary(name, "demnati-rao", samples) for name in SCENARIOS]
    rows += [summary(name, "shao-steel", samples) for name in TOO_LOW]
    pl.DataFrame(rows).write_csv(output, float_precision=2)
