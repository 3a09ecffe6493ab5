"""The columns of drilling tables: finding them by name, and reading their ids and their numbers.

The usual names are in English, Turkish, Portuguese and Spanish.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geoacs.core.arrays import BoolArray, FloatArray, IntArray
from geoacs.core.errors import GeoacsError, counted, warn
from geoacs.core.origin import origin_of, set_origin, source_of
from geoacs.options.reserves import RESERVES
from geoacs.spatial.intake import Intake
from geoacs.spatial.repair import named_rows
from geoacs.tables.account import note_column
from geoacs.tables.codes import Missing, likely_codes
from geoacs.tables.columns import (
    PLAIN_NUMBER,
    as_text,
    as_typed,
    cited,
    find_column,
    folded,
    names_in,
    number_cells,
    numbers,
    quoted,
)
from geoacs.tables.ids import is_id_name, locate, unit_ids

_LENGTH = r"(?:m|ft|cm|in)?"
_DEPTH = r"(?:depth|samp|sample|geol|derinlik|m)?(?:{})(?:depth|derinliği|derinligi|derinlik)?" + _LENGTH
FROM = _DEPTH.format("from|top|başlangiç|baslangic|giriş|giris|tavan|de|desde")
TO = _DEPTH.format("to|bottom|base|bitiş|bitis|çikiş|cikis|taban|até|ate|hasta")
HOLE = r"(?:(?:bore|drill)?hole|bh|dh|well|collar|sondaj|kuyu|furo|sondaje)(?:id|no|name|number|adi)?"
STATION = r"(?:survey|surv|measured)?(?:depth|at|md|distance|derinlik|metre|profundidade?)" + _LENGTH
AZIMUTH = r"(?:collar|hole)?(?:azimuth?|azim|azi|azm|az|bearing|brg|semt|yön|yon|azimute)(?:deg)?"
INCLINATION = r"(?:inclination|incl?|zenith)(?:deg)?"
DIP = rf"(?:collar|hole)?(?:dip|eğim|egim|dalim|mergulho)(?:deg)?|{INCLINATION}"
ELEVATION = r"(?:collar)?(?:z|rl|elev|elevation|altitude|kot|kotu|rakim|cota)(?:collar)?(?:m|ft|masl)?"
TOTAL_DEPTH = (
    r"(?:(?:total|tot|max|final|end|hole|eoh|toplam|son|kuyu|sondaj)(?:depth|length|derinlik|derinliği|derinligi)"
    r"|td|eoh|endofhole|depthmax|profundidade?(?:total|final))" + _LENGTH
)
MAYBE_TOTAL_DEPTH = r"(?:depth|length|derinlik|profundidade?)" + _LENGTH
STATUS = r"(?:hole|sample|samp|qaqc|qc)?(?:status|type|category|durum|durumu|tipo)|qaqc|qc"
_MOST_NAMED, _MOST_ROWS = 50, 10**7
_SHARE_OF_LIMIT = {"half": 0.5, "zero": 0.0, "limit": 1.0, "missing": np.nan}
_MOST_LIMITS = 6
_MAYBE_THOUSANDS = r"\D*[1-9]\d{0,2}[.,]\d{3}"


def usual_columns(table: pd.DataFrame, pattern: str) -> list[str]:
    """The columns whose names, without case and punctuation, fit the pattern."""
    return [name for name in table if re.fullmatch(pattern, re.sub(r"[\W_]", "", folded(name)))]


def usual_column(table: pd.DataFrame, pattern: str) -> str | None:
    """The first such column, if there is one.

    >>> usual_column(pd.DataFrame(columns=["BHID", "Depth from (m)"]), FROM)
    'Depth from (m)'
    """
    return next(iter(usual_columns(table, pattern)), None)


def loose_numbers(table: pd.DataFrame, name: str | None) -> FloatArray:
    """The numbers of a column that no option named, and which so must not stop the job: NaN for anything else."""
    if name is None:
        return np.full(len(table), np.nan)
    cells = table[name]
    if not pd.api.types.is_numeric_dtype(cells):
        with suppress(GeoacsError):
            cells = number_cells(table, name)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def only_column(table: pd.DataFrame, pattern: str, what: str, cure: str) -> str:
    """The one such column, which holds ``what``."""
    if len(found := usual_columns(table, pattern)) == 1:
        return found[0]
    problem = "more than one column that could hold" if found else "no obvious column for"
    raise GeoacsError(
        f"{source_of(table, 'the table')} has {problem} {what} among {quoted(found or table.columns, 30)}. {cure}"
    )


def collar_of(
    table: pd.DataFrame, collars: pd.DataFrame, id: str | None, needed: BoolArray | None = None
) -> tuple[IntArray, str]:
    """For each row, the position of its hole among the collars; and the column that names the hole.

    A row that is not ``needed`` may have no collar, and then gets -1.
    """
    own, theirs = id_columns(table, collars, id)
    ids, source, column = unit_ids(collars, theirs), source_of(table), names_in(table, own)
    note_column(table, own, "the id")
    note_column(collars, theirs, "the id")
    codes, names = pd.factorize(column if pd.api.types.is_numeric_dtype(column) else as_text(column))
    needed = np.ones(len(table), dtype=bool) if needed is None else needed
    if (empty := needed & (codes < 0)).any():
        raise GeoacsError(
            f'{source}: column "{own}" is empty {cited(table, own, empty)}. Name the hole in every row.'
        )
    against = f"{source}, joined to {source_of(collars)}"
    try:
        return np.r_[locate(ids, names, source=against), -1][codes], own
    except GeoacsError:
        if not len(unknown := _unknown(ids, names)):
            raise
    rows = np.isin(codes, unknown)
    if len(unknown) < _MOST_NAMED and not (rows & needed).any():
        holes, known = np.full(len(names) + 1, -1), np.setdiff1d(np.arange(len(names)), unknown)
        holes[known] = locate(ids, names[known], source=against)
        return holes[codes], own
    many = "at least " if len(unknown) == _MOST_NAMED else ""
    raise GeoacsError(
        f"{source}: {many}{counted(len(unknown), 'hole has', 'holes have')} no collar in {source_of(collars)}: "
        f"{cited(table, own, rows & ~pd.Index(codes).duplicated())}. The ids there are like {quoted(ids[:3])}. "
        "Add the collars, correct the ids, or delete those rows."
    )


def id_columns(table: pd.DataFrame, collars: pd.DataFrame, id: str | None) -> tuple[str, str]:
    """A name that both tables have, or else the usual one of each: an export may have BHID and HOLEID."""
    if id is not None:
        usual = [usual_columns(each, HOLE) for each in (table, collars)]
        has = [folded(id) in map(folded, each.columns) for each in (table, collars)]
        own, theirs = (
            found[0] if any(has) and not there and len(found) == 1 else find_column(each, id, option="--id")
            for each, found, there in zip((table, collars), usual, has, strict=True)
        )
        return own, theirs
    ours, others = (usual_columns(each, HOLE) or list(filter(is_id_name, each)) for each in (table, collars))
    pairs = [(own, theirs) for own in ours for theirs in others]
    pairs = [pair for pair in pairs if folded(pair[0]) == folded(pair[1])] or pairs
    if len(pairs) != 1:
        raise GeoacsError(
            f"{source_of(table)} and {source_of(collars)} share no obvious column of hole ids. Name it with --id."
        )
    return pairs[0]


def _unknown(ids: pd.Index, names: pd.Index) -> IntArray:
    """The first few names that fit no id in any spelling."""
    unknown: list[int] = []
    for position in np.flatnonzero(~names.astype(str).isin(ids.astype(str)))[: 4 * _MOST_NAMED]:
        try:
            locate(ids, names[[position]], source="")
        except GeoacsError:
            unknown.append(position)
        if len(unknown) == _MOST_NAMED:
            break
    return np.array(unknown, dtype=np.intp)


def hole_names(holes: pd.DataFrame) -> str | None:
    """The column that names the holes, if one clearly does."""
    return usual_column(holes, HOLE) or next(filter(is_id_name, holes), None)


def named_holes(holes: pd.DataFrame, chosen: BoolArray) -> str:
    """Some holes by their ids; or else by their rows in the user's table, which ``--where`` and ``--by`` thin."""
    name = usual_column(holes, HOLE)
    if name is not None:
        return quoted(as_typed(holes, name)[chosen].drop_duplicates())
    rows = holes.index.to_numpy()
    if origin_of(holes).path is None or rows.dtype.kind != "i" or rows.min() < 0 or rows.max() > _MOST_ROWS:
        return named_rows(chosen)
    return named_rows(np.bincount(rows, chosen) > 0)


