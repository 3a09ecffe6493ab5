"""Where a table came from: what its reader knew, and its columns cannot say."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypedDict, TypeVar, Unpack

if TYPE_CHECKING:
    import pandas as pd

    from geoacs.tables.originals import Original

Table = TypeVar("Table", bound="pd.DataFrame | pd.Series")


class RasterGrid(NamedTuple):
    """A raster's rows and columns, and the six numbers of its affine transform."""

    shape: tuple[int, int]
    transform: tuple[float, ...]


class Join(NamedTuple):
    """A table that was joined to this one by its column ``key``."""

    source: str
    key: str
    rows: int
    skipped: Mapping[str, int]


@dataclass(frozen=True, eq=False)
class Origin:
    """The facts that travel with a table. pandas hands them on to its slices and copies."""

    source: str = ""
    """What a message calls the table."""
    path: str | None = None
    rows: tuple[tuple[int, int], ...] = ()
    """The index and the file's row number at each jump in the numbering."""
    skipped: Mapping[str, int] = field(default_factory=dict)
    """How many of the file's rows the table lacks, by reason."""
    xy: tuple[str, ...] = ()
    """The columns that gave the points."""
    raster: RasterGrid | None = None
    fid: tuple[str, str] | bool = False
    """True if ``fid`` is a GeoPackage's own. If that only counted the rows: a column, and a glimpse of it."""
    id: str | None = None
    """The column of ids, if the reader made the map from it."""
    unlisted: tuple[int, ...] | None = None
    """For a map made from the names of sheets, the rows that the file did not list."""
    unsearched: tuple[Any, ...] = ()
    """The units that a joined table marks as not searched."""
    joins: tuple[Join, ...] = ()
    joined: Mapping[str, tuple[str, str | None]] = field(default_factory=dict)
    """For each joined column, its source and the id that it was joined by."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """What columns were taken for before a job began."""
    originals: Mapping[Any, Original] = field(default_factory=dict)
    mark: int | None = None
    """Its number in the account of the running job."""


class _Changes(TypedDict, total=False):
    source: str
    path: str | None
    rows: tuple[tuple[int, int], ...]
    skipped: Mapping[str, int]
    xy: tuple[str, ...]
    raster: RasterGrid | None
    fid: tuple[str, str] | bool
    id: str | None
    unlisted: tuple[int, ...] | None
    unsearched: tuple[Any, ...]
    joins: tuple[Join, ...]
    joined: Mapping[str, tuple[str, str | None]]
    roles: Mapping[str, str]
    originals: Mapping[Any, Original]
    mark: int | None


class _Carrier(str):
    """An origin in ``attrs``, which pandas copies at every step, compares, and stores in Parquet as JSON.

    To all of those it is the source's name. It is never changed, so copies may share it.
    """

    origin: Origin

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __eq__(self, other: object) -> bool:
        return self.origin is other.origin if isinstance(other, _Carrier) else str(self) == other

    __hash__ = str.__hash__


def origin_of(table: object) -> Origin:
    """A table's origin. One that was not read from a file has an empty one."""
    carrier = getattr(table, "attrs", {}).get("source", "")
    return carrier.origin if isinstance(carrier, _Carrier) else Origin(str(carrier))


def set_origin(table: Table, like: object = None, **changes: Unpack[_Changes]) -> Table:
    """Give a table its own origin, or that of the table ``like``, with some changes. The table is returned."""
    origin = origin_of(table if like is None else like)
    origin = replace(origin, **changes) if changes else origin
    carrier = _Carrier(origin.source)
    carrier.origin = origin
    table.attrs = {**table.attrs, "source": carrier}
    return table


def source_of(table: object, default: str = "the frame") -> str:
    """What a message calls this table: the name of its file, if it was read from one."""
    return origin_of(table).source or default


def paths_of(*tables: object) -> tuple[str, ...]:
    """The files that these tables were read from."""
    return tuple(path for table in tables if (path := origin_of(table).path))
