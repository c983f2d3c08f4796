"""Tables for a terminal of 80 columns."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import polars as pl
from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from impvar_cli.errors import counted
from impvar_cli.report.display import footnotes, item_context, naive_error, percent, sections, shares
from impvar_cli.terminal_text import visible

_MOST_ROWS = 200
_MOST_CLASSES = 40


def plain_table(labels: Sequence[str], figures: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    """Labels fold onto more lines; figures are never cut."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name in labels:
        table.add_column(name, overflow="fold")
    for name in figures:
        table.add_column(name, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(visible(cell)) for cell in row))
    return table


def heading(text: str) -> Text:
    return Text(visible(text), style="bold")


def report_view(
    report: pl.DataFrame, draws_at_random: bool, where: str | None = None
) -> Iterator[RenderableType]:
    methods = report["method"].unique(maintain_order=True).to_list()
    figures = ("estimate", "SE", "CV", "samp.", "nonr.", "imp.", "naive SE")
    several = len(methods) > 1
    shown = report.filter(pl.int_range(pl.len()).over("item", "statistic") < _MOST_ROWS).to_dicts()
    for section in sections(shown):
        rows, earlier = [], None
        for row in section.rows:
            numbers = (section.number(row["estimate"]), section.number(row["se"]), percent(row["cv"], 1))
            parts = (*map(percent, shares(row)), percent(naive_error(row), signed=True))
            if several and row["domain"] != earlier:
                rows.append([row["domain"]] + [""] * len(figures))
            rows.append([f"  {row['method']}" if several else row["domain"], *numbers, *parts])
            earlier = row["domain"]
        yield heading(section.title + ("" if several else f" ({methods[0]})"))
        yield plain_table(["domain, method" if several else "domain"], figures, rows)
        yield Text()
    lines = ["samp., nonr., imp.: shares of the variance. naive SE: how far off it would be."]
    lines += [visible(f"Only where {where}.")] if where else []
    lines += footnotes(shown, draws_at_random)
    if hidden := report.height - len(shown):
        lines.append(f"Not shown: {counted(hidden, 'row')}. -o report.csv writes them all.")
    yield from (Text(line, style="dim") for line in lines)


def details_view(details: dict[str, dict[str, Any]]) -> Iterator[RenderableType]:
    for name, item in details.items():
        yield heading(
            f"{name}: {item['reported']:,} of {counted(item['units'], 'unit')} reported, "
            f"{percent(item['response_rate'])} by weight"
        )
        yield from (Text(visible(line)) for line in item_context(item))
        rows: list[list[object]] = []
        for cycle in item["cycles"]:
            rows.append([f"{cycle['cycle']} {cycle['method']}", "", "", "", "", f"{cycle['imputed']:,}"])
            classes = cycle["classes"]
            if len(classes) > _MOST_CLASSES:
                classes = sorted(classes, key=lambda group: group["response_rate"])[:_MOST_CLASSES]
            for group in classes:
                fitted = (
                    "-"
                    if group["has_fit"] is None
                    else f"{group['fitted_on']:,}" + ("" if group["has_fit"] else ", no fit")
                )
                counts = (f"{group['units']:,}", f"{group['reported']:,}", percent(group["response_rate"]))
                rows.append([f"  {group['class']}", *counts, fitted, f"{group['imputed']:,}"])
            if hidden := len(cycle["classes"]) - len(classes):
                rows.append([f"  {hidden:,} more, with better response", "", "", "", "", ""])
        if rows:
            yield plain_table(
                ["cycle, class"], ["units", "reported", "by weight", "fitted on", "imputed"], rows
            )
        for variable, found in item.get("clusters", {}).items():
            for what in ("response", "residual"):
                yield Text(
                    f"{visible(variable)}: {what} correlation within PSUs "
                    f"{found[f'{what}_correlation']:.3f}, inflation ratio {found[f'{what}_inflation']:.2f}"
                )
        yield Text()
