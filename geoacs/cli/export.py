"""``geoacs export``."""

from pathlib import Path
from typing import Any

from geoacs.cli.declared import declared
from geoacs.cli.writing import announce
from geoacs.core.errors import collect_warnings, listed
from geoacs.options.export import EXPORT


@declared(EXPORT)
def export(source: Path, output: Path, as_json: bool, **options: Any) -> None:
    """Write a list for a GPS, a form or a spreadsheet, or a project for QField.

    SOURCE is the GeoPackage of a survey, a stratified plan, an estimate from either, or proposed holes.

    \b
        geoacs export survey.gpkg -o today.gpx
        geoacs export survey.gpkg -o field.qgz
        geoacs export plan.gpkg --value income,tenure -o households.xlsx
    """
    from geoacs.field import exporting
    from geoacs.report.summary import Summary
    from geoacs.tables.account import accounting

    with collect_warnings() as warnings, accounting() as account:
        table, noun, to_fill, files = exporting.write_list(source, output, **options)
    facts = {"Listed": noun}
    if to_fill:
        facts["To fill in"] = listed(to_fill, most=len(to_fill))
    figures = {"rows": len(table), "columns": list(table), "to_fill": to_fill}
    summary = Summary(f"A {'list' if len(files) == 1 else 'field project'} from {source.name}", facts)
    announce(summary, figures, warnings, files, account.table(), as_json=as_json)
