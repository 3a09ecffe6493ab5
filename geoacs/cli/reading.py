"""The options that say how to read files, gathered into one `Reader`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli.options import Listed, together
from geoacs.errors import GeoacsError

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd


@dataclass(frozen=True)
class Reader:
    layer: str | None = None
    xy: tuple[str, str] | None = None
    crs: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def frame(self, path: Path) -> gpd.GeoDataFrame:
        """A map."""
        from geoacs.io import read_frame

        return read_frame(path, **vars(self))

    def second(self, path: Path) -> gpd.GeoDataFrame:
        """A second map. ``--layer`` is the first one's, and ``--xy`` applies if it has those columns."""
        if self.xy is not None:
            with suppress(GeoacsError):
                return replace(self, layer=None).frame(path)
        return replace(self, layer=None, xy=None).frame(path)

    def table(self, path: Path) -> pd.DataFrame:
        """A table of values."""
        from geoacs.io import read_table

        return read_table(path, encoding=self.encoding, decimal=self.decimal)


_MAP_OPTIONS = together(
    click.option("--layer", metavar="NAME", help="Layer or sheet, if the file has several."),
    click.option("--xy", type=Listed(length=2), metavar="X,Y", help="Coordinate columns of a table."),
    click.option("--crs", metavar="CRS", help="CRS of a file that has none, such as EPSG:32637."),
)
_TEXT_OPTIONS = together(
    click.option("--encoding", metavar="NAME", help="Text encoding, such as cp1254, cp1256 or cp949."),
    click.option("--decimal", type=click.Choice([".", ","]), help="Decimal mark of a table's numbers."),
)


def reads_tables(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options for reading tables, which reach the command as ``read``."""

    @functools.wraps(command)
    def gathered(**options: Any) -> Any:
        read = Reader(**{field.name: options.pop(field.name, None) for field in fields(Reader)})
        return command(read=read, **options)

    return _TEXT_OPTIONS(gathered)


def reads_files(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options for reading maps too."""
    return _MAP_OPTIONS(reads_tables(command))
