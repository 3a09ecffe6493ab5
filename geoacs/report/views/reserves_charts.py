"""The charts of a reserve: the bootstrap's replicates, the limits, the cut-off curve and the composites."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geoacs.report.summary import percent
from geoacs.report.symbology import VIRIDIS, spread
from geoacs.report.views.reserves_maps import BLOCK_COLOUR, QUOTE_COLOUR
from geoacs.reserves import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARES = np.linspace(0.001, 0.999, 200)
_MOST_NAMED = 25


def draw_replicates(ax: Axes, result: Estimate, rows: pd.DataFrame) -> None:
    blocks = rows[rows["method"] == "block"]
    shown = blocks[blocks["at_range"] | (blocks["block"] == blocks["block"].min())]
    bins = np.histogram_bin_edges(np.concatenate([result.replicates[row] for row in shown.index]), 40)
    for row in shown.itertuples():
        colour = BLOCK_COLOUR if row.at_range else "#999999"
        label = f"Block {row.block:g}"
        ax.hist(result.replicates[row.Index], list(bins), color=colour, alpha=0.5, label=label)
        for limit in (row.lower, row.upper):
            ax.axvline(limit, color=colour, linestyle="--", linewidth=1)
    ax.axvline(blocks["estimate"].iloc[0], color="black", linewidth=1, label="Estimate")
    ax.set(title="Bootstrap distribution, with its limits", xlabel=_mean_of(rows), ylabel="Replicates")
    ax.legend(frameon=True, edgecolor="none")


def draw_distributions(ax: Axes, result: Estimate, rows: pd.DataFrame) -> None:
    """The cumulative distribution of the replicates at each block size, as in Tercan's paper."""
    blocks, level = rows[rows["method"] == "block"], result.options["level"]
    for row, colour in zip(blocks.itertuples(), spread(VIRIDIS[:-1], len(blocks)), strict=True):
        quantiles = np.quantile(result.replicates[row.Index], _SHARES)
        ax.plot(quantiles, _SHARES, color=colour, lw=2.2 if row.at_range else 1, label=f"{row.block:,g}")
    for share in ((1 - level) / 2, (1 + level) / 2):
        ax.axhline(share, color="#999999", linestyle=":", linewidth=0.8)
    ax.set_title("Cumulative distributions by block size")
    ax.set(xlabel=_mean_of(rows), ylabel="Share of replicates below")
    ax.legend(title=f"Block ({result.units['length']})", loc="center left", title_fontsize=8)


def draw_limits(ax: Axes, result: Estimate, rows: pd.DataFrame) -> None:
    blocks = rows[rows["method"] == "block"]
    for row in rows[rows["method"] != "block"].itertuples():
        if row.quote:
            ax.axhspan(row.lower, row.upper, color=QUOTE_COLOUR, alpha=0.2, lw=0, label=row.method.title())
        elif row.method == "polygonal":
            for limit, label in ((row.lower, "Polygonal"), (row.upper, None)):
                ax.axhline(limit, color=QUOTE_COLOUR, linestyle="--", linewidth=1, label=label)
    ax.vlines(blocks["block"], blocks["lower"], blocks["upper"], color=BLOCK_COLOUR, lw=2, label="Block")
    ax.plot(blocks["block"], blocks["estimate"], "o", color=BLOCK_COLOUR, ms=4)
    marked = blocks[blocks["at_range"]]
    ax.plot(marked["block"], marked["estimate"], "D", color="black", ms=6, label="Nearest the range")
    size = f"Block size ({result.units['length']})"
    ax.set(title="Limits against block size", xlabel=size, ylabel=_mean_of(rows))
    ax.margins(y=0.2)
    ax.legend(loc="upper center", ncols=4, columnspacing=0.9, handlelength=1.3, handletextpad=0.4)


