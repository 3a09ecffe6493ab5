"""The options of ``geoacs krige``."""

from geoacs.options.declaration import Command, Option, Tool
from geoacs.options.shared import (
    ID,
    MISSING,
    OTHER_LAYER,
    OUTPUT,
    READING_MAPS,
    REPORTING,
    SEED,
    SPREADING,
    VALUES_ID,
    WHERE,
    values_table,
)

ANISOTROPY = Option(
    "anisotropy",
    "text",
    "The longest range over the shortest, and its direction in degrees clockwise from north; "
    "or auto, to fit both.",
    "Anisotropy: auto, or ratio,azimuth such as 2,40",
    metavar="auto|RATIO,AZIMUTH",
)

KRIGING = (
    Option(
        "log",
        "switch",
        "Krige the logarithm, as suits prices and other skewed values.",
        "Krige the logarithm, for skewed values",
        default=False,
        place="form",
    ),
    Option(
        "trend",
        "column",
        "Columns of both files in which the mean is linear; x and y are the coordinates.",
        "Trend: fields of both layers, or x,y",
        several=True,
        of=None,
    ),
    Option(
        "model",
        "choice",
        "Variogram model; the best of them if not given.",
        "Variogram model, if not the best",
        choices=("exponential", "spherical", "gaussian", "matern", "power"),
    ),
    Option("psill", "number", "Partial sill; fitted if not given.", "Partial sill"),
    Option("nugget", "number", "Nugget; fitted if not given.", "Nugget"),
    Option("range", "number", "Practical range; fitted to the samples if not given.", "Practical range"),
    ANISOTROPY,
    Option(
        "exact",
        "switch",
        "Krige every unit from all the samples, without tiles. Large jobs are far slower.",
        "Krige from all the samples at once, however slow",
        default=False,
    ),
)
"""What ``strata build`` takes too, for its pilot sample."""

KRIGE = Command(
    "krige",
    "geoacs.krige",
    (
        Option("samples", "map", "Samples.", argument=True, place="form"),
        Option(
            "value",
            "column",
            "Column of SAMPLES to predict.",
            "Field to predict",
            required=True,
            place="form",
        ),
        Option(
            "onto",
            "map",
            "Points, polygons or a raster.",
            "Frame to predict onto",
            required=True,
            metavar="FRAME",
            raster=True,
            place="form",
        ),
        WHERE,
        OTHER_LAYER,
        *values_table("Table to join to the samples by id.", place="nowhere"),
        VALUES_ID.but(keyword=False, place="nowhere"),
        ID.but(keyword=False, place="nowhere"),
        *KRIGING,
        *(MISSING, SEED, *READING_MAPS),
        OUTPUT.but(formats=(".gpkg", ".tif", ".tiff")),
        *(*REPORTING, *SPREADING),
    ),
)

COMMANDS = (KRIGE,)
TOOLS = (
    Tool(
        "krige",
        "Krige",
        "Kriging",
        KRIGE,
        "Predicts a variable for every unit of a frame from samples of it. The result has the prediction "
        "<b>pred</b> and its error variance <b>var</b>.\n"
        "The variogram is fitted, apart from any figure that you give. Lengths are in the frame's units, or in "
        "metres for longitude and latitude.\n"
        "A raster frame is among the advanced parameters. Its result can be saved as a GeoTIFF.",
        layers=("samples", "units"),
        tags=("kriging", "variogram", "interpolation", "predict"),
    ),
)
