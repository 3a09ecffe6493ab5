"""OSPATS on a dense matrix, straight from its definition."""

import numpy as np


def squared_differences(xy, pred, var, range_, covariance="geometric", r2=1.0):
    rho = np.exp(-3 * np.linalg.norm(xy[:, None] - xy, axis=2) / range_)
    c = np.sqrt(np.outer(var, var)) if covariance == "geometric" else np.add.outer(var, var) / 2
    return np.maximum(np.subtract.outer(pred, pred) ** 2 / r2 + np.add.outer(var, var) - 2 * c * rho, 0)


def objectives(d2, labels):
    return np.array(
        [np.sqrt(np.triu(d2[np.ix_(labels == h, labels == h)], 1).sum()) for h in np.unique(labels)]
    )


def best_after_one_transfer(d2, labels):
    """The least sum of O_h after moving any one unit, leaving two in every stratum."""
    best = np.inf
    for t in np.flatnonzero(np.bincount(labels)[labels] > 2):
        for h in set(labels) - {labels[t]}:
            moved = labels.copy()
            moved[t] = h
            best = min(best, objectives(d2, moved).sum())
    return best
