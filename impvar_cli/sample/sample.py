"""The units that a run works on: their items, auxiliaries, classes and domains."""

from dataclasses import replace
from functools import cached_property, reduce
from operator import and_

import numpy as np

from impvar_cli.algebra.arrays import Bools, Floats, Ints
from impvar_cli.algebra.partition import Partition
from impvar_cli.errors import SpecError, quoted
from impvar_cli.files.table import folded
from impvar_cli.sample.banff import banff_history
from impvar_cli.sample.columns import EMPTY_FLAG, Columns
from impvar_cli.sample.grouping import Grouping
from impvar_cli.sample.items import Item, read_item
from impvar_cli.sample.labels import Labels
from impvar_cli.spec.model import Names, Spec

_NEGATIVE_CODES = frozenset(
    {-7.0, -8.0, -9.0, *(1.0 - 10**digits for digits in range(2, 10)), -98.0, -998.0, -9998.0}
)
_POSITIVE_CODES = frozenset(10.0**digits - last for digits in range(2, 13) for last in (1, 2))


class Sample:
    """Columns as the spec sees them. An item that serves as an input shows only its reported values."""

    def __init__(
        self,
        columns: Columns,
        spec: Spec,
        sampled: Bools | None = None,
        banff_status: Columns | None = None,
        banff_donors: Columns | None = None,
    ) -> None:
        self.columns, self.spec, self.size, self.notices = columns, spec, columns.size, columns.notices
        self.sampled = sampled  # given when the rows are a whole frame
        self._banff_status, self._banff_donors = banff_status, banff_donors
        self._item_names = {folded(name): name for name in spec.items}
        self._items: dict[str, Item] = {}
        self._groupings: dict[Names, Grouping] = {}
        self._screened: set[str] = set()

    def item(self, name: str) -> Item:
        item = self.own_item(name)
        group = [self.own_item(other) for other in self.spec.linked_with(name)]
        if len(group) == 1:
            return item
        # Only a unit that reported them all can give them all.
        fit = (
            other.reported
            & ~other.is_out_of_bounds(other.cells)
            & (other.excluded is None or ~other.excluded)
            for other in group
        )
        return replace(item, excluded=~reduce(and_, fit))

    def own_item(self, name: str) -> Item:
        if name not in self._items:
            spec, history = self.spec.items[name], None
            if self._banff_status is not None and self.spec.id is not None:
                history = banff_history(
                    name, spec, self.columns, self.spec.id, self._banff_status, self._banff_donors
                )
            item = self._items[name] = read_item(
                name, spec, self.columns, self.spec.id, self.sampled, history
            )
            if not spec.categorical:
                self._screen_for_codes(name, item.reported_values, "the item's 'missing'")
        return self._items[name]

    def numbers(self, name: str) -> Floats:
        item_name = self._item_names.get(folded(name))
        if item_name is not None and not self.spec.items[item_name].categorical:
            return self.own_item(item_name).reported_values
        values = self.columns.numbers(name)
        self._screen_for_codes(name, values, "'missing' in [input]")
        return values if item_name is None else np.where(self.own_item(item_name).reported, values, np.nan)

    def labels(self, name: str) -> Labels:
        item_name = self._item_names.get(folded(name))
        if item_name is None:
            return self.columns.keys(name)
        return self.columns.keys(name).blanked(~self.own_item(item_name).reported)

    def flags(self, name: str) -> Ints:
        flags, item_name = self.columns.flags(name), self._item_names.get(folded(name))
        return flags if item_name is None else np.where(self.own_item(item_name).reported, flags, 0)

    def grouping(self, names: Names) -> Grouping:
        if names not in self._groupings:
            labels = [self.labels(name) for name in names]
            groups = (
                Partition.crossing([column.groups for column in labels]) if names else self.columns.everyone
            )
            self._groupings[names] = Grouping(names, labels, groups)
        return self._groupings[names]

    def domains(self, names: Names) -> Grouping:
        for name in filter(None, (self._item_names.get(folded(name)) for name in names)):
            if self.spec.items[name].cycles and not self.own_item(name).reported.all():
                raise SpecError(
                    f"There is no valid formula for domains by {quoted(name)}, which is itself imputed. "
                    "Remove it from 'by' or, to take its cells as they stand, from [items]."
                )
        return self.grouping(names)

    def classes(self, names: Names) -> Grouping:
        grouping = self.grouping(names)
        for name, labels in zip(names, grouping.labels, strict=True):
            if labels.has_missing:
                remedy = "Such units form a class of their own. Fill it in if that is not meant."
                self.notices.warn(self.columns.fault(name, labels.missing, "the class is missing", remedy))
        return grouping

    @cached_property
    def order(self) -> Ints:
        """Each row's place among the ids, so that draws follow the unit and not its row."""
        return (
            np.arange(self.size) if self.spec.id is None else self.columns.labels(self.spec.id).groups.codes
        )

    def _screen_for_codes(self, name: str, values: Floats, key: str) -> None:
        """Warn of an extreme value such as -9 or 99999 that stands apart from all others."""
        if name in self._screened:
            return
        self._screened.add(name)
        least, most = np.fmin.reduce(values), np.fmax.reduce(values)
        suspects = []
        if least in _NEGATIVE_CODES:
            others = values[(values < 0) & ~np.isin(values, list(_NEGATIVE_CODES))]
            suspects += [least] if not len(others) or others.min() > least / 3 else []
        if most in _POSITIVE_CODES:
            others, repeats = values[values < most - 1], np.count_nonzero(values >= most - 1)
            suspects += (
                [most] if len(others) and (others.max() < most / 1.5 or (repeats > 2 and most > 9000)) else []
            )
        if most == 9 and np.count_nonzero(values == 9) > 2 and 0 < values[values < 8].max(initial=0) <= 3:
            suspects.append(most)
        for code in suspects:
            what = f"{code:.0f} looks like a code for a missing value"
            self.notices.warn(
                self.columns.fault(name, values == code, what, f"If it is one, list it under {key}.")
            )


def sampled_rows(columns: Columns, name: str) -> Bools:
    flags = columns.flags(name)
    columns.forbid(
        name, flags == EMPTY_FLAG, "the flag is empty", "Set it to 1 in the sample and to 0 outside it."
    )
    columns.forbid(
        name, np.array([not flags.any()]), "no unit is in the sample", "Set the flag to 1 for sampled units."
    )
    return np.asarray(flags == 1)
