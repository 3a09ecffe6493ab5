"""Rotation and later rounds: exact probabilities, the overlap, updated frames, and the stored history."""

import itertools
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import geoacs
from geoacs import GeoacsError, strata
from geoacs.io import read_run
from geoacs.sampling import rotation
from tests.strata.towns import areas, town

TWO = {"cluster": "block", "take": 4, "n": 64}
STORED = Path(__file__).parents[1] / "files" / "plan_format_4.gpkg"


def build(frame, **options):
    return strata.build(frame, **{"pred": "guess", "strata": 2, "rotation": 4, "seed": 1, **options})


def changed(frame, *, blocks=3):
    """A tenth of the dwellings demolished, as many built beside the old, and some new blocks."""
    infill = frame[3::10].assign(id=lambda rows: rows["id"] + 10_000)
    estate = frame[frame["block"] < f"B{blocks:02}"]
    estate = estate.assign(id=estate["id"] + 20_000, block="new " + estate["block"])
    built = pd.concat([infill, estate])
    return pd.concat(
        [frame[frame["id"] % 10 > 0], built.set_geometry(built.translate(7, 3))], ignore_index=True
    )


def ids(plan):
    return set(plan.sample["id"][plan.sample["weight"] > 0])


@pytest.mark.parametrize(("take", "groups", "gone", "born"), [(2, 2, 1, 2), (3, 3, 0, 2), (3, 2, 2, 1)])
def test_every_order_of_an_updated_queue_is_equally_likely(take, groups, gone, born):
    """Every first order of four units, with every way in which the new ones can fall."""
    size, takes, found = 4 - gone + born, np.array([take]), Counter()
    for first in itertools.permutations(range(4)):
        turns, staying = rotation.retired(np.zeros(4, int), np.array(first), takes, groups, 1)
        turns, staying = np.r_[turns[gone:], [-1] * born], np.r_[staying[gone:], [False] * born]
        for numbers in itertools.permutations(range(size)):
            chance = SimpleNamespace(random=lambda _, numbers=numbers: np.array(numbers))
            found[tuple(rotation.requeued(np.zeros(size, int), turns, staying, takes, chance))] += 1
    assert found == dict.fromkeys(itertools.permutations(range(size)), 24)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 12), st.integers(1, 5), st.integers(0, 999))
def test_nobody_returns_while_the_queue_is_long_however_many_are_built(take, groups, seed):
    rng, takes = np.random.default_rng(seed), np.array([take])
    turns, seen, last = rng.permutation(200), set(), set()
    for round_ in range(1, 6):
        now = set(np.flatnonzero(turns < take))
        assert len(now) == take
        assert not (now - last) & seen
        seen, last = seen | now, now
        turns, staying = rotation.retired(0 * turns, turns, takes, groups, round_)
        turns, staying = np.r_[turns, [-1] * 90], np.r_[staying, [False] * 90]
        turns = rotation.requeued(0 * turns, turns, staying, takes, rng)


@pytest.mark.parametrize("design", [TWO, {"n": 42}], ids=["two stages", "one stage"])
def test_each_round_retires_one_group_and_keeps_the_rest(design):
    frame, _ = town([20] * 40)
    plan = first = build(frame, **design)
    seen = ids(plan)
    for number in range(1, 5):
        following = strata.next_round(plan)
        groups = plan.sample.set_index("id")["rotation_group"]
        assert ids(plan) - ids(following) == set(groups.index[groups == number])
        assert abs(np.sum(groups == number) - design["n"] / 4) < 1
        stayed = following.sample[following.sample["id"].isin(groups.index)]
        assert stayed["rotation_group"].tolist() == groups[stayed["id"]].tolist()
        assert not (ids(following) - ids(plan)) & seen
        assert following.overlap == len(stayed) / design["n"]
        assert sorted(following.sample["weight"]) == pytest.approx(sorted(first.sample["weight"]))
        assert not following.warnings
        plan, seen = following, seen | ids(following)
    assert not ids(plan) & ids(first)
    assert set(plan.history["unit"].astype(int)) == seen
    assert plan.units.columns.tolist() == first.units.columns.tolist()


def test_rotation_keeps_the_clusters_and_a_random_draw_of_the_same_seed():
    frame, _ = town()
    assert ids(build(frame, n=40)) == ids(build(frame, n=40, rotation=None))
    assert set(build(frame, **TWO).sample["block"]) == set(build(frame, **TWO, rotation=None).sample["block"])


