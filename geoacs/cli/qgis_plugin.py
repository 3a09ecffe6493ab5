"""``geoacs qgis-plugin``, and the reading of a table on the plugin's behalf."""

import json
from pathlib import Path
from typing import Any

import click

from geoacs import __version__
from geoacs.cli.parameters import INPUT, OUTPUT, Listed, parameter
from geoacs.cli.writing import print_warnings
from geoacs.core.errors import collect_warnings
from geoacs.options.shared import JSON, OVERWRITE

# QGIS imports a plugin by its folder's name, which must not hide the package itself.
_FOLDER = "geoacs_qgis"


@click.command("qgis-plugin")
@click.option("-o", "--output", type=OUTPUT, required=True, help="Zip file to write.")
@parameter(OVERWRITE)
@parameter(JSON)
def qgis_plugin(output: Path, overwrite: bool, as_json: bool) -> None:
    """Write the QGIS Processing plugin, to install from a zip.

    \b
        geoacs qgis-plugin -o geoacs.zip
    """
    import shutil
    import sysconfig
    from importlib.resources import files
    from zipfile import ZIP_DEFLATED, ZipFile

    from geoacs.io import all_or_nothing, check_target
    from geoacs.options.dialogs import catalogue

    check_target(output, overwrite=overwrite, suffixes=(".zip",))
    with all_or_nothing(output, overwrite=overwrite) as draft, ZipFile(draft, "w", ZIP_DEFLATED) as archive:
        for file in sorted(files("geoacs.qgis_plugin").iterdir(), key=lambda file: file.name):
            if file.name.endswith((".py", ".txt", ".svg")):
                text = file.read_text(encoding="utf-8").replace("@VERSION@", __version__)
                archive.writestr(f"{_FOLDER}/{file.name.replace('LICENSE.txt', 'LICENSE')}", text)
        archive.writestr(f"{_FOLDER}/catalogue.json", json.dumps(catalogue(), indent=1))

    command = shutil.which("geoacs", path=sysconfig.get_path("scripts")) or shutil.which("geoacs")
    if as_json:
        figures = {"version": __version__, "command": command, "warnings": [], "written": [str(output)]}
        click.echo(json.dumps(figures, indent=2))
        return
    click.echo(f"Wrote {output}. In QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP.")
    if command:
        click.echo(f"Then set Settings > Options > Processing > Providers > geoacs to {command}")


@click.command("qgis-table", hidden=True)
@click.argument("table", type=INPUT)
@click.argument("output", type=OUTPUT)
@click.option("--xy", type=Listed(length=2))
@click.option("--crs")
@click.option("--encoding")
@click.option("--decimal")
@click.option("--job-decimal", help="The --decimal of the job that will read OUTPUT.")
def qgis_table(table: Path, output: Path, job_decimal: str | None, **reading: Any) -> None:
    """Save a table as a map, since each layer in QGIS has its own coordinate fields and CRS."""
    from geoacs.io import read_frame, write_geopackage
    from geoacs.io.text.numerals import SURE_MARK
    from geoacs.tables.columns import PLAIN_NUMBER, TEXT

    with collect_warnings() as warnings:
        frame = read_frame(table, **reading)
        if job_decimal == ",":
            # Numbers among text are now spelled with a point, and the job will read them a second time.
            for name in [name for name, column in frame.items() if column.dtype == TEXT]:
                is_number = frame[name].str.fullmatch(PLAIN_NUMBER, na=False)
                frame[name] = frame[name].mask(is_number, frame[name].str.replace(".", SURE_MARK))
        write_geopackage(output, {"units": frame}, run={"command": "qgis-table"})
    print_warnings(warnings)
