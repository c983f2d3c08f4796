"""The chains' true variances from many more samples, imputed here in plain numpy and without impvar.

A study's Monte Carlo error lies mostly in its true variance, which needs only the estimates. This compares
the mean variance estimates in the studies' results with those far steadier figures.

Run: python sample_data/studies/true_variances.py [SAMPLES [OUTPUT]]
"""

import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl

HERE = Path(__file__).parent
EMPLOYEE, SELF_EMPLOYED, INACTIVE = range(3)


def population(name):
    """Text becomes numbers, and an empty cell 0."""
    codes = {"employee": EMPLOYEE, "self-employed": SELF_EMPLOYED, "inactive": INACTIVE}
    codes |= {"female": 0, "male": 1}
    frame = pl.read_csv(HERE / "populations" / f"{name}.csv").fill_null(0)
    return {one.name: one.to_numpy() for one in frame.with_columns(pl.col(pl.String).replace_strict(codes))}


WORKERS, FIRMS, CENSUS, VILLAGES = map(population, ("workers", "firms", "firms-census", "villages"))


def stratified(random, counts, sizes):
    """The populations are in the order of their strata."""
    starts = np.cumsum(counts) - counts
    draws = zip(starts, counts, sizes, strict=True)
    rows = np.concatenate([start + random.choice(count, size, replace=False) for start, count, size in draws])
    return rows, np.repeat(np.divide(counts, sizes), sizes)


def two_stages(random, counts, sizes, cluster_size):
    """Ten units in each cluster."""
    clusters, weights = stratified(random, counts, sizes)
    within = random.random((len(clusters), cluster_size)).argsort(axis=1)[:, :10]
    return (clusters[:, None] * cluster_size + within).ravel(), np.repeat(weights * cluster_size / 10, 10)


def taken(columns, rows):
    return SimpleNamespace(**{name: values[rows] for name, values in columns.items()})


def answers(random, rates, items, size):
    is_shared, common = random.random(size) < 0.5, random.random(size)
    return np.where(is_shared, common, random.random((items, size))) < rates


def hot_deck(random, values, reported, classes, weights):
    filled = values.copy()
    for label in np.unique(classes[~reported]):
        pool, gaps = (np.flatnonzero(rows & (classes == label)) for rows in (reported, ~reported))
        edges = np.cumsum(weights[pool])
        filled[gaps] = values[pool[np.searchsorted(edges, random.random(len(gaps)) * edges[-1])]]
    return filled


def fitted(values, auxiliary, reported, weights, classes=0):
    classes = np.broadcast_to(classes, len(values))
    above, below = (np.bincount(classes, weights * reported * one)[classes] for one in (values, auxiliary))
    return above / below * auxiliary


def by_ratio(values, auxiliary, reported, weights, classes=0):
    return np.where(reported, values, fitted(values, auxiliary, reported, weights, classes))


def households(random, design=None):
    if design == "clusters":
        rows, weights = two_stages(random, [50] * 4, [10] * 4, 30)
    elif design == "census":
        rows, weights = np.arange(0, 6000, 15), np.ones(400)
    else:
        rows, weights = stratified(random, [1500] * 4, [100] * 4)
    for name in ("age", "sex") * 5 if design == "calibrated" else ():
        levels = WORKERS[name][rows]
        weights = weights * np.bincount(WORKERS[name])[levels] / np.bincount(levels, weights)[levels]
    unit, (has_status, has_paid, has_pay, has_other) = taken(WORKERS, rows), answers(random, 0.8, 4, 400)
    status = hot_deck(random, unit.status, has_status, unit.age, weights)
    active, has_paid = status != INACTIVE, has_paid & has_status
    paid, pay = np.zeros((2, 400))
    paid[active] = hot_deck(random, *(one[active] for one in (unit.paid, has_paid, status, weights)))
    is_paid = paid == 1
    pay[is_paid] = hot_deck(
        random, *(one[is_paid] for one in (unit.pay, has_pay & has_paid, status, weights))
    )
    income = pay + hot_deck(random, unit.other, has_other, status, weights)
    found = {
        ("paid", "mean", "all"): weights @ paid / (weights @ active),
        ("income", "mean", "all"): weights @ income / weights.sum(),
        ("low", "mean", "all"): weights @ (income < 15000) / weights.sum(),
    }
    domains = {"status=employee": status == EMPLOYEE, "status=self-employed": status == SELF_EMPLOYED}
    for domain, inside in (domains | {"all": active}).items():
        found["pay", "total", domain] = total = weights @ (pay * inside)
        found["pay", "mean", domain] = total / (weights @ (is_paid & inside))
    return found


