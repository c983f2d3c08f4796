"""A balance deduces a single gap, and scales the imputed parts to the total."""

from collections.abc import Mapping, Sequence

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats, Ints, divide
from impvar_cli.errors import listed
from impvar_cli.objects import replace
from impvar_cli.sample.columns import EMPTY_FLAG, Columns
from impvar_cli.sample.items import Item
from impvar_cli.spec.model import BalanceSpec

_ROUNDING = 1e-6


def with_deductions(
    balances: Sequence[BalanceSpec],
    items: Mapping[str, Item],
    universes: Mapping[str, Ints],
    columns: Columns,
) -> dict[str, Item]:
    """In `universes`, reported answers put a unit inside (1), outside (0) or in doubt (EMPTY_FLAG)."""
    known = {name: np.where(universes[name] == 0, 0.0, item.reported_values) for name, item in items.items()}
    for name in items:
        known[name][universes[name] == EMPTY_FLAG] = np.nan
    is_open = {name: np.isnan(item.cells) & (universes[name] == 1) for name, item in items.items()}
    for balance in balances:
        _caution_unbalanced(balance, known, universes[balance.total] == 1, columns)
    for balance in [*balances] * len(balances):  # one deduction can make another possible
        signed = np.array([-known[balance.total], *(known[name] for name in balance.parts)])
        is_single = (np.isnan(signed).sum(axis=0) == 1) & (universes[balance.total] == 1)
        rest = np.nansum(signed, axis=0)
        rest = _without_noise(rest, np.nansum(np.abs(signed), axis=0))
        for name in balance.members:
            rows = is_single & np.isnan(known[name]) & is_open[name]
            known[name][rows] = (rest if name == balance.total else 0.0 - rest)[rows]
    found = {}
    for name, item in items.items():
        deduced = is_open[name] & ~np.isnan(known[name])
        if (negative := deduced & (known[name] < 0)).any() and not (item.reported_values < 0).any():
            what = (
                f"its balance leaves {known[name][negative][0]:.6g} for this gap, and no reported value is "
                "negative"
            )
            columns.notices.warn(
                columns.fault(name, negative, what, "The other parts exceed the total: check them.")
            )
        cells = np.where(deduced, known[name], item.cells)
        faults = [
            (column, rows & ~deduced, what, remedy) for column, rows, what, remedy in item.unless_outside
        ]
        found[name] = replace(
            item, cells=cells, reported=item.reported | deduced, deduced=deduced, unless_outside=faults
        )
    return found


def _without_noise(values: Floats, sizes: Floats) -> Floats:
    """0.3 − 0.1 is 0.2: a sum has 13 digits of its largest term."""
    with np.errstate(divide="ignore"):
        units = 10.0 ** np.clip(12 - np.floor(np.log10(sizes)), 0, 22)
    return np.asarray(np.round(values * units) / units)


def _caution_unbalanced(
    balance: BalanceSpec, known: Mapping[str, Floats], applies: Bools, columns: Columns
) -> None:
    total, parts = known[balance.total], np.array([known[name] for name in balance.parts])
    if (off := applies & (np.abs(parts.sum(axis=0) - total) > _ROUNDING * np.abs(parts).sum(axis=0))).any():
        what = (
            f"the reported {listed(balance.parts)} add up to {parts.sum(axis=0)[off][0]:.10g}, and not to "
            "{}"
        )
        columns.notices.warn(
            columns.fault(balance.total, off, what, "Reported cells are kept: correct them first.")
        )


def balanced(
    balances: Sequence[BalanceSpec],
    values: Mapping[str, Floats],
    free: Mapping[str, Bools],
    may_rise: bool = True,
) -> dict[str, Floats]:
    """Only `free` values change. NaN is a value outside its universe, and counts as 0."""
    values = dict(values)
    for balance in reversed(balances):
        if balance.total_from_parts:
            summed = np.nansum([values[name] for name in balance.parts], axis=0)
            values[balance.total] = np.where(free[balance.total], summed, values[balance.total])
    for balance in balances:
        total, is_free = values[balance.total], np.array([free[name] for name in balance.parts])
        parts = np.nan_to_num([values[name] for name in balance.parts])
        settled, count = (parts * ~is_free).sum(axis=0), is_free.sum(axis=0)
        if sum(balance.total in other.members for other in balances) == 1:
            # An imputed total gives way to the reported parts, rather than make the others negative.
            gives_way = free[balance.total] & (
                (count == 0) | ((total < settled) & (parts * is_free >= 0).all(axis=0) & may_rise)
            )
            total = values[balance.total] = np.where(gives_way, settled, total)
        # In proportion to their sizes, which for parts of one sign is plain scaling.
        sizes = np.abs(parts) * is_free
        sizes = np.where(sizes.any(axis=0), sizes, is_free)
        shares = divide(sizes, sizes.sum(axis=0))
        room = np.where(np.isnan(total), parts.sum(axis=0), total) - settled
        imputed = (parts * is_free).sum(axis=0)
        is_plain = (parts * is_free >= 0).all(axis=0)
        scaled = np.where(is_plain, shares * room, parts + shares * (room - imputed))
        values |= {
            name: np.where(is_free[at], scaled[at], values[name]) for at, name in enumerate(balance.parts)
        }
    return values
