"""Write the example files that are built from others. Run ``python data/make.py`` from the checkout."""

from pathlib import Path

from geoacs.demos import iron

HERE = Path(__file__).parent

if __name__ == "__main__":
    iron.sheets().to_file(
        HERE / "iron_sheets.geojson",
        DESCRIPTION="A reconstruction of the 397 sheets, with the reserves of Onay, Alhan and Esin (2005)",
    )
