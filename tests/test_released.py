"""The sample specs still give what commit facbd89 gave. tests/reference/released/make.sh pinned it.

One correction shows in these samples: `df` is each domain's own, which widens the intervals of the
households' regions.
"""

import gzip
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import special, stats

RELEASED = Path(__file__).parent / "reference" / "released"
METHODS = ("--method", "all,jackknife,jackknife-linearized,bootstrap", "--replicates", 20)
each_sample = pytest.mark.parametrize("name", ["business", "households"])


def pinned(file):
    return gzip.decompress((RELEASED / f"{file}.csv.gz").read_bytes())


def run(impvar, command, name, file, *flags):
    finished = impvar(command, RELEASED / f"{file}.csv.gz", "--spec", RELEASED / f"{name}.toml", *flags)
    assert finished.code == 0, finished.err
    return finished.out.encode()


def with_own_degrees_of_freedom(report):
    """Each of the households' regions is one stratum of 15 areas. The release gave it all four's 56."""
    degrees = np.where(report["domain"] == "all", 56, 14)
    estimate, is_share = report["estimate"].to_numpy(), (report["statistic"] == "proportion").to_numpy()
    margin = stats.t.ppf(0.975, degrees) * report["se"].to_numpy()
    share = np.where(is_share, estimate, 0.5)
    low, high = (
        np.where(
            is_share, special.expit(special.logit(share) + step / (share * (1 - share))), estimate + step
        )
        for step in (-margin, margin)
    )
    return report.with_columns(df=degrees, ci_low=low, ci_high=high)


def assert_same(found, expected):
    found = found.select(pl.exclude("^jackknife_(sam|imp|mix)$"))  # added since
    assert found.columns == expected.columns
    for column in expected:
        if column.dtype.is_float():
            assert found[column.name].to_numpy() == approx(column.to_numpy(), rel=1e-9, nan_ok=True)
        else:
            assert found[column.name].to_list() == column.to_list()


@each_sample
def test_the_imputed_file_is_the_same(name, impvar):
    found = run(impvar, "impute", name, name, "-o", "-", "--format", "csv")
    assert_same(pl.read_csv(found), pl.read_csv(pinned(f"{name}.imputed")))


@each_sample
@pytest.mark.parametrize("file", ["", ".imputed"])
def test_the_raw_and_the_imputed_file_give_the_same_report(name, file, impvar):
    expected = pl.read_csv(pinned(f"{name}.report"))
    if name == "households":
        expected = with_own_degrees_of_freedom(expected)
    assert_same(pl.read_csv(run(impvar, "variance", name, name + file, *METHODS)), expected)


@each_sample
def test_an_imputed_file_of_the_release_opens_whole(name, impvar):
    again = run(impvar, "impute", name, f"{name}.imputed", "-o", "-", "--format", "csv", "--strict")
    assert again == pinned(f"{name}.imputed")
