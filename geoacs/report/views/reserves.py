"""The view of a deposit's limits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from geoacs.core.errors import counted
from geoacs.core.origin import source_of
from geoacs.kriging.blocks import MOST_DENSE
from geoacs.kriging.fitting import VariogramOptions
from geoacs.report import citations
from geoacs.report.summary import Answer, Summary, Table, percent, show
from geoacs.report.symbology import Layer
from geoacs.report.view import Picture, View
from geoacs.report.views import reserves_charts as charts
from geoacs.report.views import reserves_maps as maps
from geoacs.report.views.krige import draw_variogram
from geoacs.reserves import Estimate
from geoacs.reserves.bootstrap import FEW_WINDOWS
from geoacs.reserves.holes.composites import ASSAYED, LEVELS

_LIMITS = {"estimate": "estimate", "lower": "lower", "upper": "upper"}
_WINDOWS = {"holes_per_window": "holes/window", "windows_per_replicate": "windows"}
_SEAM_DIPS = {
    "given": ", for the seam's dip as given",
    "fitted": ", for the dip of the seam's floor in the holes nearby",
    "flat": ", for a flat seam",
}
_MOST_ROWS, _MOST_COMPOSITES, _MOST_SEAMS = 150, 20, 8


class ReservesView(View[Estimate]):
    panel = (5.0, 3.9)

    def summary(self) -> Summary:
        result = self.result
        tables = [self._quoted(), *self._statement()]
        if not result.workings.seams:
            by_variable = result.limits.groupby("variable", sort=False)
            tables += [*(self._methods(str(name), rows) for name, rows in by_variable), *self._composites()]
        title = "Confidence limits for a reserve"
        return Summary(title, self._facts(), tables, self._verdict(), self._answers())

    def _answers(self) -> list[Answer]:
        """The tonnage and then the means; of several seams, only the first of those for each."""
        result, amount, answers = self.result, self.result.workings.amount, []
        rows = result.limits.query("quote")
        rows = rows.sort_values("variable", key=lambda names: names != amount, kind="stable")
        if result.workings.seams:
            rows = rows[rows["variable"] == rows["variable"].iloc[0]][:_MOST_SEAMS]
        for row in rows.itertuples():
            seam = f" of {row.seam}" if result.workings.seams else ""
            figures = (row.estimate, row.lower, row.upper, result.options["level"])
            if row.variable == amount:
                unit = "tonnes" * (result.units["tonnage"] == "t")
                answers.append(Answer(f"Tonnage{seam}", *figures, unit))
            else:
                unit = self._thickness_unit * (row.variable == result.workings.thickness)
                answers.append(Answer(f"Mean {row.variable}{seam}", *figures, unit, of=row.variable))
        return answers

    @property
    def _thickness_unit(self) -> str:
        return maps.unit_of(self.result, str(self.result.workings.thickness))

    def _verdict(self) -> str:
        result, seams = self.result, self.result.seams.dropna(subset="method")
        each_seam = list(result.workings.seams.values()) or [result]
        sentences = []
        for (method, reason), some in seams.groupby(["method", "reason"], sort=False):
            which = "" if len(some) == len(seams) else f" for {', '.join(some['seam'])}"
            sentences.append(f"Quote the {method} line{which}: {reason}.")
        if any(each.workings.lines for each in each_seam):
            sentences.append("Another line of holes would help more than more holes on these lines.")
        share = f"{max(result.undrilled, 0.01):.0%}" if result.undrilled else "None"
        far = f" ({show(result.workings.influence, 3)} {result.units['length']})" * (
            not result.workings.seams
        )
        whole = "the seams' ground" if result.workings.seams else "the deposit"
        ranged = all(each.workings.has_range for each in each_seam)
        limit = "range" if ranged else "range or longest lag" if result.workings.seams else "longest lag"
        sentences += [
            f"{share} of {whole} is undrilled: beyond the variogram's {limit}{far} from every hole."
        ]
        if not ranged:
            sentences.append("The variogram is still rising at its longest lag, so its range is not known.")
        if result.workings.amount:
            counts = all(each.workings.outline_counts for each in each_seam)
            sentences.append(
                f"The tonnage's limits {'include' if counts else 'leave out'} the error in the deposit's outline."
                + " They take the density as exact." * (not isinstance(result.options["density"], str))
            )
        return " ".join(sentences)

    def _facts(self) -> dict[str, str]:
        result, options, units = self.result, self.result.options, self.result.units
        if result.workings.seams:
            facts = {"Seams": f'{len(result.workings.seams)} of {len(result.seams)} in "{options["by"]}"'}
            facts |= survey_facts(result.workings.intervals)
        else:
            facts = drilling_facts(result.holes, result.workings.intervals, units)
            where = "within the boundary" if options["boundary"] else "the ground nearest to the holes used"
            facts["Deposit"] = f"{show(result.area)} {units['area']}, {where}"
        if lines := result.workings.lines if not result.workings.seams else None:
            apart = f"{show(lines.spacing, 3)} {units['length']} apart"
            facts["Lines"] = f"{lines.count}, {apart}, running {round(lines.azimuth) % 180}° from north"
        if result.workings.amount:
            density = options["density"]
            density = f'from "{density}", in' if isinstance(density, str) else show(density)
            facts["Units"] = (
                f"thickness in {units['thickness']}, area in {units['area']}, density {density} {units['density']}, "
                f"tonnage in {units['tonnage']}"
            )
        elif self._thickness_unit:
            facts["Units"] = f"thickness in {units['thickness']}, area in {units['area']}"
        if result.replicates and not result.workings.seams:
            facts["Bootstraps"] = (
                f"{options['replicates']:,} replicates, {options['window']} windows, "
                f"{'declustered' if options['decluster'] else 'not declustered'}, seed {result.seed}"
            )
        return facts

    def _methods(self, name: str, rows: pd.DataFrame) -> Table:
        workings = self.result.workings
        caption = f"{name}, {self._level} limits from {counted(rows['holes'].iloc[0], 'hole')}"
        held = VariogramOptions.of(self.result.options).held
        averaged = rows["method"].isin(["kriged", "lines"]) & (rows["holes"] <= MOST_DENSE)
        averaged &= not (held and name == next(iter(workings.fits)))
        if name in workings.fits and not averaged.all() and (best := workings.fits[name].best).psill:
            caption += f"; {best.model} range {show(best.range, 3)}, nugget {best.nugget / best.sill:.0%}"
            caption += f", anisotropy {best.ratio:g} at {best.azimuth:g}°" * (best.ratio > 1)
        if name in workings.fits and averaged.any():
            caption += f"; {rows['method'][averaged].iloc[0]} averages over many variograms"
        if rows["at_range"].any():
            caption += "; * is nearest the range"
        if rows["few_windows"].any():
            caption += f"; † is too narrow, as fewer than {FEW_WINDOWS} such windows fit"
        if name == workings.amount and rows["method"].isin(["block", "decorrelated", "polygonal"]).any():
            caption += "; the bootstraps and polygonal leave out the error in the area"
        marks = np.char.add(np.where(rows["at_range"], " *", ""), np.where(rows["few_windows"], " †", ""))
        size = rows["block"].map(show, na_action="ignore").astype("string") + marks
        shown = rows.assign(size=size).round({"holes_per_window": 1, "windows_per_replicate": 0})
        return Table(
            caption, shown, {"method": "method", "size": "block"} | _LIMITS | _WINDOWS, marked="quote"
        )

    def _quoted(self) -> Table:
        rows, seam = self.result.limits.query("quote"), ["seam"] * bool(self.result.workings.seams)
        headings = {name: name for name in ("seam", "variable", "method", *_LIMITS, "holes")}
        caption = f"The lines to quote, with {self._level} limits. The file has every method."
        return Table(caption, _as_shown(rows, seam, seam), headings, quote=True)

    def _statement(self) -> Iterator[Table]:
        result = self.result
        radii = ", ".join(f"{radius:,g}" for radius in np.atleast_1d(result.options["classes"] or ()))
        holes = "a hole" if result.options["class_holes"] == 1 else f"{result.options['class_holes']} holes"
        for name, rows, note in (
            ("panel", result.panels, "Each is block-kriged from all the holes, those outside it too."),
            (
                "class",
                result.classes,
                f"They lie within {radii} {result.units['length']} of {holes} in the seam, and their areas include any "
                "barren ground. The radii are yours: geoacs does not certify compliance with any reporting code.",
            ),
            (
                "cut-off",
                result.cutoffs,
                "A hole that fails counts as zero. The cut-off acts on holes, not on mining blocks, which vary less.",
            ),
        ):
            if not len(rows):
                continue
            keys = [key for key in ("seam", "name") if key in rows]
            more = f" The first {_MOST_ROWS} of {len(rows):,} rows are shown." * (len(rows) > _MOST_ROWS)
            headings = {"seam": "seam", "name": name} | {key: key for key in ("area", "holes", "variable")}
            headings |= _LIMITS | {"precision": "half-width"}
            shown = _as_shown(pd.DataFrame(rows[:_MOST_ROWS]), keys, [*keys, "area", "holes"])
            if "known" in shown and (partly := shown["known"] < 0.995).any():
                shown["known"] = shown["known"].map("{:.0%}".format).where(partly, "")
                headings["known"] = "known"
                more += " Known is the share that has the variable within the radius, where that is not all."
            yield Table(f"By {name}, with {self._level} limits. {note}{more}", shown, headings, quote=True)

    def _composites(self) -> Iterator[Table]:
        result = self.result
        if notes := result.workings.intervals:
            holes, names = pd.DataFrame(result.holes[:_MOST_COMPOSITES]), list(result.workings.fits)
            some = f", for the first {len(holes)} of {len(result.holes):,} holes"
            headings = {notes["id"]: "hole", "intervals": "intervals", "depth_from": "from", "depth_to": "to"}
            holes[notes["id"]] = holes[notes["id"]].astype(str)
            for name in (f"{name}{ASSAYED}" for name in result.workings.fits):
                if name in holes and (holes[name] < 1).any():
                    holes[name] = holes[name].map("{:.0%}".format, na_action="ignore")
                    names.append(name)
            names += [name for name in LEVELS if name in holes and holes[name].notna().any()]
            caption = "Composites" + some * (len(holes) < len(result.holes))
            yield Table(caption, holes, headings | {name: name for name in (*names, "role")})

    @property
    def _level(self) -> str:
        return percent(self.result.options["level"])

    def layers(self) -> dict[str, Layer]:
        return maps.layers_of(self.result)

    def map_layers(self) -> list[Layer]:
        """Seams would hide each other, so the report's map has only their holes and outlines."""
        layers = self.layers()
        hidden = ["cutoffs", *["cells", "classes", "panels", "windows"] * bool(self.result.workings.seams)]
        return [layer for name, layer in layers.items() if name not in hidden]

    def citations(self) -> Sequence[str]:
        result = self.result
        kriged = bool(result.limits["method"].isin(["kriged", "lines"]).any())
        classes = citations.CLASSES * bool(len(result.classes))
        return (*citations.RESERVES, *citations.KRIGED_RESERVES * kriged, *classes)

    def pictures(self) -> dict[str, Picture]:
        result = self.result
        if seams := result.workings.seams:
            pictures: dict[str, Picture] = {"seams": partial(charts.draw_seams, result=result)}
            for seam, own in list(seams.items())[:_MOST_SEAMS]:
                for name, picture in _of_ground(own).items():
                    pictures[f"{name} of {seam}"] = partial(picture, title=f"{seam}: {name}")  # type: ignore[call-arg]
            return pictures
        pictures, last = _of_ground(result), dict[str, Picture]()
        for name, fit in result.workings.fits.items():
            rows = result.limits[result.limits["variable"] == name]
            title, unit = f"Variogram of {name}", result.units["length"]
            pictures[f"variogram of {name}"] = partial(draw_variogram, fit=fit, title=title, unit=unit)
            if (rows["method"] == "block").any():
                pictures[f"limits of {name}"] = partial(charts.draw_limits, result=result, rows=rows)
                last[f"replicates of {name}"] = partial(charts.draw_replicates, result=result, rows=rows)
                distributions = partial(charts.draw_distributions, result=result, rows=rows)
                last[f"distributions of {name}"] = distributions
        if len(result.windows):
            last["windows"] = partial(maps.draw_windows, result=result)
        return pictures | last


