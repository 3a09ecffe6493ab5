"""What the user sees: the forms, the toolbox, the answer and the layers."""

from pathlib import Path

import geopandas as gpd
import pytest
from click.testing import CliRunner

import geoacs
from geoacs.cli import main
from geoacs.options import TOOLS, Command, Option, Tool
from geoacs.options.dialogs import catalogue
from geoacs.report.qml import as_qml
from geoacs.report.symbology import MISSING, VIRIDIS, Layer, Scale
from tests.qgis_plugin.remote import OFFLINE, desktop

RELEASE = Path(__file__).parents[1] / "files" / "release_1"


def told(qgis):
    """The title, the answer and the warnings in the message bar."""
    title, *lines = qgis.bar()["text"].splitlines()
    count = next((at for at, line in enumerate(lines) if line.startswith("Warning: ")), len(lines))
    return title, " ".join(lines[:count]), lines[count:]


@pytest.mark.parametrize("tool", TOOLS, ids=lambda tool: tool.name)
def test_a_form_fits_a_small_screen_and_marks_nothing_needed_as_optional(qgis, tool):
    form = qgis.form(tool.name, {})
    assert (form["overflow"], form["size"][0] <= 1366, form["size"][1] <= 768 - 60) == (0, True, True)
    needed = {name for names in tool.needs for name in names}
    options = tool.options or tool.command.options
    assert needed <= {option.name for option in options}
    for option in options:
        if option.required and option.place == "advanced":
            assert option.suggested is not None, option.name
        elif option.required or option.argument or (option.name in needed and option.place == "form"):
            assert any(label.startswith(option.caption) for label in form["labels"]), option.name
            assert f"{option.caption} [optional]" not in form["labels"]
    assert not [label for label in form["labels"] if "--" in label]


def test_the_field_of_a_prior_is_picked_from_the_prior():
    fields = [field for tool in catalogue() for field in tool["options"]]
    pickers = [field for field in fields if "prior-column" in field.values()]
    assert pickers and {field["of"] for field in pickers} == {"PRIOR"}


def test_a_short_tool_has_at_most_eight_fields_before_the_advanced_ones():
    short = [tool for tool in catalogue() if tool["group"].startswith("Common jobs")]
    assert len(short) == 9
    for tool in short:
        # QGIS puts the outputs, which have formats, after the advanced fields.
        assert sum(not (field["advanced"] or "formats" in field) for field in tool["options"]) <= 8, tool[
            "name"
        ]


def test_a_required_field_starts_empty_and_a_raster_can_replace_a_required_layer(qgis):
    qgis.add("plots", RELEASE / "plots.gpkg")
    values = qgis.dialog_values("acs_estimate")
    assert (bool(values["FRAME"]), bool(values["VALUE"])) == (True, False)
    frame, value = (qgis.parameters()["acs_estimate"][name] for name in ("FRAME", "VALUE"))
    assert [frame["optional"], value["optional"], frame["may be left out"]] == [False, False, True]


@pytest.mark.parametrize(
    ("words", "tool"), [("borehole", "reserves"), ("bootstrap", "reserves"), ("household", "strata_build")]
)
def test_the_toolbox_finds_a_tool_by_the_words_of_its_users(qgis, words, tool):
    found = qgis.search(words)
    assert tool in found
    assert "acs_next" not in found


def test_only_a_table_with_no_crs_is_asked_for_one(qgis):
    def is_asked(layer):
        return any("CRS" in label for label in qgis.form("reserves", {"BOREHOLES": layer})["labels"])

    qgis.add("table", RELEASE / "holes.csv")
    qgis.add("map", RELEASE / "homes.gpkg")
    assert (is_asked("table"), is_asked("map")) == (True, False)


def test_the_map_moves_to_the_results_of_a_table(qgis):
    qgis.add("table", RELEASE / "holes.csv")
    fields = {
        "BOREHOLES": "table",
        "VALUE": ["thickness"],
        "METHODS": [2],
        "CRS": "EPSG:32637",
        "REPORT": None,
    }
    qgis.use("reserves", fields)
    assert qgis.is_in_view("reserves holes")


def test_a_run_ends_with_the_answer_its_warning_and_its_report(qgis):
    qgis.add("my plots", RELEASE / "plots.gpkg", memory=True)
    seen = qgis.use("acs_estimate", {"FRAME": "my plots", "VALUE": "count", "N": 6, "SEED": 3})
    plots = gpd.read_file(RELEASE / "plots.gpkg")
    expected = geoacs.acs.estimate(plots, value="count", condition=">0", n=6, seed=3)
    _, answer, warnings = told(qgis)

    assert len(warnings) == len(expected.warnings) > 0
    log = [line for line in seen["log"] if line]
    assert log[-len(warnings) :] == warnings
    assert " ".join(log[: -len(warnings)]).endswith(answer)
    assert any("“my plots”" in line for line in log)
    report = qgis.press("Open the report")
    assert report == seen["results"]["REPORT"]
    assert "<html" in Path(report).read_text(encoding="utf-8")
    quoted = expected.estimates.query("quote")["estimator"].item()
    assert qgis.first_row("acs estimate estimates", "estimator") == quoted


