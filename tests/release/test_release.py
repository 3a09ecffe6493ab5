"""The same call with the same seed keeps its figures, and stored files keep opening.

`files/release_1` was written by the first release, commit 1e81bc2, and `files/release_2` by the second, commit
d7647a0. Neither is ever written again.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pyogrio
import pytest

from tests.release import first, second

RELEASE = Path(__file__).parents[1] / "files" / "release_1"
SECOND = RELEASE.with_name("release_2")
PINNED, PINNED_SECOND = (
    json.loads((folder / "results.json").read_text(encoding="utf-8")) for folder in (RELEASE, SECOND)
)
# Figures that the release had wrong, as patterns of "run: path", each with its reason.
CORRECTED = {
    r"strata build: \.(predicted_variance|efficiency|gains\[\]\.efficiency)": (
        "the published objective understates the variance of kriging errors within a stratum"
    ),
    r"acs estimate (replace|size): \.estimates\[ht\]\.quote": "ht-rb now exists there, and is the better line",
    r"reserves: \.limits\[\w+,estimation,None\]\.quote": "on real ground, kriged and lines hold more often",
    r"reserves: \.limits\[tonnage,estimation,None\]\.(lower|upper|variance|holes)": (
        "the limits left out the error of the outline, which the barren holes show"
    ),
    r"reserves statement: \.(panels|classes)\[\w+\]\.(lower|upper|variance)": (
        "a part's limits were as wide in poor ground as in rich, and held too seldom in the rich"
    ),
    r"drill (holes|grids): \.panels\[\]\.precision(_now)?": "they are those limits",
}
# Corrected too, but within bounds: `kriged`'s draws of variograms now turn with the map. Before, turning the map moved
# these figures by at least as much. Each function gives the largest movement from the released row.
_LEASE = r"reserves (kriged|statement): \.(limits\[\w+,kriged,None\]|cutoffs\[\w+\])"
_PARTS = r"reserves statement: \.(panels|classes)\[\w+\]"
_LINES = r"reserves lines: \.limits\[t,lines,None\]"
CORRECTED_WITHIN = {
    rf"{_LEASE}\.(estimate|lower|upper)": lambda old, row: 0.18 * row["variance"] ** 0.5,
    rf"{_PARTS}\.estimate": lambda old, row: 0.6 * row["variance"] ** 0.5,
    rf"{_LINES}\.(estimate|lower|upper)": lambda old, row: 0.04 * row["variance"] ** 0.5,
    rf"{_LEASE}\.variance": lambda old, row: 0.07 * old,
    r"drill (holes|grids): (\.holes\[\])?\.precision(_now)?": lambda old, row: 0.04 * old,
    r"drill (holes|grids): \.spacings\[\]\.precision": lambda old, row: 0.1 * old,
    r"drill holes: \.holes\[\]\.[xy]": lambda old, row: 200,
}
# Later releases may add rows to a table. These columns tell its rows apart.
ROW_KEYS = ("variable", "method", "block", "design", "condition", "n", "estimator")


@pytest.fixture(autouse=True)
def stored_files(tmp_path):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)


def differences(old, new, path, row=None):
    if any(re.fullmatch(pattern, path) for pattern in CORRECTED):
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from differences(value, new.get(key, "<absent>"), f"{path}.{key}", old)
    elif isinstance(old, list) and isinstance(new, list):
        keys = [key for key in ROW_KEYS if old and isinstance(old[0], dict) and key in old[0]]
        if keys and len(new) > len(old):
            new = [row for row in new if any(all(row[key] == was[key] for key in keys) for was in old)]
        if len(old) != len(new):
            yield f"{path}: {len(old)} items became {len(new)}"
        for was, now in zip(old, new, strict=False):
            label = ",".join(str(was[key]) for key in keys)
            yield from differences(was, now, f"{path}[{label}]")
    elif bounds := [bound for pattern, bound in CORRECTED_WITHIN.items() if re.fullmatch(pattern, path)]:
        if new != (old if old is None else pytest.approx(old, abs=bounds[0](old, row))):
            yield f"{path}: {old!r} became {new!r}, beyond its bound"
    elif new != (pytest.approx(old, rel=1e-6, abs=1e-9) if isinstance(old, float) else old):
        yield f"{path}: {old!r} became {new!r}"


@pytest.mark.parametrize("name", first.RUNS)
def test_a_seeded_run_keeps_the_figures_of_the_first_release(cli, name):
    assert list(differences(PINNED[name], first.results(name, cli.json), f"{name}: "))[:10] == []


@pytest.mark.parametrize("name", second.RUNS)
def test_a_seeded_run_keeps_the_figures_of_the_second_release(cli, tmp_path, name):
    shutil.copytree(SECOND, tmp_path, dirs_exist_ok=True)
    assert list(differences(PINNED_SECOND[name], second.results(name, cli.json), f"{name}: "))[:10] == []


def test_a_changed_figure_would_be_seen():
    changed = json.loads(json.dumps(PINNED["acs estimate"]))
    changed["estimates"][1]["mean"] *= 1.00001
    assert len(list(differences(PINNED["acs estimate"], changed, ""))) == 1


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_corrected_figure_beyond_its_bound_would_be_seen(factor):
    changed = json.loads(json.dumps(PINNED_SECOND["reserves kriged"]))
    changed["limits"][0]["variance"] *= factor
    assert len(list(differences(PINNED_SECOND["reserves kriged"], changed, "reserves kriged: "))) == 1


def test_the_stored_plan_gives_the_weighted_mean_of_its_typed_responses(cli, tmp_path):
    sample = pyogrio.read_dataframe(tmp_path / "plan.gpkg", layer="sample")
    strata = sample.groupby("stratum").agg(mean=("income", "mean"), size=("stratum_size", "first"))
    found = cli.json("strata", "estimate", "plan.gpkg", "--value", "income")
    assert found["responses"] == 27
    assert found["mean"] == pytest.approx(np.average(strata["mean"], weights=strata["size"]))
    assert (tmp_path / "plan.gpkg").read_bytes() == (RELEASE / "plan.gpkg").read_bytes()
