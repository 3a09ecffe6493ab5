"""A survey's estimates as tables to publish: a sheet for each, with counts, CVs and a mark on weak figures."""

import numpy as np
import pandas as pd

from geoacs.report.summary import Summary, percent, show
from geoacs.report.workbook import Sheet, facts_sheet, supported_step
from geoacs.strata.analysis.statistics import PovertyLine
from geoacs.strata.estimation import Estimate

WEIGHTING = {"step": "Step", "rows": "Rows", "least": "Least", "greatest": "Greatest", "sum": "Sum"}
WEIGHTING |= {"kish": "Kish's effect"}
_FEWEST, _CAUTION, _TOO_WEAK = 20, 1 / 6, 1 / 3  # responses, and two coefficients of variation
_MARKS = (
    f"* Use with care: the coefficient of variation (CV) is above {_CAUTION:.1%}. ** Too weak to quote: the CV is "
    f"above {_TOO_WEAK:.1%}, or there are no limits, or fewer than {_FEWEST} responses."
)
_LIMITS = ("estimate", "lower", "upper")


def figures(result: Estimate, *, means: bool = True) -> pd.DataFrame:
    """Every figure in one table, with a ``label`` that says what it is. Without ``means``, only the statistics."""
    rows = result.statistics.assign(category=pd.Series(dtype="string"))
    if means:
        own = result.estimates.rename(columns={"mean": "estimate"})
        own["statistic"] = np.where(own["share"], "share", "mean")
        rows = pd.concat([own, rows], ignore_index=True) if len(rows) else own
    kinds = (
        rows[["statistic", "variable", "unit"]].astype(object).fillna("").itertuples(index=False, name=None)
    )
    return rows.assign(
        label=pd.Series(
            [_label(statistic, name, unit, result) for statistic, name, unit in kinds],
            rows.index,
            dtype=object,
        )
    )


def whom(result: Estimate, unit: str = "") -> str:
    """The end of a figure's label, which says whom it is about."""
    if tests := result.options["among"]:
        return f", among {unit or 'those'} with {' and '.join(tests)}"
    return f", among {unit}" if unit else ""


def _label(statistic: str, variable: str, unit: str, result: Estimate) -> str:
    among = whom(result, unit)
    if statistic.startswith("poverty"):
        line = PovertyLine.parse(result.options["poverty_line"])
        words = f"{percent(line.value)} of the median" if line.relative else show(line.value)
        if statistic == "poverty_line":
            return f"Poverty line, {words} {variable}{among * bool(result.options['among'])}"
        return f"Poverty rate{among} ({variable} below {words})"
    names = {
        "share": "Share of",
        "gini": "Gini coefficient of",
        "mean": "Mean",
        "median": "Median",
        "ratio": "Ratio",
    }
    return f"{names.get(statistic, f'Percentile {statistic[1:]} of')} {variable}{among}"


