"""``geoacs reserves``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoacs.cli.declared import declared
from geoacs.cli.reading import Reader
from geoacs.options.reserves import RESERVES

if TYPE_CHECKING:
    from geoacs.core.result import Result


@declared(RESERVES)
def reserves(
    boreholes: Path, boundary: Path | None, values: Path | None, id: str | None, read: Reader, **options: Any
) -> Result:
    """Confidence limits for a reserve, from boreholes.

    \b
        geoacs reserves holes.csv --thickness seam --quality calorific,ash --density 1.3 -o reserve.gpkg
    """
    from geoacs import reserves

    return reserves.estimate(
        read.frame(boreholes, values, id), boundary=boundary and read.second(boundary), **options
    )
