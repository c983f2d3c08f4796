"""Has Banff 3.1.3 impute a synthetic sample, once for each status. It needs the `banff` package."""

from pathlib import Path

import banff
import numpy as np
import pandas as pd

HERE, SIZE, GAPS = Path(__file__).parent, 40, 5
# Each status: its algorithm, its auxiliary, and whether it fits on respondents.
ALGORITHMS = {
    "ICA": ("CURAUX", "tax", False),
    "IPV": ("PREVALUE", None, False),
    "IAT": ("AUXTREND", "staff", False),
    "ICR": ("CURRATIO", "staff", True),
    "IDT": ("DIFTREND", None, True),
    "ICM": ("CURMEAN", None, True),
    "ILR1": ("CURREG", "staff", True),
}

random = np.random.default_rng(3)
data = pd.DataFrame({"unit": [f"U{number:02}" for number in range(SIZE)]})
data["w"], data["staff"] = random.choice([2.0, 5.0, 9.0], SIZE), random.integers(5, 60, SIZE) * 1.0
data["previous"] = (data.staff * random.uniform(8, 12, SIZE)).round()
data["old_staff"] = (data.staff * random.uniform(0.8, 1.1, SIZE)).round()
data["tax"], sales = ((data.previous * random.uniform(1, 1.2, SIZE)).round() for _ in range(2))
data["rest"] = sales - data.staff
log = []

for code in (*ALGORITHMS, "IDN", "IDE"):
    item = f"by_{code}"
    data[item] = sales.mask(data.index < GAPS)
    flags = pd.DataFrame(
        {"unit": [*data.unit[:GAPS], "U10"], "FIELDID": item, "STATUS": ["FTI"] * GAPS + ["FTE"]}
    )
    common = {
        "indata": data,
        "instatus": flags,
        "unit_id": "unit",
        "outdata": "pandas",
        "outstatus": "pandas",
    }
    if code == "IDE":
        run = banff.determin(edits=f"rest + staff = {item};", **common)
    elif code == "IDN":
        options = {"must_match": "staff", "min_donors": 1, "percent_donors": 1, "n": 3, "seed": 1}
        run = banff.donorimp(edits=f"{item} >= 0; staff >= 0;", outdonormap="pandas", **options, **common)
        run.outdonormap.to_csv(HERE / "donors.csv", index=False)
    else:
        algorithm, auxiliary, fits = ALGORITHMS[code]
        words = {"fieldid": item, "algorithmname": algorithm, "auxvariables": auxiliary, "randomerror": "N"}
        words |= dict.fromkeys(("variancevariable", "varianceperiod")) | {
            "weightvariable": "w" if fits else None
        }
        words |= dict.fromkeys(("excludeimputed", "excludeoutliers"), "Y" if fits else "")
        least = 1.0 if fits else np.nan
        run = banff.estimato(
            inestimator=pd.DataFrame([words], dtype="string").assign(
                countcriteria=least, percentcriteria=least, varianceexponent=np.nan
            ),
            indata_hist=data[["unit", "w"]].assign(staff=data.old_staff, **{item: data.previous}),
            instatus_hist=flags.iloc[:0].astype("string"),
            **common,
        )
    data[item] = data[item].fillna(data.unit.map(run.outdata.set_index("unit")[item]))
    log += [flags, run.outstatus]

data.to_csv(HERE / "data.csv", index=False)
pd.concat(log).to_csv(HERE / "status.csv", index=False)
