"""A commented starter spec, guessed from a file's columns."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np

from impvar_cli.errors import DataError, Notices
from impvar_cli.files.options import InputOptions
from impvar_cli.files.table import Table
from impvar_cli.sample.columns import Columns
from impvar_cli.terminal_text import visible

_ROLES = {
    "weight": r"^(w|pw|wt.*|.*_wt|wgt.*|.*wgt|.*weight|poids|gewicht)$",
    "probability": r"^(pi|p|prob|probability|.*_prob)$",
    "strata": r"stra(t|$)|^stype$",
    "clusters": r"psu|cluster",
    "population": r"^(n|fpc\d?|n_h|pop|population.*|.*_(count|size))$",
    "id": r"^(id|unit|ident.*|seqn|.*_id)$",
}
_FEW_LEVELS = 12
_MOST_ITEMS = 10


@dataclass(frozen=True)
class _Profile:
    name: str
    is_numeric: bool
    is_positive: bool
    distinct: int
    gaps: int


def starter_spec(table: Table, options: InputOptions) -> str:
    columns = Columns(table, Notices(), options, table.frame.columns)
    if not columns.size:
        raise DataError(f"{table.name}: has no rows of data. Check the file, and --header-row.")
    profiles = [profile for name in table.frame.columns if name and (profile := _profile(columns, name))]
    roles = _roles(columns, profiles)
    imputed = [profile for profile in profiles if f"{profile.name}_cycle" in table.frame.columns]
    records = [f"{profile.name}_{record}" for profile in imputed for record in ("cycle", "donor", "excluded")]
    others = [profile for profile in profiles if profile.name not in (*roles.values(), *records)]
    few = [profile for profile in others if 1 < profile.distinct <= _FEW_LEVELS and not profile.gaps]
    keys = [profile.name for profile in sorted(few, key=lambda profile: profile.is_numeric)]
    sizes = [profile.name for profile in others if profile.is_positive and profile.distinct > _FEW_LEVELS]
    with_gaps = [
        profile
        for profile in others
        if 0 < profile.gaps < columns.size and (profile.is_numeric or profile.distinct <= _FEW_LEVELS)
    ]

    def role(key: str, comment: str, needed: bool = False) -> str:
        line = f"{key} = {_toml(roles.get(key, '...'))}"
        return f"{line if key in roles or needed else '# ' + line:<32} # {comment}"

    lines = [
        f"# A starter spec for {visible(Path(table.name).name)}. "
        "Every line is a guess from the file's columns:",
        "# review them all, the design most of all, then run `impvar check`.",
        "#",
        *(f"#   {visible(_describe(profile))}" for profile in profiles),
        "",
        role("id", "optional; keeps draws the same when rows move"),
        "seed = 0",
        *_input_table(options),
        "",
        "[design]",
        role("probability", "or: weight")
        if "probability" in roles and "weight" not in roles
        else role("weight", "or: probability", needed=True),
        role("strata", "one column or a list"),
        role("clusters", "one column for each stage, PSUs first"),
        role("population", "units in the stratum; leave out for sampling with replacement"),
    ]
    for position, profile in enumerate(
        imputed or with_gaps or [profile for profile in others if profile.is_numeric][:1]
    ):
        block = _item(profile, keys, sizes, profile in imputed)
        lines += ["", *(block if position < _MOST_ITEMS else (f"# {line}" for line in block))]
    lines += [
        "",
        "[estimates]",
        'statistics = ["total", "mean"]',
        f"# by = {_toml(keys[:2] or ['...'])}  # one table for each",
    ]
    return "\n".join(lines) + "\n"


def _profile(columns: Columns, name: str) -> _Profile | None:
    try:
        values = columns.numbers(name)
        present = values[~np.isnan(values)]
        return _Profile(
            name, True, bool((values > 0).all()), len(np.unique(present)), len(values) - len(present)
        )
    except DataError:
        try:
            labels = columns.labels(name, keep_na=False)
        except DataError:
            return None
        return _Profile(
            name, False, False, labels.groups.size - labels.has_missing, int(labels.missing.sum())
        )


def _roles(columns: Columns, profiles: list[_Profile]) -> dict[str, str]:
    roles: dict[str, str] = {}

    def suits(role: str, profile: _Profile) -> bool:
        if role == "id":
            return columns.labels(profile.name).groups.size == columns.size
        if role == "population":
            groups = columns.labels(roles["strata"]).groups if "strata" in roles else columns.everyone
            if not profile.is_positive or groups.parents_in(columns.labels(profile.name).groups) is None:
                return False
            if "clusters" in roles or "weight" not in roles:
                return True
            sums = groups.spread(groups.totals(columns.numbers(roles["weight"])))
            return np.allclose(sums, columns.numbers(profile.name), rtol=0.2)
        return profile.is_numeric or role in ("strata", "clusters")

    for role, pattern in _ROLES.items():
        for profile in profiles:
            is_free = role not in roles and profile.name not in roles.values() and not profile.gaps
            if is_free and re.search(pattern, profile.name.strip().casefold()) and suits(role, profile):
                roles[role] = profile.name
    for first in profiles[:1]:  # an id often leads, under any name
        is_whole = not first.gaps and (not first.is_numeric or not (columns.numbers(first.name) % 1).any())
        if is_whole and first.name not in roles.values() and first.distinct == columns.size > _FEW_LEVELS:
            roles.setdefault("id", first.name)
    return roles


def _describe(profile: _Profile) -> str:
    gaps = f", {profile.gaps:,} missing" if profile.gaps else ""
    return (
        f"{profile.name:<24} {'numbers' if profile.is_numeric else 'text'}, {profile.distinct:,} "
        f"distinct{gaps}"
    )


def _input_table(options: InputOptions) -> list[str]:
    stated = msgspec.to_builtins(options)
    return ["", "[input]", *(f"{key} = {_toml(value)}" for key, value in stated.items())] if stated else []


def _item(profile: _Profile, keys: list[str], sizes: list[str], is_imputed: bool) -> list[str]:
    name = profile.name if re.fullmatch(r"[A-Za-z0-9_-]+", profile.name) else _toml(profile.name)
    lines = [f"[items.{name}]"]
    if not profile.is_numeric or profile.distinct <= _FEW_LEVELS:
        lines.append(
            f"{'# ' * profile.is_numeric}categorical = true  # counts and proportions for each level"
        )
    if is_imputed:
        return [
            *lines,
            "# This item is imputed already. Describe its cycles as they were run:",
            "cycles = []",
        ]
    if not profile.gaps:
        return [
            *lines,
            "# No gaps were found. If a code marks them, list it, and add cycles:",
            "# missing = [-9]",
        ]
    lines += [
        "# missing = [-9]  # codes that mean no value",
        f"# classes = {_toml(keys[:2] or ['...'])}  # impute within groups of similar units",
        "cycles = [  # in order; each fills what the earlier ones could not",
    ]
    if profile.is_numeric and profile.distinct > _FEW_LEVELS:
        lines.append(f'  # {{ method = "ratio", auxiliary = {_toml(sizes[0] if sizes else "...")} }},')
    return [*lines, '  { method = "hot-deck" },', "]"]


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
