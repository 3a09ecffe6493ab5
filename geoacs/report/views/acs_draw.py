"""The view of a survey in the field."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import shapely

from geoacs.acs.survey import Survey
from geoacs.core.errors import counted
from geoacs.report import maps
from geoacs.report.summary import Summary, Table
from geoacs.report.symbology import Categories, Form, Layer, Shade
from geoacs.report.view import Picture, View
from geoacs.report.views.acs_estimate import (
    UNIT_EDGE,
    as_cells,
    cite_design,
    describe_design,
    draw_classes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STATUSES: dict[Any, Shade] = {
    "to_visit": Shade("To visit", "#d9572b"),
    "visited": Shade("Visited", "#8fbf9f"),
    "unused": Shade("Has a value, not used", "#b9a6cf"),
    "not_reached": Shade("Not reached", "#f4f4f2"),
}
_LISTED = 60


class SurveyView(View[Survey]):
    panel = (8.0, 5.2)

    def summary(self) -> Summary:
        survey, options = self.result, self.result.options
        status, waiting = survey.units["status"], survey.to_visit
        description = survey.workings.description
        facts = {
            "Frame": counted(len(status), "unit"),
            "Design": describe_design(description, options),
            "Initial sample": f"{counted(options['n'], 'unit')}, {description.initial}, seed {survey.seed}",
            "Progress": f"{(status == 'visited').sum():,} visited, {len(waiting):,} to visit",
        }
        title = f"Adaptive survey of {options['value']}"
        if not waiting:
            return Summary(
                title, facts, verdict="The survey is complete. Run `geoacs acs estimate` on its file."
            )
        places = shapely.point_on_surface(survey.units.geometry.to_numpy()[status == "to_visit"][:_LISTED])
        decimals = 5 if survey.units.crs is None or survey.units.crs.is_geographic else 1
        rows = pd.DataFrame(shapely.get_coordinates(places).round(decimals), columns=["x", "y"]).astype(str)
        rows.insert(0, "id", [str(id) for id in waiting[:_LISTED]])
        caption = "To visit" if len(waiting) <= _LISTED else f"The first {_LISTED} to visit; --json lists all"
        verdict = (
            f'Enter "{options["value"]}" for each unit whose status is to_visit, and 0 where there is nothing. '
            "Then run `geoacs acs next` on the survey's file."
        )
        return Summary(
            title, facts, [Table(caption, rows, {"id": options["id"], "x": "x", "y": "y"})], verdict
        )

    def layers(self) -> dict[str, Layer]:
        id, value = self.result.options["id"], self.result.options["value"]
        units = Layer(
            "Units",
            self.result.units,
            Categories("status", STATUSES),
            UNIT_EDGE,
            size=8,
            dotted="initial",
            leading=(id, value, "status", "initial"),
            sampled=(self.result.units["status"] != "not_reached").to_numpy(),
            form=Form(typed=str(value), locked=(str(id), "status", "initial")),
        )
        return {"units": units}

    def map_layers(self) -> list[Layer]:
        return [as_cells(self.layers()["units"], self.result.workings.scheme.neighbourhood.polygons)]

    def citations(self) -> Sequence[str]:
        return cite_design(self.result.workings.description, self.result.options)

    def pictures(self) -> dict[str, Picture]:
        return {"map": self._map}

    def _map(self, ax: Axes) -> None:
        survey, scheme = self.result, self.result.workings.scheme
        polygons = scheme.neighbourhood.polygons
        legend = draw_classes(ax, polygons, survey.units["status"].to_numpy(), STATUSES)
        legend.append(
            maps.draw_dots(ax, polygons[scheme.named_units(survey.options["initial"])], "Initial unit")
        )
        title = (
            "The survey is complete"
            if survey.complete
            else f"{counted(len(survey.to_visit), 'unit')} to visit"
        )
        maps.finish_map(ax, survey.units.crs, title, legend)


VIEW = SurveyView
