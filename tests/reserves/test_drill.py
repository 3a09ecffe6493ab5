"""Where to drill next. The holes are synthetic; `benchmarks.truth` holds the forecast against real ground."""

import numpy as np
import pandas as pd
import pytest

from geoacs import GeoacsError, reserves
from tests import maps
from tests.reserves import logs

JOB = {"thickness": "thickness", "boundary": logs.LEASE, "psill": 0.6, "nugget": 0.1, "range": 450}


def variance(xy):
    """The lease's kriging variance from holes at these places, which does not depend on their values."""
    holes = maps.points(np.asarray(xy), 32636, thickness=3 + np.arange(len(xy)) % 3 / 10)
    return reserves.estimate(holes, methods="kriged", **JOB).limits["variance"].item()


@pytest.mark.slow
def test_the_first_hole_beats_every_other_place_and_the_forecast_is_the_kriging_variance():
    holes = logs.holes(20)
    xy, plan = holes.get_coordinates().to_numpy(), reserves.drill(holes, holes=5, **JOB)
    new = plan.holes[["x", "y"]].to_numpy()
    others = np.indices((6, 6)).reshape(2, -1).T * 170 + 75 + logs.CORNER
    assert variance([*xy, new[0]]) <= min(variance([*xy, other]) for other in others)
    expected = [np.sqrt(variance([*xy, *new[:count]]) / variance(xy)) for count in range(1, 6)]
    assert plan.holes["precision"].to_numpy() / plan.precision_now == pytest.approx(expected, rel=2e-3)


def test_a_precision_takes_the_fewest_holes_that_reach_it():
    holes = logs.holes(20)
    ten = reserves.drill(holes, holes=10, **JOB).holes
    target = ten["precision"][5:7].mean()
    pd.testing.assert_frame_equal(reserves.drill(holes, precision=target, **JOB).holes, ten[:7])
    assert reserves.drill(holes, precision=0.9, **JOB).holes.empty


def test_the_precision_now_is_that_of_the_quoted_line():
    options = {"thickness": "thickness", "density": 1.3}
    row = reserves.estimate(logs.holes(), methods="kriged", **options).limits.iloc[-1]
    now = reserves.drill(logs.holes(), holes=1, **options).precision_now
    assert now == pytest.approx((row["upper"] - row["lower"]) / 2 / row["estimate"])


@pytest.mark.slow
def test_a_spacing_gives_the_mean_variance_of_such_grids():
    holes, rng = logs.holes(20), np.random.default_rng(0)
    plan = reserves.drill(holes, spacing=[125, 250], **JOB)
    for spacing, found in zip((125, 250), plan.spacings["precision"], strict=True):
        grid = np.indices((1000 // spacing,) * 2).reshape(2, -1).T * spacing + logs.CORNER
        mean = np.mean([variance(grid + rng.uniform(0, spacing, 2)) for _ in range(20)])
        assert found / plan.precision_now == pytest.approx(
            np.sqrt(mean / variance(holes.get_coordinates())), rel=0.07
        )


def test_proposed_holes_go_to_a_gps(cli):
    logs.holes().to_file("holes.gpkg")
    found = cli.json(
        *"drill holes.gpkg --thickness thickness --holes 3 -o next.gpkg --report next.html".split()
    )
    cli.json("export", "next.gpkg", "-o", "next.csv")
    assert pd.read_csv("next.csv")["x"].tolist() == pytest.approx([hole["x"] for hole in found["holes"]])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "Give one of these"),
        ({"holes": 3, "precision": 0.1}, "Give one of these"),
        ({"precision": 5}, "such as 0.05"),
        ({"spacing": 5000}, "puts 0 holes"),
        ({"holes": 0}, "holes"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(options, said):
    with pytest.raises(GeoacsError, match=said):
        reserves.drill(logs.holes(20), **JOB, **options)
