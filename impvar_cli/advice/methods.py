"""Warnings about conditions in which a method is known to go wrong. docs/validation.md has the evidence."""

import numpy as np

from impvar_cli.components.setting import Setting
from impvar_cli.errors import quoted
from impvar_cli.linearization.correlation import Correlation
from impvar_cli.linearization.variable import Variable
from impvar_cli.methods import MODEL_METHODS

_LARGE_FRACTION = 0.1
_CLEAR_EVIDENCE, _NOTABLE_CORRELATION = 3.0, 0.01
_RESPONSE_METHODS = ("demnati-rao", "jackknife", "bootstrap", "replicates")


def caution_design(setting: Setting) -> None:
    methods, design, notices = setting.request.methods, setting.design, setting.sample.notices
    if "jackknife-linearized" in methods and (largest := design.first_fraction.max()) > _LARGE_FRACTION:
        notices.warn(
            f"jackknife-linearized ignores sampling fractions, and here one is {largest:.2g}, so its "
            "variance is too high. demnati-rao allows for them."
        )
    if setting.request.estimator == "census":
        notices.note(
            "The variance of a simulated census leaves out its bias, which can be several standard "
            "errors unless the models hold. Compare it with --estimator sample."
        )


def caution_variable(setting: Setting, variable: Variable) -> None:
    plan, methods, notices = variable.plan, setting.request.methods, setting.sample.notices
    if plan.is_complete:
        return
    name = quoted(plan.item.name)
    if plan.item.spec.response.rates is not None:
        notices.warn(
            f"The file shows who reported {name}, so its 'rates' in the spec are not used. Remove them."
        )
    if (
        set(methods) & set(_RESPONSE_METHODS)
        and not plan.item.spec.clustered
        and setting.design.first_fraction.max() > _LARGE_FRACTION
        and _is_clear(variable.response.correlation)
    ):
        notices.warn(
            f"Response to {name} is correlated within PSUs ({variable.response.correlation.value:.2f}), "
            "and many of the PSUs were sampled. The variance can then be 15% low. "
            f"Set clustered = true in [items.{plan.item.name}]."
        )
    switched = [method for method in methods if method in _RESPONSE_METHODS and plan.uses_nearest]
    if switched:
        notices.note(
            f"{name} has a nearest-neighbour cycle, so {' and '.join(switched)} took the nonresponse term "
            "of shao-steel."
        )
    if not (by_model := [method for method in methods if method in MODEL_METHODS] + switched):
        return
    for cycle in plan.working_cycles:
        if not (cycle.usable & plan.fitters).any():
            notices.warn(
                f"No respondent to {name} could use {cycle.title}, so its error cannot be measured and "
                f"{by_model[0]} takes it for 0. Supply its inputs for respondents too."
            )
    if set(methods) & set(MODEL_METHODS) and not plan.item.spec.clustered and _is_clear(variable.correlation):
        notices.warn(
            f"The residuals of {quoted(variable.name)} are correlated within PSUs "
            f"({variable.correlation.value:.2f}), which sarndal and shao-steel leave out; sarndal can then "
            f"be 40% low. Set clustered = true in [items.{plan.item.name}]."
        )


def _is_clear(correlation: Correlation) -> bool:
    return correlation.evidence > _CLEAR_EVIDENCE and correlation.value > _NOTABLE_CORRELATION


def caution_disagreement(setting: Setting, what: str, variances: dict[str, float]) -> None:
    honest = {
        method: value
        for method, value in variances.items()
        if method not in ("naive", "jackknife-linearized") and np.isfinite(value)
    }
    if len(honest) > 1:
        low, high = min(honest, key=honest.__getitem__), max(honest, key=honest.__getitem__)
        if honest[high] > 2 * honest[low] and honest[high] > 0:
            setting.sample.notices.warn(
                f"For the {what}, the variance is {honest[high]:.3g} by {high} and {honest[low]:.3g} by "
                f"{low}: more than a "
                "factor of two, which points to a poor imputation model. Review its cycles and classes."
            )