def draw_cutoffs(ax: Axes, result: Estimate, title: str = "Cut-offs") -> None:
    """The amount that passes each cut-off and, on a second scale, its mean of the variable that is tested."""
    table = result.cutoffs
    names, (*means, amount) = table["name"].unique(), table["variable"].unique()
    tests = [test for name in names if (test := result.workings.cutoffs[name])]
    first, x = next(iter(tests), None), np.arange(len(names), dtype=float)
    if first and [(each.column, each.sign) for each in tests] == [(first.column, first.sign)] * len(names):
        x = np.array([each.threshold for each in tests])
        ax.set_xlabel(f"Holes with {first.column or means[0]} {first.sign} this")
    else:
        ax.set_xticks(x, names, rotation=20, ha="right")
    # The two scales' limits stand side by side, so that neither hides the other.
    aside = 0.006 * (np.ptp(x) or 8)
    if len(x) == 1:
        ax.set(xticks=x, xlim=(x[0] - 0.5, x[0] + 0.5))
    order, other = np.argsort(x), ax.inset_axes((0, 0, 1, 1), sharex=ax, facecolor="none")
    other.xaxis.set_visible(False)
    other.yaxis.set(ticks_position="right", label_position="right")
    other.spines["right"].set_visible(True)
    mean = first.column if first and first.column in means else means[0]
    for axes, at, name, colour, label in (
        (ax, x[order] - aside, amount, BLOCK_COLOUR, _amount_label(result, amount)),
        (other, x[order] + aside, mean, QUOTE_COLOUR, f"Mean {mean}"),
    ):
        rows = table[table["variable"] == name].iloc[order]
        axes.fill_between(at, rows["lower"], rows["upper"], color=colour, alpha=0.12, linewidth=0)
        axes.vlines(at, rows["lower"], rows["upper"], color=colour, linewidth=0.8)
        axes.plot(at, rows["estimate"], "o-", color=colour, ms=4)
        axes.set_ylabel(label, color=colour)
    ax.yaxis.set_major_formatter("{x:,.12g}")
    ax.set(title=f"{title}, with {percent(result.options['level'])} limits", ylim=(0, None))


def draw_composites(ax: Axes, result: Estimate, title: str = "Composites") -> None:
    """Each hole's intercept at its depth, with the holes from west to east."""
    holes = result.holes[result.holes["intervals"] > 0]
    holes = holes.iloc[np.argsort(holes.representative_point().x.to_numpy(), kind="stable")]
    x, top = np.arange(len(holes)), holes["depth_from"].to_numpy()
    width = float(np.clip(200 / len(holes), 0.3, 8))
    bars = partial(ax.vlines, x, top, linewidth=width)
    bars(holes["depth_to"], color="#bbbbbb", label="From first to last interval")
    bars(top + holes["thickness"].to_numpy(), color="#22303c", label="Thickness")
    ax.plot(x, top, "_", color="#22303c", ms=width, mew=0.8)
    if len(holes) <= _MOST_NAMED:
        ax.set_xticks(x, holes[result.workings.intervals["id"]].astype(str), rotation=60, ha="right", size=7)
    ax.invert_yaxis()
    ax.set(title=title, xlabel="Holes, from west to east", ylabel=f"Depth ({result.units['thickness']})")
    ax.legend()


def draw_seams(ax: Axes, result: Estimate) -> None:
    """Each seam's quoted tonnage, or else its first variable."""
    name = result.workings.amount or next(iter(result.workings.fits))
    rows = result.limits[result.limits["quote"] & (result.limits["variable"] == name)]
    y = np.arange(len(rows))
    ax.hlines(y, rows["lower"], rows["upper"], color=BLOCK_COLOUR, linewidth=2)
    ax.plot(rows["estimate"], y, "o", color=BLOCK_COLOUR)
    ax.set_yticks(y, rows["seam"])
    ax.set(ylim=(len(rows) - 0.5, -0.5), title=f"Seams, with {percent(result.options['level'])} limits")
    ax.set_xlabel(_amount_label(result, name) if result.workings.amount else f"Mean {name}")
    ax.xaxis.set_major_formatter("{x:,.12g}")
    ax.locator_params(axis="x", nbins=4)


def _amount_label(result: Estimate, name: str) -> str:
    kind = "tonnage" if name == result.workings.amount else "area"
    return f"{kind.capitalize()} ({result.units[kind]})"


def _mean_of(rows: pd.DataFrame) -> str:
    return f"Mean {rows['variable'].iloc[0]}"
