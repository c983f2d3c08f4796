"""What a run is asked for, and the combinations for which there is no valid formula."""

from collections.abc import Iterable, Iterator
from importlib import import_module

from impvar_cli import limits
from impvar_cli.components.setting import Method, Request, Setting
from impvar_cli.errors import SpecError, quoted, suggestion
from impvar_cli.methods import METHODS
from impvar_cli.spec.loading import chosen_items
from impvar_cli.spec.model import Spec

ESTIMATORS = ("sample", "census", "bias-adjusted")
_ALL = ("demnati-rao", "shao-steel", "sarndal", "naive")
_AS_CATEGORICAL = {"total": "count", "mean": "proportion"}
_AS_NUMERIC = {"count": "total", "proportion": "mean"}
_SELECTIONS = {"jackknife": ("srs",), "bootstrap": ("srs",), "jackknife-linearized": ("srs", "pps")}


def make_request(
    spec: Spec,
    methods: Iterable[str] | None,
    estimator: str = "sample",
    items: Iterable[str] = (),
    replicates: int | None = None,
    groups: int | None = None,
) -> Request:
    """A checked request. With no methods, it is one to impute only; None asks for the spec's default."""
    if methods is None:
        is_replicated = spec.design.has_only_replicates and estimator != "census"
        methods = ["replicates" if is_replicated else "demnati-rao"]
    named = (name.strip() for names in methods for name in names.split(","))
    asked = [name for method in named for name in (_ALL if method == "all" else [method])]
    for name in asked:
        if name not in METHODS:
            raise SpecError(f"Unknown method {quoted(name)}. {suggestion(name, [*METHODS, 'all'])}")
    if estimator not in ESTIMATORS:
        raise SpecError(f"Unknown estimator {quoted(estimator)}. {suggestion(estimator, ESTIMATORS)}")
    for option, count, method in (("replicates", replicates, "bootstrap"), ("groups", groups, "jackknife")):
        if count is not None and (method not in asked or not 2 <= count <= limits.REPLICATES):
            raise SpecError(
                f"--{option} takes a number from 2 to {limits.REPLICATES:,}, and goes with --method {method}."
            )
    ordered = tuple(name for name in METHODS if name in asked)
    request = Request(
        ordered, estimator, chosen_items(spec, list(items)), replicates or Request.replicates, groups
    )
    if refusals := list(_refusals(spec, request)):
        raise SpecError(*refusals)
    return request


def _refusals(spec: Spec, request: Request) -> Iterator[str]:
    for method in request.methods:
        if spec.design.selection not in _SELECTIONS.get(method, (spec.design.selection,)):
            yield (
                f'--method {method} has no valid formula for selection = "{spec.design.selection}". '
                "Use --method demnati-rao."
            )
    if spec.design.scaled and request.methods:
        for name in request.items:
            if {"total", "count"} & set(chosen_statistics(spec, name)):
                yield (
                    f"With scaled = true the weights do not add up to the population, so {quoted(name)} has "
                    'no total or count. Set statistics = "mean" in [estimates], or use unscaled weights.'
                )
    if request.estimator == "census":
        yield from _census_refusals(spec, request)
    for name in request.items if request.estimator == "bias-adjusted" else ():
        cycles = spec.items[name].cycles
        if len(cycles) > 1 or any(cycle.method == "nearest-neighbour" for cycle in cycles):
            yield (
                f"--estimator bias-adjusted has no valid formula for {quoted(name)}: it needs a single "
                "cycle, and not nearest-neighbour. Use weighted cycles and --estimator sample, or choose "
                "other items with --item."
            )
    for pair in (
        chosen_ratios(spec, request) if set(request.methods) - {"naive", "jackknife-linearized"} else ()
    ):
        items = [spec.items[name] for name in pair]
        if all(item.cycles for item in items) and any(item.clustered for item in items):
            yield (
                f"The ratio {quoted('/'.join(pair))} of two imputed items has no valid formula with "
                "clustered = true. "
                "Remove 'clustered', which changes demnati-rao little unless the sampling fraction is large."
            )


def _census_refusals(spec: Spec, request: Request) -> Iterator[str]:
    if spec.design.sampled is None:
        yield (
            "--estimator census needs the whole frame. "
            "Add its rows, and name the flag of the sample as 'sampled' in [design]."
        )
    unfit = [f"--method {method}" for method in request.methods if method not in ("demnati-rao", "naive")]
    unfit += ["[calibration]"] * bool(spec.calibration)
    unfit += ["scaled = true"] * (spec.design.scaled and bool(request.methods))
    for item in (spec.items[name] for name in request.items if request.methods):
        unfit += ["clustered = true"] * item.clustered
        unfit += ["a nearest-neighbour cycle" for cycle in item.cycles if cycle.method == "nearest-neighbour"]
    for what in dict.fromkeys(unfit):
        yield (
            f"--estimator census has no valid formula with {what}. Leave that out, or use --estimator sample."
        )


def reads_replicates(spec: Spec, request: Request) -> bool:
    return "replicates" in request.methods or (bool(request.methods) and spec.design.has_only_replicates)


def chosen_statistics(spec: Spec, item: str) -> list[str]:
    stated, is_categorical = spec.estimates.statistics, spec.items[item].categorical
    if stated is None and is_categorical:
        return ["proportion"] if spec.design.scaled else ["count", "proportion"]
    if stated is None:
        return ["total"]
    names = _AS_CATEGORICAL if is_categorical else _AS_NUMERIC
    return list(dict.fromkeys(names.get(statistic, statistic) for statistic in stated))


def chosen_ratios(spec: Spec, request: Request) -> list[tuple[str, str]]:
    return [pair for pair in dict.fromkeys(spec.estimates.ratios) if set(pair) <= set(request.items)]


def prepared(method: str, setting: Setting) -> Method:
    """Only the methods that are asked for are imported."""
    module = import_module(f"impvar_cli.methods.{method.replace('-', '_')}")
    ready: Method = module.prepare(setting)
    return ready
