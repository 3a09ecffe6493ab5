"""A summary as text."""

import io
import re
from collections.abc import Sequence

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from geoacs.report.reading import reading_lines
from geoacs.report.summary import Summary, Table

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PROSE_WIDTH = 100


def print_lead(summary: Summary, console: Console) -> None:
    """Print the title, the answers and the verdict."""
    width = min(console.width, _PROSE_WIDTH)
    console.print(literal(summary.title, "bold"), width=width)
    for answer in summary.answers:
        console.print(literal(str(answer), "bold green"), soft_wrap=True)
    if summary.verdict:
        console.print(literal(summary.verdict), width=width)


def print_reading(reading: pd.DataFrame | None, console: Console) -> None:
    """Print a line for each input."""
    for line in reading_lines(reading):
        console.print(literal(line), soft_wrap=True)


def print_details(summary: Summary, console: Console) -> None:
    """Print the facts and the tables."""
    width = min(console.width, _PROSE_WIDTH)
    facts = RichTable.grid(padding=(0, 2))
    facts.add_column(no_wrap=True)
    facts.add_column(overflow="fold")
    for label, fact in summary.facts.items():
        facts.add_row(literal(label, "dim"), literal(fact))
    if summary.facts:
        console.print()
        console.print(facts, width=width)
    for table in summary.tables:
        console.print()
        console.print(literal(table.caption), width=width)
        # A narrow terminal may wrap a line, but no digit is ever cut from it.
        drawn = _rich_table(table)
        drawn.width = console.measure(drawn, options=console.options.update_width(10_000)).maximum
        console.print(drawn, crop=False)


def as_text(summary: Summary, warnings: Sequence[str] = (), reading: pd.DataFrame | None = None) -> str:
    """The summary, its warnings and what was read, without colour."""
    stream = io.StringIO()
    console = Console(file=stream, width=_PROSE_WIDTH, color_system=None, force_jupyter=False)
    print_lead(summary, console)
    for warning in warnings:
        console.print(literal(f"Warning: {warning}"))
    print_reading(reading, console)
    print_details(summary, console)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())


def literal(text: str, style: str = "") -> Text:
    """Text in which neither markup nor a terminal's control codes take effect."""
    return Text(_CONTROLS.sub("\ufffd", text), style=style)


def _rich_table(table: Table) -> RichTable:
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in table.columns:
        drawn.add_column(literal(table.headings[name]), justify="right" if table.is_numeric(name) else "left")
    if table.marked:
        drawn.add_column()
    for cells, marked in table.lines():
        flag = [f"< {table.marked}"] if marked else []
        drawn.add_row(*map(literal, cells + flag), style="bold green" if marked else None)
    return drawn
