"""Windows laid at random over the holes, overhanging the deposit freely."""

from dataclasses import dataclass

import numpy as np
import shapely

from geoacs.core.arrays import FloatArray, GeometryArray, IntArray

_POOLED = 500_000  # holes in all the windows of a pool, roughly
_EVEN_STEPS = 1.324717957244746 ** np.array([-1.0, -2.0])  # successive multiples fill a square evenly


@dataclass(frozen=True)
class Window:
    """A square of side ``size``, a circle of that diameter, or a rectangle of that length.

    A rectangle is ``aspect`` times as long as it is wide. Its length runs along ``azimuth``, in degrees
    clockwise from north; a square turns with it too.
    """

    size: float
    shape: str = "square"
    aspect: float = 1.0
    azimuth: float = 0.0

    @property
    def axes(self) -> FloatArray:
        """The window's two sides, as vectors in rows."""
        sin, cos = np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))
        return self.size * np.array([[cos / self.aspect, -sin / self.aspect], [sin, cos]])

    @property
    def area(self) -> float:
        return self.size**2 * (np.pi / 4 if self.shape == "circle" else 1 / self.aspect)

    def polygons(self, centres: FloatArray) -> GeometryArray:
        if self.shape == "circle":
            return shapely.buffer(
                shapely.points(centres), self.size / 2, quad_segs=64 if len(centres) < 5000 else 16
            )
        corners = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]]) @ self.axes
        return shapely.polygons(centres[:, None] + corners)


@dataclass(frozen=True)
class Pool:
    """Many windows that each hold a hole: window w holds ``holes[starts[w]:starts[w + 1]]``, shuffled.

    They come from tilings of the plane, each shifted at random. A tiling covers every hole once, so a
    hole at the rim is in exactly as many windows as one in the middle. Circles, which leave gaps,
    are in as many on average, and get more tilings to come close to that.
    """

    holes: IntArray
    starts: IntArray
    centres: FloatArray

    @classmethod
    def of(cls, xy: FloatArray, window: Window, rng: np.random.Generator) -> "Pool":
        if window.size == 0:
            return cls(np.arange(len(xy)), np.arange(len(xy) + 1), xy)
        origin = xy.min(axis=0)
        local = (xy - origin) @ np.linalg.inv(window.axes)
        tilings = int(np.clip(_POOLED // len(xy), 32 if window.shape == "circle" else 5, 512))
        holes, sizes, centres = [], [], []
        for shift in (rng.random(2) + np.arange(tilings)[:, None] * _EVEN_STEPS) % 1:
            order = rng.permutation(len(xy)).astype(np.int32)
            shifted = local[order] - shift
            tile = np.rint(shifted)
            if window.shape == "circle":
                inside = np.hypot(*(shifted - tile).T) <= 0.5
                order, tile = order[inside], tile[inside]
            keys = (tile - tile.min(axis=0, initial=0)) @ [np.ptp(local[:, 1]) // 1 + 4, 1]
            by_tile = np.argsort(keys, kind="stable")
            first = np.flatnonzero(np.diff(keys[by_tile], prepend=-1))
            holes.append(order[by_tile])
            sizes.append(np.diff(first, append=len(order)))
            centres.append((tile[by_tile[first]] + shift) @ window.axes + origin)
        return cls(np.concatenate(holes), np.r_[0, np.cumsum(np.concatenate(sizes))], np.concatenate(centres))

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def holes_per_window(self) -> float:
        return len(self.holes) / len(self)
