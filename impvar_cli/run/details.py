"""Response and imputation by cycle and class."""

from typing import Any

import numpy as np

from impvar_cli.algebra.arrays import Floats
from impvar_cli.imputation.completion import Completion
from impvar_cli.imputation.cycle import Cycle
from impvar_cli.linearization.response import response_rates


def item_details(completion: Completion, response_weights: Floats) -> dict[str, Any]:
    plan = completion.plan
    active = plan.weights.active
    return {
        "units": int(active.sum()),
        "reported": int((active & plan.item.reported).sum()),
        "response_rate": float(response_weights @ plan.item.reported / response_weights.sum()),
        "cycles": [
            {
                "cycle": cycle.number,
                "method": cycle.spec.method,
                "imputed": int((active & cycle.recipients).sum()),
                "classes": _class_details(completion, cycle, response_weights),
            }
            for cycle in plan.cycles
        ],
    }


def _class_details(completion: Completion, cycle: Cycle, response_weights: Floats) -> list[dict[str, Any]]:
    plan, classes = completion.plan, cycle.classes.groups
    active, fit = plan.weights.active, cycle.fit
    coefficients = completion.written.coefficients[cycle.number - 1]
    columns: dict[str, list[Any]] = {
        "class": cycle.classes.descriptions().to_list(),
        "units": classes.count(active).tolist(),
        "reported": classes.count(active & plan.item.reported).tolist(),
        "response_rate": response_rates(classes, plan.item.reported, response_weights).tolist(),
        "fitted_on": (cycle.fit_counts if fit else np.full(classes.size, None)).tolist(),
        "has_fit": (fit.solved if fit else np.full(classes.size, None)).tolist(),
        "imputed": classes.count(active & cycle.recipients).tolist(),
        "coefficients": [None] * classes.size,
    }
    if fit is not None and coefficients is not None and plan.item.levels is None:
        columns["coefficients"] = [
            dict(zip(cycle.model.terms, row, strict=True)) if solved else None
            for row, solved in zip(fit.uncentred(coefficients).tolist(), fit.solved, strict=True)
        ]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