def sheets(result: Estimate, summary: Summary) -> list[Sheet]:
    """An overview, a table for each figure that has domains or categories, the weights, and notes."""
    rows, level = figures(result), percent(result.options["level"])
    parts = pd.DataFrame() if result.workings is None else result.workings.parts
    with np.errstate(divide="ignore", invalid="ignore"):
        rows["cv"] = np.sqrt(rows["variance"]) / rows["estimate"].abs()
    is_weak = (rows["cv"] > _TOO_WEAK) | rows["cv"].isna() & ~(rows["lower"] == rows["upper"])
    is_weak |= (rows["responses"] < _FEWEST) & (rows["variance"] != 0) | (rows["responses"] < _FEWEST) & rows[
        "share"
    ]
    rows["mark"] = np.select(
        [rows["responses"] == 0, is_weak, rows["cv"] > _CAUTION], ["no response", "**", "*"], ""
    )
    limits = {"lower": f"Lower {level} limit", "upper": f"Upper {level} limit", "cv": "CV"}
    rest = {**limits, "responses": "Responses", "mark": "Mark"}
    title = whom(result).removeprefix(", among ").replace("those", "Those", 1) or "The whole population"
    tables = [_overview(rows[rows["domain"].isna()], title, rest)]
    for (statistic, variable), own in rows.groupby(["statistic", "variable"], sort=False):
        if len(own) > 1:
            tables.append(_table(own, parts, f"{variable} {statistic}".replace("/", " per "), rest))
    whole = {"sum": 1.0, "kish": 0.01, "least": 0.01, "greatest": 0.01}
    kish = "Kish's effect is the factor by which unequal weights alone would raise a variance."
    tables.append(
        Sheet("Weights", "The weights after each step", result.weighting, WEIGHTING, whole, notes=[kish])
    )
    if len(known := result.calibration):
        headings = {"variable": "Variable", "category": "Category", "total": "Known total"}
        headings |= {"before": "Before calibration", "after": "After"}
        steps = np.where(known["total"].abs() >= 100, 1, np.nan)
        tables.append(
            Sheet("Known totals", "The known totals", known, headings, {"before": steps, "after": steps})
        )
    facts = [*summary.facts.items(), ("Limits", summary.verdict)]
    facts += [("Read", name) for name in result.reading["file"].unique()]
    facts += [("Warning", warning) for warning in result.warnings]
    return [*tables, facts_sheet("Notes", "How these tables were made", facts)]


def _overview(rows: pd.DataFrame, title: str, rest: dict[str, str]) -> Sheet:
    """Shares stand among other figures here, so they are written in per cent."""
    rows = rows.assign(**{name: rows[name] * np.where(rows["share"], 100, 1) for name in _LIMITS})
    rows["label"] += (": " + rows["category"]).fillna("") + np.where(rows["share"], ", %", "")
    steps = dict.fromkeys(_LIMITS, _steps(rows, 0.1)) | {"cv": 0.001}
    headings, weak = {"label": "Figure", "estimate": "Estimate", **rest}, (rows["mark"] == "**").to_numpy()
    return Sheet("Overview", title, rows, headings, steps, ["cv"], weak=weak, notes=[_MARKS])


def _table(rows: pd.DataFrame, parts: pd.DataFrame, name: str, rest: dict[str, str]) -> Sheet:
    """One figure in each domain. A column has one rounding: that which the whole population's limits support."""
    first, is_whole = rows.iloc[0], rows["domain"].isna().to_numpy()
    places = np.repeat(np.arange(len(parts) + 1), is_whole.sum())
    headings = {f"by {column}": str(column) for column in parts}
    for place, (key, column) in enumerate(zip(headings, parts, strict=True)):
        rows = rows.assign(**{key: np.r_[["" if place else "All"], parts[column].to_numpy(object)][places]})
    headings |= {"category": first["variable"]} if rows["category"].notna().any() else {}
    headings |= {"estimate": "Share" if first["share"] else "Estimate", **rest}
    step = 0.001 if first["share"] else float(_steps(rows[:1], 0.001)[0])
    steps = dict.fromkeys(_LIMITS, step) | {"cv": 0.001}
    if first["statistic"] in ("mean", "share"):
        total = {"total": "Number" if first["share"] else "Total"}
        headings |= total | {"total_lower": "Its lower limit", "total_upper": "Its upper limit"}
        own = supported_step(rows["total_lower"], rows["total_upper"])
        step = np.nanmin(own[is_whole], initial=np.inf)
        step = max(step if np.isfinite(step) else np.nan, 1) if first["share"] else step
        steps |= dict.fromkeys(("total", "total_lower", "total_upper"), step if np.isfinite(step) else np.nan)
    title = " by ".join(
        filter(None, [first["label"].replace(", among", " among"), " and ".join(map(str, parts))])
    )
    shares, weak = (
        ["cv", *_LIMITS * bool(first["share"])],
        rows["mark"].isin(["**", "no response"]).to_numpy(),
    )
    return Sheet(name, title, rows, headings, steps, shares, is_whole & bool(len(parts)), weak, [_MARKS])


def _steps(rows: pd.DataFrame, of_share: float) -> np.ndarray:
    return np.where(rows["share"], of_share, supported_step(rows["lower"], rows["upper"]))
