"""What donors add: the variance of draws (v* in Haziza and Rao 2005), and the nearest neighbour's gap."""

import numpy as np

from impvar_cli.algebra.arrays import Floats, net_sum
from impvar_cli.algebra.forms import inner
from impvar_cli.components.setting import Target


def imputation_variance(target: Target) -> Floats:
    """Σ G² × draw variance. Linked items share their draws, and so have a covariance."""
    estimand, spec = target.estimand, target.setting.sample.spec
    weights = {
        part: part.scaled(part.derivatives.draw_weight())
        for part in estimand.imputed_parts
        if part.variable.plan.draws_at_random
    }
    gaps = [
        part.derivatives.neighbour_gap() * (1 if part.coefficient is None else part.coefficient)
        for part in estimand.imputed_parts
        if part.variable.plan.uses_nearest
    ]
    terms = [np.sum(gaps, axis=0) ** 2] if gaps else []
    for first in weights:
        for second in weights:
            if second.variable.plan.item.name in spec.linked_with(first.variable.plan.item.name):
                covariance = first.variable.completion.draw_covariance(second.variable.completion)
                terms.append(inner(weights[first], weights[second], covariance))
    return net_sum(terms, estimand.domains.groups.size)
