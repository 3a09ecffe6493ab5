"""A small synthetic town in blocks, and the answers of its households."""

import numpy as np
import pandas as pd

from tests import maps


def town(sizes=None, seed=0):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(3, 30, 60) if sizes is None else np.array(sizes)
    block = np.repeat(np.arange(len(sizes)), sizes)
    centres = rng.uniform(0, 3000, (len(sizes), 2))
    xy = centres[block] + rng.normal(0, 30, (len(block), 2))
    guess = 50 + 15 * np.sin(xy[:, 0] / 500) + rng.normal(0, 4, len(block))
    frame = maps.points(
        np.add(xy, [500_000, 4_000_000]), 32639, id=np.arange(1, len(block) + 1), guess=guess, doubt=25.0
    )
    frame["block"] = [f"B{each:02}" for each in block]
    frame["side"] = np.where(centres[block, 1] > 1500, "north", "south")
    income = guess + rng.normal(0, 3, len(sizes))[block] + rng.normal(0, 4, len(block))
    answers = pd.DataFrame(
        {
            "id": frame["id"],
            "income": income,
            "car": np.where(income + rng.normal(0, 10, len(block)) > 55, "Yes", "no"),
            "tenure": rng.choice(["owner", "tenant", "other"], len(block), p=[0.6, 0.3, 0.1]),
        }
    )
    return frame, answers


def areas(frame):
    """The town's blocks as census areas."""
    blocks = frame.dissolve("block", {"guess": "mean", "id": "count", "side": "first"}).reset_index()
    blocks = blocks.rename(columns={"id": "homes", "block": "id"})
    return blocks.set_geometry(blocks.convex_hull.buffer(10))


def roster(frame, seed=0):
    """One to five people for each dwelling."""
    rng = np.random.default_rng(seed)
    ids = np.repeat(frame["id"].to_numpy(), rng.integers(1, 6, len(frame)))
    return pd.DataFrame(
        {"id": ids, "sex": rng.choice(["f", "m"], len(ids)), "age": rng.integers(0, 80, len(ids))}
    )


def census(frame, people):
    """The people by sex, and the households by side."""
    counts = {"sex": people["sex"], "side": frame["side"]}
    rows = [(name, *each) for name, of in counts.items() for each in of.value_counts().sort_index().items()]
    return pd.DataFrame(rows, columns=["variable", "category", "total"])
