"""Write the example files that are built from others or from a seed: ``python data/make.py``."""

import tempfile
import zipfile
from pathlib import Path

import geopandas as gpd
import shapely

from geoacs.demos import iron
from geoacs.simulate.deposits import drilling_tables, lignite
from geoacs.simulate.households import residents, town

HERE = Path(__file__).parent


def write_iron() -> None:
    description = "A reconstruction of the 397 sheets, with the reserves of Onay, Alhan and Esin (2005)"
    iron.sheets().to_file(HERE / "iron_sheets.geojson", DESCRIPTION=description)


def write_town() -> None:
    dwellings, pilot, incomes = town()
    pilot.to_csv(HERE / "synthetic_pilot.csv", index=False, lineterminator="\n")
    incomes.to_csv(HERE / "synthetic_incomes.csv", index=False, lineterminator="\n")
    for name, table in zip(("people", "census"), residents(dwellings, incomes), strict=True):
        table.to_csv(HERE / f"synthetic_{name}.csv", index=False, lineterminator="\n")
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(HERE / "synthetic_dwellings.zip", "w") as archive,
    ):
        # Fixed dates keep the zip the same from run to run.
        dwellings.to_file(Path(folder) / "synthetic_dwellings.shp", DBF_DATE_LAST_UPDATE="2000-01-01")
        for part in sorted(Path(folder).iterdir()):
            archive.writestr(zipfile.ZipInfo(part.name), part.read_bytes(), zipfile.ZIP_DEFLATED)


def write_deposit() -> None:
    holes = lignite()
    for name, table in zip(
        ("boreholes", "collars", "intervals"), (holes, *drilling_tables(holes)), strict=True
    ):
        table.to_csv(HERE / f"synthetic_{name}.csv", index=False, lineterminator="\n")
    corners = {
        "A": (351_500, 4_327_900),
        "B": (352_900, 4_327_900),
        "C": (351_500, 4_326_700),
        "D": (352_900, 4_326_700),
    }
    boxes = [shapely.box(x, y, x + 1400, y + 1200) for x, y in corners.values()]
    panels = gpd.GeoDataFrame({"panel": list(corners)}, geometry=boxes, crs=32637)
    panels.to_file(HERE / "synthetic_panels.geojson", DESCRIPTION="Synthetic mining panels")


if __name__ == "__main__":
    write_iron()
    write_town()
    write_deposit()
