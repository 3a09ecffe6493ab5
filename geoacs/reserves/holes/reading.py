"""From the user's tables to the deposit of each seam in them, with an account of every row."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, ClassVar, NamedTuple, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.checks import Column, Columns, as_list, check_map, one_of, positive
from geoacs.core.errors import GeoacsError, collect_warnings, counted, listed, together, warn
from geoacs.core.origin import set_origin, source_of
from geoacs.core.specification import Specification
from geoacs.options.reserves import RESERVES
from geoacs.reserves.holes.columns import (
    HOLE,
    STATUS,
    Assays,
    collar_of,
    id_columns,
    usual_column,
    usual_columns,
)
from geoacs.reserves.holes.composites import (
    ASSAYED,
    DEPTHS,
    LEVELS,
    THICKNESS,
    Ground,
    Intercepts,
    given_slope,
)
from geoacs.reserves.holes.deposit import Deposit, plane_of
from geoacs.reserves.holes.logs import Logs
from geoacs.reserves.holes.measurements import Measurements, TooFewHolesError, Units
from geoacs.reserves.holes.sections import ROUNDING, Plies, SectionRule, parting_values
from geoacs.reserves.holes.selection import Selection, is_of_assays, is_of_collars, parse_cutoff
from geoacs.reserves.holes.surveys import Paths, warn_if_inclined
from geoacs.sampling.design import id_texts
from geoacs.spatial.intake import Intake
from geoacs.tables.account import note_column, note_rows
from geoacs.tables.codes import Codes, Missing
from geoacs.tables.columns import as_typed, find_column, folded, unused_name, with_names
from geoacs.tables.conditions import Test

MOST_SEAMS = 200
T = TypeVar("T")
_FAILED, _TOO_FEW = "failed --where", "in a seam with too few holes"
_NOT_MINED = "not in a working section"


@dataclass(frozen=True, kw_only=True)
class HolesOptions(Specification):
    """What the holes measure, and how their tables are read. `reserves.estimate` describes each option."""

    value: Columns | None
    thickness: Column | None
    quality: Columns | None
    density: float | Column | None
    thickness_unit: str | None
    where: str | Sequence[str] | None
    by: Column | None
    cutoff: str | Sequence[str] | None
    dip_from: str | None
    seam_dip: Sequence[float] | None
    absent: str | None
    unfinished: str | None
    id: str | None
    depths: Sequence[Column] | None
    missing: Missing
    detection_limit: str | None
    max_parting: float | None
    parting: str | Sequence[str] | None
    min_thickness: float | None
    section: str | None

    def __post_init__(self) -> None:
        for option in RESERVES.options:
            if option.choices and (choice := self.keywords().get(option.name)) is not None:
                one_of(option.name, choice, option.choices)
        for name, length in (("max_parting", self.max_parting), ("min_thickness", self.min_thickness)):
            if length is not None:
                positive(name, length, or_zero=True)
        if as_list(self.parting) and not self.max_parting:
            raise GeoacsError(
                "--parting gives the values of partings, but none counts without --max-parting. Add it."
            )
        density = self.density
        if isinstance(density, str):
            with suppress(ValueError):  # then it names a column
                density = float(density.replace(",", "."))
        if not isinstance(density, str | None):
            object.__setattr__(self, "density", positive("density", density))


class SeamHoles(NamedTuple):
    """One seam's ``rows`` of the intervals, or else of the holes, and what was made of them."""

    rows: BoolArray
    deposit: Deposit
    assays: Assays
    """The deposit's holes."""
    left_out: np.ndarray
    """For each of those, why it does not count; empty if it does."""
    notes: dict[str, Any]
    """How the intervals were read, for the output."""
    levels: pd.DataFrame
    """For each hole, its ``roof``, ``floor``, ``cover`` and ``strip_ratio``. NaN is unknown."""
    mined: Plies | None


