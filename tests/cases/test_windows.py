"""What Windows does differently, with the system's answers mocked."""

import ast
import os
import subprocess
import sys
import time
import types
from pathlib import Path

import click
import pytest

import geoacs
from geoacs.cli import main
from geoacs.io import all_or_nothing
from geoacs.qgis_plugin.quoting import quoted

RELEASE = Path(__file__).parents[1] / "files" / "release_1"
ESTIMATE = ["acs", "estimate", RELEASE / "plots.gpkg", "--value=count", "--condition=>0", "--n=9"]
GRID = ["grid", RELEASE / "outline.gpkg", "--cell=300"]
WRITERS = {
    "survey": [
        "acs",
        "draw",
        RELEASE / "plots.gpkg",
        "--value=v",
        "--condition=>0",
        "--n=9",
        "-o",
        "out/a.gpkg",
    ],
    "grid": [*GRID, "-o", "out/a.gpkg"],
    "picture": [*ESTIMATE, "--plot", "out/a.svg"],
    "plugin": ["qgis-plugin", "-o", "out/a.zip"],
}
each_writer = pytest.mark.parametrize("command", WRITERS.values(), ids=WRITERS)


@pytest.fixture(autouse=True)
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@each_writer
def test_no_output_is_built_in_a_folder_that_is_the_owners_alone(cli, monkeypatch, out, command):
    """Since Python 3.12.4 the mode 0o700 is an owner-only ACL, which a file keeps when it is moved out."""
    modes, mkdir = [], os.mkdir

    def recorded(path, mode=0o777, **options):
        if out in Path(path).absolute().parents:
            modes.append(mode)
        mkdir(path, mode, **options)

    monkeypatch.setattr(os, "mkdir", recorded)
    cli.json(*command)
    assert set(modes) == {0o777}
    assert len(list(out.iterdir())) == 1


@each_writer
def test_a_folder_denied_by_an_acl_is_refused_at_the_first_try(cli, monkeypatch, command):
    tries = []

    def denied(path, *_, **__):
        tries.append(path)
        assert len(tries) == 1
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "access", lambda *_, **__: True)
    monkeypatch.setattr(os, "mkdir", denied)
    assert "the folder out is read-only" in cli.refusal(*command)


def hold_open(monkeypatch, name):
    """A file that is open in a viewer can be read, but neither renamed nor replaced. Links are not at hand."""
    replace = Path.replace

    def refusing(source, target):
        if name in (source.name, Path(target).name):
            raise PermissionError(13, "The file is being used by another process")
        return replace(source, target)

    def no_links(*_):
        raise OSError(22, "Incorrect function")

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(os, "link", no_links)


@pytest.mark.slow
@pytest.mark.parametrize("held", ["a.gpkg", "a.gpkg-wal", "a.html", "a.pdf"])
def test_with_one_output_open_in_a_viewer_none_is_replaced(cli, monkeypatch, held):
    for name in ("a.html", "a.pdf", "a.gpkg-wal", "a.gpkg.aux.xml"):
        Path(name).write_text(f"the old {name}", encoding="utf-8")
    Path("a.gpkg").write_bytes((RELEASE / "survey.gpkg").read_bytes())
    hold_open(monkeypatch, held)
    message = cli.refusal(*ESTIMATE, "-o", "a.gpkg", "--report=a.html", "--plot=a.pdf", "--overwrite")
    assert f"{held.removesuffix('-wal')} cannot be written" in message
    assert "Close it in other programs" in message


@pytest.mark.slow
def test_a_demo_replaces_all_of_its_files_or_none(cli, monkeypatch, out):
    for name in ("iron.gpkg", "iron.html"):
        (out / name).write_text("old")
    hold_open(monkeypatch, "iron.html")
    assert "iron.html cannot be written" in cli.refusal("demo", "iron", "-o", "out", "--overwrite")


@pytest.mark.parametrize("name", ["plots[1].gpkg", "plots?.gpkg", "plots*.gpkg", "%PLOTS%$PLOTS.gpkg"])
def test_arguments_are_not_patterns(cli, monkeypatch, name):
    Path("plots1.gpkg").write_text("mine", encoding="utf-8")
    monkeypatch.setenv("PLOTS", "plots")
    monkeypatch.setattr(click.core, "os", types.SimpleNamespace(**{**vars(os), "name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["geoacs", *map(str, GRID), "-o", name, "--overwrite"])
    main(standalone_mode=False)
    assert Path("plots1.gpkg").read_text(encoding="utf-8") == "mine"
    assert len(geoacs.read_frame(name)) > 0


def outside_quotes(line):
    """What cmd.exe looks at for redirections, pipes and separators."""
    return "".join(line.split('"')[::2])


@pytest.mark.parametrize(
    "word", ["--condition=>=0.1", "--condition=<5", "--value=Pb&Zn", "--value=a|b", r"C:\My maps\a (1).gpkg"]
)
def test_the_plugin_logs_a_command_that_cmd_takes_as_it_is(word):
    source = Path(geoacs.__file__).with_name("qgis_plugin") / "process.py"
    # The module itself can be imported only in QGIS.
    (function,) = (n for n in ast.parse(source.read_text()).body if getattr(n, "name", "") == "pasteable")
    names = {"quoted": quoted, "sys": types.SimpleNamespace(platform="win32"), "Sequence": list}
    exec(ast.unparse(function), names)
    line = names["pasteable"](["geoacs", "--n=3", word])
    assert (outside_quotes(line), line.split('"')[1]) == ("geoacs --n=3 ", word)


def test_percent_signs_name_no_variable():
    assert quoted("ash %,water %", windows=True) == '"ash "^%",water "^%'


def test_the_draft_of_a_killed_run_is_cleared_but_not_while_it_lives(cli, out):
    script = (
        "import sys, types; sys.modules['geoacs.io'] = io = types.ModuleType('io'); io.__path__ = [sys.argv[1]]\n"
        "from pathlib import Path; from geoacs.io.writing.drafts import draft_folder\n"
        "with draft_folder(Path('out')) as folder:\n"
        "    (folder / 'draft.gpkg').write_text('half'); print(flush=True); input()"
    )
    command = [sys.executable, "-c", script, Path(geoacs.__file__).with_name("io")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        cli.json(*GRID, "-o", "out/a.gpkg")
        assert len(list(out.glob(".geoacs-*/draft.gpkg"))) == 1
        run.kill()
    cli.json(*GRID, "-o", "out/b.gpkg")
    assert sorted(path.name for path in out.iterdir()) == ["a.gpkg", "b.gpkg"]


@pytest.mark.parametrize(
    ("folder", "file", "hours", "stays"),
    [
        (".geoacs-k3_x9q2z", "draft.gpkg", 25, False),  # as the first release named them
        (".geoacs-00000000-0123456789ab", "held", 25, False),  # of another machine
        (".geoacs-00000000-0123456789ab", "held", 1, True),
        (".geoacs-k3_x9q2z", "notes.txt", 25, True),
        (".geoacs-my-settings", "draft.gpkg", 25, True),
    ],
)
def test_other_drafts_are_cleared_after_a_day_and_nothing_else_is(out, folder, file, hours, stays):
    (out / folder).mkdir()
    for name in (file, "lock"):
        (out / folder / name).touch()
        os.utime(out / folder / name, (time.time() - hours * 3600,) * 2)
    with all_or_nothing(out / "a.txt", overwrite=False) as draft:
        draft.write_text("new")
    assert (out / folder).exists() == stays