def test_clusters_too_small_to_rotate_keep_their_dwellings_and_a_used_up_queue_starts_again():
    frame, _ = town([1, 3, 4, 5, 2, 4, 3, 5])
    second = strata.next_round(first := build(frame, **TWO | {"n": 24, "strata": 1}))
    small = frame["id"][frame.groupby("block")["id"].transform("size") <= 4]
    assert ids(second) & set(small) == ids(first) & set(small) != set()
    assert "must be visited again" in strata.next_round(second).warnings[0]


def test_spares_are_the_next_in_the_queue():
    first = build(town([20] * 40)[0], **TWO, spare=0.25)
    second = strata.next_round(first)
    assert ids(second) - ids(first) == set(first.sample["id"][first.sample["spare"] == 1])
    assert (second.sample["weight"] == 0).sum() == 16


@pytest.mark.parametrize("design", [TWO, {"n": 60}, TWO | {"by": "side"}, {"n": 60, "by": "side"}], ids=str)
def test_an_updated_frame_has_weights_by_its_own_sizes(design):
    frame, _ = town()
    first, new = build(frame, **design), changed(frame)
    second = strata.next_round(first, frame=new.sample(frac=1, random_state=1), seed=2)
    sample, units, now = second.sample, second.units.set_index("id"), second.rounds.iloc[-1]
    assert (now["new_units"], now["demolished"]) == (
        (new["id"] > 10_000).sum(),
        (frame["id"] % 10 == 0).sum(),
    )
    assert second.overlap > 0.5
    old = first.units.set_index("id")["stratum"]
    assert units["stratum"].reindex(old.index).dropna().eq(old).sum() == len(old) - now["demolished"]
    pool = design.get("cluster", "stratum")
    sizes, taken = (rows[pool].value_counts()[sample[pool]].to_numpy() for rows in (units, sample))
    assert sample["weight"].to_numpy() == pytest.approx(sizes / taken / sample.get("cluster_probability", 1))
    if "by" in design:
        assert units.groupby("stratum")["side"].nunique().max() == 1
    if "cluster" in design:
        clusters = second.clusters.set_index("cluster")
        assert (
            clusters["inclusion"][first.clusters["cluster"]].tolist() == first.clusters["inclusion"].tolist()
        )
        for _, own in clusters[clusters.index.str.startswith("new")].groupby("stratum"):
            assert own["drawn"].sum() == pytest.approx(own["inclusion"].sum()) == min(2, len(own))
    found = strata.estimate(second, value="y", values=sample[["id"]].assign(y=sample["guess"]), aux="guess")
    assert found.estimates["total"][0] == pytest.approx(new["guess"].sum())


def test_clusters_that_outgrow_their_probabilities_are_named():
    frame, _ = town([10] * 60)
    first, estate = build(frame, **TWO), frame[frame["block"] == "B07"].assign(id=range(1001, 1011))
    grown = strata.next_round(first, frame=pd.concat([frame, estate]), seed=1)
    assert "1 cluster (B07) grew over 25% more than the others since the draw, by 10 " in grown.warnings[0]
    assert not strata.next_round(first, frame=pd.concat([frame, estate.assign(block="E")]), seed=1).warnings


def test_many_new_clusters_are_drawn_at_the_old_rate():
    frame, _ = town([10] * 60)
    second = strata.next_round(build(frame, **TWO), frame=changed(frame, blocks=30), seed=1)
    assert second.clusters[60:]["drawn"].sum() == 16 * 30 / 60


@pytest.mark.slow
def test_a_new_unit_joins_the_stratum_that_raises_the_objective_least():
    frame, _ = town([10] * 30)
    first, new = build(frame, n=24, strata=3, var="doubt", range=900), changed(frame)
    units = strata.next_round(first, frame=new, seed=1).units
    every = pd.concat([first.units, units[units["id"] > 10_000]])
    xy, pred, old = every.get_coordinates().to_numpy(), every["guess"].to_numpy(), len(frame)
    squares = (pred[:, None] - pred) ** 2 + 50 - 50 * np.exp(-3 * np.hypot(*(xy[:, None] - xy).T) / 900)
    members = [np.flatnonzero(first.units["stratum"] == h) for h in (1, 2, 3)]
    costs = [squares[old:, own].sum(axis=1) / squares[np.ix_(own, own)].sum() ** 0.5 for own in members]
    assert every["stratum"][old:].tolist() == (np.argmin(costs, axis=0) + 1).tolist()


