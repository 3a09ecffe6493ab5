"""A survey in the field: `draw` starts it, and each batch of values gives the next units to visit."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.acs.estimation import Estimate, estimate
from geoacs.acs.growth.designs import Design
from geoacs.acs.growth.networks import grow
from geoacs.acs.scheme import COLUMN_OPTIONS, Description, Scheme
from geoacs.core.arrays import FloatArray
from geoacs.core.checks import as_list, seed_or_fresh
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, source_of, warn
from geoacs.core.result import Result, paths_of
from geoacs.options.acs import DRAW, ESTIMATE
from geoacs.spatial.intake import Intake
from geoacs.tables.codes import Missing
from geoacs.tables.columns import find_column, with_columns
from geoacs.tables.groups import group_codes
from geoacs.tables.ids import join_values, with_ids

STATUSES = ("to_visit", "visited", "unused", "not_reached")
LOG_TABLE, LINKS_TABLE = "geoacs_log", "geoacs_links"

Values: TypeAlias = pd.DataFrame | Mapping[Any, float]


@dataclass(frozen=True)
class SurveyWorkings:
    """What a survey's next step, its file and its reports need. ``values`` are those taken in so far."""

    scheme: Scheme
    design: Design
    values: FloatArray

    @property
    def description(self) -> Description:
        """The survey's scheme in words."""
        return self.scheme.describe([self.design])

    def codes(self, missing: Missing) -> list[float | str]:
        """The codes for no data that the survey was drawn with, and these."""
        return [*as_list(self.scheme.options["missing"]), *as_list(missing)]

    def intake(self, table: pd.DataFrame, missing: Missing) -> Intake:
        """Fieldwork is always taken in, so a likely code gets only a warning until the estimate."""
        return Intake.of(table, self.codes(missing), lenient=True)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Survey(Result):
    """An adaptive survey, as far as it has come.

    Attributes
    ----------
    units : GeoDataFrame
        The frame with the value column; ``initial``, the times a unit was drawn; and ``status``:
        ``to_visit``, ``visited``, ``not_reached``, or ``unused`` for a value that the design did not ask for.
    corrections : DataFrame
        The ``id``, ``old`` and ``new`` value of each unit whose value changed in the last step.
    """

    units: gpd.GeoDataFrame
    corrections: pd.DataFrame
    workings: SurveyWorkings

    command = "acs draw"

    @property
    def to_visit(self) -> list[Any]:
        """The ids of the units that need a value."""
        return self.workings.scheme.ids[self.units["status"] == "to_visit"].tolist()

    @property
    def complete(self) -> bool:
        """Whether no unit is left to visit."""
        return not self.to_visit

    def next(
        self, values: pd.DataFrame | Mapping[Any, float] | None = None, *, missing: Missing = None
    ) -> "Survey":
        """Take in a batch of values, and find the units to visit next.

        Parameters
        ----------
        values : DataFrame or dict, optional
            A table with the id and value columns, or values by id. They replace those in ``units``.
        missing : float, str or sequence, optional
            Codes for no data, besides those that the survey was drawn with.

        Returns
        -------
        Survey
            A new survey, whose ``to_visit`` lists the next units. This one is not changed.
        """
        with collect_warnings() as warnings:
            typed = self.workings.intake(self.units, missing).unscreened(self.options["value"])
            result = advance(self, typed, values, missing)
        return dataclasses.replace(result, warnings=tuple(warnings))

    def estimate(
        self,
        *,
        aux: str | None = None,
        aux_mean: float | None = None,
        estimators: str | Sequence[str] | None = None,
        limits: str = "log",
        level: float = 0.95,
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
        level : float, default 0.95
            The confidence level.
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
        asked = {name: given for name, given in locals().items() if name in ESTIMATE}
        current = self.next(missing=missing)
        if not current.complete:
            raise GeoacsError(
                f"{self.workings.scheme.source} is not finished: {counted(len(current.to_visit), 'unit')} "
                f"still to visit, {listed(current.to_visit, most=30)}. Enter the values, and run `geoacs acs next`."
            )
        drawn_with = {name: self.options[name] for name in ESTIMATE.keywords if name in self.options}
        options = {**drawn_with, **asked, "n": None, "missing": self.workings.codes(missing) or None}
        result = estimate(current.units.drop(columns=["status", "initial"], errors="ignore"), **options)
        warnings = tuple(dict.fromkeys((*self.warnings, *current.warnings, *result.warnings)))
        return dataclasses.replace(result, seed=self.seed, warnings=warnings)

    def _figures(self) -> dict[str, Any]:
        counts = self.units["status"].value_counts()
        return {
            "to_visit": self.to_visit,
            "complete": self.complete,
            "visited": counts["visited"],
            "unused": self.workings.scheme.ids[self.units["status"] == "unused"],
            "corrections": self.corrections,
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        ids, known = self.workings.scheme.ids, ~np.isnan(self.workings.values)
        layers = {"units": self.units, LOG_TABLE: log_entries(ids[known], self.workings.values[known])}
        if self.options["neighbours"] == "graph":
            i, j = self.workings.scheme.neighbourhood.links(np.arange(len(ids)))
            layers[LINKS_TABLE] = pd.DataFrame({"unit": ids[i], "neighbour": ids[j]})
        return layers


def draw(
    frame: gpd.GeoDataFrame,
    *,
    value: str,
    condition: str,
    n: int,
    id: str | None = None,
    neighbours: Any = "rook",
    design: str = "simple",
    jump_above: float | None = None,
    replace: bool = False,
    size: str | None = None,
    strata: str | None = None,
    within: str | None = None,
    missing: Missing = None,
    seed: int | None = None,
) -> Survey:
    """Start an adaptive survey, with no value yet known, by drawing its ``n`` initial units.

    Parameters
    ----------
    frame : GeoDataFrame
        One row for each unit of the population: polygons, or points that stand for their cells.
    value : str
        The name of a new, empty column for the crew's values.
    condition : str
        When a unit's neighbours are added, such as ``">=0.1"``.
    n : int
        The number of initial units to draw.
    id : str, optional
        The column of ids. Values find their units by it. If none is obvious, ``unit_id`` numbers the rows.
    neighbours : {"rook", "queen"}, float, Graph or W, default "rook"
        Who is a neighbour: units that share a side, units that share a side or a corner, units within a
        distance, or the links of a libpysal graph.
    design : {"simple", "jumped", "interpolated", "generalised"}, default "simple"
        How the sample grows: to the neighbours, or over them (Park, Kim and Son 2007).
    jump_above : float, optional
        The generalised design jumps from values above this, and steps from the others.
    replace : bool, default False
        The initial units are drawn with replacement.
    size : str, optional
        They are drawn with replacement, with probability proportional to this column (PPS).
    strata : str, optional
        They are drawn within the strata of this column.
    within : str, optional
        A column of blocks. The sample does not grow from one block into another.
    missing : float, str or sequence, optional
        Codes that stand for no data, such as ``-9999``; or ``"none"`` if what looks like one is real.
    seed : int, optional
        The seed for the draw. If none is given, one is drawn and recorded.

    Returns
    -------
    Survey
        The survey, whose ``to_visit`` lists the initial units. Give their values to its ``next`` method, or
        write it with ``to_file`` for the crew.

    References
    ----------
    Thompson, S. K. (1990). Adaptive cluster sampling. *Journal of the American Statistical Association*
    85, 1050–1059.

    Thompson, S. K. (1991). Stratified adaptive cluster sampling. *Biometrika* 78, 389–397.

    Park, J.-S., Kim, Y.-W. and Son, C.-K. (2007). Modified adaptive cluster sampling designs. In Korean.

    Examples
    --------
    >>> import shapely
    >>> row = gpd.GeoDataFrame({"id": list("abcdef")}, geometry=[shapely.box(x, 0, x + 1, 1) for x in range(6)])
    >>> survey = draw(row, value="nests", condition=">0", n=2, seed=1)
    >>> survey.to_visit
    ['c', 'd']
    >>> survey.next({"c": 5, "d": 0}).to_visit
    ['b']
    """
    given = DRAW.record(locals())
    with collect_warnings() as warnings:
        frame, id_column = with_ids(Intake.of_map(frame, "units", missing).table, id)
        if pd.api.types.infer_dtype(frame[id_column].astype(object)) not in ("integer", "string", "floating"):
            raise GeoacsError(
                f'The ids in "{id_column}" are neither all numbers nor all text. Choose another --id.'
            )
        named = {option.name: given[option.name] for option in COLUMN_OPTIONS} | {"id": id_column}
        columns = {option: name and find_column(frame, name) for option, name in named.items()}
        ours: dict[str, Any] = {value: np.nan, "initial": 0, "status": STATUSES[-1]}
        _refuse_clashes(value, ["geometry", frame.geometry.name, *filter(None, columns.values())])
        scheme = Scheme(frame, given | columns)
        (rule,) = scheme.designs([design], condition, value)
        draws, seed = scheme.initial_design.of_size(n), seed_or_fresh(seed)
        drawn = draws.draw(np.random.default_rng(seed), 1)[0]
        if not draws.has_variance:
            warn("One initial unit gives no variance, and so no limits. Draw at least two.")
        survey = Survey(
            units=with_columns(frame, {**ours, "initial": np.bincount(drawn, minlength=len(frame))}),
            corrections=pd.DataFrame(),
            options=DRAW.record(
                # Ids that were made here are not in the caller's frame, so a repeat cannot name them.
                {**given, **scheme.options, "condition": str(rule.condition), "id": id and id_column},
                id=id_column,
                initial=scheme.ids[drawn].tolist(),
                population_size=len(frame),
                fingerprint=fingerprint(scheme),
            ),
            seed=seed,
            workings=SurveyWorkings(scheme, rule, np.full(len(frame), np.nan)),
            inputs=paths_of(frame),
        ).next()
    return dataclasses.replace(survey, warnings=tuple(warnings))


def _refuse_clashes(value: str, needed: Sequence[str]) -> None:
    added = {name.lower() for name in (value, "initial", "status")}
    if not value.strip() or len(added) < 3 or added & {name.lower() for name in needed}:
        raise GeoacsError(
            f'A survey adds the columns "{value}", "initial" and "status". Their names must differ from each other, '
            f"from the geometry's, and from the columns of {listed(each.flag for each in COLUMN_OPTIONS)}. Rename one."
        )


def advance(survey: Survey, typed: FloatArray, table: Values | None, missing: Missing) -> Survey:
    """The survey with the values now in its own column, and those of a table laid over them."""
    workings = survey.workings
    scheme, value = workings.scheme, survey.options["value"]
    values = typed if table is None else _overlaid(scheme, value, typed, table, workings.codes(missing))
    cells = pd.DataFrame({scheme.id: scheme.ids, value: values})
    cells.attrs = {"joined": {value: (source_of(table, scheme.source), scheme.id)}}
    workings.intake(cells, missing).screen(value, values)
    changed = ~np.isnan(workings.values) & (values != workings.values)
    corrections = pd.DataFrame(
        {"id": scheme.ids[changed], "old": workings.values[changed], "new": values[changed]}
    )
    if len(corrections):
        changes = (
            f"{id} from {old:g} to {'empty' if np.isnan(new) else f'{new:g}'}"
            for id, old, new in corrections.itertuples(index=False)
        )
        warn(f"{counted(len(corrections), 'value')} corrected: {listed(changes, most=20)}.")

    final, _ = grow(workings.design, scheme.named_units(survey.options["initial"]), values)
    known = ~np.isnan(values)
    if (unused := known & ~final).any():
        warn(
            f"The design does not reach {counted(int(unused.sum()), 'unit')} with a value: "
            f"{listed(scheme.ids[unused])}. The values are kept, and left out of the estimate."
        )
    status = pd.Categorical.from_codes(np.select([final & ~known, final, known], range(3), 3), STATUSES)
    units = survey.units.assign(**{value: values, "status": status})
    return dataclasses.replace(
        survey, units=units, corrections=corrections, workings=dataclasses.replace(workings, values=values)
    )


def log_entries(ids: pd.Index, values: FloatArray) -> pd.DataFrame:
    """Rows for the log of every value that a survey has taken."""
    now = pd.Timestamp.now("UTC").isoformat(timespec="seconds")
    text = pd.StringDtype("pyarrow")
    return pd.DataFrame({"unit": ids.astype(str).astype(text), "value": values, "taken": now}).astype(
        {"taken": text}
    )


def fingerprint(scheme: Scheme) -> str:
    """A number that changes if the units' boxes or the design's columns do, but not with the row order.

    Survey files store it, so how it is computed may never change.
    """
    strata, within, size = (scheme.options[name] for name in ("strata", "within", "size"))
    columns = [*shapely.bounds(scheme.frame.geometry.to_numpy()).T]
    columns += [group_codes(scheme.frame, name)[0] for name in (strata, within) if name]
    columns += [Intake(scheme.frame).unscreened(size)] if size else []
    mixed = np.zeros(len(scheme.frame), dtype=np.uint64)
    for column in columns:
        mixed = (mixed ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return f"{int(mixed.sum()):016x}"


def _overlaid(scheme: Scheme, value: str, typed: FloatArray, table: Values, missing: Missing) -> FloatArray:
    assert scheme.id is not None
    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(list(table.items()), columns=[scheme.id, value])
    key, column = find_column(table, scheme.id), find_column(table, value)
    if others := [name for name in table.columns if name not in (key, column, "status", "initial")]:
        warn(f'Only "{column}" is taken from the table, not {listed(others)}. Enter those in the file.')
    joined = join_values(scheme.frame[[scheme.id]], table[[key, column]], id=scheme.id)
    given = Intake.of(joined, missing).unscreened(column)
    return np.where(np.isnan(given), typed, given)
