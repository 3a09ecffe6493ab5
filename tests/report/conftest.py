import contextlib
import json
import shutil

import geopandas as gpd
import numpy as np
import pytest
import shapely
from click.testing import CliRunner

from geoacs.cli import main

collect_ignore = ["qgis_probe.py"]  # only the Python of QGIS can import it

SIDE = 9
MARKUP = "</script><script>window.ran=1</script><img src=x onerror=window.ran=1>"
VALUE = "<script>ran=1</script> \"kalınlık\" 'درآمد' 소득 &amp;"
ID = 'the "id" <b>'
GROUP = "[% 1 + 1 %] <i>\x01"


def field():
    """Nine by nine squares with no CRS. The middle one, u40, is the peak of a cluster of nine."""
    y, x = np.divmod(np.arange(SIDE**2), SIDE)
    ring = np.maximum(abs(x - 4), abs(y - 4))
    columns = {
        ID: [f"u{unit:02}" for unit in range(SIDE**2)],
        VALUE: np.select([ring == 0, ring == 1], [77.5, 3.0], 0.0),
        "depth": 20 + x + 3 * np.sin(y) + np.random.default_rng(1).uniform(0, 1, SIDE**2),
        "doubt": 1.0,
        "side": np.where(x < 4, "west", GROUP),
        "row": y,
        "remark": MARKUP,
    }
    return gpd.GeoDataFrame(columns, geometry=shapely.box(*(100 * np.array([x, y, x + 1, y + 1]))))


ACS = ["--id", ID, "--value", VALUE, "--condition", ">0"]
BUILD = ["--id", ID, "--pred", "depth", "--var", "doubt", "--range", "300", "--strata", "2", "--n", "20"]
COMMANDS = {
    "estimate": ["acs", "estimate", "squares.parquet", *ACS, "--initial", "u40,u00,u08"],
    "estimate_points": ["acs", "estimate", "points.parquet", *ACS, "--initial", "u40,u00,u08"],
    "estimate_nothing": ["acs", "estimate", "squares.parquet", *ACS, "--initial", "u00,u08"],
    "plan": ["acs", "plan", "squares.parquet", *ACS, "--condition", ">5", "--n", "5,9", "--replicates", "20"],
    "draw": ["acs", "draw", "blank.parquet", *ACS, "--n", "6"],
    "krige": [
        "krige",
        "points.parquet",
        "--value",
        "depth",
        "--onto",
        "squares.parquet",
        "--model",
        "spherical",
    ],
    "build": ["strata", "build", "squares.parquet", *BUILD, "--by", "side", "--seed", "1"],
    "build_points": ["strata", "build", "points.parquet", *BUILD, "--seed", "1"],
    "strata_estimate": ["strata", "estimate", "build.gpkg", "--value", "depth"],
    "reserves": ["reserves", "points.parquet", "--value", "depth", "--block", "0,300", "--replicates", "200"],
    "stages": "strata build points.parquet --pred depth --cluster row --take 2 --spare 0.5 --strata 2 --n 8".split(),
    "statement": "reserves points.parquet --value depth --block 0 --classes 30,60 --cutoff >22 --cutoff >25".split(),
    "drill": "drill points.parquet --value depth --holes 3".split(),
    "study": ["study", "acs", "--replicates", "2", "--seed", "1"],
}


class Outputs:
    """Runs each of the commands once, when its files are first asked for."""

    def __init__(self, folder):
        self.folder, self.figures = folder, {}
        squares = field()
        squares.to_parquet(folder / "squares.parquet")
        squares.drop(columns=VALUE).to_parquet(folder / "blank.parquet")
        squares.set_geometry(squares.centroid).to_parquet(folder / "points.parquet")

    def __call__(self, name, suffix):
        if name == "strata_estimate":
            self("build", ".gpkg")
        if name not in self.figures:
            with contextlib.chdir(self.folder):
                files = ["-o", f"{name}.gpkg", "--report", f"{name}.html", "--json"]
                outcome = CliRunner().invoke(main, COMMANDS[name] + files, catch_exceptions=False)
            assert outcome.exit_code == 0, outcome.output
            self.figures[name] = json.loads(outcome.stdout)
        return self.folder / (name + suffix)


@pytest.fixture(scope="session")
def outputs(tmp_path_factory):
    return Outputs(tmp_path_factory.mktemp("outputs"))


@pytest.fixture(scope="module")
def browser(require):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        require(False, "Playwright")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def opened(browser):
    """Opens a report, and fails the test on any error, request or script that came from the data."""
    page, trouble, visited = browser.new_page(offline=True), [], []
    page.set_default_timeout(10_000)
    page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on(
        "request", lambda request: request.url.startswith(("data:", *visited)) or trouble.append(request.url)
    )

    def open_report(path):
        visited.append(path.as_uri())
        page.goto(path.as_uri())
        return page

    yield open_report
    assert page.evaluate("window.ran") is None
    page.close()
    assert trouble == []
