"""The variance that random draws add: v* in Haziza and Rao 2005."""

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
    terms = []
    for first in weights:
        for second in weights:
            if second.variable.plan.item.name in spec.linked_with(first.variable.plan.item.name):
                covariance = first.variable.completion.draw_covariance(second.variable.completion)
                terms.append(inner(weights[first], weights[second], covariance))
    return net_sum(terms, estimand.domains.groups.size)