def test_messages_name_fields_tools_and_layers(qgis, cli, tmp_path):
    qgis.add("my plots", RELEASE / "plots.gpkg", memory=True)
    job = {"FRAME": "my plots", "VALUE": "count", "N": 5, "OUTPUT": tmp_path / "a.gpkg"}
    too_many = qgis.script("acs_estimate", job | {"N": 999})
    assert "“Initial sample: number of units to draw” is 999" in too_many
    no_column = qgis.script("acs_estimate", job | {"VALUE_NAME": "--n"})
    assert ("“my plots”" in no_column, '"--n"' in no_column, ".gpkg" in no_column) == (True, True, False)
    assert "“Initial sample sizes" in qgis.script("acs_plan", job | {"N": "ten"})
    cli.json("acs", "draw", RELEASE / "plots.gpkg", *"--value v --condition >0 --n 5 -o survey.gpkg".split())
    unfinished = qgis.script(
        "acs_estimate_survey", {"SURVEY": tmp_path / "survey.gpkg", "OUTPUT": job["OUTPUT"]}
    )
    assert "run “Find the next units”" in unfinished


def test_a_survey_opens_on_the_units_to_visit_and_has_one_dot_in_its_legend(qgis, cli, tmp_path):
    draw = "--value found --condition >0 --n 5 --seed 1 -o survey.gpkg"
    to_visit = cli.json("acs", "draw", RELEASE / "plots.gpkg", *draw.split())["to_visit"]
    qgis.add("survey", f"{tmp_path / 'survey.gpkg'}|layername=units")
    assert qgis.first_row("survey", "id") == min(to_visit) > 1
    assert qgis.dotted_in_legend("survey") == ["Initial unit"]


def test_a_unit_with_no_prediction_is_drawn(qgis, tmp_path):
    units = gpd.read_file(RELEASE / "plots.gpkg").iloc[:3].assign(pred=[-2.0, None, 5.0])
    units.to_file(tmp_path / "units.geojson")
    style = as_qml(Layer("Units", units, Scale.of(units, "pred", VIRIDIS)))
    (tmp_path / "units.qml").write_text(style, encoding="utf-8")
    qgis.add("units", tmp_path / "units.geojson")
    assert qgis.colours("units") == [VIRIDIS[0], MISSING, VIRIDIS[-1]]


def test_any_declaration_makes_a_dialog(qgis):
    options = (
        Option("holes", "map", "Holes.", argument=True),
        Option("layer", "text", "Layer.", place="nowhere"),
        Option("assays", "table", "Assays."),
        Option("depths", "column", "Depths.", of="assays", repeated=True),
        Option("rock", "column", "A column of a file that has no field.", of="absent"),
        Option("where", "text", "Test.", repeated=True),
        Option("earlier", "stored", "An earlier plan."),
        Option("ways", "choice", "Ways.", choices=("a", "b", "c"), several=True, default=("a", "c")),
        Option("sizes", "number", "Sizes.", several=True, default=(1, 2.5)),
    )
    tool = Tool("made_up", "Made up", "Reserves", Command("reserves", None, options), "")
    fields = {
        "HOLES": f"{RELEASE / 'homes.gpkg'}|layername=homes",
        "ASSAYS": RELEASE / "holes.csv",
        "DEPTHS": ["x", "y"],
    }
    words = qgis.arguments(catalogue([tool])[0], fields | {"ROCK": "coal", "WHERE": "a>1,5; b<2"})
    assert words[2:] == [
        *(str(RELEASE / "homes.gpkg"), "--layer=homes", f"--assays={RELEASE / 'holes.csv'}"),
        *("--depths=x", "--depths=y", "--rock=coal", "--where=a>1,5", "--where=b<2"),
        *("--ways=a,c", "--sizes=1,2.5", "--overwrite"),
    ]


def test_the_answer_stays_above_what_qgis_says_of_a_map_with_no_crs(display, warm_command, tmp_path):
    # QGIS says that it cannot transform such a map only once, so this needs a QGIS of its own.
    with desktop(tmp_path, display, **OFFLINE) as qgis:
        assert CliRunner().invoke(main, ["qgis-plugin", "-o", str(tmp_path / "geoacs.zip")]).exit_code == 0
        qgis.install(tmp_path / "geoacs.zip")
        qgis.set_command(warm_command)
        fields = {"BOREHOLES": RELEASE / "holes.csv", "THICKNESS": "thickness", "REPLICATES": 100}
        qgis.use("reserves", {**fields, "OUTPUT": tmp_path / "limits.gpkg", "REPORT": None})
        qgis.pause(300)
        assert qgis.bar()["text"].startswith("Confidence limits for a reserve\nMean thickness: ")


def test_the_planner_searches_when_its_fields_are_emptied_and_only_the_last_answer_stays(qgis, tmp_path):
    plots = {"FRAME": RELEASE / "plots.gpkg", "VALUE": "count", "SEED": 1}
    qgis.use("acs_estimate", {**plots, "N": 20, "REPORT": tmp_path / "report.html"})
    assert 'id="command"' not in (tmp_path / "report.html").read_text(encoding="utf-8")
    seen = qgis.use(
        "acs_plan", {**plots, "CONDITION": "", "N": "", "BUDGET": 40, "REPLICATES": 5, "REPORT": None}
    )
    assert seen["results"], seen["log"]
    assert not [line for line in seen["log"] if "--condition" in line or "--n=" in line]
    assert qgis.count_answers() == 1
