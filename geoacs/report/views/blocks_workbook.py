"""The workbook of a block model: the statement as it goes into a report, and what an auditor asks for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from geoacs import __version__
from geoacs.core.checks import as_list
from geoacs.core.errors import counted, listed
from geoacs.report.reading import reading_lines
from geoacs.report.summary import percent, show
from geoacs.report.workbook import Sheet, facts_sheet, supported_step
from geoacs.reserves import BlockModel

KEY_HEADINGS = {"cutoff": "Cut-off", "seam": "Seam", "panel": "Panel", "class": "Class", "name": "Name"}
CHECKS = {
    "variable": "Variable",
    "holes": "Holes",
    "holes_mean": "Holes' mean",
    "blocks_mean": "Blocks' mean",
    "mean_error": "Mean error",
    "rmse": "RMS error",
    "within": "From P10 to P90",
}
_SHOWN = ("estimate", "lower", "upper", "known")
_ROUNDED = "Each figure is rounded to what its limits support, so a total may differ from the sum of its rounded parts."
_PERCENTILES = (
    "These are percentiles: the truth is below the P10 one time in ten. Oil companies turn them round."
)
_ASSUMED = (
    "where", "max_parting", "parting", "min_thickness", "section", "absent", "unfinished", "density", "thickness_unit",
    "detection_limit", "missing", "top_cut", "transform", "model", "psill", "nugget", "range", "anisotropy",
)  # fmt: skip


def side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each key, with columns such as ``ash``, ``ash lower`` and ``ash upper``."""
    keys, variables = table.columns[: table.columns.get_loc("variable")], table["variable"].unique()
    wide = table[keys][:: len(variables)].reset_index(drop=True)
    for name in variables:
        own = table[table["variable"] == name]
        for figure in own.columns.intersection(_SHOWN):
            wide[name if figure == "estimate" else f"{name} {figure}"] = own[figure].to_numpy()
    return wide


def named_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """With words for the subtotals, and without the keys that are not in use."""
    keys = [name for name in KEY_HEADINGS if name in rows]
    unused = [name for name in keys if rows[name].isna().all()]
    words = {name: rows[name].astype(object).fillna("none" if name == "cutoff" else "all") for name in keys}
    return rows.assign(**words).drop(columns=unused)


def left_out(result: BlockModel) -> list[str]:
    """A sentence that must stand beside any total for all seams, if some have no model."""
    names = [f'"{name}"' for name in result.seams.dropna(subset="problem")["seam"]]
    return [f"The totals leave out {counted(len(names), 'seam')}: {listed(names, 12)}."] if names else []


def sheets_of(result: BlockModel, facts: Mapping[str, str]) -> list[Sheet]:
    """The statement first, and the assumptions last."""
    statement, level = result.workings.full_statement, percent(result.options["level"])
    notes = [f"Lower and upper are {level} limits. {_ROUNDED}"]
    if any(each.unit.startswith("t × ") for each in result.workings.quantities):
        notes.append(
            "For contained metal in t or kg, give each grade's unit. The next sheet has tonnage × grade."
        )
    if statement["known"].notna().any():
        notes.append(
            "Known: the share of the tonnage that has holes with this quality within its class's radius."
        )
    if result.warnings:
        notes.append(f"Read the {counted(len(result.warnings), 'warning')} in the sheet Assumptions.")
    sheets = [_figures(result, "Statement", "Resource statement", statement, [*left_out(result), *notes])]
    sheets.append(_percentiles(statement, level))
    curves = result.curves.assign(
        cutoff=lambda rows: rows["on"] + " " + rows["sign"] + " " + rows["cutoff"].map("{:g}".format)
    )
    sheets.append(
        _figures(result, "Grade-tonnage", "Grade and tonnage of the blocks that pass", curves, notes[:1])
    )
    if len(result.exclusions):
        sheets.append(
            _figures(
                result, "Exclusions", "Excluded ground, not in the statement", result.exclusions, notes[:1]
            )
        )
    if len(result.top_cuts):
        headings = {
            "seam": "Seam",
            "variable": "Variable",
            "cap": "Cap",
            "holes": "Holes lowered",
            "removed": "Metal removed",
        }
        sheets.append(
            Sheet(
                "Top-cuts", "Top-cuts", named_rows(result.top_cuts), headings, {"removed": 0.001}, ["removed"]
            )
        )
    remark = (
        "The holes' mean is declustered by polygons of influence. Both means are of the boundary, or else of the "
        "drilled ground, however far the panels reach. The errors are those of each hole predicted from the "
        "others, and about 80% of the holes should lie from their P10 to their P90."
    )
    checks = {"seam": "Seam", **CHECKS}
    sheets.append(
        Sheet("Validation", "Validation", result.checks, checks, {"within": 0.01}, ["within"], notes=[remark])
    )
    swaths = {
        "seam": "Seam",
        "variable": "Variable",
        "axis": "Axis",
        "position": "Position",
        "holes": "Holes",
    }
    swaths |= {"holes_mean": "Holes' mean", "blocks": "Blocks", "blocks_mean": "Blocks' mean"}
    sheets.append(Sheet("Swaths", "Blocks against holes, in strips", result.swaths, swaths))
    return [*sheets, facts_sheet("Assumptions", "Assumptions", list(_assumptions(result, facts)))]


