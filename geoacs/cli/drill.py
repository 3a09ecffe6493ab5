"""``geoacs drill``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from geoacs.cli.declared import declared
from geoacs.cli.reserves import read_drilling
from geoacs.options.drill import DRILL

if TYPE_CHECKING:
    from geoacs.core.result import Result


@declared(DRILL)
def drill(**options: Any) -> Result:
    """Where the next holes should go, and how many a precision needs.

    BOREHOLES and the other tables are read as `geoacs reserves` reads them.

    \b
        geoacs drill holes.csv --thickness seam --holes 20 -o next.gpkg
        geoacs drill holes.csv --thickness seam --holes 20 --classes 400,1200 --upgrade measured
        geoacs drill holes.csv --thickness seam --spacing 100,200,400 --panels panels.gpkg --level 0.9
    """
    from geoacs import reserves

    boreholes, keywords = read_drilling(**options)
    return reserves.drill(boreholes, **keywords)
