"""The notebooks run, and their saved copies are fit to be read without running them."""

import json
import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
ABSOLUTE_PATH = re.compile(r"(?<![\w.<:/])/[\w.-]+/[\w.-]|\b[A-Za-z]:[\\/]|file://")

pytestmark = pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)


def outputs(cell):
    return cell.get("outputs", [])


def pictures(cell):
    return sum("image/png" in output.get("data", {}) for output in outputs(cell))


def printed(cell):
    return "".join(output.get("text", "") for output in outputs(cell))


def texts(node):
    """Every string in a notebook, but for its pictures."""
    if isinstance(node, dict):
        node = [value for key, value in node.items() if key != "image/png"]
    if isinstance(node, list):
        return [text for item in node for text in texts(item)]
    return [node] if isinstance(node, str) else []


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """The name of a kernel that is this very Python, whatever the user has installed."""
    folder = tmp_path / "jupyter" / "kernels" / "geoacs-test"
    folder.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "display_name": folder.name, "language": "python"}
    (folder / "kernel.json").write_text(json.dumps(spec), encoding="utf-8")
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path / "jupyter"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    return folder.name


@pytest.mark.slow
def test_runs_and_prints_what_was_saved(path, kernel, tmp_path):
    saved, fresh = (nbformat.read(path, as_version=4) for _ in range(2))
    NotebookClient(fresh, kernel_name=kernel, timeout=300).execute(cwd=str(tmp_path))
    for old, new in zip(saved.cells, fresh.cells, strict=True):
        assert (printed(new), pictures(new)) == (printed(old), pictures(old)), old.source


def test_saved_copy_is_small_with_pictures_and_no_paths(path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    drawing = [cell for cell in code if ".plot(" in cell.source]
    assert drawing
    assert [pictures(cell) for cell in drawing] == [1] * len(drawing)
    assert [text for text in texts(notebook) if ABSOLUTE_PATH.search(text)] == []
    assert path.stat().st_size < 400_000