def clustered_ratio(random):
    rows, weights = two_stages(random, [60], [48], 15)
    unit, rates = taken(VILLAGES, rows), np.repeat(random.beta(3.25, 1.75, 48), 10)
    has_income, has_rent = answers(random, rates, 2, len(weights))
    return {("rent/income", "ratio", "all"): unit.rent[has_rent].mean() / unit.income[has_income].mean()}


def business(random, change=None):
    if change == "census":
        unit, weights = SimpleNamespace(**CENSUS), np.ones(400)
    else:
        rows, weights = stratified(random, [3000, 940, 60], [170, 170, 60])
        unit = taken(FIRMS, rows)
    if change == "calibrated":  # the weights already add up in each band
        terms = np.column_stack([np.eye(4)[unit.band][:, 1:], np.eye(3)[unit.industry - 1][:, 1:]])
        totals = np.append(np.bincount(FIRMS["band"])[1:], np.bincount(FIRMS["industry"])[2:])
        weights = weights * (1 + terms @ np.linalg.solve(terms.T * weights @ terms, totals - weights @ terms))
    has_revenue, has_expenses, has_investment, has_subsidy = answers(random, 0.65, 4, 400)
    model = fitted(unit.revenue, unit.staff, has_revenue, weights, unit.industry)
    if change == "residuals":
        residuals = (unit.revenue - model) / np.sqrt(unit.staff)
        residuals -= fitted(residuals, 1, has_revenue, weights, unit.industry)
        model += np.sqrt(unit.staff) * hot_deck(random, residuals, has_revenue, unit.industry, weights)
    for industry in (1, 2, 3) if change == "neighbour" else ():
        pool, gaps = (
            np.flatnonzero(one & (unit.industry == industry)) for one in (has_revenue, ~has_revenue)
        )
        distances = np.abs(unit.staff[gaps, None] - unit.staff[pool])
        model[gaps] = unit.revenue[pool[(distances + 1e-6 * random.random(distances.shape)).argmin(axis=1)]]
    revenue = np.where(has_revenue, unit.revenue, model)
    expenses = by_ratio(unit.expenses, revenue, has_expenses, weights)
    amounts = {
        "revenue": revenue,
        "expenses": expenses,
        "outlay": expenses + by_ratio(unit.investment, unit.staff, has_investment, weights),
        "margin": revenue - expenses,
        "subsidy": by_ratio(unit.subsidy, 1, has_subsidy, weights, np.digitize(revenue, [800, 3000])),
    }
    totals = {(name, "total", "all"): weights @ values for name, values in amounts.items()}
    return totals | {("expenses/revenue", "ratio", "all"): weights @ expenses / (weights @ revenue)}


DESIGNS = {
    ("households", "households, by status"): households,
    ("households, calibrated",): partial(households, design="calibrated"),
    ("households, clusters",): partial(households, design="clusters"),
    ("clustered ratio",): clustered_ratio,
    ("ratios", "bootstrap", "banded classes"): business,
    ("census",): partial(business, change="census"),
    ("calibrated",): partial(business, change="calibrated"),
    ("nearest neighbour",): partial(business, change="neighbour"),
    ("random residuals",): partial(business, change="residuals"),
    ("households, census",): partial(households, design="census"),
}
KEYS = ["scenario", "item", "statistic", "domain"]


def true_figures(samples):
    rows = []
    for seed, (scenarios, estimates) in enumerate(DESIGNS.items()):
        random = np.random.default_rng(seed)
        found = [estimates(random) for _ in range(samples)]
        for key in found[0]:
            values = np.array([one[key] for one in found])
            squares = (values - values.mean()) ** 2
            figures = values.mean(), values.var(ddof=1), squares.var() / squares.mean() ** 2 / samples
            rows += [(scenario, *key, *figures) for scenario in scenarios]
    return pl.DataFrame(rows, [*KEYS, "mean_estimate", "variance", "noise"], orient="row")


def compared(truths):
    files = (HERE / "results" / f"{name}.csv" for name in ("chains", "chains-business"))
    results = pl.concat(map(pl.read_csv, files), how="vertical_relaxed")
    mean, own_target = pl.col("mean_variance"), pl.col("true_variance")
    spread = (pl.col("variance_cv") / 100 * own_target) ** 2 - (mean - own_target) ** 2
    ratio, noise = mean / pl.col("variance"), spread / mean**2 / (pl.col("samples") - 1) + pl.col("noise")
    return results.join(truths, KEYS, maintain_order="left").select(
        *KEYS,
        "method",
        relative_bias=100 * (ratio - 1),
        relative_bias_se=100 * ratio * noise.fill_nan(0).sqrt(),
        estimate_bias_ratio=100
        * (pl.col("mean_estimate") - pl.col("true_value"))
        / pl.col("variance").sqrt(),
    )


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
    output = Path(sys.argv[2]) if len(sys.argv) > 2 else HERE / "results" / "true-variances.csv"
    compared(true_figures(samples)).write_csv(output, float_precision=2)
