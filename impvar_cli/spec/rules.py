"""Which keys of a spec go together."""

from collections.abc import Iterator

from impvar_cli import limits
from impvar_cli.errors import Faults, quoted, suggestion
from impvar_cli.spec.model import DONOR_METHODS, CycleSpec, ItemSpec, Spec
from impvar_cli.spec.weight_rules import calibration_faults, design_faults

# Per method: the key that it needs, and the keys that it may have beyond those of every cycle.
_CYCLE_KEYS: dict[str, tuple[str | None, tuple[str, ...]]] = {
    "substitution": ("auxiliary", ()),
    "trend": ("previous", ("growth", "residual")),
    "ratio": ("auxiliary", ("residual",)),
    "mean": (None, ("residual",)),
    "regression": ("auxiliary", ("variance", "intercept", "residual")),
    "hot-deck": (None, ()),
    "nearest-neighbour": ("auxiliary", ("variance", "intercept")),
}
_METHOD_KEYS = ("auxiliary", "previous", "growth", "variance", "intercept", "residual")


def spec_faults(spec: Spec) -> Faults:
    yield from design_faults(spec.design, spec.id)
    if spec.calibration:
        yield from calibration_faults(spec.calibration)
    if not spec.items:
        yield "items", "no item is named. Add a table such as [items.revenue]."
    linked = [name for leader, item in spec.items.items() if item.linked for name in (leader, *item.linked)]
    if len(set(linked)) < len(linked):
        yield "items", "an item is linked more than once. List the whole group under one of its items."
    for name, item in spec.items.items():
        yield from _item_faults(name, item, spec)
    for name in (name for pair in spec.estimates.ratios for name in pair):
        if name not in spec.items:
            yield (
                "estimates.ratios",
                f"{quoted(name)} is not an item. Add [items.{name}]. {suggestion(name, spec.items)}",
            )
        elif spec.items[name].categorical:
            yield "estimates.ratios", f"{quoted(name)} is categorical. A ratio needs two numeric items."
    if any(not names or len(set(names)) < len(names) for names in spec.estimates.by):
        yield "estimates.by", "each table needs one or more columns, none of them twice."
    if spec.estimates.statistics == () and not spec.estimates.ratios:
        yield "estimates.statistics", 'nothing to estimate. Add "total" or "mean".'


def _item_faults(name: str, item: ItemSpec, spec: Spec) -> Faults:
    place = f"items.{name}"
    if len(item.cycles) > limits.CYCLES:
        yield (
            place,
            f"{len(item.cycles)} cycles, past the limit of {limits.CYCLES}. Merge some with 'classes'.",
        )
        return
    if item.clustered and not spec.design.clusters:
        yield place, "clustered = true needs 'clusters' in [design]."
    if item.is_bounded and item.categorical:
        yield place, "a categorical item has no 'minimum' or 'maximum'. List what it may be in 'levels'."
    if item.minimum is not None and item.maximum is not None and item.minimum > item.maximum:
        yield place, "'minimum' is above 'maximum'. Swap them."
    if item.levels and not item.categorical:
        yield place, "'levels' needs categorical = true."
    if (item.categorical or item.linked) and any(cycle.method not in DONOR_METHODS for cycle in item.cycles):
        kind = "a categorical" if item.categorical else "a linked"
        yield place, f'{kind} item is filled by donors. Use only "hot-deck" and "nearest-neighbour" cycles.'
    leader = spec.items[spec.linked_with(name)[0]]
    if (item.cycles, item.classes) != (leader.cycles, leader.classes):
        yield place, "a linked item takes the cycles and classes of the item that lists it. Remove its own."
    response = item.response
    if (response.model == "logistic") != bool(response.covariates):
        yield f"{place}.response", "model = \"logistic\" and 'covariates' go together."
    if response.model == "logistic" and (response.classes or response.rates is not None):
        yield (
            f"{place}.response",
            "the logistic model is one fit to the whole sample. Remove 'classes' and 'rates'.",
        )
    codes = [str(cycle.code).strip().casefold() for cycle in item.cycles if cycle.code is not None]
    if len(set(codes)) < len(codes):
        yield place, "two cycles have the same 'code'. Give each its own."
    for number, cycle in enumerate(item.cycles, start=1):
        for message in _cycle_faults(cycle, number, spec.linked_with(name), len(item.cycles)):
            yield f"{place}.cycles[{number}]", message


def _cycle_faults(cycle: CycleSpec, number: int, filled: tuple[str, ...], cycle_count: int) -> Iterator[str]:
    needed, optional = _CYCLE_KEYS[cycle.method]
    plain = CycleSpec(cycle.method)
    if needed and not getattr(cycle, needed):
        yield f"method \"{cycle.method}\" needs '{needed}'."
    for key in _METHOD_KEYS:
        if key not in (needed, *optional) and getattr(cycle, key) != getattr(plain, key):
            yield f"method \"{cycle.method}\" has no use for '{key}'. Remove it."
    if cycle.method in ("substitution", "ratio") and len(cycle.auxiliary) > 1:
        yield f'method "{cycle.method}" takes one auxiliary. Use "regression" for several.'
    if cycle.growth and cycle.residual:
        yield "a trend with 'growth' fits nothing, so it has no residuals to draw. Remove 'residual'."
    if set(filled) & set(cycle.numeric_columns):
        yield "an item cannot be its own auxiliary. Name another column."
    code = str(cycle.code).strip()
    if code.isdecimal() and code == str(int(code)) and int(code) != number and int(code) <= cycle_count:
        yield (
            f"code {code} would be read as {'cycle ' + code if int(code) else 'reported'}. "
            "Choose another code."
        )
