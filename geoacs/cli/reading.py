"""The options that say how to read files, gathered into one `Reader`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
    placeless: bool = False

    def frame(
        self, path: Path, values: Path | None = None, id: str | None = None, values_id: str | None = None
    ) -> gpd.GeoDataFrame:
        """A map, with any table of ``values`` joined to it by id."""
        from geoacs.io import read_frame
        from geoacs.tables.joins import join_values

        frame = read_frame(
            path,
            layer=self.layer,
            xy=self.xy,
            crs=self.crs,
            encoding=self.encoding,
            decimal=self.decimal,
            placeless=self.placeless,
        )
        return frame if values is None else join_values(frame, self.table(values), id=id, values_id=values_id)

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
        return self.sheet(path, self.values_layer, "--values-layer")

    def sheet(self, path: Path, layer: str | None, flag: str) -> pd.DataFrame:
        """Any table, whose ``layer`` the option ``flag`` chooses."""
        from geoacs.io import read_table

        with _layer_option(flag):
            return read_table(path, layer=layer, encoding=self.encoding, decimal=self.decimal)


@contextmanager
def _layer_option(flag: str) -> Iterator[None]:
    """Make the reader's advice name the option that chooses this file's layer."""
    try:
        yield
    except GeoacsError as error:
        raise error.renamed("layer", flag) from error


def with_reader(command: Callable[..., Any]) -> Callable[..., Any]:
    """Gather the options for reading, which reach the command as ``read``."""

    def gathered(**options: Any) -> Any:
        read = Reader(**{field.name: options.pop(field.name, field.default) for field in fields(Reader)})
        return command(read=read, **options)

    return gathered
