"""The view of a survey in the field."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from geoacs.acs.survey import Survey
from geoacs.core.errors import counted, listed
from geoacs.report import maps
from geoacs.report.summary import Answer, Summary, Table
from geoacs.report.symbology import Categories, Form, Layer, Shade
from geoacs.report.view import Picture, View
from geoacs.report.views.acs_estimate import (
    INACCESSIBLE,
    UNIT_EDGE,
    as_cells,
    cite_design,
    describe,
    draw_chances,
    draw_sample,
)
from geoacs.sampling.initial import Guided
from geoacs.tables.columns import quoted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STATUSES: dict[Any, Shade] = {
    "to_visit": Shade("To visit", "#d9572b"),
    "visited": Shade("Visited", "#8fbf9f"),
    "unused": Shade("Has a value, not used", "#b9a6cf"),
    "inaccessible": INACCESSIBLE,
    "not_reached": Shade("Not reached", "#f4f4f2"),
}
_LISTED = 60


class SurveyView(View[Survey]):
    panel = (8.0, 5.2)

    def __init__(self, result: Survey) -> None:
        super().__init__(result)
        self._description = result.workings.population.describe([result.workings.design])

    def summary(self) -> Summary:
        survey, options = self.result, self.result.options
        status, waiting = survey.units["status"], survey.to_visit
        workings, description = survey.workings, self._description
        rule = workings.queue.rule if workings.queue else None
        facts = {
            "Frame": counted(len(status), "unit"),
            **describe(description, options, workings.drawn, rule, survey.seed),
            "Progress": f"{(status == 'visited').sum():,} visited, {len(waiting):,} to visit"
            + (f", {len(survey.inaccessible):,} inaccessible" if survey.inaccessible else ""),
        }
        title = f"Adaptive survey of {listed(workings.names)}"
        answers = [Answer("To visit", counted(len(waiting), "unit") if waiting else "none")]
        if not waiting:
            verdict = "The survey is complete. Run `geoacs acs estimate` on its file."
            return Summary(title, facts, verdict=verdict, answers=answers)
        places = shapely.point_on_surface(survey.units.geometry.to_numpy()[status == "to_visit"][:_LISTED])
        decimals = 5 if survey.units.crs is None or survey.units.crs.is_geographic else 1
        rows = pd.DataFrame(shapely.get_coordinates(places).round(decimals), columns=["x", "y"]).astype(str)
        rows.insert(0, "id", [str(id) for id in waiting[:_LISTED]])
        caption = "To visit" if len(waiting) <= _LISTED else f"The first {_LISTED} to visit; --json lists all"
        verdict = (
            f"Enter {quoted(workings.names)} for each unit whose status is to_visit, and 0 where there is nothing. "
            "Then run `geoacs acs next` on the survey's file."
        )
        if ahead := survey.next_draws:
            verdict += (
                f" To save time: if no unit to visit meets the condition, go on in this order until one does: "
                f"{', '.join(map(str, ahead))}."
            )
        table = Table(caption, rows, {"id": options["id"], "x": "x", "y": "y"}, quote=True)
        return Summary(title, facts, [table], verdict, answers)

    def layers(self) -> dict[str, Layer]:
        id, names = self.result.options["id"], self.result.workings.names
        units = Layer(
            "Units",
            self.result.units,
            Categories("status", STATUSES),
            UNIT_EDGE,
            size=8,
            dotted="initial",
            leading=(id, *names, "status", "initial"),
            sampled=(self.result.units["status"] != "not_reached").to_numpy(),
            # A form has one field to fill in, and hides the others.
            form=Form(names[0], (str(id), "initial"), chosen="status") if len(names) == 1 else None,
            labelled=(id, *names),
            quiet=("not_reached",),
            expected=tuple(STATUSES),
        )
        return {"units": units}

    def map_layers(self) -> list[Layer]:
        return [as_cells(self.layers()["units"], self.result.workings.population.neighbourhood.polygons)]

    def citations(self) -> Sequence[str]:
        return cite_design(self._description, self.result.options)

    def pictures(self) -> dict[str, Picture]:
        population = self.result.workings.population
        if not isinstance(initial := population.initial_design, Guided):
            return {"map": self._map}
        chances = partial(
            draw_chances, self.result.units, population.neighbourhood.polygons, initial.probabilities
        )
        return {"map": self._map, "prior": chances}

    def _map(self, ax: Axes) -> None:
        survey, workings = self.result, self.result.workings
        polygons, waiting = workings.population.neighbourhood.polygons, len(survey.to_visit)
        status, initial = (
            survey.units["status"].to_numpy(),
            np.bincount(workings.initial, minlength=len(polygons)),
        )
        legend = draw_sample(ax, polygons, status, STATUSES, initial, workings.population.known)
        title = f"{counted(waiting, 'unit')} to visit" if waiting else "The survey is complete"
        maps.finish_map(ax, survey.units.crs, title, legend)


VIEW = SurveyView
