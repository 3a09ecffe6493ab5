"""The ``--report`` option, and outputs that appear together or not at all."""

import base64
import html
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from geoacs import GeoacsError, acs
from geoacs.report.command import quoted
from tests.report.conftest import ACS, VALUE, field

ESTIMATE = ["acs", "estimate", "field.parquet", *ACS, "--n", "9"]


@pytest.fixture(autouse=True)
def frame(tmp_path):
    field().to_parquet(tmp_path / "field.parquet")


def command_in(report):
    text = re.search('<pre id="command">(.*?)</pre>', report.read_text(encoding="utf-8"))[1]
    return html.unescape(re.sub("</?bdi>", "", text))


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="the command is read by the rules of a POSIX shell")
@pytest.mark.parametrize("name", ["plan", "draw", "reserves"])
def test_the_command_repeats_a_run_whose_seed_was_drawn(outputs, cli, name):
    program, *words = shlex.split(command_in(outputs(name, ".html")))
    for source in outputs.folder.glob("*.parquet"):
        Path(source.name).write_bytes(source.read_bytes())
    assert program == "geoacs"
    assert json.loads(cli(*words).stdout) == outputs.figures[name]


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
def test_a_shell_gives_back_each_quoted_word():
    words = [">=0.1", "a b", "$HOME", "`x`", 'say "hi"', "it's", "a\\b", "*", "", "İı 소득", "a;b", "~"]
    line = "printf '%s\\n' " + " ".join(quoted(word, windows=False) for word in words)
    assert subprocess.run(["sh", "-c", line], capture_output=True).stdout.decode().splitlines() == words


def test_windows_gets_double_quotes():
    words = [">0", "C:\\My maps\\", 'a"b']
    assert [quoted(word, windows=True) for word in words] == ['">0"', '"C:\\My maps\\\\"', '"a""b"']


def test_bad_targets_are_refused_before_the_input_is_read(cli, tmp_path):
    missing = ["acs", "estimate", "missing.gpkg"]
    (tmp_path / "old.html").write_text("mine")
    assert "already exists" in cli.refusal(*missing, "--report", "old.html")
    assert "must end in .html" in cli.refusal(*missing, "--report", "report.pdf")
    assert "both name" in cli.refusal(*missing, "-o", "a.gpkg", "--report", tmp_path / "a.gpkg")


@pytest.mark.slow
def test_a_refused_output_leaves_the_others_as_they_were(cli, tmp_path):
    (tmp_path / "old.html").write_text("mine")
    krige = ["krige", "field.parquet", "--value", "depth", "--onto", "field.parquet", "--model", "spherical"]
    assert "raster" in cli.refusal(
        *krige, "-o", "a.tif", "--report", "old.html", "--plot", "a.png", "--overwrite"
    )


def test_a_report_that_cannot_be_moved_into_place_takes_the_geopackage_with_it(cli, monkeypatch):
    replace = Path.replace

    def locked(draft, target):
        if target.suffix == ".html":
            raise PermissionError(13, "In use")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", locked)
    assert "a.html cannot be written" in cli.refusal(*ESTIMATE, "-o", "a.gpkg", "--report", "a.html")


def test_to_report_overwrites_only_when_told(tmp_path):
    result, path = acs.estimate(field(), value=VALUE, condition=">0", n=9), tmp_path / "old.html"
    path.write_text("mine")
    with pytest.raises(GeoacsError, match="already exists"):
        result.to_report(path)
    result.to_report(path, overwrite=True)
    assert path.read_bytes().startswith(b"<!DOCTYPE html>")


@pytest.mark.slow
def test_a_styled_geopackage_needs_none_of_the_drawing_libraries(tmp_path):
    script = (
        "import sys; from geoacs.cli import main; main(sys.argv[1:], standalone_mode=False);"
        "sys.exit(len({'jinja2', 'matplotlib', 'geoacs.report.page'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *ESTIMATE, "-o", "a.gpkg"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_demo_says_in_its_title_and_its_pictures_that_it_is_reconstructed(cli, tmp_path):
    assert cli("demo", "iron", "-o", "out").exit_code == 0
    report = tmp_path / "out" / "iron.html"
    page = report.read_text(encoding="utf-8")
    assert re.search("<h1>.*reconstructed.*</h1>", page) and "the paper" in page
    (picture,) = re.findall(r'svg\+xml;base64,([^"]+)', page)
    assert b"reconstructed" in base64.b64decode(picture)
    assert command_in(report) == "geoacs demo iron"
