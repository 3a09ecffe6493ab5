"""The options that say how to read files, gathered into one `Reader`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli.options import Listed, together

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

    def table(self, path: Path) -> pd.DataFrame:
        """A table of values."""
        from geoacs.io import read_table

        return read_table(path, encoding=self.encoding, decimal=self.decimal)


_OPTIONS = together(
    click.option("--layer", metavar="NAME", help="Layer or sheet, if the file has several."),
    click.option("--xy", type=Listed(length=2), metavar="X,Y", help="Coordinate columns of a table."),
    click.option("--crs", metavar="CRS", help="CRS of a file that has none, such as EPSG:32637."),
    click.option("--encoding", metavar="NAME", help="Text encoding, such as cp1254, cp1256 or cp949."),
    click.option("--decimal", type=click.Choice([".", ","]), help="Decimal mark of a table's numbers."),
)


def reads_files(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reading options, which reach the command as ``read``."""

    @functools.wraps(command)
    def gathered(**options: Any) -> Any:
        read = Reader(**{field.name: options.pop(field.name) for field in fields(Reader)})
        return command(read=read, **options)

    return _OPTIONS(gathered)
