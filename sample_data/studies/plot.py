"""Draw docs/validation.png from the studies' results. Run: python sample_data/studies/plot.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import polars as pl

HERE = Path(__file__).parent
# Qian and Demnati, Table 1, in the order of the study's scenarios.
PUBLISHED = {
    "demnati-rao": [0.08, -0.37, -1.58, 0.92, 0.38, 0.25, -0.11, 0.66],
    "naive": [-15.48, -11.49, -8.67, -7.95, -22.69, -16.77, -11.27, -13.11],
}
COLOURS = {"demnati-rao": "#2b6ca3", "naive": "#d55e00"}

results = pl.read_csv(HERE / "results" / "qian-demnati.csv").filter(estimator="sample")
figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
for method, published in PUBLISHED.items():
    ours, places, colour = results.filter(method=method), np.arange(len(published)), COLOURS[method]
    errors = 2 * ours["relative_bias_se"]
    axes.errorbar(
        ours["relative_bias"], places, xerr=errors, fmt="o", color=colour, label=f"{method}: impvar"
    )
    axes.plot(published, places + 0.25, "x", color=colour, label=f"{method}: the paper")
    axes.set_yticks(places, ours["scenario"])
axes.axvline(0, color="grey", linewidth=0.8)
axes.invert_yaxis()
axes.set_xlabel("Relative bias of the variance estimator (%), with two Monte Carlo errors")
axes.spines[["top", "right"]].set_visible(False)
figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
figure.savefig(HERE.parents[1] / "docs" / "validation.png", dpi=110)
