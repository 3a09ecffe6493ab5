"""Small synthetic drilling tables."""

import numpy as np
import pandas as pd
import shapely

from tests import maps

CORNER = np.array([500_000, 4_400_000])
LEASE = shapely.box(*CORNER, *(CORNER + 1000))


def holes(count=40, seed=0):
    """Holes in the lease, with a thickness that is never 0, and an ash."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(20, 980, (count, 2))
    thickness = (3 + np.sin(xy[:, 0] / 200) + rng.uniform(-0.5, 0.5, count)).round(2)
    ash = (20 + xy[:, 1] / 100 + rng.normal(0, 2, count)).round(1)
    return maps.points(
        xy + CORNER, 32636, hole=[f"H{n:02}" for n in range(count)], thickness=thickness, ash=ash
    )


def tables(count=12):
    """Collars and intervals. Each hole has two plies of seam A, of 1 m and 3 m, and the first four have seam B."""
    collars = holes(count)[["hole", "geometry"]]
    log = [
        (0, 50, None, np.nan, 2.2),
        (50, 51, "A", 40, 2.0),
        (51, 52, None, 90, 2.4),
        (52, 55, "A", 10, 1.2),
    ]
    rows = [
        (name, top, bottom, seam, ash + number, density)
        for number, name in enumerate(collars["hole"])
        for top, bottom, seam, ash, density in [*log, *[(55, 57, "B", 15, 1.3)] * (number < 4)]
    ]
    return collars, pd.DataFrame(rows, columns=["hole", "from", "to", "seam", "ash", "density"])
