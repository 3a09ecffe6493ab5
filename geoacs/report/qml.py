"""A layer's symbols as a QGIS style."""

from collections.abc import Iterable
from itertools import pairwise
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from geoacs.report.summary import legal_xml
from geoacs.report.symbology import MISSING, Categories, Form, Layer, Scale, Shade, channels
from geoacs.spatial.planes.scale import metres_per_unit

_MM_PER_PIXEL = 25.4 / 96
_NO_VALUE, _OTHER = Shade("No value", MISSING), Shade("Other", "#e377c2")
_MOST_OPAQUE_FILL = 0.55
_FEW_LABELS, _LABEL_ROOM = 40, 0.02  # points, and metres on the screen


def as_qml(layer: Layer) -> str:
    """The style, for QGIS 3.22 and later."""
    style = Element(
        "qgis", version="3.22.0", styleCategories="Symbology|Labeling|Fields|Forms|Rendering|AttributeTable"
    )
    style.append(_renderer(layer))
    if any(layer.labelled):
        _add_labels(style, layer)
    if layer.form:
        _add_form(style, layer.form, layer.expected)
        if isinstance(layer.colouring, Categories):
            _sort_table(style, layer.colouring)
    return legal_xml(tostring(style, encoding="unicode"))


def _renderer(layer: Layer) -> Element:
    colouring, dimension = layer.colouring, layer.dimension
    if isinstance(colouring, Shade):
        renderer, shades = Element("renderer-v2", type="singleSymbol"), [colouring]
    else:
        places = colouring.classify(layer.table[colouring.column])
        if isinstance(colouring, Categories):
            colouring = _occurring(colouring, set(np.unique(places)), layer)
        # QGIS does not draw a feature that is in no class.
        shades = colouring.shades + ([_OTHER] if layer.expected else [_NO_VALUE] * bool((places < 0).any()))
        renderer = (
            _categories(colouring, shades)
            if isinstance(colouring, Categories)
            else _ranges(colouring, shades)
        )
    symbols = SubElement(renderer, "symbols")
    symbols.extend(_symbol(str(place), shade.colour, layer, dimension) for place, shade in enumerate(shades))
    if layer.dotted and dimension != 1:
        for symbol in symbols:
            _add_dot(symbol, dimension, layer.dotted)
        if (entries := renderer.find("categories")) is not None:
            # For the legend alone: no unit has this value.
            key = Shade("Initial unit", None)
            SubElement(entries, "category", _entry(len(shades), key), value=key.label)
            symbols.append(symbol := _symbol(str(len(shades)), None, layer, dimension))
            _add_dot(symbol, dimension)
    return renderer


def _occurring(colouring: Categories, places: set[int], layer: Layer) -> Categories:
    classes = {
        value: shade._replace(colour=None) if value in layer.quiet else shade
        for place, (value, shade) in enumerate(colouring.classes.items())
        if place in places or value in layer.expected
    }
    return Categories(colouring.column, classes)


