"""``geoacs grid``."""

from pathlib import Path
from typing import Any

from geoacs.cli.declared import declared
from geoacs.cli.reading import Reader
from geoacs.cli.writing import announce
from geoacs.core.errors import collect_warnings
from geoacs.options.grid import GRID


@declared(GRID)
def grid(boundary: Path, read: Reader, output: Path, overwrite: bool, as_json: bool, **options: Any) -> None:
    """Cut a boundary into squares or hexagons, to use as a frame."""
    from geoacs.core.result import reading_layer
    from geoacs.io import check_target, write_geopackage
    from geoacs.report.qml import as_qml
    from geoacs.report.summary import Summary
    from geoacs.report.symbology import Layer, Shade
    from geoacs.spatial.grid import make_grid
    from geoacs.tables.account import accounting, entered

    check_target(output, overwrite=overwrite, inputs=[boundary], suffixes=(".gpkg",))
    with collect_warnings() as warnings, accounting() as account:
        units = make_grid(entered(read.frame(boundary), "boundary"), **options)
        layers = {"units": units, "reading": reading_layer(reading := account.table())}
        run = {"command": "grid", "seed": None, "options": GRID.record(options)}
        # In QGIS's own opaque colour, a grid would hide the ground and tint the survey above it.
        styles = {"units": as_qml(Layer("Units", units, Shade("Outline", None), "#8a8a8a"))}
        write_geopackage(output, layers, run=run, styles=styles, overwrite=overwrite, inputs=[boundary])
    shape = "hexagons" if options["hexagons"] else "squares"
    summary = Summary(
        f"Grid over {boundary.name}", {"Units": f"{len(units):,} {shape}, {options['cell']:g} across"}
    )
    announce(summary, {"population_size": len(units)}, warnings, [output], reading, as_json=as_json)
