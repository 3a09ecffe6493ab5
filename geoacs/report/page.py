"""The report: one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import hashlib
import re
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from geoacs import __version__
from geoacs.core.result import plain
from geoacs.core.spelling import spelled
from geoacs.options import TITLES
from geoacs.report.figures import as_svg
from geoacs.report.html import TEMPLATES
from geoacs.report.reading import reading_tables
from geoacs.report.summary import Summary
from geoacs.report.view import view_of
from geoacs.report.webmap import as_web_map, compact_json

if TYPE_CHECKING:
    from geoacs.core.result import Result


def write_page(
    result: Result,
    path: Path,
    *,
    summary: Summary | None = None,
    command: str = "",
    note: str = "",
    in_qgis: bool = False,
) -> None:
    """Write the report, with the ``command`` that repeats it and a ``note`` on the map and every picture.

    ``in_qgis`` it names tools and their fields, and no command.
    """
    view = view_of(result)
    layers = as_web_map(view.map_layers())
    scripts = [_leaflet("leaflet.js"), _own("map.js")] if layers else []
    sheets = [*([_leaflet("leaflet.css")] if layers else []), _own("report.css")]
    summary, warnings = summary or view.summary(), result.warnings
    if in_qgis:
        facts = {label: _for_qgis(fact) for label, fact in summary.facts.items()}
        tables = [replace(table, caption=_for_qgis(table.caption)) for table in summary.tables]
        summary = replace(summary, verdict=_for_qgis(summary.verdict), facts=facts, tables=tables)
        warnings, command = tuple(map(_for_qgis, warnings)), ""
    page = TEMPLATES.get_template("report.html.j2").render(
        summary=summary,
        warnings=warnings,
        account=Summary("", tables=reading_tables(result.reading)) if len(result.reading) else None,
        layers=layers,
        map_data=compact_json(layers),
        pictures={name: _base64(as_svg(view, name, note)) for name in view.pictures()},
        note=note,
        command=command,
        options={name: value for name, value in plain(result.options).items() if value is not None},
        seed=result.seed,
        inputs=[Path(source).name for source in dict.fromkeys(result.inputs)],
        version=__version__,
        citations=view.citations(),
        scripts=scripts,
        sheets=sheets,
        policy=f"default-src 'none'; script-src {_digests(scripts)}; style-src {_digests(sheets)}; "
        "img-src data:; base-uri 'none'; form-action 'none'",
    )
    # A file's name may hold bytes that are not text.
    path.write_bytes(page.encode("utf-8", errors="replace"))


def _for_qgis(text: str) -> str:
    titles = {command: f"“{title}”" for command, title in TITLES.items()}
    return re.sub(
        r"`geoacs ([a-z -]+?)(?: -[^`]*)?`", lambda found: titles.get(found[1], found[0]), spelled(text)
    )


def _own(name: str) -> str:
    return (files("geoacs.report") / "templates" / name).read_text(encoding="utf-8")


def _leaflet(name: str) -> str:
    text = (files("xstatic.pkg.leaflet") / "data" / name).read_text(encoding="utf-8")
    return re.sub(r"//# sourceMappingURL=\S+", "", text)


def _digests(texts: list[str]) -> str:
    """The sources of a content security policy that allows just these texts."""
    digests = (_base64(hashlib.sha256(text.encode()).digest()) for text in texts)
    return " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
