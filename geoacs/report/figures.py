"""A result's pictures in one figure, on screen or in a file."""

import io
import math
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import findSystemFonts, fontManager

from geoacs.core.checks import one_of
from geoacs.core.errors import GeoacsError, warn
from geoacs.report.maps import MANY
from geoacs.report.summary import legal_xml
from geoacs.report.view import Picture, View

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
_FURTHER_FONTS = (
    *(
        "Malgun Gothic",
        "Apple SD Gothic Neo",
        "AppleGothic",
        "Noto Sans CJK KR",
        "Noto Sans CJK JP",
        "NanumGothic",
    ),
    *("Noto Sans Arabic", "Segoe UI", "Geeza Pro", "Nirmala UI", "Microsoft YaHei", "Arial Unicode MS"),
    *("Noto Sans Devanagari", "Noto Sans Bengali", "Noto Sans Thai", "Noto Sans Ethiopic"),
)
_MOST_BESIDE_THE_MAP = 3


def draw(
    view: View[Any], picture: str | None = None, *, ax: Axes | None = None, shown: bool = True
) -> Figure:
    """All of the view's pictures, or the named one. A figure that is not ``shown`` is unknown to pyplot."""
    pictures = view.pictures()
    names = list(pictures) if picture is None else [one_of("picture", picture, pictures)]
    if ax is not None and len(names) > 1:
        raise GeoacsError(f"One set of axes holds one picture. Name one of: {', '.join(names)}.")
    axes = [ax] if ax is not None else _panels(len(names), view.panel, shown)
    with style():
        for name, panel in zip(names, axes, strict=True):
            pictures[name](panel)
    figure = axes[0].get_figure(root=True)
    assert figure is not None
    return figure


def save(view: View[Any], path: Path, note: str = "", *, details: bool = False) -> None:
    """Write the view's main picture, large, with a few others; or with ``details``, all of them.

    A PDF always has all, a page each. The ``note`` says where the data are from.
    """
    pictures = view.pictures()
    names = sorted(pictures, key=lambda name: name != view.main)
    with style(), ExitStack() as stack:
        target: Any = path
        if path.suffix.lower() == ".pdf":
            target = stack.enter_context(PdfPages(path))
            figures = [draw(view, name, shown=False) for name in names]
        elif details or len(names) < 3:
            figures = [draw(view, shown=False)]
        else:
            figures = [_poster([pictures[name] for name in names[: 1 + _MOST_BESIDE_THE_MAP]])]
        for figure in figures:
            if note:
                figure.suptitle(note, fontweight="bold")
            figure.savefig(target, format=path.suffix[1:].lower(), bbox_inches="tight")


def _poster(pictures: list[Picture]) -> Figure:
    figure = Figure(figsize=(4.2 * len(pictures[1:]), 11.5), layout="constrained")
    rows = figure.add_gridspec(2, height_ratios=(2, 1))
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    for picture, ax in zip(pictures, [top.subplots(), *bottom.subplots(1, len(pictures) - 1)], strict=True):
        picture(ax)
    return figure


def as_svg(view: View[Any], picture: str, note: str = "") -> bytes:
    """One picture for a page. Its marks are pixels, to stay small; its text is left to the browser's fonts."""
    figure, stream = draw(view, picture, shown=False), io.StringIO()
    (ax,) = figure.axes
    for marks in (*ax.collections, *(line for line in ax.lines if np.size(line.get_xdata()) > MANY)):
        marks.set_rasterized(True)
    with style(says_missing=False), mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": picture}):
        if note:
            ax.annotate(
                note, (0, 1), (0, 21), xycoords=ax, textcoords="offset points", size=7, color="#666666"
            )
        figure.savefig(stream, format="svg", bbox_inches="tight", metadata={"Date": None})
    return legal_xml(stream.getvalue()).encode()


@cache
def _fonts() -> list[str]:
    """The usual font, then any installed ones with the letters that it lacks."""
    known = {font.fname for font in fontManager.ttflist}
    for file in {os.path.realpath(file) for file in findSystemFonts()} - {*map(os.path.realpath, known)}:
        with suppress(
            OSError, RuntimeError, ValueError
        ):  # Matplotlib lists the fonts only when it is installed
            fontManager.addfont(file)
    installed = {font.name for font in fontManager.ttflist}
    return [*mpl.rcParams["font.family"], *(name for name in _FURTHER_FONTS if name in installed)]


@contextmanager
def style(*, says_missing: bool = True) -> Iterator[None]:
    """Our look for all that is drawn within. A letter that no font has is named, with the font to install."""
    missing: set[str] = set()
    with mpl.rc_context({**_STYLE, "font.family": _fonts()}), warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Any, *where: Any) -> None:
            if glyph := re.match(r"Glyph (\d+) .*missing from", str(message)):
                missing.add(chr(int(glyph[1])))
            else:
                show(message, *where)

        warnings.filterwarnings("always", "Glyph .* missing from")
        warnings.showwarning = note  # type: ignore[assignment]
        yield
    if says_missing and (letters := sorted(filter(str.isalpha, missing))):
        script = unicodedata.name(letters[0], "?").split()[0].title()
        font = "CJK" if script in ("Hangul", "Cjk", "Hiragana", "Katakana") else script
        warn(
            f"No installed font has letters such as {''.join(letters[:3])}, so the picture shows boxes. "
            f"Install the free font Noto Sans {font}, and run this again."
        )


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
    with style():
        first = figure.add_subplot(rows, columns, (1, 1 + spare))
        return [first, *(figure.add_subplot(rows, columns, place + spare) for place in range(2, count + 1))]
