"""The account of a job's inputs, as a line for each file or in full."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from geoacs.core.errors import counted
from geoacs.core.spelling import spelled
from geoacs.report.summary import Table, show

_MOST_COLUMNS = 6
_NOT_AT_A_GLANCE = ("the id", "the places", "the x coordinate", "the y coordinate", "a column of the list")


def reading_lines(reading: pd.DataFrame | None) -> list[str]:
    """For each file: its rows, and the range of the columns that the figures rest on."""
    lines = []
    inputs = [] if reading is None else reading.to_dict("records")
    for each in inputs:
        is_twice = sum(other["file"] == each["file"] for other in inputs) > 1
        file = f"{each['file']} ({each['input']})" if is_twice else each["file"]
        rows = f"{counted(each['rows'], 'row')} {each['remark']}".strip()
        used = f"{each['used']:,} used ({_reasons(each['left_out'])})" if each["left_out"] else "all used"
        columns = [
            f"{name} {_held(facts)}" + (f" ({facts['blanks']:,} blank)" if facts["blanks"] else "")
            for name, facts in each["columns"].items()
            if facts["taken_for"] not in _NOT_AT_A_GLANCE
        ]
        if len(columns) > _MOST_COLUMNS + 1:
            columns[_MOST_COLUMNS:] = [f"{len(columns) - _MOST_COLUMNS:,} more columns"]
        lines.append("; ".join([f"Read {file}: {rows}, {used}", *columns]) + ".")
    return lines


def reading_tables(reading: pd.DataFrame) -> list[Table]:
    """The whole account: the files, and their columns."""
    inputs = reading.to_dict("records")
    files = reading.assign(
        left_out=reading["left_out"].map(_reasons),
        remark=reading["remark"].mask(reading["remark"] == ""),
        unused_columns=reading["unused_columns"].map(", ".join),
    )
    columns = pd.DataFrame(
        [
            (each["file"], name, spelled(facts["taken_for"]), _held(facts), facts["blanks"])
            for each in inputs
            for name, facts in each["columns"].items()
        ],
        columns=["file", "column", "taken for", "holds", "blanks"],
    )
    headings = {"file": "file", "input": "given as", "rows": "rows", "remark": "", "used": "used"}
    headings |= {"left_out": "left out", "unused_columns": "columns not used"}
    return [
        Table("The files", files, headings),
        Table("Their columns", columns, {name: name for name in columns}),
    ]


def _reasons(left_out: Mapping[str, int]) -> str:
    return ", ".join(f"{spelled(reason)}: {count:,}" for reason, count in left_out.items())


def _held(facts: Mapping[str, Any]) -> str:
    """A column's few values, its range, or how many names it has.

    >>> _held({"values": None, "least": 0.0, "greatest": 777.0}), _held({"values": ["f", "m"], "least": None})
    ('0 to 777', 'f, m')
    """
    if facts["values"] is not None:
        return ", ".join(_as_read(value) for value in facts["values"]) or "is empty"
    if facts["least"] is not None:
        return f"{_as_read(facts['least'])} to {_as_read(facts['greatest'])}"
    return counted(facts["distinct"], "name")


def _as_read(value: Any) -> str:
    text = show(value)
    is_padded = isinstance(value, float) and "." in text and "e" not in text
    return text.rstrip("0").rstrip(".") if is_padded else text[:40]
