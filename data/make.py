"""Write the example files that are built from others or from a seed: ``python data/make.py``."""

import tempfile
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from geoacs import make_grid, read_frame
from geoacs.demos import iron
from geoacs.simulate.deposits import drilling_tables, lignite, two_seams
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


def write_habitat() -> None:
    """Nests come in colonies, most of them in the forest. Each year some die out, and new ones are founded."""
    rng, corner = np.random.default_rng(4), np.array([610_000, 9_800_000])
    outline = shapely.Point(corner + 2000).buffer(1900, quad_segs=3)
    patches = shapely.buffer(
        shapely.points(corner + rng.uniform(700, 3300, (6, 2))), rng.uniform(200, 400, 6), 3
    )
    forest = shapely.union_all(patches) & outline
    scrub = (forest.buffer(250, quad_segs=2) & outline) - forest
    zones = [forest, scrub, outline - forest - scrub]
    columns = {"habitat": ["forest", "scrub", "grass"], "suitability": [10, 2, 0]}
    habitat = gpd.GeoDataFrame(columns, geometry=shapely.set_precision(zones, 1), crs=32736)
    habitat.to_file(
        HERE / "synthetic_habitat.geojson", DESCRIPTION="Synthetic habitat of a reserve that does not exist"
    )

    def colonies(*counts: int) -> np.ndarray:
        return habitat.sample_points(list(counts), rng=rng).get_coordinates().to_numpy()

    plots = make_grid(read_frame(HERE / "synthetic_habitat.geojson"), cell=100, min_share=0.25)
    centres, counts = colonies(30, 5, 2), plots[["id"]].copy()
    sizes = rng.gamma(4, 4, len(centres))
    for year, lost in (("y2024", 0), ("y2025", 0.2), ("y2026", 0.45)):
        founded = colonies(2, 1, 1)
        sizes = np.r_[sizes * (rng.random(len(sizes)) >= lost), rng.gamma(4, 4, len(founded))]
        centres = np.r_[centres, founded]
        nests = shapely.points(rng.normal(np.repeat(centres, rng.poisson(sizes), axis=0), 45))
        counts[year] = np.bincount(plots.sindex.query(nests, "within")[1], minlength=len(plots))
    counts.to_csv(HERE / "synthetic_nests.csv", index=False, lineterminator="\n")


def write_deposit() -> None:
    holes = lignite()
    for name, table in zip(
        ("boreholes", "collars", "intervals"), (holes, *drilling_tables(holes)), strict=True
    ):
        table.to_csv(HERE / f"synthetic_{name}.csv", index=False, lineterminator="\n")
    for name, table in zip(("collars", "logs"), two_seams(), strict=True):
        table.to_csv(HERE / f"synthetic_seams_{name}.csv", index=False, lineterminator="\n")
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
    write_habitat()
    write_deposit()