@dataclass(frozen=True)
class Drilling:
    """The user's tables, which `each_seam` reads. The ``collars`` hold the values if there are no ``intervals``."""

    collars: gpd.GeoDataFrame
    options: HolesOptions
    boundary: gpd.GeoDataFrame | shapely.Geometry | None
    intervals: pd.DataFrame | None
    surveys: pd.DataFrame | None
    assays: pd.DataFrame | None
    surface: gpd.GeoDataFrame | None

    drops_barren: ClassVar[bool] = True

    def __post_init__(self) -> None:
        options = self.options
        check_map(self.collars, "holes")
        if not self._is_logged:
            needing = {
                "--surveys": self.surveys, "--dip-from": options.dip_from, "--seam-dip": options.seam_dip,
                "--absent": options.absent, "--unfinished": options.unfinished, "--depths": options.depths,
                "--assays": self.assays, "--max-parting": options.max_parting, "--section": options.section,
                "--surface": self.surface,
            }  # fmt: skip
            if given := [flag for flag, value in needing.items() if as_list(value)]:
                raise GeoacsError(
                    f"Without a table of intervals, there is no use for {listed(given)}. Add --intervals."
                )
            if options.thickness is None and options.min_thickness is not None:
                raise GeoacsError("--min-thickness needs a seam. Name its column with --thickness.")
            if options.thickness is None and options.density is not None:
                raise GeoacsError(
                    "A tonnage is area × thickness × density. Name the seam's column with --thickness."
                )
        elif as_list(options.value) or folded(options.thickness or THICKNESS) != THICKNESS:
            raise GeoacsError(
                "With --intervals, a hole's thickness is the sum of its intervals. Leave out --thickness and "
                "--value, and name the columns to average with --quality."
            )

    def each_seam(self, work: Callable[[SeamHoles], T]) -> tuple[dict[str, T], dict[str, str]]:
        """What ``work`` makes of each seam, and why any was left out. It also gives the account of the tables.

        Without ``by`` there is one seam, whose name is empty. With it, too few holes in one do not stop the others.
        """
        if self.options.by is None:
            result = work(seam := self._seam(self.seams[""]))
            self._account([seam])
            return {"": result}, {}
        results, problems, used = dict[str, T](), dict[str, str](), []
        for name, rows in self.seams.items():
            try:
                with collect_warnings(quietly=True) as heard:
                    results[name] = work(seam := self._seam(rows))
            except TooFewHolesError as error:
                problems[name] = str(error)
                warn(f'Seam "{name}" is left out. {error}')
                continue
            except GeoacsError as error:
                raise GeoacsError(f'Seam "{name}": {error}') from error
            used.append(seam)
            for message in heard:
                warn(f'Seam "{name}": {message}')
        if not results:
            name, problem = next(iter(problems.items()))
            raise GeoacsError(
                f'No seam in column "{self.options.by}" has enough holes. Seam "{name}": {problem}'
            )
        self._account(used)
        return results, problems

    @cached_property
    def _boundary(self) -> gpd.GeoDataFrame | None:
        if isinstance(self.boundary, shapely.Geometry):
            return gpd.GeoDataFrame(geometry=[self.boundary], crs=self.collars.crs)
        return self.boundary

    @property
    def accepted(self) -> bool:
        """Whether the user vouches for every value and coordinate."""
        return Codes.parse(self.options.missing).rest_is_real

    @cached_property
    def cutoffs(self) -> list[Test]:
        options, tables, made = self.options, [self.holes], []
        subject = options.thickness or next(iter(as_list(options.value)), None)
        if self._is_logged:
            tables, subject, made = [*self._tables, self.holes], THICKNESS, self._made
        texts = dict.fromkeys(as_list(options.cutoff))
        return together(lambda text: parse_cutoff(text, tables, made, subject), texts)

    @cached_property
    def ground(self) -> Ground:
        """The ground's elevation, as a function of points in the plane."""
        return Ground(self.holes, None if self.surface is None else self._assays(self.surface), self.units)

    @cached_property
    def holes(self) -> gpd.GeoDataFrame:
        """The holes that pass ``where``, with their ids as typed."""
        holes, kept = self.collars, self._of_holes.chosen
        name = id_columns(self._given_intervals, holes, self.options.id)[1] if self._is_logged else None
        return with_names(holes if kept.all() else holes[kept], name or usual_column(holes, HOLE))

    @cached_property
    def seams(self) -> dict[str, BoolArray]:
        """The rows of each seam, in the intervals or else in the holes. With no ``by``, its name is empty."""
        chosen = self._of_intervals.chosen if self._is_logged else np.ones(len(self.holes), dtype=bool)
        if self.options.by is None:
            return {"": chosen}
        table, missing = self._intervals if self._is_logged else self.holes, self.options.missing
        intake = Intake.of(table, missing)
        column = intake.column(self.options.by, "--by")
        # An interval with no seam is some other rock, but a hole with none is a mistake.
        if self._is_logged:
            chosen = chosen & as_typed(table, column).notna().to_numpy()
            chosen &= ~intake.declared(column)
        labels, names = Intake.of(table.loc[chosen, [column]], missing).groups(column)
        if not 0 < len(names) <= MOST_SEAMS:
            raise GeoacsError(
                f'{source_of(table)}: column "{column}" has {len(names):,} different values in the chosen rows. '
                f"--by needs a column that names the seams, at most {MOST_SEAMS} of them."
            )
        seam = np.full(len(table), -1)
        seam[chosen] = labels
        return {name: seam == at for at, name in enumerate(id_texts(names))}

    def _seam(self, rows: BoolArray) -> SeamHoles:
        """The seam that has these rows."""
        options = self.options
        thickness = THICKNESS if self._is_logged else options.thickness
        if self._is_logged:
            assays, seam, notes = self._composites(rows)
            why, mined, levels = seam.unmeasured, seam.mined, seam.levels()
            levels["strip_ratio"] /= self._densities(assays)
            assays = self._with_levels(assays, levels)
        else:
            assays, notes, mined = self._assays(self.holes if rows.all() else self.holes[rows]), {}, None
            why = np.array(f"no {'thickness' if thickness else 'value'}")
            levels = pd.DataFrame(np.nan, range(len(assays.table)), list(LEVELS))
        holes = assays.table
        measured = Measurements.read(assays, as_list(options.value), thickness, as_list(options.quality))
        if options.min_thickness and not self._is_logged:
            measured = measured.at_least(options.min_thickness)
        measured = measured.with_density(assays, options.density)
        deposit = Deposit.of(
            holes, measured, self.units.crs, self._boundary, self.accepted, self.drops_barren
        )
        if measured.thickness and options.density is not None:
            self.units.warn_of_heading(measured.thickness, source_of(holes, "the holes"))
        if measured.thickness and not self._is_logged:
            warn_if_inclined(holes, measured.thickness)
        tested = [name for name in self._of_holes.columns if name in measured.columns]
        if tested and not self._is_logged:
            warn(
                f'{source_of(holes)}: --where tests "{tested[0]}", and leaves out the holes that fail, so their ground '
                "gets the values of the others. To count it as barren, use --cutoff instead."
            )
        left_out = np.where(deposit.roles == "unmeasured", why, "").astype(object)
        left_out[(deposit.roles == "unmeasured") & (left_out == "")] = "no thickness"
        left_out[deposit.roles == "outside"] = "outside the boundary"
        self._of_holes.warn_of_status(holes, left_out == "", "hole")
        return SeamHoles(rows, deposit, assays, left_out, notes, levels, mined)

    def _densities(self, composites: Assays) -> FloatArray:
        """Each composite's density, or NaN without one."""
        thickness = Measurements({THICKNESS: composites.table[THICKNESS].to_numpy()}, THICKNESS)
        return thickness.with_density(composites, self.options.density).densities

    def _with_levels(self, composites: Assays, levels: pd.DataFrame) -> Assays:
        """The composites with these columns too. One that an option names must be known somewhere."""
        columns = dict(zip(self._level_names, levels.to_numpy().T, strict=True))
        cures = dict.fromkeys(
            self._level_names[:2], "elevations. Add a column z to the collars, or give --surface"
        )
        cures[self._level_names[3]] = "tonnes. Give --density"
        for name, option in self._named:
            for own, cure in cures.items():
                if (
                    folded(name) == folded(own)
                    and np.isnan(columns[own]).all()
                    and levels["cover"].notna().any()
                ):
                    raise GeoacsError(f'{option} names "{own}", which needs {cure}.')
        table, made = composites.table.assign(**columns), [*composites.made, *columns]
        return replace(composites, table=table, made=made, computed=list(columns))

    def _account(self, seams: Sequence[SeamHoles]) -> None:
        """Say what became of each table's rows, and what its columns were taken for."""
        why = np.full(len(self.holes), _TOO_FEW, dtype=object)
        for seam in seams:
            own = np.arange(len(why)) if self._is_logged else np.flatnonzero(seam.rows)
            why[own] = np.where(why[own] == "", "", seam.left_out)
        _note(self.collars, Counter(why) + Counter({_FAILED: len(self.collars) - len(why)}))
        self._note_columns()
        if not self._is_logged:
            return
        logs, samples = self._logs, self._samples
        fates = np.select([self._needed, self._of_intervals.chosen], [2, 1], 0)
        for seam in seams:
            fates[seam.rows] = 3
        mined = [(seam.mined, seam.left_out) for seam in seams if seam.mined]
        rows = [(plies.row, plies.hole, left_out) for plies, left_out in mined]
        reasons = _fates(fates, [_FAILED, "in no seam", _TOO_FEW, _NOT_MINED], rows)
        _note(logs.assays.table, reasons + Counter({_FAILED: len(self._given_intervals) - len(fates)}))
        if samples is not None and self.assays is not None:
            fates = self._of_samples[0].chosen.astype(int)
            rows = [(plies.sample, plies.hole, left_out) for plies, left_out in mined]
            reasons = _fates(fates, [_FAILED, "not in the seam"], rows)
            _note(samples.assays.table, reasons + Counter({_FAILED: len(self.assays) - len(fates)}))
        if self.surveys is not None and self._paths and (stations := self._paths.surveyed):
            failed = Counter({_FAILED: len(self.surveys) - len(stations.hole)})
            _note(self.surveys, _of_holes(stations.hole, why) + failed)

    @cached_property
    def _named(self) -> list[tuple[str, str]]:
        """Each column of numbers that an option names, with that option."""
        options = self.options
        columns = {
            "--value": options.value,
            "--quality": options.quality,
            "--cutoff": [name for each in self.cutoffs for name in each.columns],
            "--thickness": None if self._is_logged else options.thickness,
            "--density": options.density if isinstance(options.density, str) else None,
        }
        return [(name, option) for option, names in columns.items() for name in as_list(names)]

    def _note_columns(self) -> None:
        """Each seam has read its own rows of these columns, and the account is of them all."""
        with collect_warnings(quietly=True):
            for name, option in sorted(self._named, key=lambda each: each[1] != "--cutoff"):
                table, rows = self.holes, np.ones(len(self.holes), dtype=bool)
                if self._is_logged and self._is_made(name):
                    continue
                if self._is_logged and (logged := self._logged(name, option)):
                    table, rows = self._intervals, self._needed
                    if self._samples and logged in self._tables[0]:
                        table, rows = self._tables[0], self._of_samples[0].chosen
                column = find_column(table, name)
                if len(self.seams) > 1:
                    with suppress(GeoacsError):  # in the rows of a seam that was left out
                        self._assays(table).part([column], np.flatnonzero(rows)).numbers(column)
                note_column(table, column, option)

    def _composites(self, rows: BoolArray) -> tuple[Assays, Intercepts, dict[str, Any]]:
        """A row for each collar from these intervals, what it was made of, and the notes."""
        options, logs, dip = self.options, self._logs, as_list(self.options.seam_dip)
        slope, untested = given_slope(dip) if dip else None, self._of_intervals.untested
        if options.by is not None and untested.any():
            with collect_warnings(quietly=True):
                names = pd.factorize(as_typed(self._intervals, find_column(self._intervals, options.by)))[0]
            untested = untested & (names == names[rows.argmax()])
        named = [(name, flag) for name, flag in self._named if flag in ("--quality", "--cutoff")]
        named = [each for each in named if not self._is_made(each[0])]
        qualities = together(lambda each: self._logged(*each), named)
        density = self._logged(options.density, "--density") if isinstance(options.density, str) else None
        rule = self._rule(list(filter(None, [*qualities, density])))
        plies, unassayed = self._plies(rows, rule)
        seam = Intercepts(
            logs, rows, untested | unassayed, plies, self._samples, rule, self._paths, self.ground, self.units,
            slope, options.absent, options.unfinished,
        )  # fmt: skip
        holes = seam.composites(list(filter(None, qualities)), density)
        if len(others := seam.mined.row[np.r_[self._needed & ~rows, False][seam.mined.row]]):
            warn(
                f"{source_of(logs.assays.table)}: a parting is a part of another seam in "
                f"{logs.names(logs.having(others))}, so it counts in both. Lower --max-parting."
            )
        notes = {
            "source": source_of(logs.assays.table),
            "id": id_columns(logs.assays.table, self.holes, options.id)[1],
            "rows": len(self._given_intervals),
            "selected": int(rows.sum()),
            "holes": int(logs.having(rows).sum()),
            "length": float((logs.bottom - logs.top)[rows].sum()),
        }
        if rule is not None:
            partings = (seam.mined.bottom - seam.mined.top)[~seam.mined.selected].sum()
            thin = logs.having(plies.row[plies.selected]) & (holes[THICKNESS] == 0)
            notes |= {"section": rule.section, "partings": float(partings), "too_thin": int(thin.sum())}
        made = [name for name in holes if name not in self.holes or name in (THICKNESS, density, *qualities)]
        return replace(self._assays(holes), made=made), seam, notes | seam.notes

    def _rule(self, columns: list[str]) -> SectionRule | None:
        """None if the selected intervals are only to be summed."""
        options = self.options
        if options.max_parting is None and options.min_thickness is None and options.section is None:
            return None
        parting = parting_values(options.parting, list(dict.fromkeys(columns)))
        return SectionRule(
            options.max_parting or 0, options.min_thickness or 0, options.section or "thickest", parting
        )

    def _plies(self, rows: BoolArray, rule: SectionRule | None) -> tuple[Plies, BoolArray]:
        """The plies of these intervals, and those intervals in which a test of the assays finds no value."""
        logs, samples, unassayed = self._logs, self._samples, np.zeros(len(rows), dtype=bool)
        if samples is None:
            return Plies.cut(logs, rows, None, None) if rule else Plies.whole(logs, rows), unassayed
        kept, tested = self._of_samples
        plies = Plies.cut(logs, rows, samples, kept.chosen)
        if not (plies.sample[plies.selected] >= 0).any() and self.options.by is None:
            raise GeoacsError(
                f"{source_of(samples.assays.table)}: no assay lies in a selected interval of "
                f"{source_of(logs.assays.table)}. Check that both have the same holes, and depths in the same unit."
            )
        if not tested.columns:
            return plies, unassayed
        lengths = plies.bottom - plies.top
        lacking = plies.selected & np.r_[tested.untested, True][plies.sample] & (lengths > ROUNDING)
        unassayed[plies.row[lacking]] = True
        if lacking.any() and not rows.all():
            holes = logs.having(unassayed)
            warn(
                f"{source_of(samples.assays.table)}: a length of {lengths[lacking].sum():,.4g} in the seam has no "
                f"assay to test, in {counted(int(holes.sum()), 'hole')} ({logs.names(holes)}), so it fails "
                "--where. To count it, test the assay with --cutoff instead."
            )
        return plies.passing(tested.chosen), unassayed

    @cached_property
    def _level_names(self) -> list[str]:
        """What the composites' `LEVELS` are called. A column of the user's keeps its name."""
        return [
            unused_name(name, [own for each in (*self._tables, self.holes) for own in each])
            for name in LEVELS
        ]

    @property
    def _made(self) -> list[str]:
        """The columns that every composite has, and that a cut-off may test."""
        more = [*DEPTHS, *(name + ASSAYED for name in as_list(self.options.quality))]
        more = [name for name in more if name in DEPTHS or not any(name in each for each in self._tables)]
        return [THICKNESS, *more, *self._level_names]

    def _is_made(self, name: str) -> bool:
        return folded(name) in map(folded, self._made)

    def _logged(self, name: str, option: str) -> str | None:
        """The column of this name in the assays or else in the intervals, or None if it is one of the collars."""
        having = [each for each in (*self._tables, self.holes) if folded(name) in map(folded, each.columns)]
        if having and having[0] is self.holes:
            return None
        if len(having) > 1 and having[1] is not self.holes:
            first, second = map(source_of, having[:2])
            warn(f'{first} and {second} both have "{name}". That of {first} is used. Rename one to choose.')
        return find_column((having or self._tables)[0], name, option=option)

    @property
    def _is_logged(self) -> bool:
        return self.intervals is not None

    @cached_property
    def units(self) -> Units:
        return Units(plane_of(self.holes, self._boundary), self.options.thickness_unit)

    @cached_property
    def _tests(self) -> tuple[list[str], list[str], list[str]]:
        """The tests of ``where``: those of the holes, of the intervals and of the assays."""
        tests = as_list(self.options.where)
        if not (self._is_logged and tests):
            return tests, [], []
        intervals, assays = self._given_intervals, self._given_assays
        id = id_columns(intervals, self.collars, self.options.id)[0]
        own = [text for text in tests if is_of_collars(text, intervals, self.collars, id)]
        rest = [text for text in tests if text not in own]
        assayed = [text for text in rest if assays is not None and is_of_assays(text, intervals, assays)]
        return own, [text for text in rest if text not in assayed], assayed

    @cached_property
    def _of_holes(self) -> Selection:
        return Selection.of(self._as_assayed(self.collars), self._tests[0], "hole")

    @cached_property
    def _of_intervals(self) -> Selection:
        return Selection.of(self._as_assayed(self._intervals), self._tests[1], "interval")

    @cached_property
    def _of_samples(self) -> tuple[Selection, Selection]:
        """The assays that are data, by the tests of a sample's type; and those that pass the other tests."""
        table, tests = self._tables[0], self._tests[2]
        types = set(usual_columns(table, STATUS))
        of_type = [text for text in tests if types.issuperset(Test.parse(text, table).columns)]
        rest = [text for text in tests if text not in of_type]
        assays = self._as_assayed(table)
        return Selection.of(assays, of_type, "assay"), Selection.of(assays, rest, "assay")

    @cached_property
    def _samples(self) -> Logs | None:
        if self.assays is None:
            return None
        table, kept, depths = self._tables[0], self._of_samples[0], as_list(self.options.depths)
        depths = depths if set(map(folded, depths)) <= set(map(folded, table.columns)) else []
        samples = Logs.read(self.holes, self._assays(table), self.options.id, depths, kept.chosen)
        self.units.warn_of_heading(samples.headings[0], source_of(table))
        kept.warn_of_status(table, kept.chosen, "assay")
        return samples

    @cached_property
    def _tables(self) -> list[pd.DataFrame]:
        """The assays, if there are any, and the intervals."""
        assays = self._given_assays
        return [self._intervals] if assays is None else [self._in_holes(assays), self._intervals]

    @cached_property
    def _given_assays(self) -> pd.DataFrame | None:
        return None if self.assays is None else _checked(self.assays, "assays")

    @cached_property
    def _intervals(self) -> pd.DataFrame:
        return self._in_holes(self._given_intervals)

    @cached_property
    def _needed(self) -> BoolArray:
        """The intervals that are in any seam."""
        return reduce(np.logical_or, self.seams.values())

    @cached_property
    def _logs(self) -> Logs:
        options, table = self.options, self._intervals
        logs = Logs.read(self.holes, self._assays(table), options.id, as_list(options.depths), self._needed)
        self.units.warn_of_heading(logs.headings[0], source_of(table))
        self._of_intervals.warn_of_status(table, self._needed, "selected interval")
        return logs

    @cached_property
    def _paths(self) -> Paths | None:
        surveys = None if self.surveys is None else self._in_holes(_checked(self.surveys, "surveys"))
        return Paths.read(surveys, self.holes, self.options.id, self.options.dip_from)

    def _assays(self, table: pd.DataFrame) -> Assays:
        """The values to estimate from. A block model caps them."""
        return self._as_assayed(table)

    def _as_assayed(self, table: pd.DataFrame) -> Assays:
        """The values that ``where`` tests, so that a cap cannot change which rows count."""
        return Assays(table, self.options.missing, self.options.detection_limit)

    def _in_holes(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table without the rows of the holes that fail ``where``."""
        if (kept := self._of_holes.chosen).all():
            return table
        hole = collar_of(table, self.collars, self.options.id, np.zeros(len(table), dtype=bool))[0]
        if (table := table[np.r_[kept, True][hole]]).empty:
            raise GeoacsError(f"{source_of(table)} has no rows for the holes that pass --where. Loosen it.")
        return table

    @cached_property
    def _given_intervals(self) -> pd.DataFrame:
        return _checked(self.intervals, "intervals")


def _checked(table: pd.DataFrame | None, name: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise GeoacsError(
            f"--{name} is a {type(table).__name__}. Give a DataFrame, such as `read_table` returns."
        )
    if table.empty:
        raise GeoacsError(f"{source_of(table, f'The table of {name}')} has no rows. Check the file.")
    return set_origin(table.copy(deep=False), source=source_of(table, f"the {name}"))


def _of_holes(hole: IntArray, why: np.ndarray) -> Counter[str]:
    """How many rows share each fate of their hole."""
    counts = pd.Series(np.bincount(hole, minlength=len(why))).groupby(why).sum()
    return Counter({fate and f"its hole is left out ({fate})": int(n) for fate, n in counts.items()})


def _fates(
    fates: IntArray, reasons: list[str], mined: Sequence[tuple[IntArray, IntArray, np.ndarray]]
) -> Counter[str]:
    """How many rows have each of the ``reasons``, which ``fates`` numbers.

    Each seam's ``mined`` rows, with their holes and each hole's reason, take that of their hole.
    """
    used = np.zeros(len(fates), dtype=bool)
    for rows, holes, why in mined:
        known, holes, (codes, own) = rows[rows >= 0], holes[rows >= 0], pd.factorize(why)
        fates[known], used[known[(why == "")[holes]]] = len(reasons) + codes[holes], True
        reasons = [*reasons, *(f"its hole is left out ({each})" for each in own)]
    counts = Counter({"": int(used.sum())})
    for code, count in pd.Series(fates[~used]).value_counts(sort=False).items():
        counts[reasons[code]] += count
    return counts


def _note(table: pd.DataFrame, reasons: Counter[str]) -> None:
    """The empty reason is that of the rows that were used."""
    note_rows(table, used=reasons.pop("", 0), left_out=reasons)