def _add_labels(style: Element, layer: Layer) -> None:
    """The first column, and under it the others that are filled in. QGIS leaves out labels that would collide."""
    first, *others = (_quoted(column) for column in layer.labelled if column)
    # A dot lies where its polygon's label does, so such a label always has two lines, with room between them.
    has_dot = bool(layer.dotted) and layer.dimension == 2
    below = [f"{', ' if at else chr(10)!r} || {each}" for at, each in enumerate(others)]
    if has_dot and below:
        below[0] = f"coalesce({below[0]}, '\\n ')"
    text = f"concat({', '.join([first, *below])})"
    if layer.quiet and isinstance(layer.colouring, Categories):
        text = f"if({_quoted(layer.colouring.column)} in ({_texts(layer.quiet)}), NULL, {text})"
    style.set("labelsEnabled", "1")
    settings = SubElement(SubElement(style, "labeling", type="simple"), "settings")
    font = SubElement(
        settings, "text-style", fieldName=text, isExpression="1", fontSize="8", textColor="0,0,0,255"
    )
    font.attrib |= {"fontWeight": "75", "multilineHeight": "1.5" if has_dot else "1"}
    SubElement(font, "text-buffer", bufferDraw="1", bufferSize="0.7", bufferColor="255,255,255,255")
    SubElement(settings, "text-format", multilineAlign="1")
    # Inside a polygon and only where it fits; on a line; or around a point.
    inside = {"placement": "4", "fitInPolygonOnly": "1"}
    along = {"placement": "2", "placementFlags": "1"}
    SubElement(settings, "placement", ({"placement": "0", "dist": "1"}, along, inside)[layer.dimension])
    rendering = SubElement(settings, "rendering", drawLabels="1", obstacle="0")
    if layer.dimension == 0 and (scale := _scale_with_room(layer)):
        rendering.attrib |= {"scaleVisibility": "1", "scaleMin": "1", "scaleMax": f"{scale:.0f}"}


def _scale_with_room(layer: Layer) -> float | None:
    """The map scale at which many points lie far enough apart that their labels do not bury the map."""
    west, south, east, north = layer.table.total_bounds
    if len(layer.table) <= _FEW_LABELS or not np.isfinite(west):
        return None
    metres = metres_per_unit(layer.table.crs, np.array([west + east, south + north]) / 2) or 0
    return np.hypot(east - west, north - south) * metres / np.sqrt(2 * len(layer.table)) / _LABEL_ROOM


def _texts(values: Iterable[object]) -> str:
    return ", ".join("'" + str(value).replace("\\", "\\\\").replace("'", "''") + "'" for value in values)


def _categories(colouring: Categories, shades: list[Shade]) -> Element:
    renderer = Element("renderer-v2", type="categorizedSymbol", attr=colouring.column)
    entries, values = SubElement(renderer, "categories"), [*colouring.classes, None]
    for place, shade in enumerate(shades):
        value = "" if values[place] is None else str(values[place])
        SubElement(entries, "category", _entry(place, shade), value=value)
    return renderer


def _ranges(scale: Scale, shades: list[Shade]) -> Element:
    limits, shown = scale.limits.tolist(), scale.column
    ranges = list(pairwise(limits))
    if len(shades) > len(ranges):  # an empty value is shown as one far below the rest
        blank = -1e3 * (1 + max(map(abs, limits)))
        ranges.append((2 * blank, blank / 2))
        shown = f"coalesce({_quoted(scale.column)}, {blank!r})"
    renderer = Element("renderer-v2", type="graduatedSymbol", attr=shown)
    entries = SubElement(renderer, "ranges")
    for place, (lower, upper) in enumerate(ranges):
        # A legend in QGIS has no heading, so its first entry names the variable.
        label = f"{scale.name or scale.column}: " * (place == 0) + shades[place].label
        SubElement(entries, "range", _entry(place, Shade(label, None)), lower=str(lower), upper=str(upper))
    return renderer


def _entry(place: int, shade: Shade) -> dict[str, str]:
    # A printed legend evaluates [% … %] as an expression, unless a zero-width space splits the bracket.
    return {"symbol": str(place), "label": shade.label.replace("[%", "[\u200b%"), "render": "true"}


def _symbol(name: str, colour: str | None, layer: Layer, dimension: int) -> Element:
    symbol = Element("symbol", name=name, type=("marker", "line", "fill")[dimension], alpha="1")
    paint = {
        "color": _rgba(colour, min(layer.opacity, _MOST_OPAQUE_FILL if dimension == 2 else 1)),
        "outline_color": _rgba(layer.edge or colour),
        "outline_width": _mm(layer.width),
    }
    if dimension == 0:
        _add_part(symbol, "SimpleMarker", name="circle", size=_mm(layer.size), **paint)
    elif dimension == 1:
        _add_part(
            symbol,
            "SimpleLine",
            line_color=_rgba(colour or layer.edge),
            line_width=_mm(layer.width if layer.labelled else 2),
        )
    else:
        _add_part(symbol, "SimpleFill", style="solid" if colour else "no", joinstyle="round", **paint)
    return symbol


