"""``geoacs qgis-plugin``, and the reading of a table on the plugin's behalf."""

import json
import os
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
@click.option("--portable", is_flag=True, help="Leave out this command's path, for a zip to give to others.")
@parameter(OVERWRITE)
@parameter(JSON)
def qgis_plugin(output: Path, portable: bool, overwrite: bool, as_json: bool) -> None:
    """Write the QGIS Processing plugin, to install from a zip.

    The plugin runs this command. On a computer without it, the plugin offers to install the copy in the zip.

    \b
        geoacs qgis-plugin -o geoacs.zip
    """
    from geoacs.cli.wheel import zipped
    from geoacs.io import all_or_nothing, check_target

    check_target(output, overwrite=overwrite, suffixes=(".zip",))
    command = None if portable else _own_path()
    with all_or_nothing(output, overwrite=overwrite) as draft:
        draft.write_bytes(zipped({f"{_FOLDER}/{name}": content for name, content in _files(command).items()}))
    if as_json:
        figures = {"version": __version__, "command": command, "warnings": [], "written": [str(output)]}
        click.echo(json.dumps(figures, indent=2))
        return
    click.echo(f"Wrote {output}. In QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP.")
    click.echo(f"It will run {command}" if command else "It will offer to set itself up.")


def _own_path() -> str | None:
    """The command of this installation, wherever pip put it."""
    import shutil
    import sysconfig

    scripts = (
        sysconfig.get_path("scripts"),
        sysconfig.get_path("scripts", sysconfig.get_preferred_scheme("user")),
    )
    found = shutil.which("geoacs", path=os.pathsep.join(scripts)) or shutil.which("geoacs")
    return found and str(Path(found).absolute())


def _files(command: str | None) -> dict[str, bytes]:
    """The plugin's code, its catalogue of tools, and the wheel that it can install."""
    import hashlib
    from importlib.resources import files

    from geoacs.cli.wheel import WHEEL_NAME, wheel
    from geoacs.options.dialogs import catalogue

    texts = {
        file.name.replace("LICENSE.txt", "LICENSE"): file.read_text(encoding="utf-8").replace(
            "@VERSION@", __version__
        )
        for file in sorted(files("geoacs.qgis_plugin").iterdir(), key=lambda file: file.name)
        if file.name.endswith((".py", ".txt", ".svg"))
    }
    package = wheel()
    digest = hashlib.sha256(package).hexdigest()[:8]  # short, as it names a folder and Windows limits paths
    bundle = {"version": __version__, "wheel": WHEEL_NAME, "digest": digest, "command": command}
    texts |= {
        "catalogue.json": json.dumps(catalogue(), indent=1),
        "bundle.json": json.dumps(bundle, indent=1),
    }
    return {**{name: text.encode() for name, text in texts.items()}, WHEEL_NAME: package}


@click.command("qgis-table", hidden=True)
@click.argument("table", type=INPUT)
@click.argument("output", type=OUTPUT)
@click.option("--xy", type=Listed(length=2))
@click.option("--crs")
@click.option("--encoding")
@click.option("--decimal")
@click.option("--job-decimal", expose_value=False, help="Unused. Earlier plugins give it.")
def qgis_table(table: Path, output: Path, **reading: Any) -> None:
    """Save a table as a map, since each layer in QGIS has its own coordinate fields and CRS."""
    from geoacs.io import read_frame, write_geopackage
    from geoacs.tables.columns import TYPED_SUFFIX
    from geoacs.tables.originals import original_of

    with collect_warnings() as warnings:
        frame = read_frame(table, **reading)
        stored, doubts = frame.copy(), {}
        # The job must find each cell as typed, and meet the doubts about a column only if it uses its numbers.
        for name in frame.columns:
            if original := original_of(frame, name):
                if original.doubts or original.refusal:
                    doubts[name] = {"doubts": original.doubts, "refusal": original.refusal}
                if original.plain is not None:
                    stored[name], stored[f"{name}{TYPED_SUFFIX}"] = original.plain, frame[name]
                elif original.typed is not None:
                    stored[f"{name}{TYPED_SUFFIX}"] = original.typed
        write_geopackage(output, {"units": stored}, run={"command": "qgis-table", "options": doubts})
    print_warnings(warnings)
