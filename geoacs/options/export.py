"""The options of ``geoacs export``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.shared import JSON, OUTPUT, OVERWRITE, SAVE_JOB

EXPORT = Command(
    "export",
    "geoacs.export",
    (
        Option(
            "source", "stored", "A layer of the survey, plan or proposed holes.", argument=True, place="form"
        ),
        Option(
            "value",
            "text",
            "Names of empty columns to add, for the crew's values.",
            "Empty fields to add, with commas between them",
            several=True,
            metavar="COL,…",
            place="form",
        ),
        Option("visited", "switch", "List a survey's visited units too.", default=False, place="form"),
        Option("outlines", "switch", "Give outlines instead of points.", default=False, place="form"),
        Option(
            "crs",
            "crs",
            "CRS of a source that has none, such as EPSG:32637.",
            "CRS, if the layer has none",
            metavar="CRS",
        ),
        Option(
            "basemap",
            "map",
            "An image, or a layer of roads, to show under the maps of a PDF or a project.",
            "Base map for a PDF or a project",
            raster=True,
        ),
        OUTPUT.but(
            help="File to write: .xlsx, .csv, .gpx, .kml or .geojson; .pdf for maps to print; or .qgz for QField.",
            label="List or maps",
            required=True,
            keyword=True,
            formats=(".xlsx", ".csv", ".gpx", ".kml", ".geojson", ".pdf", ".qgz"),
        ),
        *(SAVE_JOB, OVERWRITE.but(keyword=True, default=False), JSON),
    ),
)

COMMANDS = (EXPORT,)
TOOLS = (
    Tool(
        "export",
        "Export a list for a crew",
        "Fieldwork",
        EXPORT,
        "Writes the units to visit, or a sample with its weights, for those who do not use QGIS. The file's type "
        "decides the format.\n"
        "<b>GPX</b> and <b>KML</b> are for a GPS or a phone, and <b>GeoJSON</b> is for a map question in ODK.\n"
        "<b>PDF</b> prints an overview, and a map for each cluster or group of plots.\n"
        "<b>QGZ</b> is a project for QField, in which saving a count of an adaptive survey shows where to go next. "
        "Its GeoPackage goes back as the table of values in <b>Find the next units</b>.\n"
        "<b>Excel</b> and <b>CSV</b> have empty fields for the values. Once they are filled in, give the file as "
        "the table of values in <b>Find the next units</b> or <b>Estimate from a stratified sample</b>.",
        tags=(
            "GPS",
            "GPX",
            "KML",
            "ODK",
            "Excel",
            "waypoints",
            "crew",
            "Stata",
            "print",
            "atlas",
            "PDF",
            "QField",
        ),
    ),
)
