"""A survey in the field: each batch of values gives the next units to visit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.acs.designs import Design, NotAdaptive
from geoacs.acs.estimation import estimate
from geoacs.acs.fieldwork import Batch, Values, Visited
from geoacs.acs.networks import grow
from geoacs.acs.population import Population, design_columns, needing_no_bias
from geoacs.acs.result import Estimate
from geoacs.acs.sequence import needed_draws
from geoacs.acs.specification import DrawSpecification, Inference, NextSpecification, Where
from geoacs.acs.trigger import Trigger
from geoacs.acs.variables import inaccessible_units, warn_of_lost_values
from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.checks import Column, as_list
from geoacs.core.errors import GeoacsError, counted, listed, together, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.core.result import Result
from geoacs.options.acs import ESTIMATE, NEXT
from geoacs.options.declaration import Recorded
from geoacs.sampling.initial import Guided, Spread
from geoacs.sampling.initial_draws import Draws
from geoacs.sampling.stopping import StoppingRule
from geoacs.spatial.intake import Intake
from geoacs.tables.account import entered, note_column, plain_numbers
from geoacs.tables.calls import method
from geoacs.tables.codes import Missing
from geoacs.tables.groups import group_codes
from geoacs.tables.words import plain_word

STATUSES = ("to_visit", "visited", "unused", "not_reached", "inaccessible")
LOG_TABLE, LINKS_TABLE, ORDER_TABLE = "geoacs_log", "geoacs_links", "geoacs_order"
_NUMERIC = ("--prior", "--size")
AHEAD = 10  # draws that a crew is told of before the rule is sure to need them


class SurveyOptions(Recorded):
    """A survey's options. In every file ``value`` is one column, so several are listed under ``values``."""

    def whole(self) -> dict[str, Any]:
        """All that a file stores."""
        names = as_list(self["value"])
        return super().whole() | ({"value": names[0], "values": names} if len(names) > 1 else {})


@dataclass(frozen=True)
class Queue:
    """The whole random ``order`` of the draws, from which a stopping rule takes as many as it needs."""

    rule: StoppingRule
    draws: Draws
    order: IntArray


