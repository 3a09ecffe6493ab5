"""The options that say how to read files, gathered into one `Reader`."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from geoacs.cli.options import INPUT, Decorator, Listed, option, together
from geoacs.core.errors import GeoacsError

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
    other_layer: str | None = None
    values_layer: str | None = None

    def frame(self, path: Path, values: Path | None = None, id: str | None = None) -> gpd.GeoDataFrame:
        """A map, with any table of ``values`` joined to it by id."""
        from geoacs.io import read_frame
        from geoacs.tables.ids import join_values

        frame = read_frame(
            path, layer=self.layer, xy=self.xy, crs=self.crs, encoding=self.encoding, decimal=self.decimal
        )
        return frame if values is None else join_values(frame, self.table(values), id=id)

    def second(self, path: Path) -> gpd.GeoDataFrame:
        """A second map, to which ``--xy`` and ``--crs`` apply unless they can only be meant for the first."""
        from geoacs.io import DegreesError, XyColumnError

        reader = replace(self, layer=self.other_layer)
        while True:
            try:
                with _layer_option("--other-layer"):
                    return reader.frame(path)
            except GeoacsError as error:
                if reader.xy and isinstance(error, XyColumnError):
                    reader = replace(reader, xy=None)
                elif reader.crs and isinstance(error, DegreesError):
                    reader = replace(reader, crs=None)
                else:
                    raise

    def table(self, path: Path) -> pd.DataFrame:
        """A table of values."""
        from geoacs.io import read_table

        with _layer_option("--values-layer"):
            return read_table(path, layer=self.values_layer, encoding=self.encoding, decimal=self.decimal)


@contextmanager
def _layer_option(name: str) -> Iterator[None]:
    """Make the reader's advice name the option that chooses this file's layer."""
    try:
        yield
    except GeoacsError as error:
        raise type(error)(str(error).replace("--layer", name)) from error


def values_table(help: str = "Table to join to the map by id.") -> Decorator:
    """``--values``, for a command that `reads_tables`."""
    return together(
        option("--values", type=INPUT, metavar="TABLE", help=help),
        option("--values-layer", metavar="NAME", help="Its sheet or layer, if it has several."),
    )


other_layer = option("--other-layer", metavar="NAME", help="That file's layer, if it has several.")
_MAP_OPTIONS = together(
    option("--layer", metavar="NAME", help="Layer or sheet, if the file has several."),
    option("--xy", type=Listed(length=2), metavar="X,Y", help="Coordinate columns of a table."),
    option("--crs", metavar="CRS", help="CRS of a file that has none, such as EPSG:32637."),
)
_TEXT_OPTIONS = together(
    option("--encoding", metavar="NAME", help="Text encoding, such as cp1254, cp1256 or cp949."),
    option("--decimal", type=click.Choice([".", ","]), help="Decimal mark of a table's numbers."),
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