def _figures(result: BlockModel, name: str, title: str, table: pd.DataFrame, notes: list[str]) -> Sheet:
    rows, headings, shares = side_by_side(table), dict(KEY_HEADINGS), []
    steps: dict[str, np.ndarray] = {}
    for each in result.workings.quantities:
        own, ends = each.variable, [f"{each.variable} lower", f"{each.variable} upper"]
        is_ours = own not in result.workings.variables
        label = own.replace("_", " ").capitalize() if is_ours else own
        if each.per is None and each.measure.startswith("of "):
            label = f"Contained {each.measure.removeprefix('of ')}"  # as the user spells it: CO is not Co
        if each.per is None and " × " in each.unit and each.unit.startswith("t "):
            continue  # a tonnage times a grade of unknown unit is not for a report
        headings[own] = f"{label} ({each.unit})" if each.unit else label
        if each.measure != "area" or each is result.workings.quantities[0]:
            headings |= dict(zip(ends, ("lower", "upper"), strict=True))
        steps |= dict.fromkeys([own, *ends], _step(rows[own], rows[ends[0]], rows[ends[1]]))
        if (known := f"{own} known") in rows and rows[known].notna().any():
            headings[known], steps[known] = "known", np.full(len(rows), 0.01)
            shares.append(known)
    return Sheet(name, title, named_rows(rows), headings, steps, shares, _is_subtotal(rows), notes=notes)


def _step(estimate: pd.Series, lower: pd.Series, upper: pd.Series) -> np.ndarray:
    """What the limits support; but an estimate keeps two digits, and one that is all but exact needs only five."""
    power = 10 ** np.floor(np.log10(estimate.abs().where(estimate != 0).to_numpy(dtype=float)))
    return np.fmin(np.fmax(supported_step(lower, upper), power / 1e4), power / 10)


def _is_subtotal(rows: pd.DataFrame) -> np.ndarray:
    """Whether each row sums over the innermost key that is in use."""
    used = [name for name in ("class", "panel", "seam") if name in rows and rows[name].notna().any()]
    return rows[used[0]].isna().to_numpy() if used else np.zeros(len(rows), dtype=bool)


def _percentiles(statement: pd.DataFrame, level: str) -> Sheet:
    figures = {
        "estimate": "Estimate",
        "lower": "Lower",
        "p10": "P10",
        "p50": "P50",
        "p90": "P90",
        "upper": "Upper",
    }
    headings = KEY_HEADINGS | {"variable": "Variable", "unit": "Unit"} | figures
    steps = dict.fromkeys(figures, _step(statement["estimate"], statement["lower"], statement["upper"]))
    rows = statement.assign(variable=statement["variable"].astype(object))
    notes = [_PERCENTILES, f"Lower and upper are {level} limits."]
    return Sheet(
        "Percentiles", "The statement, with its percentiles", named_rows(rows), headings, steps, notes=notes
    )


def _assumptions(result: BlockModel, facts: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    options, unit = result.options, result.units["length"]
    yield "Software", f"geoacs {__version__}, with the seed {result.seed}"
    yield "Method", (
        f"Conditional Gaussian simulation, {options['realisations']:,} realisations. Each estimate is their mean, and "
        "its limits are their percentiles. Those of an amount above a cut-off are up to a fifth wider."
    )  # fmt: skip
    yield from facts.items()
    if result.chances:
        yield (
            "Cut-offs",
            f"{'; '.join(result.chances)}. They act on whole blocks, with no dilution or mining loss.",
        )
    if radii := as_list(options["classes"]):
        holes = "a hole" if options["class_holes"] == 1 else f"{options['class_holes']} holes"
        yield "Classes", (
            f"A block's middle is within {listed([show(float(each)) for each in radii])} {unit} of {holes} in the "
            "seam. The user chose these radii: geoacs certifies no compliance with a reporting code."
        )  # fmt: skip
    yield (
        "Area",
        "That of the blocks that hold any seam and pass. Their mean thickness counts a block's barren part as 0.",
    )
    if options["by"] is not None:
        yield (
            "All seams",
            "Each seam is simulated apart. The limits of their sum take their errors as independent.",
        )
    yield (
        "Not in the limits",
        "Errors of logging, assaying and survey, of one given density, and faults that no hole shows.",
    )
    for name in _ASSUMED:
        if values := as_list(options[name]):
            yield name.replace("_", " ").capitalize(), "; ".join(map(str, values))
    yield from (
        ("Input", line)
        for line in reading_lines(result.reading) or [Path(each).name for each in result.inputs]
    )
    yield from (("Warning", text) for text in result.warnings)
