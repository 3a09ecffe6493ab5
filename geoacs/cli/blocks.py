"""``geoacs blocks``."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoacs.cli.declared import declared
from geoacs.cli.reading import Reader
from geoacs.cli.reserves import read_drilling
from geoacs.core.errors import GeoacsError
from geoacs.options.blocks import BLOCKS

if TYPE_CHECKING:
    from geoacs.core.result import Result


@declared(BLOCKS)
def blocks(exclude: Path | None, exclude_layer: str | None, read: Reader, **options: Any) -> Result:
    """A simulated block model, and the resource statement made from it.

    BOREHOLES and the other tables are read as `geoacs reserves` reads them.

    \b
        geoacs blocks holes.csv --thickness seam --density 1.3 --block-size 100 --cutoff "seam>=1.2" -o model.gpkg
        geoacs blocks collars.csv --intervals logs.csv --by seam --quality ash --density 1.3 --block-size 100
            --panels leases.gpkg --classes 400,1200,4800 -o statement.xlsx
    """
    from geoacs import reserves

    boreholes, keywords = read_drilling(read=read, **options)
    try:
        excluded = None if exclude is None else replace(read, other_layer=exclude_layer).second(exclude)
    except GeoacsError as error:
        raise error.renamed("other_layer", "--exclude-layer") from error
    keywords |= {name: keywords[name] or None for name in ("top_cut", "grade_unit")}
    return reserves.blocks(boreholes, exclude=excluded, **keywords)
