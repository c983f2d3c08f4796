"""The estimators and variance forms written plainly, with loops. Nothing here comes from impvar.

The estimator takes complex arguments, so that a complex step gives its exact derivatives.
"""

import numpy as np

from tests.reference.samples import arrays, responded

STEP = 1e-30


def calibrated(frame, d, calibration):
    if calibration is None:
        return d
    columns, totals = [], []
    for name, total in calibration["totals"].items():
        for level, value in total.items() if isinstance(total, dict) else [(None, total)]:
            columns.append(frame[name].to_numpy() if level is None else frame[name].to_numpy() == level)
            totals.append(value)
    c, multipliers = np.array(columns, dtype=float).T, np.zeros(len(totals))
    for _ in range(9):
        u = c @ multipliers
        if calibration["method"] == "linear":
            g, slope = 1 + u, np.ones(len(u))
        elif calibration["method"] == "raking":
            g = slope = np.exp(u)
        else:
            low, high = calibration["bounds"]
            rate = (high - low) / (1 - low) / (high - 1)
            e = np.exp(rate * u)
            g = (low * (high - 1) + high * (1 - low) * e) / (high - 1 + (1 - low) * e)
            slope = rate * (g - low) * (high - g) / (high - low)
        multipliers = multipliers + np.linalg.solve((c.T * d * slope) @ c, totals - (d * g) @ c)
    return d * g


class Estimator:
    def __init__(self, frame, spec, name="y", adjusted=False):
        self.frame, self.spec, self.adjusted = frame, spec, adjusted
        self.d, self.y = arrays(frame, "d", name)
        self.o = responded(frame, name)
        self.cycles, taken = [], np.zeros(len(frame), dtype=bool)
        for cycle in spec["items"][name]["cycles"]:
            x, h = self._model(cycle)
            usable = (
                frame[cycle["available"]].to_numpy() == 1
                if "available" in cycle
                else np.ones(len(frame), dtype=bool)
            )
            classes = frame[cycle["classes"]].to_numpy() if cycle.get("classes") else np.zeros(len(frame))
            reused = taken & cycle.get("reuse_imputed", True)
            for label in np.unique(classes) if h is not None else ():
                if (usable & (classes == label) & ((self.o == 1) | reused)).sum() < cycle.get(
                    "min_units", x.shape[1] + 1
                ):
                    usable = usable & (classes != label)
            self.cycles.append((cycle, x, h, classes, usable, usable & ~taken, reused))
            taken = taken | usable

    def _model(self, cycle):
        ones, column = np.ones((len(self.frame), 1)), lambda name: self.frame[name].to_numpy()[:, None]
        match cycle["method"]:
            case "substitution":
                return column(cycle["auxiliary"]), None
            case "trend" if "growth" in cycle:
                return column(cycle["previous"]) * column(cycle["growth"][0]) / column(
                    cycle["growth"][1]
                ), None
            case "ratio" | "trend":
                return column(cycle.get("auxiliary") or cycle["previous"]), ones
            case "mean" | "hot-deck":
                return ones, ones
        x = np.hstack([ones] * cycle.get("intercept", True) + [column(name) for name in cycle["auxiliary"]])
        return x, x / column(cycle["variance"]) if "variance" in cycle else x

    def fill(self, d, o, y):
        """The final weights, each unit's own prediction, and the completed values."""
        w, own_prediction = calibrated(self.frame, d, self.spec.get("calibration")), y + 0j
        for cycle, x, h, classes, usable, own, reused in self.cycles:
            prediction = x[:, 0] + 0j
            u = {"final": w, "design": d, "none": d / self.d}[cycle.get("weights", "final")]
            for label in np.unique(classes[usable]) if h is not None else ():
                rows = usable & (classes == label)
                scores = (h * u[:, None])[rows].T
                share, value = o + (1 - o) * reused, o * y + (1 - o) * reused * own_prediction
                prediction[rows] = x[rows] @ np.linalg.solve(
                    (scores * share[rows]) @ x[rows], scores @ value[rows]
                )
            own_prediction = np.where(own, prediction, own_prediction)
        values = o * y + (1 - o) * own_prediction
        if self.adjusted:
            classes = self.cycles[0][3]
            rates = np.array(
                [(w * o)[classes == label].sum() / w[classes == label].sum() for label in classes]
            )
            values = own_prediction + o * (y - own_prediction) / rates
        return w, own_prediction, values

    def __call__(self, domains, statistic, d=None, o=None, y=None):
        """`domains` is domains by units."""
        w, _, values = self.fill(
            *(
                own if given is None else given
                for own, given in zip((self.d, self.o, self.y), (d, o, y), strict=True)
            )
        )
        return domains @ (w * values) / (domains @ w if statistic == "mean" else 1)

    def derivative(self, by, domains, statistic):
        """Units by domains."""
        base = getattr(self, by)
        return np.array(
            [
                self(domains, statistic, **{by: base + 1j * STEP * step}).imag / STEP
                for step in np.eye(len(base))
            ]
        )


def domain_indicators(frame, by):
    values = frame[by].to_numpy()
    return np.array([np.ones(len(frame)), *(values == level for level in np.unique(values))], dtype=float)


def stratified_variance(values, strata, counts=None):
    total = 0
    for stratum in np.unique(strata):
        inside = values[strata == stratum]
        fraction = 0 if counts is None else len(inside) / counts[strata == stratum][0]
        total += (1 - fraction) * len(inside) * inside.var(axis=0, ddof=1)
    return total


def variance_of(frame, values):
    """Under the design STRATIFIED."""
    return stratified_variance(values, *arrays(frame, "stratum", "N"))


def two_stage_variance(frame, values, later_only=False):
    """Under the design TWO_STAGE: Haziza and Rao 2003, equation 20, in each stratum."""
    strata, psus, clusters, sizes = arrays(frame, "stratum", "psu", "psus", "M")
    total = 0
    for stratum in np.unique(strata):
        rows = strata == stratum
        totals = np.array([values[psus == psu].sum(axis=0) for psu in np.unique(psus[rows])])
        fraction = len(totals) / clusters[rows][0]
        total += (1 - fraction) * len(totals) * totals.var(axis=0, ddof=1) * (not later_only)
        total += fraction * stratified_variance(values[rows], psus[rows], sizes[rows])
    return total


def class_rates(weights, o, classes):
    return np.array(
        [(weights * o)[classes == label].sum() / weights[classes == label].sum() for label in classes]
    )


def anova_correlation(values, clusters):
    groups = [values[clusters == label] for label in np.unique(clusters)]
    sizes, count = np.array([len(group) for group in groups]), len(values)
    between = sum(len(group) * (group.mean() - values.mean()) ** 2 for group in groups) / (len(groups) - 1)
    within = sum(((group - group.mean()) ** 2).sum() for group in groups) / (count - len(groups))
    typical = (count - (sizes**2).sum() / count) / (len(groups) - 1)
    return max((between - within) / (between + (typical - 1) * within), 0)
