"""The command line shows neither a library's warning nor a traceback for want of memory."""

import errno
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from shapely.errors import GEOSException

from geoacs.cli.reading import Reader

RELEASE = Path(__file__).parents[1] / "files" / "release_1"
GRID = ["grid", RELEASE / "outline.gpkg", "--cell=300", "-o", "a.gpkg"]
RESERVES = ["reserves", RELEASE / "holes.csv", "--value=ash", "--methods=polygonal"]


def while_reading(monkeypatch, mishap):
    frame = Reader.frame
    monkeypatch.setattr(Reader, "frame", lambda *words: (mishap(), frame(*words))[1])


def raising(error, cause=None):
    def mishap():
        raise error from cause

    return mishap


@pytest.mark.parametrize("command", [GRID, RESERVES], ids=["grid", "reserves"])
@pytest.mark.parametrize(
    "mishap",
    [
        lambda: np.empty(2**60, "uint8"),
        raising(pa.ArrowMemoryError("malloc failed")),
        raising(GEOSException("std::bad_alloc")),
        raising(OSError(errno.ENOMEM, "Cannot allocate memory")),
        raising(RuntimeError("in a worker"), MemoryError()),
    ],
)
def test_a_want_of_memory_ends_in_one_line(cli, monkeypatch, command, mishap):
    while_reading(monkeypatch, mishap)
    (line,) = cli.refusal(*command).splitlines()
    assert "more memory than is free" in line


def test_another_fault_is_not_blamed_on_memory(cli, monkeypatch):
    while_reading(monkeypatch, raising(GEOSException("TopologyException")))
    with pytest.raises(GEOSException):
        cli(*GRID)


@pytest.mark.parametrize("asked", [[], ["default"]])
def test_a_librarys_warning_is_shown_only_to_those_who_ask_python_for_it(cli, monkeypatch, asked):
    monkeypatch.setattr("sys.warnoptions", asked)
    while_reading(monkeypatch, lambda: warnings.warn("Measured (M) geometry", stacklevel=1))
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        assert cli(*GRID).exit_code == 0
    assert len(shown) == len(asked)