@pytest.mark.slow
def test_a_kriged_plan_hands_on_its_predictions_and_takes_its_own_units_back_in_another_crs():
    frame, _ = town([10] * 30)
    kriging = {"samples": frame[::7], "value": "guess", "psill": 90, "nugget": 9, "range": 900, "pred": None}
    first = build(frame, n=24, model="exponential", **kriging)
    second = strata.next_round(first, frame=changed(frame), seed=1)
    assert second.units[["pred", "var", "stratum"]].notna().all(axis=None)
    same = strata.next_round(first, frame=first.units.to_crs(4326))
    assert ids(same) == ids(strata.next_round(first))
    assert all("longitude and latitude" in each for each in same.warnings)
    assert sorted(same.units.columns) == sorted(first.units.columns)


@pytest.mark.slow
def test_new_units_get_strata_in_a_plan_of_several_variables_and_crossed_groups():
    frame, _ = town()
    frame = frame.assign(floors=frame["id"] % 7, kind=np.where(frame["id"] % 3, "flat", "house"))
    first = build(frame, pred=["guess", "floors"], by=["side", "kind"], n=64)
    second = strata.next_round(first, frame=changed(frame), seed=1)
    assert second.units.groupby("stratum")[["side", "kind"]].nunique().eq(1).all(axis=None)
    assert second.strata["group"].tolist() == first.strata["group"].tolist()


@pytest.mark.slow
def test_a_sample_of_areas_keeps_its_areas_and_follows_their_sizes(tmp_path):
    blocks = areas(town()[0])
    first = build(blocks, size="homes", take=5, n=12, spare=0.2)
    assert "changes nothing" in first.warnings[0]
    first.to_file(tmp_path / "1.gpkg")
    assert read_run(tmp_path / "1.gpkg")["format_version"] == 2
    assert strata.next_round(first).overlap == 1
    lost, born = min(ids(first)), blocks[:1].assign(id="new", geometry=blocks[:1].translate(9, 9))
    new = pd.concat([blocks[blocks["id"] != lost], born]).assign(homes=lambda rows: rows["homes"] + 2)
    strata.next_round(geoacs.read_plan(tmp_path / "1.gpkg"), frame=new).to_file(tmp_path / "2.gpkg")
    third = strata.next_round(geoacs.read_plan(tmp_path / "2.gpkg"))
    assert ids(third) == ids(first) - {lost} | {"new"}
    sample = third.sample[third.sample["weight"] > 0]
    answers = sample.loc[sample.index.repeat(sample["interviews"]), ["id"]].assign(y=1.0)
    found = strata.estimate(third, value="y", values=answers.assign(row=range(len(answers))))
    assert found.estimates["total"][0] == pytest.approx(
        (sample["homes"] / sample["cluster_probability"]).sum()
    )


def test_a_cluster_that_vanished_comes_back_as_it_was_drawn(tmp_path):
    frame, _ = town()
    first = build(frame, **TWO)
    lost = [first.clusters["cluster"][first.clusters["drawn"] == drawn].iloc[0] for drawn in (0, 1)]
    second = strata.next_round(first, frame=frame[~frame["block"].isin(lost)])
    assert "nothing left in the frame" in second.warnings[0]
    second.to_file(tmp_path / "2.gpkg")
    third = strata.next_round(geoacs.read_plan(tmp_path / "2.gpkg"), frame=frame, seed=1)
    assert set(third.sample["block"]) == set(first.sample["block"])
    assert third.sample["weight"].sum() == pytest.approx(first.sample["weight"].sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (TWO | {"take": 6, "n": 60}, "6, which does not divide into the 4 equal groups.*such as 8"),
        (TWO | {"cluster_strata": 2}, "Leave out.*cluster.strata"),
        ({"n": 40, "draw": "spread"}, "last stage is a simple random draw"),
        ({"n": 40, "rotation": 0}, "rotation"),
    ],
)
def test_a_design_that_cannot_rotate_is_refused(options, message):
    with pytest.raises(GeoacsError, match=message):
        build(town()[0], **options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.assign(id="H" + frame["id"].astype(str)), r'only 0 of the .* like "H1"'),
        (lambda frame: frame.rename(columns={"id": "key"}), 'no column "id"'),
        (lambda frame: frame[5:].assign(id=range(1, len(frame) - 4)), "numbered anew"),
        (lambda frame: frame.assign(id=frame["id"].clip(2)), "repeated ids"),
        (lambda frame: frame.assign(block=frame["block"].str[1:]), "Let each cluster keep its id"),
    ],
)
def test_a_frame_that_does_not_match_is_refused(spoil, message):
    frame, _ = town()
    with pytest.raises(GeoacsError, match=message):
        strata.next_round(build(frame, **TWO), frame=spoil(frame))


