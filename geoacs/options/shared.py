"""The options that several commands have."""

from geoacs.options.declaration import Option

FRAME = Option("frame", "map", "Frame of all units.", argument=True, raster=True, place="form")
ID = Option(
    "id", "column", "Column of unit ids; found by name when obvious.", "Id field, if it is not obvious"
)
MISSING = Option(
    "missing",
    "text",
    "Codes for no data, such as -9999, or for one column kids=-66,-88; "
    "or none, if what looks like a code or a stray place is real.",
    "Codes for no data, such as -99 or kids=-66,-88; or none",
    several=True,
    metavar="[COL=]CODE,…",
)
LEVEL = Option("level", "number", "Confidence level.", default=0.95)
SEED = Option("seed", "whole", "Seed for anything random; drawn and recorded if not given.", "Random seed")

_BY_PLUGIN = Option("", "text", "", metavar="NAME", keyword=False, place="nowhere")
OTHER_LAYER = _BY_PLUGIN.but(name="other_layer", help="That file's layer, if it has several.")


WHERE = Option(
    "where",
    "text",
    'Use only the rows that pass a test, such as "year=2026". Repeat it for more tests.',
    "Rows to use, such as year=2026",
    repeated=True,
    metavar="TEST",
)
VALUES_ID = Option(
    "values_id",
    "column",
    "The column of ids in the table of --values, if it has another name.",
    "Its field of ids, if that has another name",
    of="values",
)


def values_table(help: str = "Table to join to the map by id.", **changes: object) -> tuple[Option, Option]:
    """``--values``, and the option for its sheet."""
    table = Option("values", "table", help, "Table of values by id", metavar="TABLE", keyword=False)
    return table.but(**changes), _BY_PLUGIN.but(
        name="values_layer", help="Its sheet or layer, if it has several."
    )


READING_TABLES = (
    Option(
        "encoding",
        "text",
        "Text encoding, such as cp1254, cp1256 or cp949.",
        "Text encoding of a table, such as cp1254",
        metavar="NAME",
        keyword=False,
    ),
    Option(
        "decimal",
        "choice",
        "Decimal mark of a table's numbers.",
        "Decimal mark of a table, if it is not clear",
        choices=(".", ","),
        keyword=False,
    ),
)
READING_MAPS = (
    _BY_PLUGIN.but(name="layer", help="Layer or sheet, if the file has several."),
    Option(
        "xy",
        "text",
        "Coordinate columns of a table.",
        "Coordinate fields of a table, such as east,north",
        several=True,
        length=2,
        metavar="X,Y",
        keyword=False,
    ),
    Option(
        "crs",
        "crs",
        "CRS of a file that has none, such as EPSG:32637.",
        "CRS of an input that has none",
        metavar="CRS",
        keyword=False,
    ),
    *READING_TABLES,
)

OUTPUT = Option(
    "output", "output", "GeoPackage to write.", "Results", keyword=False, formats=(".gpkg",), place="form"
)
REPORT = OUTPUT.but(
    name="report",
    help="Report to write: one HTML file, with a map.",
    label="Report",
    formats=(".html", ".htm"),
)
WORKBOOK = OUTPUT.but(
    name="workbook",
    help="Tables to hand in, as with -o FILE.xlsx, when -o is the GeoPackage.",
    label="Workbook",
    formats=(".xlsx",),
)
PLOT = OUTPUT.but(
    name="plot",
    help="Pictures to write: a PNG, PDF or SVG file.",
    formats=(".png", ".pdf", ".svg"),
    place="nowhere",
)
OVERWRITE = Option("overwrite", "switch", "Replace output files that exist.", keyword=False, place="nowhere")
JSON = OVERWRITE.but(name="as_json", spelled="--json", help="Print one JSON object instead of tables.")
DETAILS = OVERWRITE.but(
    name="details", help="Print every table, and not only the answer and the rows to quote."
)
SAVE_JOB = OUTPUT.but(
    name="save_job",
    help="Job to write: a TOML file from which `geoacs run` repeats this result.",
    label="Job, to repeat this result",
    formats=(".toml",),
    place="advanced",
    role="job",
)
TITLE = Option("title", "text", "Title of the report.", keyword=False)
UNITS = Option(
    "units",
    "text",
    "What each value is measured in, such as kg. Nothing is converted.",
    "Units to print with the answer, such as kg",
    several=True,
    metavar="WORD,…",
    keyword=False,
)
REPORTING = (REPORT, TITLE, UNITS, PLOT, SAVE_JOB, OVERWRITE, JSON, DETAILS)
WRITING = (OUTPUT, *REPORTING)

SPREADING = (
    Option(
        "jobs",
        "whole",
        "Processes for the independent pieces.",
        "Processes to use",
        metavar="N",
        keyword=False,
    ),
    _BY_PLUGIN.but(
        name="scheduler", help="Or a Dask scheduler, on a network that you trust.", metavar="ADDRESS"
    ),
)