def _add_dot(symbol: Element, dimension: int, column: str | None = None) -> None:
    """A dot, or one only where ``column`` is positive, which then has no size in the legend."""
    if dimension == 2:
        centre = _add_part(symbol, "CentroidFill", point_on_surface="1", point_on_all_parts="0")
        symbol = SubElement(centre, "symbol", name=f"@{symbol.get('name')}@1", type="marker", alpha="1")
    size, paint = _mm(5 if dimension == 2 else 3), {"color": "0,0,0,255", "outline_style": "no"}
    dot = _add_part(symbol, "SimpleMarker", name="circle", size="0" if column else size, **paint)
    if column:
        defined = SubElement(SubElement(dot, "data_defined_properties"), "Option", type="Map")
        properties = SubElement(defined, "Option", name="properties", type="Map")
        rule, expression = (
            SubElement(properties, "Option", name="size", type="Map"),
            f"if({_quoted(column)} > 0, {size}, 0)",
        )
        SubElement(rule, "Option", name="active", type="bool", value="true")
        SubElement(rule, "Option", name="type", type="int", value="3")  # an expression
        SubElement(rule, "Option", name="expression", type="QString", value=expression)


def _add_part(symbol: Element, kind: str, /, **settings: str) -> Element:
    part = SubElement(symbol, "layer", {"class": kind, "enabled": "1", "pass": "0", "locked": "0"})
    options = SubElement(part, "Option", type="Map")
    for name, value in settings.items():
        SubElement(options, "Option", name=name, type="QString", value=value)
    return part


def _add_form(style: Element, form: Form, choices: Iterable[str]) -> None:
    """Only the form's columns, with a plain text box for the value: a spin box would round it."""
    widgets, editable = SubElement(style, "fieldConfiguration"), SubElement(style, "editable")
    SubElement(style, "editorlayout").text = "tablayout"
    fields = SubElement(style, "attributeEditorForm")
    for column in (*form.locked, form.typed):
        SubElement(SubElement(widgets, "field", name=column), "editWidget", type="TextEdit")
        SubElement(editable, "field", name=column, editable=str(int(column == form.typed)))
        SubElement(fields, "attributeEditorField", name=column, showLabel="1")
    if form.chosen:
        widget = SubElement(SubElement(widgets, "field", name=form.chosen), "editWidget", type="ValueMap")
        settings = SubElement(SubElement(widget, "config"), "Option", type="Map")
        listing = SubElement(settings, "Option", name="map", type="List")
        for choice in choices:
            SubElement(
                SubElement(listing, "Option", type="Map"), "Option", name=choice, type="QString", value=choice
            )
        SubElement(fields, "attributeEditorField", name=form.chosen, showLabel="1")
    SubElement(style, "previewExpression").text = _quoted(form.locked[0])


def _sort_table(style: Element, colouring: Categories) -> None:
    """Open the table in the order of the legend, which for a survey begins with the units to visit."""
    order = f"array_find(array({_texts(colouring.classes)}), {_quoted(colouring.column)}) * 1000000000 + $id"
    SubElement(style, "attributetableconfig", sortExpression=order, sortOrder="0")


def _quoted(column: str) -> str:
    """A column's name in a QGIS expression."""
    return '"' + column.replace('"', '""') + '"'


def _rgba(colour: str | None, opacity: float = 1) -> str:
    return ",".join(map(str, (*channels(colour), round(255 * opacity)) if colour else (0, 0, 0, 0)))


def _mm(pixels: float) -> str:
    return f"{pixels * _MM_PER_PIXEL:.2f}"