@pytest.mark.slow
def test_the_ids_may_have_a_new_name_or_type_and_a_dwelling_a_new_cluster():
    frame, _ = town()
    first = build(frame, **TWO)
    renamed = frame.drop(columns="id").assign(key=frame["id"].astype(str))
    third = strata.next_round(strata.next_round(first, frame=renamed, id="key"))
    assert set(third.sample["key"].astype(int)) == ids(strata.next_round(strata.next_round(first)))
    moved = strata.next_round(first, frame=frame.assign(block=frame["block"].mask(frame["id"] == 1, "B07")))
    assert '1 dwelling (id 1) has another "block"' in moved.warnings[0]


def test_a_plan_without_rotation_has_no_next_round_and_keeps_its_format(tmp_path):
    plan = build(town()[0], n=40, rotation=None)
    plan.to_file(tmp_path / "plan.gpkg")
    assert read_run(tmp_path / "plan.gpkg")["format_version"] == 1
    with pytest.raises(GeoacsError, match="was built without"):
        strata.next_round(plan)


@pytest.mark.slow
def test_files_and_the_shell_give_what_python_gives(cli):
    frame, _ = town()
    frame.to_file("homes.gpkg")
    changed(frame).to_file("new.gpkg")
    design = "--pred guess --strata 2 --cluster block --take 4 --n 64 --rotation 4 --seed 1"
    cli.json(*f"strata build homes.gpkg {design} -o 1.gpkg".split())
    cli.json(*"strata next 1.gpkg --frame new.gpkg --seed 2 -o 2.gpkg --report 2.html --plot 2.png".split())
    printed = cli.json(*"strata next 2.gpkg --seed 3 -o 3.gpkg".split())
    third = strata.next_round(strata.next_round(build(frame, **TWO), frame=changed(frame), seed=2), seed=3)
    assert printed["rounds"] == third.to_dict()["rounds"]
    pd.testing.assert_frame_equal(geoacs.read_plan("3.gpkg").history.samples, third.history)
    assert [read_run(f"{k}.gpkg")["format_version"] for k in (1, 2, 3)] == [4, 4, 4]
    assert set(geoacs.export("3.gpkg", output="crew.csv")["id"]) == ids(third)
    assert not cli.json(*"strata next 2.gpkg -o 3.gpkg --overwrite".split())["warnings"][
        len(third.warnings) :
    ]
    assert cli(*"strata next 2.gpkg -o 2.gpkg --overwrite".split()).exit_code == 2


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("DELETE FROM history WHERE round = 1", "its history"),
        ("DELETE FROM rounds WHERE round = 2", "its history"),
        ("DELETE FROM units WHERE fid = 5", "changed after the draw"),
        ("UPDATE units SET turn = 3 - turn WHERE turn < 3", "changed after the draw"),
        ("DELETE FROM clusters WHERE fid = 1", "changed after the draw"),
    ],
)
def test_an_edited_plan_is_refused(tmp_path, edit, message):
    (path := tmp_path / "plan.gpkg").write_bytes(STORED.read_bytes())
    with closing(sqlite3.connect(path)) as database, database:
        for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
            database.execute(f'DROP TRIGGER "{name}"')
        database.execute(edit)
    with pytest.raises(GeoacsError, match=message):
        strata.next_round(geoacs.read_plan(path))


def test_the_stored_second_round_of_format_4_goes_on():
    plan = geoacs.read_plan(STORED)
    third = strata.next_round(plan)
    assert third.rounds["round"].tolist() == [1, 2, 3]
    waiting = plan.units[plan.units["turn"].between(1, 5)]
    large = waiting.groupby("block")["id"].transform("size") == 5
    assert ids(third) == set(waiting["id"][~large | (waiting["turn"] > 1)])


def test_a_register_without_the_clusters_gives_the_round_of_one_that_has_them():
    frame, _ = town([20] * 40)
    infill = frame[3::10].assign(id=lambda rows: rows["id"] + 10_000)
    register = pd.concat([infill.set_geometry(infill.translate(0.001, 0)), frame[5:]], ignore_index=True)
    first = build(frame, **TWO)
    told, untold = (
        strata.next_round(first, frame=each, seed=1) for each in (register, register.drop(columns="block"))
    )
    assert untold.units["block"].tolist() == register["block"].tolist()
    assert untold.sample[["id", "weight"]].equals(told.sample[["id", "weight"]])
    assert "gives the cluster of 80 new ones" in untold.warnings[0]
