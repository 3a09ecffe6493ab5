"""The zip, and the plugin's agreement with the command line."""

import ast
import csv
import json
import sys
import tomllib
from base64 import urlsafe_b64decode
from email import message_from_bytes
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

import pytest

import geoacs
from geoacs.cli import main
from geoacs.cli.progress import progress_bar
from geoacs.cli.wheel import wheel
from geoacs.options import TOOLS


def test_the_zip_is_one_folder_with_the_licence_and_an_icon(cli):
    assert cli.json("qgis-plugin", "-o", "geoacs.zip")["written"] == ["geoacs.zip"]
    with ZipFile("geoacs.zip") as archive:
        assert {Path(name).parent.name for name in archive.namelist()} == {"geoacs_qgis"}
        assert (
            archive.read("geoacs_qgis/LICENSE").decode()
            == (Path(__file__).parents[2] / "LICENSE").read_text()
        )
        assert archive.read("geoacs_qgis/icon.svg").startswith(b"<svg")
    assert "--overwrite" in cli.refusal("qgis-plugin", "-o", "geoacs.zip")
    assert ".zip" in cli.refusal("qgis-plugin", "-o", "geoacs.gpkg")
    assert cli("qgis-plugin", "-o", "geoacs.zip", "--overwrite").exit_code == 0


def test_the_plugin_has_the_syntax_of_python_3_9_and_imports_only_what_qgis_has(cli):
    cli("qgis-plugin", "-o", "geoacs.zip")
    with ZipFile("geoacs.zip") as archive:
        sources = [archive.read(name) for name in archive.namelist() if name.endswith(".py")]
    nodes = [node for source in sources for node in ast.walk(ast.parse(source, feature_version=(3, 9)))]
    imported = [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
    imported += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {name.split(".")[0] for name in imported} - sys.stdlib_module_names == {
        "qgis",
        "processing",
        "osgeo",
    }


def test_progress_can_be_lines_for_a_program(monkeypatch, capsys):
    monkeypatch.setenv("GEOACS_PROGRESS", "lines")
    assert list(progress_bar(range(1000), 1000, "Counting")) == list(range(1000))
    assert capsys.readouterr() == ("", "".join(f"Progress: {percent}% Counting\n" for percent in range(101)))


def test_qgis_reads_the_version_and_can_unload_the_plugin(qgis):
    assert qgis.metadata("version") == geoacs.__version__
    assert qgis.restart() == []
    assert qgis.algorithms() == sorted(tool.name for tool in TOOLS)


def test_every_flag_default_and_choice_is_that_of_the_command(qgis):
    for words, flag, default, choices in qgis.catalogue():
        command = main
        for word in words.split():
            command = command.commands[word]
        options = {flag: option for option in command.params for flag in option.opts}
        assert {flag, "--overwrite"} <= options.keys(), words
        option = options[flag]
        if default is not None and isinstance(option.default, str | int | float):
            assert default == option.default, (words, flag)
        if known := getattr(getattr(option.type, "item", option.type), "choices", None):
            assert set(choices) == set(known), (words, flag)


@pytest.mark.parametrize("release", ["release_1", "release_2"])
def test_a_model_made_with_a_release_still_fits_every_tool(qgis, release):
    released = json.loads(
        (Path(__file__).parents[1] / "files" / release / "tools.json").read_text(encoding="utf-8")
    )
    tools = qgis.parameters()
    for tool, parameters in released.items():
        for name, was in parameters.items():
            now = tools[tool][name]
            assert now["kind"] == was["kind"], (tool, name)
            assert now.get("choices", [])[: len(was.get("choices", []))] == was.get("choices", []), (
                tool,
                name,
            )
            assert was.get("default") in (None, now.get("default")), (tool, name)
        needed = (
            name
            for name, now in tools[tool].items()
            if now.get("may be left out") is False and now["default"] is None
        )
        assert all(parameters[name]["optional"] is False for name in needed), tool


def test_every_dialog_opens_and_leaves_optional_numbers_and_choices_unset(qgis):
    values = {name: qgis.dialog_values(name) for name in qgis.algorithms()}
    assert [values["krige"][name] for name in ("MODEL", "PSILL", "NUGGET", "RANGE", "SEED")] == [None] * 5
    assert (values["strata_build"]["STRATA"], values["strata_build"]["N"]) == (5, None)
    assert values["acs_plan"]["DESIGN"] == [0]


def test_our_dialog_is_found_under_the_name_that_qgis_4_2_gives_its_class(qgis, data):
    qgis.add("sheets", data / "iron_sheets.geojson")
    qgis.move_dialog(True)
    try:
        assert not qgis.dialog_values("krige")["VALUE"]  # QGIS's own dialog starts on the first field
    finally:
        qgis.move_dialog(False)


def test_the_wheel_is_the_package_with_a_true_record_and_is_the_same_each_time():
    content = wheel()
    assert content == wheel()
    with ZipFile(BytesIO(content)) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    info, root = f"geoacs-{geoacs.__version__}.dist-info", Path(__file__).parents[2]
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))
    packages = {name.replace(".", "/") + "/__init__.py" for name in project["tool"]["setuptools"]["packages"]}
    assert packages | {"geoacs/data/iron_sheets.geojson", "geoacs/py.typed"} <= files.keys()
    needs = message_from_bytes(files[f"{info}/METADATA"]).get_all("Requires-Dist")
    assert [need for need in needs if "extra" not in need] == project["project"]["dependencies"]
    record = {name: digest for name, digest, _ in csv.reader(files[f"{info}/RECORD"].decode().splitlines())}
    assert (record.keys() == files.keys(), record.pop(f"{info}/RECORD")) == (True, "")
    for name, digest in record.items():
        assert urlsafe_b64decode(digest.removeprefix("sha256=") + "=") == sha256(files[name]).digest()


def test_the_metadata_has_what_the_plugin_repository_asks_for_but_addresses(qgis):
    for key in (
        "name",
        "qgisMinimumVersion",
        "description",
        "about",
        "author",
        "license",
        "tags",
        "changelog",
    ):
        assert qgis.metadata(key) not in ("", "__error__"), key
