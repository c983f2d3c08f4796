"""Which keys of a spec go together."""

from collections.abc import Iterator

from impvar_cli import limits
from impvar_cli.errors import listed, quoted, suggestion
from impvar_cli.spec.model import DONOR_METHODS, CalibrationSpec, CycleSpec, DesignSpec, ItemSpec, Spec

Faults = Iterator[tuple[str, str]]  # the place in the spec, and the message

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
    yield from _design_faults(spec.design, spec.id)
    if spec.calibration:
        yield from _calibration_faults(spec.calibration)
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


def _design_faults(design: DesignSpec, id_column: str | None) -> Faults:
    if (design.weight is None) == (design.probability is None):
        yield "design", "give one of 'weight' and 'probability'."
    if design.population and design.fraction:
        yield "design", "give 'population' or 'fraction', not both."
    sizes = design.population or design.fraction
    if len(sizes) > len(design.clusters) + 1:
        yield (
            "design",
            (
                f"{len(sizes)} population counts or fractions, but at most {len(design.clusters) + 1} "
                "stages. Name each stage's unit in 'clusters'."
            ),
        )
    if design.selection != "srs" and design.clusters:
        yield (
            "design",
            (
                f"selection = \"{design.selection}\" has no variance formula here with 'clusters'. Remove "
                "'selection' to treat the clusters as drawn with replacement."
            ),
        )
    if design.selection != "srs" and sizes:
        yield (
            "design",
            f'selection = "{design.selection}" takes its probabilities from the weights. '
            "Remove 'population' and 'fraction'.",
        )
    if design.joint_probabilities and design.selection != "pps":
        yield "design", "'joint_probabilities' needs selection = \"pps\"."
    if design.joint_form != "sen-yates-grundy" and not design.joint_probabilities:
        yield "design", "'joint_form' needs 'joint_probabilities'."
    if id_column is None and (design.joint_probabilities or (design.replicates and design.replicates.file)):
        yield "design", 'a side file refers to units by id. Add id = "<column>" at the top of the spec.'
    if design.replicates and design.replicates.rho is not None and design.replicates.type != "fay":
        yield "design.replicates", "'rho' belongs to type = \"fay\"."


def _calibration_faults(calibration: CalibrationSpec) -> Faults:
    if calibration.weight is None:
        if not calibration.totals and calibration.population is None:
            yield (
                "calibration",
                "give 'totals' or, for weights that are calibrated already, 'weight' and 'variables'.",
            )
        if calibration.variables or calibration.continuous:
            yield (
                "calibration",
                "'variables' and 'continuous' describe a calibrated 'weight'. Add it, or remove them.",
            )
    elif calibration.totals is not None or not calibration.variables:
        yield "calibration", "a calibrated 'weight' needs 'variables', and no 'totals'."
    elif strangers := set(calibration.continuous or ()) - set(calibration.variables):
        yield "calibration.continuous", f"{listed(sorted(strangers))} must also stand in 'variables'."
    if (calibration.method == "logit") != (calibration.bounds is not None):
        yield "calibration", "method = \"logit\" and 'bounds' go together, as in bounds = [0.3, 3]."
    elif calibration.bounds and not calibration.bounds[0] < 1 < calibration.bounds[1]:
        yield "calibration.bounds", "the lower bound must be below 1 and the upper above 1."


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
