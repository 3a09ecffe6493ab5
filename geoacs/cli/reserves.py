"""``geoacs reserves``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoacs.cli.declared import declared
from geoacs.cli.reading import Reader
from geoacs.core.errors import GeoacsError
from geoacs.options.reserves import RESERVES

if TYPE_CHECKING:
    import geopandas as gpd

    from geoacs.core.result import Result


@declared(RESERVES)
def reserves(**options: Any) -> Result:
    """Confidence limits for a reserve, from boreholes.

    \b
        geoacs reserves holes.csv --thickness seam --quality calorific,ash --density 1.3 -o reserve.gpkg
        geoacs reserves collars.csv --intervals logs.csv --where "seam=A" --density 1.3 --classes 400,1200,4800
    """
    from geoacs import reserves

    holes, keywords = read_drilling(**options)
    return reserves.estimate(holes, **keywords)


def read_drilling(
    boreholes: Path, values: Path | None, density_column: str | None, read: Reader, **options: Any
) -> tuple[gpd.GeoDataFrame, dict[str, Any]]:
    """The holes, and the keywords with every other file read."""
    if density_column is not None:
        if options["density"] is not None:
            raise GeoacsError("Give either --density or --density-column.")
        options["density"] = density_column
    holes = read.frame(boreholes, values, options["id"])
    options["boundary"] = options["boundary"] and read.second(options["boundary"])
    for name in ("intervals", "assays", "surveys", "panels", "surface"):
        is_map = name in ("panels", "surface")
        own = "other_layer" if is_map else "values_layer"
        reader = replace(read, **{own: options.pop(f"{name}_layer")})
        opened = reader.second if is_map else reader.table
        try:
            options[name] = options[name] and opened(options[name])
        except GeoacsError as error:
            raise error.renamed(own, f"--{name}-layer") from error
    repeated = {"where", "cutoff", "parting"} & set(options)
    return holes, options | {name: options[name] or None for name in repeated}
