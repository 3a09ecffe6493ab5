"""A QGIS project for QField, and the field file beside it, in which a survey runs without geoacs."""

import zipfile
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import asdict, fields
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import geopandas as gpd
import pandas as pd
import shapely
from pyproj import CRS

from geoacs.acs.survey import Survey
from geoacs.core.errors import GeoacsError, listed, warn
from geoacs.field.crews import FIELD_COMMAND, identity
from geoacs.field.lists import NEXT_DRAW, draw_ranks
from geoacs.field.triggers import ARC_KINDS, FieldColumns, install
from geoacs.io.readers.basemap import Image, base_map
from geoacs.io.writing.database import quoted_name
from geoacs.io.writing.geopackage import DATE, write_geopackage
from geoacs.io.writing.target import FilePath, all_or_nothing, all_together, check_target
from geoacs.report.qml import as_qml
from geoacs.report.summary import legal_xml
from geoacs.report.symbology import Categories, Layer, Shade
from geoacs.report.views.acs_draw import STATUSES
from geoacs.report.views.acs_estimate import UNIT_EDGE
from geoacs.tables.columns import TEXT, folded, unused_name

_CLASSES = {"to_visit": STATUSES["to_visit"], NEXT_DRAW: Shade("May be drawn next", "#f8d9a0")} | STATUSES
# The first is the only lock that QField had before it got the other three.
_LOCKS = ("geometry", "geometry_editing", "feature_addition", "feature_deletion")


def write_project(
    survey: Survey,
    target: Path,
    *,
    name: str,
    crs: CRS | None,
    basemap: Any,
    overwrite: bool,
    inputs: Sequence[FilePath],
) -> list[Path]:
    """Write the project, its field file and any image, all or none. Returns their paths."""
    workings, package = survey.workings, target.with_suffix(".gpkg")
    if workings.design.name not in ARC_KINDS:
        raise GeoacsError(
            f"{name} has the design {workings.design.name}, and a field project runs only {listed(ARC_KINDS)}. "
            "Write a .xlsx or .gpx list instead."
        )
    if "|" in package.name:
        raise GeoacsError(f'{target.name}: QGIS cannot open a file with "|" in its name. Choose another.')
    inputs = [*inputs, *([basemap] if isinstance(basemap, str | Path) else [])]
    check_target(package, overwrite=overwrite, inputs=inputs)
    units, columns = _field_units(survey)
    if (crs := units.crs or crs) is None:
        warn(f"{name} has no CRS, so the project cannot show where the crew is. Name it with --crs.")
    elif units.crs is None:
        units = units.set_crs(crs)
    tables, styles = {"units": units}, {"units": _style(survey, units, columns)}
    layers = [_layer("units", f"./{package.name}|layername=units", crs, styles["units"])]
    written = [target, package]
    with all_together(), nullcontext() if basemap is None else base_map(basemap, crs) as base:
        if base is not None:
            outline = base.outline if isinstance(base, Image) else shapely.box(*base.total_bounds)
            if not shapely.intersects(outline, shapely.box(*units.total_bounds)):
                what = Path(basemap).name if isinstance(basemap, str | PathLike) else "The map"
                warn(
                    f"{what} (--basemap) lies elsewhere than the units, so the crew will not see it. Check its CRS."
                )
        if isinstance(base, Image):
            import rasterio.shutil

            written.append(image := target.with_name(f"{target.stem}_basemap.tif"))
            with (
                all_or_nothing(image, overwrite=overwrite, inputs=inputs) as draft,
                rasterio.Env(GDAL_PAM_ENABLED=False),
            ):
                rasterio.shutil.copy(base.raster, draft, driver="GTiff", compress="deflate", tiled=True)
            layers.append(_layer("basemap", f"./{image.name}", crs and CRS(base.own)))
        elif base is not None:
            shapes = gpd.GeoDataFrame(geometry=base.to_numpy(), crs=crs)
            for dimension, part in shapes.groupby(shapes.geom_type.str.removeprefix("Multi").str.lower()):
                tables[layer := f"basemap_{dimension}"] = part
                styles[layer] = as_qml(Layer(layer, part, Shade(layer, "#b5ada0"), "#8a8378", opacity=0.3))
                layers.append(_layer(layer, f"./{package.name}|layername={layer}", crs, styles[layer]))
        options = {"survey": identity(survey), "source": name, "columns": asdict(columns)}
        run, finish = {"command": FIELD_COMMAND, "options": options}, partial(install, workings, columns)
        write_geopackage(
            package, tables, run=run, styles=styles, overwrite=overwrite, inputs=inputs, finish=finish
        )
        with (
            all_or_nothing(target, overwrite=overwrite, inputs=inputs) as draft,
            zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive,
        ):
            project = _project(f"Adaptive survey of {listed(workings.names)}", layers, units)
            archive.writestr("field.qgs", legal_xml(tostring(project, encoding="unicode")))
    return written