def refuse_plies(table: pd.DataFrame, xy: FloatArray) -> None:
    """Refuse a table in which a hole has rows for several depths: their mean is not the hole's value.

    A hole is known by its id or, if no column clearly holds one, by its place.
    """
    top, bottom, hole = (usual_column(table, pattern) for pattern in (FROM, TO, HOLE))
    if top is None or bottom is None:
        return
    holes = pd.factorize(xy @ [1, 1j] if hole is None else names_in(table, hole))[0]
    depths = pd.DataFrame({"hole": holes, "top": table[top].to_numpy(), "bottom": table[bottom].to_numpy()})
    distinct = depths[holes >= 0].dropna().drop_duplicates()["hole"]
    if len(split := distinct[distinct.duplicated()]):
        which = "one hole" if hole is None else f'hole "{table[hole].iloc[split.index[0]]}"'
        raise GeoacsError(
            f'{source_of(table, "the holes")}: the rows are depth intervals ("{top}", "{bottom}"), not holes: '
            f"{named_rows(np.equal(holes, split.iloc[0]))} belong to {which}. Give this table with --intervals, "
            "beside a table that has one row for each hole."
        )


@dataclass(frozen=True)
class Assays:
    """A table, with what its owner says that its codes mean.

    The columns that we ``made`` have no codes for limits, and those that we ``computed`` have no codes at all.
    """

    table: pd.DataFrame
    missing: Missing = None
    detection_limit: str | None = None
    made: Sequence[str] = ()
    computed: Sequence[str] = ()

    @cached_property
    def intake(self) -> Intake:
        return Intake.of(self.table, self.missing)

    def part(self, columns: Sequence[str], rows: IntArray) -> "Assays":
        """Some rows of some columns. No other cell can then stop the job."""
        return replace(self, table=self.table[list(dict.fromkeys(columns))].iloc[rows])

    def __getitem__(self, column: str) -> FloatArray:
        """An assay. Many databases write a value below the detection limit 5 as -5."""
        values = self.numbers(column)
        negative, positive = values < 0, np.sum(values > 0)
        is_real = column in self.made or self.intake.codes.of(column).rest_is_real
        if is_real or not (negative.any() and positive):
            return values
        found = (
            f"{self.intake.has(column, negative, 'negative value')}: {cited(self.table, column, negative)}"
        )
        limits, are_few = len(pd.unique(values[negative])), negative.sum() < positive / 3
        # Limits are few, and they repeat. The values of a signed variable do not.
        like_limits = limits <= _MOST_LIMITS and (are_few or limits < negative.sum() / 2)
        if like_limits and self.detection_limit is not None:
            warn(
                f"{found}. Each is taken as a detection limit, as if -5 were <5, and read as --detection-limit "
                f"{self.detection_limit} says. If they are codes for missing data, name them with --missing. "
                "If they are real, give --missing=none."
            )
            return np.where(negative, -values * _SHARE_OF_LIMIT[self.detection_limit], values)
        if like_limits or are_few:
            cure = "write them like <5" if self.detection_limit else "give --detection-limit"
            warn(
                f"{found}. They are used as numbers. If that is a code for missing data, name it with --missing. "
                f"If they mark values below a detection limit, {cure}."
            )
        return values

    def numbers(self, column: str) -> FloatArray:
        """A column in which a negative number is no detection limit, such as a thickness."""
        if column in self.computed:
            return self.table[column].to_numpy(dtype=float, copy=True)
        cells = number_cells(self.table, column)
        factor: FloatArray = np.ones(len(cells))
        if (declared := self.intake.declared(column)).any():
            warn(f"{self.intake.has(column, declared, 'missing-value code')}, taken as not measured.")
        if not pd.api.types.is_numeric_dtype(cells):
            cells, factor = self._uncensored(column, as_text(cells).mask(declared))
        spelled = set_origin(self.table.assign(**{column: cells}), originals={})
        values = np.where(declared, np.nan, numbers(spelled, column) * factor)
        if column not in self.made:
            note_column(self.table, column, numbers=values.copy())
        # Stricter than for other jobs, since a few dozen holes carry the whole figure.
        if not self.intake.codes.of(column).rest_is_real and (suspect := likely_codes(values)).any():
            raise GeoacsError(self.intake.describe_codes(column, values, suspect))
        return values

    def _uncensored(self, column: str, text: pd.Series) -> tuple[pd.Series, FloatArray]:
        """The text without signs such as "<", and what each number is to be multiplied by."""
        parts = text.str.replace(",", ".").str.extract(rf"^([<>≤≥])=?\s*({PLAIN_NUMBER})$")
        censored, below = parts[0].notna().to_numpy(), parts[0].isin(["<", "≤"]).to_numpy()
        if not censored.any():
            return text, np.ones(len(text))
        if (unclear := censored & text.str.fullmatch(_MAYBE_THOUSANDS).to_numpy()).any():
            raise GeoacsError(
                f"{self.intake.has(column, unclear, 'detection limit')} that could be thousands or decimals: "
                f"{cited(self.table, column, unclear)}. Write them like >10000 or >10.0."
            )
        found = self.intake.has(column, censored, "detection limit")
        if self.detection_limit is None:
            raise GeoacsError(
                f"{found}: {cited(self.table, column, censored)}. Say what a value below its limit stands for "
                f"with --detection-limit {'|'.join(RESERVES['detection_limit'].choices)}."
            )
        warn(f"{found}, read as --detection-limit {self.detection_limit} says.")
        share = _SHARE_OF_LIMIT[self.detection_limit]
        factor = np.select([below, censored], [share, np.nan if np.isnan(share) else 1.0], default=1.0)
        return text.mask(censored, parts[1]), factor
