"""Write the tutorial's synthetic public-use file. Run: python sample_data/generate_public_use.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
import polars as pl
from scipy.linalg import hadamard

SIZE, REPLICATES = 1500, 32
MORTGAGED, OWNED, RENTED = 1, 2, 3


def hot_deck(values, flagged, classes, random):
    """Each flagged value is replaced by that of a respondent in its class."""
    values = values.copy()
    for label in np.unique(classes):
        takers, donors = flagged & (classes == label), ~flagged & (classes == label)
        values[takers] = random.choice(values[donors], takers.sum())
    return values


def successive_differences(size):
    """Fay and Train's factors, units by replicates: each unit takes two rows of a Hadamard matrix."""
    signs, unit = hadamard(REPLICATES)[1:], np.arange(size)
    step = 1 + unit // len(signs) % (len(signs) - 1)
    return 1 + (signs[unit % len(signs)] - signs[(unit + step) % len(signs)]) / 2**1.5


def public_use(random):
    """Households whose gaps the producer has filled and flagged, with replicate weights for a design."""
    region = np.sort(random.integers(1, 5, SIZE))
    persons = 1 + random.binomial(5, 0.28, SIZE)
    tenure = random.choice([MORTGAGED, OWNED, RENTED], SIZE, p=[0.42, 0.23, 0.35])
    income = np.exp(np.array([11.1, 10.7, 10.3])[tenure - 1] + random.normal(0.05 * persons, 0.6))
    rent = 30 * income**0.33 * random.lognormal(0, 0.25, SIZE)
    weight = np.round(random.gamma(12, 5, SIZE) + 10 * region)

    no_tenure = random.random(SIZE) < 0.08
    no_income, no_rent = (no_tenure | (random.random(SIZE) < rate) for rate in (0.25, 0.12))
    tenure = hot_deck(tenure, no_tenure, np.zeros(SIZE), random)
    income, rent = hot_deck(income, no_income, tenure, random), hot_deck(rent, no_rent, tenure, random)
    replicates = np.round(weight[:, None] * successive_differences(SIZE))
    columns = {
        "SERIAL": 100_000 + np.arange(SIZE),
        "REGION": region,
        "PERSONS": persons,
        "TENURE": tenure,
        "RENT": pl.Series(np.where(tenure == RENTED, rent.round(), np.nan), nan_to_null=True),
        "INCOME": income.round(-1),
        "FTENURE": no_tenure,
        "FRENT": no_rent & (tenure == RENTED),
        "FINCOME": no_income,
        "HWT": weight,
    }
    columns |= {f"HWT{number}": column for number, column in enumerate(replicates.T, start=1)}
    return pl.DataFrame(columns).cast(pl.Int64)


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    public_use(np.random.default_rng(3)).write_csv(folder / "public_use.csv")
