"""A layer's symbols as a QGIS style."""

from xml.etree.ElementTree import Element, SubElement, tostring

from geoacs.report.summary import legal_xml
from geoacs.report.symbology import Categories, Form, Layer, Shade, channels

_MM_PER_PIXEL = 25.4 / 96


def as_qml(layer: Layer) -> str:
    """The style, for QGIS 3.22 and later."""
    style = Element("qgis", version="3.22.0", styleCategories="Symbology|Fields|Forms|Rendering")
    style.append(_renderer(layer))
    SubElement(style, "layerOpacity").text = str(layer.opacity)
    if layer.form:
        _add_form(style, layer.form)
    return legal_xml(tostring(style, encoding="unicode"))


def _renderer(layer: Layer) -> Element:
    colouring = layer.colouring
    if isinstance(colouring, Shade):
        renderer = Element("renderer-v2", type="singleSymbol")
    elif isinstance(colouring, Categories):
        renderer = Element("renderer-v2", type="categorizedSymbol", attr=colouring.column)
        entries = SubElement(renderer, "categories")
        for place, (value, shade) in enumerate(colouring.classes.items()):
            SubElement(entries, "category", _entry(place, shade), value="" if value is None else str(value))
    else:
        renderer = Element("renderer-v2", type="graduatedSymbol", attr=colouring.column)
        entries, limits = SubElement(renderer, "ranges"), [str(limit) for limit in colouring.limits]
        for place, shade in enumerate(colouring.shades):
            SubElement(entries, "range", _entry(place, shade), lower=limits[place], upper=limits[place + 1])
    symbols, dimension = SubElement(renderer, "symbols"), layer.dimension
    for place, shade in enumerate([colouring] if isinstance(colouring, Shade) else colouring.shades):
        symbols.append(_symbol(str(place), shade.colour, layer, dimension))
    return renderer


def _entry(place: int, shade: Shade) -> dict[str, str]:
    # A printed legend evaluates [% … %] as an expression, unless a zero-width space splits the bracket.
    return {"symbol": str(place), "label": shade.label.replace("[%", "[\u200b%"), "render": "true"}


def _symbol(name: str, colour: str | None, layer: Layer, dimension: int) -> Element:
    symbol = Element("symbol", name=name, type=("marker", "line", "fill")[dimension], alpha="1")
    paint = {
        "color": _rgba(colour),
        "outline_color": _rgba(layer.edge or colour),
        "outline_width": _mm(layer.width),
    }
    if dimension == 0:
        _add_part(symbol, "SimpleMarker", name="circle", size=_mm(layer.size), **paint)
    elif dimension == 1:
        _add_part(symbol, "SimpleLine", line_color=_rgba(colour or layer.edge), line_width=_mm(2))
    else:
        _add_part(symbol, "SimpleFill", style="solid" if colour else "no", joinstyle="round", **paint)
    if layer.dotted and dimension != 1:
        _add_dot(symbol, layer.dotted, dimension)
    return symbol


def _add_dot(symbol: Element, column: str, dimension: int) -> None:
    if dimension == 2:
        centre = _add_part(symbol, "CentroidFill", point_on_surface="1", point_on_all_parts="0")
        symbol = SubElement(centre, "symbol", name=f"@{symbol.get('name')}@1", type="marker", alpha="1")
    size = _mm(5 if dimension == 2 else 3)
    dot = _add_part(symbol, "SimpleMarker", name="circle", size=size, color="0,0,0,255", outline_style="no")
    defined = SubElement(SubElement(dot, "data_defined_properties"), "Option", type="Map")
    properties = SubElement(defined, "Option", name="properties", type="Map")
    enabled = SubElement(properties, "Option", name="enabled", type="Map")
    SubElement(enabled, "Option", name="active", type="bool", value="true")
    SubElement(enabled, "Option", name="type", type="int", value="3")  # an expression
    SubElement(enabled, "Option", name="expression", type="QString", value=f"{_quoted(column)} > 0")


def _add_part(symbol: Element, kind: str, /, **settings: str) -> Element:
    part = SubElement(symbol, "layer", {"class": kind, "enabled": "1", "pass": "0", "locked": "0"})
    options = SubElement(part, "Option", type="Map")
    for name, value in settings.items():
        SubElement(options, "Option", name=name, type="QString", value=value)
    return part


def _add_form(style: Element, form: Form) -> None:
    """Only the form's columns, with a plain text box for the value: a spin box would round it."""
    widgets, editable = SubElement(style, "fieldConfiguration"), SubElement(style, "editable")
    SubElement(style, "editorlayout").text = "tablayout"
    fields = SubElement(style, "attributeEditorForm")
    for column in (*form.locked, form.typed):
        SubElement(SubElement(widgets, "field", name=column), "editWidget", type="TextEdit")
        SubElement(editable, "field", name=column, editable=str(int(column == form.typed)))
        SubElement(fields, "attributeEditorField", name=column, showLabel="1")
    SubElement(style, "previewExpression").text = _quoted(form.locked[0])


def _quoted(column: str) -> str:
    """A column's name in a QGIS expression."""
    return '"' + column.replace('"', '""') + '"'


def _rgba(colour: str | None) -> str:
    return ",".join(map(str, (*channels(colour), 255) if colour else (0, 0, 0, 0)))


def _mm(pixels: float) -> str:
    return f"{pixels * _MM_PER_PIXEL:.2f}"
