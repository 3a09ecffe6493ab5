"""A survey in the field: `draw` starts it, and each batch of values gives the next units to visit."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.acs.estimation import Estimate, estimate
from geoacs.acs.networks import grow
from geoacs.acs.scheme import Scheme
from geoacs.core.arrays import FloatArray
from geoacs.core.checks import as_list, seed_or_fresh
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, source_of, warn
from geoacs.core.result import Result, paths_of
from geoacs.spatial.intake import Intake
from geoacs.tables.codes import Missing
from geoacs.tables.columns import find_column, with_columns
from geoacs.tables.groups import group_codes
from geoacs.tables.ids import join_values, with_ids

STATUSES = ("to_visit", "visited", "unused", "not_reached")
LOG_TABLE, LINKS_TABLE = "geoacs_log", "geoacs_links"
SCHEME_OPTIONS = ("id", "neighbours", "jump_above", "replace", "size", "strata", "within")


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
    _scheme: Scheme
    _values: FloatArray

    command = "acs draw"

    @property
    def to_visit(self) -> list[Any]:
        """The ids of the units that need a value."""
        return self._scheme.ids[self.units["status"] == "to_visit"].tolist()

    @property
    def complete(self) -> bool:
        """Whether no unit is left to visit."""
        return not self.to_visit

    def next(
        self, values: pd.DataFrame | Mapping[Any, float] | None = None, *, missing: Missing = None
    ) -> "Survey":
        """The survey with these values taken in: a table with the id and value columns, or a dict by id.

        ``missing`` adds codes for no data to those that the survey was drawn with.
        """
        with collect_warnings() as warnings:
            result = self._advanced(
                self._intake(self.units, missing).unscreened(self.options["value"]), values, missing
            )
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
        """The estimates from a complete survey. The options are those of `geoacs.acs.estimate`."""
        current = self.next(missing=missing)
        if not current.complete:
            raise GeoacsError(
                f"{self._scheme.source} is not finished: {counted(len(current.to_visit), 'unit')} still to visit, "
                f"{listed(current.to_visit, most=30)}. Enter the values, and run `geoacs acs next`."
            )
        result = estimate(
            current.units.drop(columns=["status", "initial"], errors="ignore"),
            **{name: self.options[name] for name in ("value", "condition", "design", "initial")},
            **{name: getattr(self._scheme, name) for name in SCHEME_OPTIONS},
            aux=aux,
            aux_mean=aux_mean,
            estimators=estimators,
            limits=limits,
            level=level,
            missing=self._codes(missing) or None,
        )
        warnings = tuple(dict.fromkeys((*self.warnings, *current.warnings, *result.warnings)))
        return dataclasses.replace(result, seed=self.seed, warnings=warnings)

    def _codes(self, missing: Missing) -> list[float | str]:
        return [*as_list(self.options.get("missing")), *as_list(missing)]

    def _intake(self, table: pd.DataFrame, missing: Missing) -> Intake:
        """Fieldwork is always taken in, so a likely code gets only a warning until the estimate."""
        return Intake.of(table, self._codes(missing), lenient=True)

    def _advanced(
        self, typed: FloatArray, table: pd.DataFrame | Mapping[Any, float] | None, missing: Missing
    ) -> "Survey":
        """The survey with the values now in its own column, and those of a table laid over them."""
        scheme, value = self._scheme, self.options["value"]
        values = typed if table is None else _overlaid(scheme, value, typed, table, self._codes(missing))
        cells = pd.DataFrame({scheme.id: scheme.ids, value: values})
        cells.attrs = {"joined": {value: (source_of(table, scheme.source), scheme.id)}}
        self._intake(cells, missing).screen(value, values)
        changed = ~np.isnan(self._values) & (values != self._values)
        corrections = pd.DataFrame(
            {"id": scheme.ids[changed], "old": self._values[changed], "new": values[changed]}
        )
        if len(corrections):
            changes = (
                f"{id} from {old:g} to {'empty' if np.isnan(new) else f'{new:g}'}"
                for id, old, new in corrections.itertuples(index=False)
            )
            warn(f"{counted(len(corrections), 'value')} corrected: {listed(changes, most=20)}.")

        (design,) = scheme.designs([self.options["design"]], self.options["condition"], "")
        final, _ = grow(design, scheme.named_units(self.options["initial"]), values)
        known = ~np.isnan(values)
        if (unused := known & ~final).any():
            warn(
                f"The design does not reach {counted(int(unused.sum()), 'unit')} with a value: "
                f"{listed(scheme.ids[unused])}. The values are kept, and left out of the estimate."
            )
        status = pd.Categorical.from_codes(np.select([final & ~known, final, known], range(3), 3), STATUSES)
        units = self.units.assign(**{value: values, "status": status})
        return dataclasses.replace(self, units=units, corrections=corrections, _values=values)

    def _figures(self) -> dict[str, Any]:
        counts = self.units["status"].value_counts()
        return {
            "to_visit": self.to_visit,
            "complete": self.complete,
            "visited": counts["visited"],
            "unused": self._scheme.ids[self.units["status"] == "unused"],
            "corrections": self.corrections,
        }

    def _layers(self) -> dict[str, pd.DataFrame]:
        ids, known = self._scheme.ids, ~np.isnan(self._values)
        layers = {"units": self.units, LOG_TABLE: log_entries(ids[known], self._values[known])}
        if self.options["neighbours"] == "graph":
            i, j = self._scheme.neighbourhood.links(np.arange(len(ids)))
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

    ``value`` names a new, empty column. ``id`` is the column by which values will find their units; if none
    is obvious, ``unit_id`` numbers the rows. The other options are those of `estimate`.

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
    with collect_warnings() as warnings:
        frame, id = with_ids(Intake.of_map(frame, "units", missing).table, id)
        if pd.api.types.infer_dtype(frame[id].astype(object)) not in ("integer", "string", "floating"):
            raise GeoacsError(f'The ids in "{id}" are neither all numbers nor all text. Choose another --id.')
        size, strata, within = (name and find_column(frame, name) for name in (size, strata, within))
        ours: dict[str, Any] = {value: np.nan, "initial": 0, "status": STATUSES[-1]}
        names = [
            name.lower()
            for name in (
                value,
                "initial",
                "status",
                "geometry",
                frame.geometry.name,
                id,
                size,
                strata,
                within,
            )
            if name
        ]
        if not value.strip() or any(names.count(name.lower()) > 1 for name in ours):
            raise GeoacsError(
                f'A survey adds the columns "{value}", "initial" and "status". Their names must differ from each '
                "other, from the geometry's, and from the columns of --id, --size, --strata and --within. Rename one."
            )
        scheme = Scheme(frame, id, neighbours, jump_above, replace, size, strata, within, missing)
        (rule,) = scheme.designs([design], condition, value)
        start, seed = scheme.start(n), seed_or_fresh(seed)
        drawn = start.draw(np.random.default_rng(seed), 1)[0]
        if not start.has_variance:
            warn("One initial unit gives no variance, and so no limits. Draw at least two.")
        survey = Survey(
            units=with_columns(frame, {**ours, "initial": np.bincount(drawn, minlength=len(frame))}),
            corrections=pd.DataFrame(),
            options={
                **{
                    "value": value,
                    "condition": str(rule.condition),
                    "n": n,
                    "design": design,
                    **scheme.options(),
                },
                **{"initial": scheme.ids[drawn].tolist(), "population_size": len(frame)},
                "fingerprint": fingerprint(scheme),
            },
            seed=seed,
            _scheme=scheme,
            _values=np.full(len(frame), np.nan),
            inputs=paths_of(frame),
        ).next()
    return dataclasses.replace(survey, warnings=tuple(warnings))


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
    columns = [*shapely.bounds(scheme.frame.geometry.to_numpy()).T]
    columns += [group_codes(scheme.frame, name)[0] for name in (scheme.strata, scheme.within) if name]
    columns += [Intake(scheme.frame).unscreened(scheme.size)] if scheme.size else []
    mixed = np.zeros(len(scheme.frame), dtype=np.uint64)
    for column in columns:
        mixed = (mixed ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return f"{int(mixed.sum()):016x}"


def _overlaid(
    scheme: Scheme, value: str, typed: FloatArray, table: pd.DataFrame | Mapping[Any, float], missing: Missing
) -> FloatArray:
    assert scheme.id is not None
    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(list(table.items()), columns=[scheme.id, value])
    key, column = find_column(table, scheme.id), find_column(table, value)
    if others := [name for name in table.columns if name not in (key, column, "status", "initial")]:
        warn(f'Only "{column}" is taken from the table, not {listed(others)}. Enter those in the file.')
    joined = join_values(scheme.frame[[scheme.id]], table[[key, column]], id=scheme.id)
    given = Intake.of(joined, missing).unscreened(column)
    return np.where(np.isnan(given), typed, given)
