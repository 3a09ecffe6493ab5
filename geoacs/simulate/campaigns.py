"""Drilling campaigns on a surface that is known at every node, so that limits can be held against the truth."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geoacs import reserves
from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.errors import collect_warnings
from geoacs.kriging import Variogram
from geoacs.simulate.fields import gaussian_field


@dataclass(frozen=True)
class Seam:
    """A ``thickness``, where 0 is barren, and a ``quality``, on unit squares that are indexed by x and y."""

    thickness: FloatArray
    quality: FloatArray

    def with_barren(self, share: float) -> "Seam":
        """The seam with nothing in its thinnest ``share``."""
        least = np.quantile(self.thickness, share)
        return Seam(np.where(self.thickness > least, self.thickness, 0), self.quality)

    @property
    def lease(self) -> shapely.Geometry:
        return shapely.box(0, 0, *self.thickness.shape)

    @cached_property
    def truth(self) -> dict[str, float]:
        return self.truth_in(self.lease)

    def truth_in(self, box: shapely.Geometry) -> dict[str, float]:
        """The mean thickness of the seam in a box of whole squares, its quality, and its tonnage at density 1."""
        west, south, east, north = map(round, box.bounds)
        thickness, quality = (each[west:east, south:north] for each in (self.thickness, self.quality))
        total = float(thickness.sum())
        return {
            "thickness": total / np.count_nonzero(thickness) if total else np.nan,
            "quality": float((thickness * quality).sum()) / total if total else np.nan,
            "tonnage": total,
        }

    def panels(self, across: int) -> gpd.GeoDataFrame:
        """The lease cut into ``across`` by ``across`` boxes."""
        x, y = (np.linspace(0, side, across + 1).round() for side in self.thickness.shape)
        boxes = shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:]).ravel()
        return gpd.GeoDataFrame(geometry=boxes)

    def drilled(self, xy: FloatArray) -> gpd.GeoDataFrame:
        """A hole at the middle of each square that holds one of these places."""
        nodes = self._nodes(xy)
        columns = {"thickness": self.thickness[*nodes.T], "quality": self.quality[*nodes.T]}
        return gpd.GeoDataFrame(columns, geometry=shapely.points(nodes + 0.5))

    def grid(self, holes: int, azimuth: float, rng: np.random.Generator) -> FloatArray:
        """A square grid of about so many holes, each moved by up to 0.3 of the spacing."""
        spacing = np.sqrt(self.thickness.size / holes)
        return self._lattice(spacing, spacing, 0.3 * spacing, azimuth, rng)

    def infilled(self, azimuth: float, rng: np.random.Generator) -> FloatArray:
        """A grid of 100, and five more holes round each of its 14 thickest."""
        first = self._nodes(self.grid(100, azimuth, rng))
        richest = first[np.argsort(self.thickness[*first.T])[-14:]]
        reach = 0.5 * np.sqrt(self.thickness.size / 100)
        return np.vstack([first, np.repeat(richest, 5, axis=0) + rng.uniform(-reach, reach, (70, 2))])

    def lines(self, count: int, azimuth: float, rng: np.random.Generator) -> FloatArray:
        """So many evenly spaced lines across the lease, from a random start, with about 30 holes on each."""
        angle = np.radians(azimuth)
        spacing = np.abs([np.cos(angle), np.sin(angle)]) @ self.thickness.shape / count
        return self._lattice(spacing, self.thickness.size / (30 * count * spacing), 0, azimuth, rng)

    def _lattice(
        self, across: float, along: float, jitter: float, azimuth: float, rng: np.random.Generator
    ) -> FloatArray:
        reach = np.hypot(*self.thickness.shape) / 2
        x, y = (np.arange(-reach - step * rng.random(), reach + step, step) for step in (across, along))
        places = (x[:, None] + 1j * y).ravel()
        places += rng.uniform(-jitter, jitter, (len(places), 2)) @ [1, 1j]
        places *= np.exp(-1j * np.radians(azimuth))
        return np.c_[places.real, places.imag] + np.divide(self.thickness.shape, 2)

    def _nodes(self, xy: FloatArray) -> IntArray:
        inside = ((xy >= 0) & (xy < self.thickness.shape)).all(axis=1)
        return np.unique(xy[inside].astype(int), axis=0)


def synthetic_seam(ratio: int = 1, seed: int | None = None) -> Seam:
    """A synthetic lognormal seam of 130 by 130 squares, with 10% nugget.

    Its range is 45 from north to south, and ``ratio`` times shorter from east to west.
    """
    rng = np.random.default_rng(seed)
    field = gaussian_field(130 * ratio, Variogram("exponential", 1, 0, 45), rng)[::ratio, :130]
    thickness = np.exp(0.5 * (np.sqrt(0.9) * field + np.sqrt(0.1) * rng.standard_normal(field.shape)))
    return Seam(thickness, np.ones_like(thickness))


LAYOUTS: dict[str, Callable[[Seam, float, np.random.Generator], FloatArray]] = {
    "grid of 63": lambda seam, azimuth, rng: seam.grid(63, azimuth, rng),
    "grid of 190": lambda seam, azimuth, rng: seam.grid(190, azimuth, rng),
    "100 and infill": Seam.infilled,
    "5 lines": lambda seam, azimuth, rng: seam.lines(5, azimuth, rng),
    "6 lines": lambda seam, azimuth, rng: seam.lines(6, azimuth, rng),
}


def campaign(seam: Seam, layout: str, seed: int | Sequence[int], panels: int = 0) -> pd.DataFrame:
    """Drill in a random direction, and give each line of limits with its ``truth``.

    The lease is also cut into ``panels`` by ``panels`` boxes, whose rows have the method ``panel``.
    """
    rng = np.random.default_rng(seed)
    holes = seam.drilled(LAYOUTS[layout](seam, rng.uniform(0, 180), rng))
    with collect_warnings(quietly=True):
        result = reserves.estimate(
            holes,
            thickness="thickness",
            boundary=seam.lease,
            density=1,
            panels=seam.panels(panels) if panels else None,
            block=0,
            replicates=50,
            missing="none",
            seed=0,
        )
    rows = result.limits[result.limits["method"].isin(["estimation", "kriged", "lines"])]
    rows = rows.assign(truth=rows["variable"].map(seam.truth))
    if panels:
        parts = result.panels
        truths = [
            seam.truth_in(box)[name] for box, name in zip(parts.geometry, parts["variable"], strict=True)
        ]
        rows = pd.concat([rows, parts.assign(method="panel", quote=False, truth=truths)])
    return rows[["variable", "method", "quote", "estimate", "lower", "upper", "truth"]]


def parts_campaign(
    seam: Seam, holes: int, seed: int | Sequence[int], *, classes: bool = True, quality: bool = False
) -> pd.DataFrame:
    """Drill a grid, and give the limits of 4 by 4 panels and of the classes, each with its ``truth``.

    A panel's ``part`` is ``richer`` or ``poorer``, by its true tonnage. The classes' radii are 0.35 and 0.6 spacings.
    """
    rng, radii = np.random.default_rng(seed), np.sqrt(seam.thickness.size / holes) * np.array([0.35, 0.6])
    drilled, panels = seam.drilled(seam.grid(holes, rng.uniform(0, 180), rng)), seam.panels(4)
    with collect_warnings(quietly=True):
        result = reserves.estimate(
            drilled, thickness="thickness", quality="quality" if quality else None, boundary=seam.lease, density=1,
            panels=panels, classes=list(radii) if classes else None, methods="kriged", missing="none", seed=0,
        )  # fmt: skip
    truths = pd.DataFrame(map(seam.truth_in, panels.geometry), index=result.panels["name"].unique())
    truths["part"] = np.where(truths["tonnage"] > truths["tonnage"].median(), "richer", "poorer")
    if classes:
        nodes = np.indices(seam.thickness.shape).reshape(2, -1).T + 0.5
        apart = KDTree(drilled.query("thickness > 0").get_coordinates()).query(nodes)[0]
        own = np.digitize(apart, radii, right=True).reshape(seam.thickness.shape)
        for at, (name, area) in enumerate(result.classes.groupby("name", sort=False)["area"].first().items()):
            # Whole squares only come near to a class's area, so their mean is spread over the class's own.
            truth = Seam(seam.thickness * (own == at), seam.quality).truth
            truth["tonnage"] *= area / max(np.sum(own == at), 1)
            truths.loc[name] = {**truth, "part": name}
    rows = pd.concat([result.panels, result.classes] if classes else [result.panels], ignore_index=True)
    rows["truth"] = [truths.at[name, variable] for name, variable in rows[["name", "variable"]].to_numpy()]
    rows["part"] = rows["name"].map(truths["part"])
    return rows[["part", "variable", "estimate", "lower", "upper", "variance", "truth"]].dropna()


def block_campaign(
    seam: Seam, xy: FloatArray, size: int, on: str, rng: np.random.Generator, realisations: int = 96
) -> pd.DataFrame:
    """The tonnages that `reserves.blocks` gives from holes at ``xy``, each with its ``truth``.

    Each ``part`` is ``all``; the blocks above a quantile of the true blocks' variable ``on``; a class; or one of 16
    panels, which are ``richer`` or ``poorer`` than their median.
    """
    columns, rows = (side // size for side in seam.thickness.shape)
    tonnes, metal = (
        each.reshape(columns, size, rows, size).sum(axis=(1, 3))
        for each in (seam.thickness, seam.thickness * seam.quality)
    )
    true = tonnes / size**2 if on == "thickness" else metal / np.where(tonnes > 0, tonnes, np.inf)
    levels = {str(share): float(np.quantile(true, share)) for share in (0.25, 0.5, 0.75, 0.9)}
    x, y = (np.linspace(0, count, 5).round() * size for count in (columns, rows))
    panels = gpd.GeoDataFrame(geometry=shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:]).ravel())
    holes = seam.drilled(xy)
    with collect_warnings(quietly=True):
        model = reserves.blocks(
            holes, thickness="thickness", quality=None if on == "thickness" else on, density=1, boundary=seam.lease,
            block_size=size, cutoff=[f"{on}>={level!r}" for level in levels.values()], panels=panels,
            classes=np.sqrt(seam.lease.area / len(holes)) * np.array([0.35, 0.55, 3]), realisations=realisations,
            missing="none", seed=rng,
        )  # fmt: skip
    blocks = tonnes[*(shapely.get_coordinates(model.blocks.centroid) // size).astype(int).T]
    by_panel, by_class = (pd.Series(blocks).groupby(model.blocks[name]).sum() for name in ("panel", "class"))
    truths: dict[tuple[str, str, str], tuple[str, float]] = {("", "", ""): ("all", tonnes.sum())}
    for name, level in levels.items():
        truths["", "", f"{on}>={level!r}"] = name, tonnes[true >= level].sum()
    for name, total in by_panel.items():
        truths[str(name), "", ""] = "richer" if total > by_panel.median() else "poorer", total
    truths |= {("", str(name), ""): (str(name), total) for name, total in by_class.items()}
    keys = ["panel", "class", "cutoff"]
    found = model.statement.query("variable == 'tonnage'").fillna(dict.fromkeys(keys, "")).set_index(keys)
    figures = found.loc[list(truths), ["estimate", "lower", "upper"]].reset_index(drop=True)
    return pd.DataFrame(list(truths.values()), columns=["part", "truth"]).join(figures)
