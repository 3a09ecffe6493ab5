"""``geoacs grid``."""

from pathlib import Path

import click

from geoacs.cli import options as shared
from geoacs.cli.reading import Reader, reads_files
from geoacs.cli.writing import announce
from geoacs.core.errors import collect_warnings


@click.command()
@click.argument("boundary", type=shared.INPUT)
@shared.option(
    "--cell", type=float, required=True, help="Width of a cell; metres for longitude and latitude."
)
@shared.option("--hex", "hexagons", is_flag=True, help="Hexagons instead of squares.")
@shared.missing
@reads_files
@shared.option("-o", "--output", type=shared.OUTPUT, required=True, help="GeoPackage to write.")
@shared.overwrite
@shared.as_json
def grid(
    boundary: Path,
    cell: float,
    hexagons: bool,
    missing: tuple[str, ...] | None,
    read: Reader,
    output: Path,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Cut a boundary into squares or hexagons, to use as a frame."""
    from geoacs.io import check_target, write_geopackage
    from geoacs.report.summary import Summary
    from geoacs.spatial.grid import make_grid

    check_target(output, overwrite=overwrite, inputs=[boundary], suffixes=(".gpkg",))
    with collect_warnings() as warnings:
        units = make_grid(read.frame(boundary), cell=cell, hexagons=hexagons, missing=missing)
        run = {"command": "grid", "seed": None, "options": {"cell": cell, "hexagons": hexagons}}
        write_geopackage(output, {"units": units}, run=run, overwrite=overwrite, inputs=[boundary])
    shape = "hexagons" if hexagons else "squares"
    summary = Summary(f"Grid over {boundary.name}", {"Units": f"{len(units):,} {shape}, {cell:g} across"})
    announce(summary, {"population_size": len(units)}, warnings, [output], as_json=as_json)
