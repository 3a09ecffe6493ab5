"""A result's pictures in one figure, on screen or in a file."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from geoacs.core.checks import one_of
from geoacs.core.errors import GeoacsError
from geoacs.report.maps import MANY
from geoacs.report.summary import legal_xml
from geoacs.report.view import View

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#666666",
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # a column named "price $" is not a formula
    "savefig.dpi": 160,
}


def draw(
    view: View[Any], picture: str | None = None, *, ax: Axes | None = None, shown: bool = True
) -> Figure:
    """All of the view's pictures, or the named one. A figure that is not ``shown`` is unknown to pyplot."""
    pictures = view.pictures()
    names = list(pictures) if picture is None else [one_of("picture", picture, pictures)]
    if ax is not None and len(names) > 1:
        raise GeoacsError(f"One set of axes holds one picture. Name one of: {', '.join(names)}.")
    axes = [ax] if ax is not None else _panels(len(names), view.panel, shown)
    with _style():
        for name, panel in zip(names, axes, strict=True):
            pictures[name](panel)
    figure = axes[0].get_figure(root=True)
    assert figure is not None
    return figure


def save(view: View[Any], path: Path, note: str = "") -> None:
    """Write all of the view's pictures to one PNG, PDF or SVG file, under a note on where the data are from."""
    figure = draw(view, shown=False)
    with _style():
        if note:
            figure.suptitle(note, fontweight="bold")
        figure.savefig(path, bbox_inches="tight")


def as_svg(view: View[Any], picture: str, note: str = "") -> bytes:
    """One picture for a page. Its marks are pixels, to stay small; its text is left to the browser's fonts."""
    figure, stream = draw(view, picture, shown=False), io.StringIO()
    (ax,) = figure.axes
    for marks in (*ax.collections, *(line for line in ax.lines if np.size(line.get_xdata()) > MANY)):
        marks.set_rasterized(True)
    with _style(), mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": picture}):
        if note:
            ax.annotate(
                note, (0, 1), (0, 21), xycoords=ax, textcoords="offset points", size=7, color="#666666"
            )
        figure.savefig(stream, format="svg", bbox_inches="tight", metadata={"Date": None})
    return legal_xml(stream.getvalue()).encode()


@cache
def _fonts() -> list[str]:
    """The usual font, then any installed one with the Korean letters that it lacks."""
    installed = {font.name for font in fontManager.ttflist}
    korean = ("Malgun Gothic", "AppleGothic", "Noto Sans CJK KR", "Noto Sans CJK JP", "NanumGothic")
    return [*mpl.rcParams["font.family"], *(name for name in korean if name in installed)]


@contextmanager
def _style() -> Iterator[None]:
    with mpl.rc_context({**_STYLE, "font.family": _fonts()}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _panels(count: int, size: tuple[float, float], shown: bool) -> list[Axes]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    options: Any = {"figsize": (size[0] * columns, size[1] * rows), "layout": "constrained"}
    if shown:
        import matplotlib.pyplot as plt

        # Outside the style: a first figure sets up a notebook's display, which leaving the style would undo.
        figure = plt.figure(**options)
    else:
        figure = Figure(**options)
    # The first picture has any short row to itself, so that the rest stay in their threes.
    spare = rows * columns - count if count % columns == 1 else 0
    with _style():
        first = figure.add_subplot(rows, columns, (1, 1 + spare))
        return [first, *(figure.add_subplot(rows, columns, place + spare) for place in range(2, count + 1))]