def _field_units(survey: Survey) -> tuple[gpd.GeoDataFrame, FieldColumns]:
    """The survey's units with the columns that a crew fills in, and the names that those got."""
    units = survey.units.reset_index(drop=True)
    wanted = ["fid", *(each.name for each in fields(FieldColumns)[1:])]
    columns = FieldColumns(*(unused_name(name, units.columns) for name in wanted))
    # A GeoPackage ignores case, and the triggers must find the survey's own columns under their names.
    own = [str(survey.workings.population.id), *survey.workings.names, "status", "initial"]
    taken = {*map(folded, own)}
    units = units.drop(columns=[name for name in units if name not in own and folded(str(name)) in taken])
    if survey.workings.queue:
        units[columns.next_draw] = draw_ranks(survey)
    for name in columns.remarks:
        units[name] = pd.Series(index=units.index, dtype=DATE if name == columns.date else TEXT)
    return units, columns


def _style(survey: Survey, units: gpd.GeoDataFrame, columns: FieldColumns) -> str:
    """The survey's usual style, with the next draws numbered, and with a form."""
    id, names, rank = (
        str(survey.workings.population.id),
        survey.workings.names,
        quoted_name(columns.next_draw),
    )
    expected = [status for status in _CLASSES if status != NEXT_DRAW or survey.workings.queue]
    layer = Layer(
        "Units",
        units,
        Categories("status", _CLASSES),
        UNIT_EDGE,
        size=8,
        dotted="initial",
        labelled=(id, *names),
        quiet=("not_reached",),
        expected=expected,
    )
    style = fromstring(as_qml(layer))
    # A thick outline shows a unit to visit even where the whole map is in view.
    for option in style.iterfind("renderer-v2/symbols/symbol[@name='0']/layer[1]/Option/Option"):
        bold = {"outline_width": "0.9", "outline_color": "217,87,43,255"}
        option.set("value", bold.get(option.attrib["name"], option.attrib["value"]))
    if survey.workings.queue:
        next(style.iter("renderer-v2")).set("attr", f"if({rank} > 0, '{NEXT_DRAW}', \"status\")")
        text = next(style.iter("text-style"))
        numbered = f"concat({quoted_name(id)}, '\nnext ', {rank})"
        text.set("fieldName", f"if({rank} > 0, {numbered}, {text.attrib['fieldName']})")
    others = [str(name) for name in units if name != units.active_geometry_name]
    _add_form(style, id, names, columns, [columns.key, *others])
    return tostring(style, encoding="unicode")


def _add_form(
    style: Element, id: str, names: Sequence[str], columns: FieldColumns, everything: Sequence[str]
) -> None:
    """The id, the values, the status and the remarks. Every other column is locked."""
    typed = [*names, "status", *columns.remarks]
    widgets, editable = SubElement(style, "fieldConfiguration"), SubElement(style, "editable")
    day = {"display_format": "yyyy-MM-dd", "field_format": "yyyy-MM-dd"}
    kinds: dict[str, tuple[str, dict[str, Any]]] = {
        "status": ("ValueMap", {"map": [{shade.label: status} for status, shade in STATUSES.items()]}),
        columns.date: ("DateTime", day | {"allow_null": True, "calendar_popup": True}),
        columns.notes: ("TextEdit", {"IsMultiline": True}),
    }
    for name in everything:
        kind, settings = kinds.get(
            name, ("TextEdit", {})
        )  # a spin box would round a value, or turn empty into 0
        widget = SubElement(SubElement(widgets, "field", name=name), "editWidget", type=kind)
        _add_option(SubElement(widget, "config"), settings)
        SubElement(editable, "field", name=name, editable=str(int(name in typed)))
    SubElement(style, "editorlayout").text = "tablayout"
    form = SubElement(style, "attributeEditorForm")
    for name in (id, *typed):
        SubElement(form, "attributeEditorField", name=name, showLabel="1")
    empty = " and ".join(f"coalesce({quoted_name(name)}, 0) = 0" for name in names)
    SubElement(
        SubElement(style, "constraints"), "constraint", field="status", constraints="4", exp_strength="1"
    )
    SubElement(
        SubElement(style, "constraintExpressions"),
        "constraint",
        field="status",
        exp=f"\"status\" is not 'inaccessible' or ({empty})",
        desc="An inaccessible unit has no values. Clear them, or choose Visited.",
    )
    SubElement(style, "previewExpression").text = quoted_name(id)


