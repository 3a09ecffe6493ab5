"""A result's pictures in one figure, on screen or in a file."""

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from typing import IO, Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geoacs.errors import GeoacsError
from geoacs.io import all_or_nothing
from geoacs.options import one_of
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
    with _style():
        axes = [ax] if ax is not None else _panels(len(names), view.panel, shown)
        for name, panel in zip(names, axes, strict=True):
            pictures[name](panel)
    figure = axes[0].get_figure(root=True)
    assert figure is not None
    return figure


def save(
    view: View[Any], path: str | PathLike[str], *, overwrite: bool, inputs: Iterable[str | PathLike[str]] = ()
) -> None:
    """Write all of the view's pictures to one PNG, PDF or SVG file."""
    with all_or_nothing(path, overwrite=overwrite, inputs=inputs) as draft:
        render(draw(view, shown=False), draft)


def render(figure: Figure, target: str | PathLike[str] | IO[bytes], **options: Any) -> None:
    with _style():
        figure.savefig(target, bbox_inches="tight", **options)


@contextmanager
def _style() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def _panels(count: int, size: tuple[float, float], shown: bool) -> list[Axes]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    options: Any = {"figsize": (size[0] * columns, size[1] * rows), "layout": "constrained"}
    if shown:
        import matplotlib.pyplot as plt

        figure = plt.figure(**options)
    else:
        figure = Figure(**options)
    # The first picture has any short row to itself, so that the rest stay in their threes.
    spare = rows * columns - count if count % columns == 1 else 0
    first = figure.add_subplot(rows, columns, (1, 1 + spare))
    return [first, *(figure.add_subplot(rows, columns, place + spare) for place in range(2, count + 1))]
