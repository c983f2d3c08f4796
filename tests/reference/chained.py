"""A synthetic survey whose items read each other, and its estimator written plainly."""

import numpy as np
import polars as pl

from tests.reference.plain import STEP, calibrated
from tests.reference.samples import STRATIFIED, sample

HOT_DECK = {"method": "hot-deck"}


def survey(seed=0, size=90):
    """`x`, `y`, `c`, `paid`, `pay` and `status` have gaps, partly the same ones. Only the paid have pay."""
    frame, random = sample(seed, size), np.random.default_rng(seed + 1000)
    silent, paid = random.random(size) < 0.1, random.random(size) < 0.6

    def with_gaps(values, gaps=False):
        return pl.Series(values).scatter(np.flatnonzero(silent | gaps | (random.random(size) < 0.15)), None)

    filter_question = with_gaps(paid * 1)
    return frame.with_columns(
        x=with_gaps(frame["x"]),
        y=with_gaps(frame["full"]),
        c=with_gaps(frame["z"] + 0.2 * frame["full"] + random.normal(0, 2, size)),
        paid=filter_question,
        pay=with_gaps(frame["full"] * 10, ~paid | filter_question.is_null().to_numpy()),
        status=with_gaps(np.where(frame["z"] < 14, "child", random.choice(["busy", "idle"], size))),
        t=frame["t"].abs() + 1,
    )


def chain(items, derived=None, design=STRATIFIED, **estimates):
    """An item may be given as its list of cycles."""
    tables = {name: {"cycles": item} if isinstance(item, list) else item for name, item in items.items()}
    top = {"id": "id", "chained": True, "derived": derived or {}}
    return top | {"design": design, "items": tables, "estimates": estimates}


def household(pay=HOT_DECK, **estimates):
    items = {
        "paid": {"categorical": True, "cycles": [HOT_DECK]},
        "pay": {"universe": "paid = 1", "cycles": [pay]},
        "y": {"classes": "paid", "cycles": [HOT_DECK]},
        "income": {},
    }
    return chain(items, {"income": "COALESCE(pay, 0) + y"}, **estimates)


def figures(report):
    return report.select(pl.col(pl.Float64, pl.Int64)).to_numpy()


class Chain:
    """`formulas` are the derived columns and `universes` the items' own, as functions of the columns."""

    def __init__(self, frame, spec, formulas=None, universes=None):
        self.spec, self.formulas, self.universes = spec, formulas or {}, universes or {}
        self.columns = {name: frame[name].to_numpy() for name in frame.columns}
        self.frame, self.d = frame, self.columns["d"]

    def completed(self, d, **replaced):
        """The final weights, and a function that reads the completed file. It is 0 outside a universe."""
        w, columns = calibrated(self.frame, d, self.spec.get("calibration")), self.columns | replaced

        def read(name):
            return self.formulas[name](read) if name in self.formulas else columns[name]

        for name, item in self.spec["items"].items():
            if name not in self.formulas:
                columns[name] = self._filled(columns[name], self.inside(name), item["cycles"], read, d, w)
        return w, read

    def inside(self, name):
        return self.universes.get(name, np.ones(len(self.d), dtype=bool))

    def _filled(self, cells, inside, cycles, read, d, w):
        reported = ~np.isnan(cells) & inside
        values, known = np.where(reported, cells, 0j), reported
        for cycle in cycles:
            usable = inside & (read(cycle["available"]) == 1 if "available" in cycle else True)
            x, h = _model(cycle, read, len(d))
            classes = read(cycle["classes"]) if cycle.get("classes") else np.zeros(len(d))
            u = {"final": w, "design": d, "none": d / self.d}[cycle.get("weights", "final")]
            for label in np.unique(classes):
                rows, coefficients = usable & (classes == label), np.ones(1)
                if h is not None:
                    units = rows & (known if cycle.get("reuse_imputed", True) else reported)
                    if units.sum() < cycle.get("min_units", x.shape[1] + 1):
                        continue
                    scores = h[units].T * u[units]
                    coefficients = np.linalg.solve(scores @ x[units], scores @ values[units])
                values, known = np.where(rows & ~known, x @ coefficients, values), known | rows
        return values

    def slopes(self, estimate, column="d"):
        """Of `estimate(w, read)` by each unit's weight or reported value: units by estimates."""
        base, rows = self.columns[column], []
        for step in np.eye(len(base)):
            moved = {"d": self.d} | {column: base + 1j * STEP * step}
            rows.append(np.imag(estimate(*self.completed(**moved))) / STEP)
        return np.array(rows)


def _model(cycle, read, size):
    ones = np.ones((size, 1))
    match cycle["method"]:
        case "substitution":
            return read(cycle["auxiliary"])[:, None], None
        case "trend" if "growth" in cycle:
            now, before = map(read, cycle["growth"])
            return (read(cycle["previous"]) * now / before)[:, None], None
        case "ratio" | "trend":
            return read(cycle.get("auxiliary") or cycle["previous"])[:, None], ones
        case "mean":
            return ones, ones
    x = np.column_stack([ones] * cycle.get("intercept", True) + [read(name) for name in cycle["auxiliary"]])
    return x, x / read(cycle["variance"])[:, None] if "variance" in cycle else x