def _add_option(parent: Element, value: Any, name: str | None = None) -> None:
    """A setting, in the form in which QGIS stores nested ones."""
    option = SubElement(parent, "Option", {} if name is None else {"name": name})
    if isinstance(value, dict | list):
        option.set("type", "Map" if isinstance(value, dict) else "List")
        for key, each in value.items() if isinstance(value, dict) else ((None, each) for each in value):
            _add_option(option, each, key)
    else:
        option.set("type", "bool" if value is True else "QString")
        option.set("value", "true" if value is True else value)


def _layer(name: str, source: str, crs: CRS | None, style: str | None = None) -> Element:
    """A layer of the project. With no style it is an image. Only ``units`` can be edited, or tapped."""
    layer = Element("maplayer", type="vector" if style else "raster", readOnly=str(int(name != "units")))
    texts = {"id": f"geoacs_{name}", "datasource": source, "layername": name}
    for tag, text in (texts | {"provider": "ogr" if style else "gdal"}).items():
        SubElement(layer, tag).text = text
    _add_crs(SubElement(layer, "srs"), crs)
    flags = SubElement(layer, "flags")
    for flag in ("Identifiable", "Searchable"):
        SubElement(flags, flag).text = str(int(name == "units"))
    if style:
        layer.extend(parts := fromstring(style))
        layer.set("labelsEnabled", parts.get("labelsEnabled", "0"))
        locks = {f"QFieldSync/is_{lock}_locked": True for lock in _LOCKS}
        # Packaging for "offline editing" would copy the rows and leave the triggers behind.
        _add_option(SubElement(layer, "customproperties"), locks | {"QFieldSync/action": "copy"})
    return layer


def _project(title: str, layers: Sequence[Element], units: gpd.GeoDataFrame) -> Element:
    project = Element("qgis", version="3.22.0", projectname=title)
    SubElement(project, "title").text = title
    _add_crs(SubElement(project, "projectCrs"), units.crs)
    tree = SubElement(project, "layer-tree-group")
    for layer in layers:
        entry = {"id": layer.findtext("id", ""), "name": layer.findtext("layername", "")}
        SubElement(tree, "layer-tree-layer", entry, checked="Qt::Checked", expanded="1")
    canvas = SubElement(project, "mapcanvas", name="theMapCanvas")
    extent, corners = SubElement(canvas, "extent"), ("xmin", "ymin", "xmax", "ymax")
    for corner, at in zip(corners, units.total_bounds.tolist(), strict=True):
        SubElement(extent, corner).text = repr(at)
    _add_crs(SubElement(canvas, "destinationsrs"), units.crs)
    SubElement(project, "projectlayers").extend(layers)
    properties = SubElement(project, "properties")
    SubElement(SubElement(properties, "Paths"), "Absolute", type="bool").text = "false"
    SubElement(SubElement(properties, "SpatialRefSys"), "ProjectionsEnabled", type="int").text = "1"
    return project


def _add_crs(parent: Element, crs: CRS | None) -> None:
    system = SubElement(parent, "spatialrefsys")
    if crs is not None:
        SubElement(system, "wkt").text = crs.to_wkt()
        if code := crs.to_epsg(min_confidence=100):
            SubElement(system, "authid").text = f"EPSG:{code}"
