"""Small synthetic samples, and shorthands for the tests."""

import tomllib
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import impvar_cli

SAMPLE_DATA = Path(__file__).parents[2] / "sample_data"
BUSINESS = (SAMPLE_DATA / "business.csv", "--spec", SAMPLE_DATA / "business.toml")
HOUSEHOLDS = (SAMPLE_DATA / "households.csv", "--spec", SAMPLE_DATA / "households.toml")
STRATIFIED = {"weight": "d", "strata": "stratum", "population": "N"}
TWO_STAGE = {"weight": "d", "strata": "stratum", "clusters": "psu", "population": ["psus", "M"]}
RATIO = {"method": "ratio", "auxiliary": "z"}
THREE_CYCLES = [
    {"method": "substitution", "auxiliary": "t", "available": "I1"},
    {"method": "ratio", "auxiliary": "x", "available": "I2"},
    RATIO,
]


def shipped(name):
    """A file of sample_data and its spec."""
    data = SAMPLE_DATA / f"{name.removesuffix('-chained')}.csv"
    return pl.read_csv(data), tomllib.loads((SAMPLE_DATA / f"{name}.toml").read_text())


def sample(seed=0, size=90, rate=0.65):
    """Three strata of PSUs of five rows. `full` is `y` with no gaps."""
    random = np.random.default_rng(seed)
    stratum, psu = np.arange(size) * 3 // size, np.arange(size) // 5
    count = np.array([2, 4, 10])[stratum] * np.bincount(stratum)[stratum]
    z = random.gamma(4, 5, size) + 1
    x = z * random.lognormal(0, 0.3, size)
    y = 2 * x + np.sqrt(x) * (random.normal(size=size) + random.normal(size=size)[psu]) + 5
    responded = random.random(size) < rate + (1 - rate) * random.uniform(-1, 1, size)[psu]
    return pl.DataFrame(
        {
            "id": [f"u{number}" for number in range(size)],
            "stratum": stratum,
            "psu": psu,
            "N": count,
            "psus": count // 10,
            "M": np.full(size, 10),
            "d": count / np.bincount(stratum)[stratum] * 1.0,
            "class": random.integers(0, 3, size),
            "sex": random.choice(["F", "M"], size),
            "region": random.choice(list("abc"), size),
            "z": z,
            "x": x,
            "t": y + random.normal(0, 3, size),
            "I1": (random.random(size) < 0.25).astype(int),
            "I2": (random.random(size) < 0.6).astype(int),
            "full": y,
            "y": pl.Series(np.where(responded, y, np.nan), nan_to_null=True),
        }
    )


def spec_for(cycles, design=STRATIFIED, statistics="total", by=(), item=None, **tables):
    items = {"y": {"cycles": cycles, **(item or {})}}
    return {
        "id": "id",
        "design": design,
        "items": items,
        "estimates": {"statistics": statistics, "by": by},
        **tables,
    }


def controls(frame, method="linear"):
    """Totals a little off the sample's own."""
    size = frame["d"].sum()
    totals = {"sex": {"F": 0.47 * size, "M": 0.53 * size}, "z": 1.03 * (frame["d"] * frame["z"]).sum()}
    return {"method": method, "totals": totals} | ({"bounds": [0.2, 3]} if method == "logit" else {})


def arrays(frame, *names):
    return [frame[name].cast(pl.Float64).fill_null(0).to_numpy() for name in names]


def responded(frame, name="y"):
    return frame[name].is_not_null().to_numpy() * 1.0


def first_row(frame, spec, method="demnati-rao", **options):
    return impvar_cli.variance(frame, spec, method, **options).row(0, named=True)


def changed(frame, column, rows, value):
    return frame.with_columns(frame[column].clone().scatter(rows, value))


def warnings_of(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", impvar_cli.ImpvarWarning)
        function(*arguments, **options)
    return " | ".join(str(warning.message) for warning in caught)


def as_frame(text):
    """CSV that a command printed or wrote, with every cell as text."""
    return pl.read_csv(text.encode(), infer_schema=False)
