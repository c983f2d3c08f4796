"""Write the two synthetic sample files. Run: python sample_data/generate.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

REGIONS = ["East", "North", "South", "West"]


def gaps(values, keep):
    return pl.Series(np.where(keep, np.round(values), np.nan), nan_to_null=True).cast(pl.Int64)


def business(random):
    """A stratified sample of enterprises, after the population of Qian and Demnati."""
    strata = {"large": (191, 191, 100, 400), "medium": (4458, 400, 15, 100), "small": (4755, 200, 2, 15)}
    counts = [sampled for _, sampled, _, _ in strata.values()]
    population, sampled, low, high = (
        np.repeat(column, counts) for column in zip(*strata.values(), strict=True)
    )
    size = len(sampled)
    industry = random.choice(3, size, p=[0.3, 0.3, 0.4])
    employees = np.round(np.exp(random.uniform(np.log(low), np.log(high))))
    payroll = employees * np.array([58e3, 34e3, 46e3])[industry] * random.lognormal(0, 0.25, size)
    revenue = payroll * np.array([4.5, 6.5, 2.5])[industry] * random.lognormal(0, 0.45, size)
    investment = payroll * 0.3 * random.gamma(1.5, 1 / 1.5, size)
    responded = random.random(size) < 0.62
    return pl.DataFrame(
        {
            "unit": [f"{number:05d}" for number in range(1, size + 1)],
            "size": np.repeat(list(strata), counts),
            "population": population,
            "weight": population / sampled,
            "industry": np.array(["manufacturing", "retail", "services"])[industry],
            "region": random.choice(REGIONS, size),
            "employees": employees.astype(int),
            "payroll": gaps(payroll, random.random(size) < 0.7),
            "tax_revenue": gaps(revenue * random.lognormal(0, 0.05, size), random.random(size) < 0.2),
            "responded": responded.astype(int),
            "revenue": gaps(revenue, responded),
            "investment": gaps(investment, random.random(size) < 0.65),
        }
    )


def households(random):
    """Two stages: 15 areas in each region, then 10 households in each area."""
    region = np.repeat(np.arange(4), 150)
    area = np.repeat(np.arange(60), 10)
    areas = np.array([120, 90, 150, 200])[region]
    dwellings = random.integers(80, 240, 60)[area]
    persons = 1 + random.binomial(4, 0.33, 600)
    income = np.exp(10.2 + 0.2 * persons + random.normal(0, 0.2, 60)[area] + random.normal(0, 0.4, 600))
    owns = random.random(600) < 1 / (1 + (income / 40e3) ** -1.5)
    tenure = np.where(owns, "owner", np.where(random.random(600) < 0.7, "private renter", "social renter"))
    willingness = random.beta(7, 3, 60)[area]
    return pl.DataFrame(
        {
            "household": np.arange(1, 601),
            "region": np.array(REGIONS)[region],
            "area": area % 15 + 1,
            "areas": areas,
            "dwellings": dwellings,
            "weight": np.round(areas / 15 * dwellings / 10, 6),
            "persons": persons,
            "type": np.array(["single", "couple", "family"])[np.minimum(persons, 3) - 1],
            "income": gaps(income, random.random(600) < willingness),
            "tenure": pl.Series(tenure).set(pl.Series(random.random(600) < 0.15), None),
        }
    )


def with_benefits(frame, random):
    """A filter question, and an amount that is asked only of those who answered yes."""
    size, persons = frame.height, frame["persons"].to_numpy()
    receives = random.random(size) < 0.25 + 0.08 * persons
    amount = np.exp(8.2 + 0.15 * persons + random.normal(0, 0.5, size))
    answered = random.random(size) < 0.88
    return frame.with_columns(
        on_benefits=pl.Series(np.where(receives, "yes", "no")).set(pl.Series(~answered), None),
        benefits=gaps(amount, answered & receives & (random.random(size) < 0.8)),
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    business(np.random.default_rng(1)).write_csv(folder / "business.csv")
    homes = with_benefits(households(np.random.default_rng(2)), np.random.default_rng(3))
    homes.write_csv(folder / "households.csv")
