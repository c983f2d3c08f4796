"""Synthetic samples and specs for the benchmark: python -m tests.benchmarks.files FOLDER"""

import json
import sys
from pathlib import Path

import numpy as np
import polars as pl

STRATA, ITEMS = 500, 50
MARGINS = {"age": 20, "province": 20, "form": 10}
DESIGN = '[design]\nweight = "weight"\nstrata = "stratum"\npopulation = "population"\n'
CLUSTERED = '[design]\nweight = "weight"\nstrata = "stratum"\nclusters = "psu"\n'
THREE_CYCLES = """[
  { method = "substitution", auxiliary = "tax" },
  { method = "ratio", auxiliary = "payroll" },
  { method = "ratio", auxiliary = "staff" },
]"""


def make_sample(rows, classes=200, domains=1000, items=1, **extra_keys):
    """Strata, classes and domains all cross. 30% of each item is missing."""
    random = np.random.default_rng(rows)
    stratum = np.arange(rows) * STRATA // rows
    weight = random.uniform(2, 50, STRATA).round()[stratum]
    staff = random.gamma(2, 10, rows) + 1
    payroll = staff * random.lognormal(3, 0.3, rows)
    full = payroll * random.lognormal(1, 0.3, rows)

    def with_gaps(values, share):
        return pl.Series(np.where(random.random(rows) < share, np.nan, values), nan_to_null=True)

    columns = {
        "stratum": stratum,
        "population": weight * np.bincount(stratum)[stratum],
        "weight": weight,
        "class": random.integers(0, classes, rows),
        "domain": random.integers(0, domains, rows),
        "staff": staff,
        "payroll": with_gaps(payroll, 0.4),
        "tax": with_gaps(full * random.lognormal(0, 0.1, rows), 0.7),
    }
    columns |= {f"y{number or ''}": with_gaps(full * (1 + number), 0.3) for number in range(items)}
    return pl.DataFrame(columns | {name: random.integers(0, size, rows) for name, size in extra_keys.items()})


def spec_text(cycles=THREE_CYCLES, design=DESIGN, items=1, classes="class", by="domain"):
    tables = (
        f'[items.y{number or ""}]\nclasses = "{classes}"\ncycles = {cycles}\n' for number in range(items)
    )
    return f'{design}{"".join(tables)}[estimates]\nby = "{by}"\n'


def raking_text(frame):
    lines = ['[calibration]\nmethod = "raking"']
    for name, size in MARGINS.items():
        shares = 1 + 0.1 * np.sin(np.arange(size))
        lines.append(f"[calibration.totals.{name}]")
        lines += [
            f"{json.dumps(str(level))} = {total}"
            for level, total in enumerate(frame["weight"].sum() * shares / shares.sum())
        ]
    return "\n".join(lines) + "\n"


def main(folder):
    samples = {
        "million": lambda: make_sample(10**6),
        "tenth": lambda: make_sample(10**5),
        "tenfold": lambda: make_sample(10**7),
        "many-domains": lambda: make_sample(10**6, domains=10_000),
        "many-items": lambda: make_sample(10**6, items=ITEMS),
        "clusters": lambda: make_sample(10**5, domains=100).with_columns(psu=pl.int_range(pl.len()) // 10),
    }
    for name, make in samples.items():
        make().write_parquet(folder / f"{name}.parquet")
    margins = make_sample(10**6, **MARGINS)
    margins.write_parquet(folder / "margins.parquet")
    make_sample(10**5).select("stratum", "population", "weight", "domain", "staff").write_csv(
        folder / "complete.csv"
    )
    specs = {
        "main": spec_text(),
        "raking": spec_text() + raking_text(margins),
        "nested": spec_text(classes="domain"),
        "many-items": spec_text(items=ITEMS),
        "clusters": spec_text(design=CLUSTERED),
        "ratio": spec_text('[{ method = "ratio", auxiliary = "staff" }]'),
        "nearest": spec_text('[{ method = "nearest-neighbour", auxiliary = "staff" }]'),
        "complete": f'{DESIGN}[items.staff]\n[estimates]\nby = "domain"\n',
    }
    for name, text in specs.items():
        (folder / f"{name}.toml").write_text(text)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
