"""Grouped sums in NumPy, which impvar uses, beside polars' group-by on the same groups."""

from timeit import repeat

import numpy as np
import polars as pl


def main(rows=10**6):
    random = np.random.default_rng(0)
    domain, group, values = (
        random.integers(0, 1000, rows),
        random.integers(0, 200, rows),
        random.random((80, rows)),
    )
    frame = pl.DataFrame(
        {"domain": domain, "group": group} | {f"v{at}": column for at, column in enumerate(values)}
    )
    sums = {
        "one column": (
            lambda: np.bincount(domain, values[0]),
            lambda: frame.group_by("domain").agg(pl.sum("v0")),
        ),
        "classes by domains": (
            lambda: np.bincount(group * 1000 + domain, values[0]),
            lambda: frame.group_by("group", "domain").agg(pl.sum("v0")),
        ),
        "80 columns": (
            lambda: [np.bincount(domain, column) for column in values],
            lambda: frame.group_by("domain").agg(pl.sum("^v.*$")),
        ),
    }
    for name, pair in sums.items():
        ours, theirs = (min(repeat(run, number=1, repeat=5)) for run in pair)
        print(f"{name}: {1000 * ours:.0f} ms; polars' group-by takes {theirs / ours:.1f} times as long")


if __name__ == "__main__":
    main()