@dataclass(frozen=True)
class SurveyWorkings:
    """What a survey's next step, its file and its reports need.

    ``values`` are those taken in so far, with a column for each of the ``names``. ``drawn`` counts the draws so far,
    and ``reached`` the units that they lead to, inaccessible ones too.
    """

    spec: DrawSpecification
    population: Population
    design: Design
    names: list[str]
    trigger: Trigger
    queue: Queue | None
    values: FloatArray
    initial: IntArray
    drawn: int
    reached: int = 0

    @classmethod
    def of(
        cls, spec: DrawSpecification, population: Population, queue: Queue | None, initial: IntArray
    ) -> "SurveyWorkings":
        """The workings before any value is taken in."""
        names, effort = as_list(spec.value), spec.effort
        trigger = Trigger.of(spec.condition, names, population.frame)
        (design,) = population.designs(
            [spec.design], trigger, needing_no_bias(effort.until_found, effort.budget)
        )
        values = np.full((len(population.frame), len(names)), np.nan)
        return cls(spec, population, design, names, trigger, queue, values, initial, effort.n or 0)

    @property
    def mapped(self) -> list[str]:
        """The columns of the condition that are on the map, and not among the crew's values."""
        return [column for column in self.trigger.columns if column not in self.names]

    def tested(self, values: FloatArray) -> FloatArray:
        """The numbers that the design tests, with these values from the crew."""
        intake, own = self.population.intake, dict(zip(self.names, values.T, strict=True))
        return self.trigger.read(intake, lambda name: own[name] if name in own else intake.unscreened(name))

    def codes(self, missing: Missing) -> list[float | str]:
        """The codes for no data that the survey was drawn with, and these."""
        return [*as_list(self.spec.sampling.missing), *as_list(missing)]

    def intake(self, table: pd.DataFrame, missing: Missing) -> Intake:
        """Fieldwork is always taken in, so a likely code gets only a warning until the estimate."""
        return Intake.of(table, self.codes(missing), lenient=True)

    def typed(self, table: pd.DataFrame, missing: Missing) -> FloatArray:
        """The values that are in a table of the survey's own units."""
        return np.column_stack(together(self.intake(table, missing).unscreened, self.names))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Survey(Result):
    """An adaptive survey, as far as it has come.

    Attributes
    ----------
    units : GeoDataFrame
        The frame with any ``prior`` and ``spread_order`` that the draw made; the value columns;
        ``initial``, the times a unit was drawn; and ``status``:
        ``to_visit``, ``visited``, ``not_reached``, ``inaccessible``, or ``unused`` for a value that the design
        did not ask for.
    corrections : DataFrame
        The ``id``, ``old`` and ``new`` value of each unit whose value changed in the last step. With
        several values, also its ``variable``.
    """

    units: gpd.GeoDataFrame
    corrections: pd.DataFrame = field(default_factory=pd.DataFrame)
    workings: SurveyWorkings

    command = "acs draw"

    @property
    def to_visit(self) -> list[Any]:
        """The ids of the units that need a value."""
        return self.workings.population.ids[self.units["status"] == "to_visit"].tolist()

    @property
    def inaccessible(self) -> list[Any]:
        """The ids of the units that cannot be reached."""
        return self.workings.population.ids[self.units["status"] == "inaccessible"].tolist()

    @property
    def complete(self) -> bool:
        """Whether no unit is left to visit."""
        return not self.to_visit

    @property
    def next_draws(self) -> list[Any]:
        """The next few draws that a stopping rule may need, in order: ids, or names of primary units.

        A crew can go on down this list until a unit meets the condition.
        """
        workings, status = self.workings, self.units["status"]
        if workings.queue is None or self.complete:
            return []
        room = (workings.queue.rule.budget or len(status)) - workings.reached
        ahead = workings.queue.order[workings.drawn :][: np.clip(room, 0, AHEAD)]
        return workings.population.initial_design.names[ahead].tolist()

    @method(NEXT)
    def next(
        self,
        values: Values | None = None,
        *,
        points: gpd.GeoDataFrame | None = None,
        visited: Visited | None = None,
        values_id: str | None = None,
        where: Where = None,
        count: Column | None = None,
        missing: Missing = None,
    ) -> "Survey":
        """Take in a batch of values, and find the units to visit next.

        Parameters
        ----------
        values : DataFrame or dict, optional
            A table with the id and value columns; or by id, a value or a list of one for each column. They
            replace those in ``units``. The word ``"inaccessible"``, as a value or in a column ``status``, marks a
            unit that cannot be reached. It counts as 0, and the sample does not grow from it.
        points : GeoDataFrame, optional
            Finds, such as GPS points. They are counted or summed in each unit, as in `geoacs.acs.estimate`. The
            result replaces the unit's value.
        visited : DataFrame or sequence, optional
            The ids of the units that were searched, less those that a column such as ``searched`` marks "no". Those
            with no point and no value hold 0, and points in other units are not taken. Without it, a unit with no
            point stays to be visited.
        values_id : str, optional
            The column of ids in ``values``, if its name is not that of the survey's.
        where : str or sequence of str, optional
            Tests that a row of each table with their columns must pass, such as ``"age=fresh"``.
            Repeated ``=`` tests of one column mean "or".
        count : str, optional
            The column of ``points`` that says how many were found, if its name is not obvious; or ``"none"``, to
            count each point as 1.
        missing : float, str or sequence, optional
            Codes for no data, besides those that the survey was drawn with.

        Returns
        -------
        Survey
            A new survey, whose ``to_visit`` lists the next units. This one is not changed.
        """
        survey = replace(self, units=entered(self.units, "survey"))
        spec = NextSpecification(values_id=values_id, where=where, count=count, missing=missing)
        typed, batch = self.workings.typed(survey.units, missing), Batch(spec, values, points, visited)
        return note_units(advance(survey, typed, batch))

    def estimate(
        self,
        *,
        aux: Column | None = None,
        aux_mean: float | None = None,
        estimators: str | Sequence[str] | None = None,
        limits: str = "log",
        ceiling: float | Sequence[float] | None = None,
        level: float = 0.95,
        per: str | None = None,
        since: Result | None = None,
        missing: Missing = None,
    ) -> Estimate:
        """Estimate the mean and total from a complete survey.

        Parameters
        ----------
        aux : str, optional
            The column of an auxiliary variable, for the ratio estimators.
        aux_mean : float, optional
            The population mean of ``aux``, if its column is not complete.
        estimators : str or sequence of str, optional
            The estimators to compute, such as ``["ht", "hh"]``. By default, all that are valid.
        limits : {"log", "t", "normal"}, default "log"
            The scale of the confidence interval.
        ceiling : float or sequence of float, optional
            The most that one unit outside the known networks could hold: one number, or one for each value.
            The limits then allow for rich units that were not seen.
        level : float, default 0.95
            The confidence level.
        per : {"ha", "km2", "m2", "acre"}, optional
            Also give the density: the total over the area on the ground, in this unit.
        since : Survey or Estimate, optional
            The survey that this one repeats. The result then has the ``changes`` since.
        missing : float, str or sequence, optional
            Codes for no data, besides those that the survey was drawn with.

        Returns
        -------
        Estimate
            What `geoacs.acs.estimate` gives for the survey's design and initial units.

        Raises
        ------
        GeoacsError
            If a unit is still to be visited.

        References
        ----------
        Thompson, S. K. (1990). Adaptive cluster sampling. *Journal of the American Statistical Association*
        85, 1050–1059.
        """
        inference = Inference(aux=aux, estimators=estimators, limits=limits, ceiling=ceiling, level=level)
        result = self._estimate(inference, missing, aux_mean=aux_mean, per=per, since=since)
        warnings = tuple(dict.fromkeys((*self.warnings, *result.warnings)))
        return replace(
            result, seed=self.seed, warnings=warnings, inputs=(*self.inputs, *getattr(since, "inputs", ()))
        )

    @method(ESTIMATE)
    def _estimate(self, inference: Inference, missing: Missing, **others: Any) -> Estimate:
        current = self.next(missing=missing)
        if not current.complete:
            raise GeoacsError(
                f"{self.workings.population.source} is not finished: {counted(len(current.to_visit), 'unit')} "
                f"still to visit, {listed(current.to_visit, most=30)}. Enter the values, and run `geoacs acs next`."
            )
        since = others.get("since")
        if isinstance(since, Survey) and since.options.get("repeat") and not self.options.get("repeat"):
            warn(
                "--since should name the earlier survey, but it names the repeat. So the change runs backwards, and "
                "a fall shows as a rise. Swap the two."
            )
        workings, spec = current.workings, self.workings.spec
        effort = spec.effort if workings.queue else replace(spec.effort, n=None)
        sampling = replace(spec.sampling, missing=workings.codes(missing) or None)
        keywords = replace(spec, effort=effort, sampling=sampling).keywords() | inference.keywords()
        marks = ["initial"] if current.inaccessible else ["status", "initial"]
        units = current.units.drop(columns=marks, errors="ignore")
        ids = workings.population.ids[workings.initial].tolist()
        return estimate(units, initial=ids, population_size=len(units), **others, **keywords)

    @property
    def _format_version(self) -> int:
        workings, sampling = self.workings, self.workings.spec.sampling
        guided = isinstance(workings.population.initial_design, Spread)
        newer = sampling.known or sampling.draw.primary or workings.queue
        if (plain := workings.trigger.plain) is None or self.inaccessible or guided:
            return 3
        named = plain.column is not None  # as it is with several values
        return 2 if newer or named or isinstance(workings.design, NotAdaptive) else 1

    def _figures(self) -> dict[str, Any]:
        counts = self.units["status"].value_counts()
        return {
            "to_visit": self.to_visit,
            "complete": self.complete,
            "next_draws": self.next_draws,
            "visited": counts["visited"],
            "unused": self.workings.population.ids[self.units["status"] == "unused"],
            "inaccessible": self.inaccessible,
            "corrections": self.corrections,
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        workings, ids = self.workings, self.workings.population.ids
        log = log_entries(ids, workings.names, workings.values, ~np.isnan(workings.values))
        layers = {"units": self.units, LOG_TABLE: log}
        if workings.queue:
            drawn = workings.population.initial_design.names[workings.queue.order]
            layers[ORDER_TABLE] = pd.DataFrame({"position": np.arange(1, len(drawn) + 1), "drawn": drawn})
        if workings.population.growth.neighbours == "graph":
            i, j = self.workings.population.neighbourhood.links(np.arange(len(ids)))
            layers[LINKS_TABLE] = pd.DataFrame({"unit": ids[i], "neighbour": ids[j]})
        return layers


def advance(survey: Survey, typed: FloatArray, batch: Batch, earlier: FloatArray | None = None) -> Survey:
    """The survey with the values and the statuses now in its own columns, and those of a batch laid over them.

    ``earlier`` are the values that its statuses were last set from, if they are not those of its workings.
    """
    workings, options = survey.workings, survey.options
    population, names, queue = workings.population, workings.names, workings.queue
    spec = replace(batch.spec, missing=workings.codes(batch.spec.missing))
    marked = inaccessible_units(survey.units[["status"]])
    values, inaccessible = replace(batch, spec=spec).laid_over(population, names, typed, marked)
    columns = dict(zip(names, values.T, strict=True))
    cells = pd.DataFrame({str(population.id): population.ids, **columns})
    set_origin(cells, joined=dict.fromkeys(names, (source_of(batch.table, population.source), population.id)))
    for name in names:
        workings.intake(cells, batch.spec.missing).screen(name, columns[name])
    corrections = _corrections(population.ids, names, workings.values, values)

    warn_of_lost_values(population.ids, values, inaccessible)
    tested = workings.trigger.failing(workings.tested(values), inaccessible)
    initial, drawn = workings.initial, workings.drawn
    if queue:
        sample = needed_draws(queue.rule, queue.draws, workings.design, queue.order, tested, population.known)
        initial, drawn = queue.draws.units_of(sample), len(sample)
        columns["initial"] = np.bincount(initial, minlength=len(values))
        assert isinstance(options, SurveyOptions)
        options = SurveyOptions({**options}, {**options.settled, "initial": population.ids[initial].tolist()})
    final, _ = grow(workings.design, initial, tested, population.known)
    lacking, begun = np.isnan(values).any(axis=1), ~np.isnan(values).all(axis=1)
    if (unused := begun & ~final & ~inaccessible).any():
        warn(
            f"The design does not reach {counted(int(unused.sum()), 'unit')} with a value: "
            f"{listed(population.ids[unused])}. The values are kept, and left out of the estimate."
        )
    waited = (survey.units["status"] == "to_visit").to_numpy() & final & ~begun & ~inaccessible
    if batch.points is not None and batch.visited is None and waited.any():
        warn(
            f"There is no point in {counted(int(waited.sum()), 'unit')} to visit: {listed(population.ids[waited])}. "
            "They stay to be visited. If they were searched and hold nothing, list them with --visited."
        )
    codes = np.select([inaccessible, final & lacking, final, begun], [4, 0, 1, 2], 3)
    status = pd.Categorical.from_codes(codes, STATUSES)
    _warn_of_reset_statuses(survey, status, ~marked, workings.values if earlier is None else earlier)
    units = survey.units.copy(deep=False)
    for name, column in {**columns, "status": status}.items():
        units[name] = column
    workings = replace(workings, values=values, initial=initial, drawn=drawn, reached=int(final.sum()))
    return replace(survey, units=units, corrections=corrections, options=options, workings=workings)


def _warn_of_reset_statuses(
    survey: Survey, status: pd.Categorical, among: BoolArray, earlier: FloatArray
) -> None:
    """Name the statuses that geoacs cannot have written, and that now give way to another."""
    workings, (codes, found) = survey.workings, pd.factorize(survey.units["status"])
    words = [plain_word(word).replace(" ", "_") for word in found]
    place = np.array(
        [*(STATUSES.index(word) if word in STATUSES else -2 if word else -1 for word in words), -1]
    )
    place, waiting = place[codes], np.asarray(status == "to_visit")
    typed = among & (place == -2)
    typed |= (place == 1) & np.isnan(earlier).all(axis=1) & np.asarray(status != "visited")
    if (denied := waiting & np.isin(place, [2, 3])).any():
        tested = np.where(place == 1, workings.tested(earlier), np.nan)
        typed |= denied & grow(workings.design, workings.initial, tested, workings.population.known)[0]
    if typed.any():
        changes = zip(workings.population.ids[typed], found[codes[typed]], status[typed], strict=True)
        named = listed((f'{id} from "{was}" to {now}' for id, was, now in changes), most=20)
        warn(
            f"The status that was typed is set back for {counted(int(typed.sum()), 'unit')}: {named}. A unit is "
            "visited once it has a value, such as 0. For one that cannot be reached, type inaccessible."
        )


def note_units(survey: Survey) -> Survey:
    """Enter the columns of a survey's own units in the account."""
    units, workings = survey.units, survey.workings
    roles = {column: flag for flag, column in design_columns(workings.spec.sampling).items()}
    roles |= dict.fromkeys(workings.mapped, "--condition") | {str(workings.population.id): "the id"}
    for column, role in roles.items():
        note_column(units, column, role, plain_numbers(units, column) if role in _NUMERIC else None)
    begun = (~np.isnan(workings.values)).sum(axis=1) > 0
    for name, values in zip(workings.names, workings.values.T, strict=True):
        note_column(units, name, "--value", values, among=begun)
    return survey


def _corrections(ids: pd.Index, names: Sequence[str], old: FloatArray, new: FloatArray) -> pd.DataFrame:
    changed = ~np.isnan(old) & (new != old)
    unit, column = np.nonzero(changed)
    rows = pd.DataFrame(
        {"id": ids[unit], "variable": np.take(names, column), "old": old[changed], "new": new[changed]}
    )
    if len(rows):
        changes = (
            f"{f'{name} of ' if len(names) > 1 else ''}{id} from {was:g} to {'empty' if np.isnan(now) else f'{now:g}'}"
            for id, name, was, now in rows.itertuples(index=False)
        )
        warn(f"{counted(len(rows), 'value')} corrected: {listed(changes, most=20)}.")
    return rows if len(names) > 1 else rows.drop(columns="variable")


def log_entries(ids: pd.Index, names: Sequence[str], values: FloatArray, chosen: np.ndarray) -> pd.DataFrame:
    """Rows for the log of every value that a survey has taken: the ``chosen`` cells of ``values``."""
    unit, column = np.nonzero(chosen)
    now, text = pd.Timestamp.now("UTC").isoformat(timespec="seconds"), pd.StringDtype("pyarrow")
    rows = pd.DataFrame({"unit": ids[unit].astype(str), "variable": np.take(names, column)}, dtype=text)
    rows = rows.assign(value=values[chosen], taken=now).astype({"taken": text})
    return rows if len(names) > 1 else rows.drop(columns="variable")


def fingerprint(workings: SurveyWorkings) -> str:
    """A number that changes if the units' boxes or the design's columns do, but not with the row order.

    Survey files store it, so how it is computed may never change.
    """
    population, draw = workings.population, workings.spec.sampling.draw
    groups = (draw.strata, population.growth.within, draw.primary)
    columns = [*shapely.bounds(population.frame.geometry.to_numpy()).T]
    columns += [_stored_codes(population.frame, name) for name in groups if name]
    columns += [Intake(population.frame).unscreened(draw.size)] if draw.size else []
    columns += (
        [np.bincount(population.known, minlength=len(population.frame))] if len(population.known) else []
    )
    if isinstance(initial := population.initial_design, Spread):
        columns += [initial.prior] if isinstance(initial, Guided) else []
        columns += [initial.places] if initial.is_spread else []
    trigger, intake = workings.trigger, population.intake
    if workings.mapped == trigger.columns:
        columns.append(trigger.read(intake))
    else:
        for name in workings.mapped:
            is_number = name in trigger.numeric
            columns.append(intake.unscreened(name) if is_number else _stored_codes(population.frame, name))
    mixed = np.zeros(len(population.frame), dtype=np.uint64)
    for column in columns:
        mixed = (mixed ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return f"{int(mixed.sum()):016x}"


def _stored_codes(frame: pd.DataFrame, column: str) -> IntArray:
    """Each unit's group as the file will give it: names such as 2.0 and 10.50 are stored, and sorted, as text."""
    codes, names = group_codes(frame, column)
    return np.argsort(names.argsort())[codes]