def _of_ground(result: Estimate) -> dict[str, Picture]:
    """The pictures of one seam that are not of a single variable."""
    kinds = (
        ("map", maps.draw_cells, result.cells),
        ("classes", maps.draw_classes, result.classes),
        ("panels", maps.draw_panels, result.panels),
        ("cutoffs", charts.draw_cutoffs, result.cutoffs),
        ("composites", charts.draw_composites, result.workings.intervals),
    )
    return {name: partial(draw, result=result) for name, draw, source in kinds if len(source)}


def _as_shown(rows: pd.DataFrame, keys: list[str], once: list[str]) -> pd.DataFrame:
    """Rows of unlike variables, with each figure rounded by itself, and the columns ``once`` not repeated."""
    precision = (rows["upper"] - rows["lower"]) / 2 / rows["estimate"].abs().replace(0, np.nan)
    shown = rows.assign(precision=precision.map(maps.plus_minus))
    for name in once:
        shown[name] = rows[name].map(show).mask(rows.duplicated(keys), "")
    return shown


def drilling_facts(holes: pd.DataFrame, intervals: dict, units: dict[str, str]) -> dict[str, str]:
    """What was read from the collars, the intervals and the surveys."""
    roles = ", ".join(f"{count:,} {role}" for role, count in holes["role"].value_counts().items())
    facts = {"Holes": f"{len(holes):,} in {source_of(holes, 'the table')}: {roles}"}
    if intervals:
        facts["Intervals"] = (
            f"{intervals['selected']:,} of {intervals['rows']:,} in {intervals['source']} are selected, in "
            f"{counted(intervals['holes'], 'hole')}: {show(round(intervals['length'], 6))} {units['thickness']} in all"
        )
    if "section" in intervals:
        which = {"all": "all of them", "upper": "the upper one"}.get(intervals["section"], "the thickest")
        thin = f"; {counted(intervals['too_thin'], 'hole has', 'holes have')} none that is thick enough"
        facts["Working sections"] = (
            f"{which} in each hole, with {show(round(intervals['partings'], 6))} {units['thickness']} of partings in "
            f"all{thin if intervals['too_thin'] else ''}"
        )
    return facts | survey_facts(intervals)


def survey_facts(intervals: dict) -> dict[str, str]:
    if "surveyed" not in intervals:
        return {}
    ways = {"surveyed": "followed by minimum curvature", "by_collar": "in the collar's direction"}
    followed = [f"{counted(intervals[key], 'hole')} {how}" for key, how in ways.items() if intervals[key]]
    down = intervals["dip_down"]
    dips = "dips are from the vertical" if down == "vertical" else f"a {down} dip is taken as down"
    text = f"{', '.join(followed)}, and any other taken as vertical; {dips}; thicknesses are vertical"
    return {"Surveys": text + _SEAM_DIPS.get(intervals["seam_dip"], "")}


VIEW = ReservesView
