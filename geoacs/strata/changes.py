"""``--since``: what an estimate keeps for a later round, and the change from one round to another."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack

from geoacs.core.arrays import FloatArray, IntArray
from geoacs.core.errors import GeoacsError, collect_warnings, warn
from geoacs.core.limits import t_limits
from geoacs.core.origin import source_of
from geoacs.sampling.change import UnitTotals, change_variance
from geoacs.sampling.statistics import mean, total
from geoacs.sampling.weighted import Statistic, WeightedSample
from geoacs.sampling.weighting import vanished
from geoacs.strata.history import fingerprint, texts
from geoacs.tables.account import entered_anew, note_rows
from geoacs.tables.columns import find_column, folded, names_in, quoted
from geoacs.tables.ids import guess_id

if TYPE_CHECKING:
    from geoacs.strata.analysis.survey import Question, Survey

SCORES = "geoacs_scores"
COLUMNS = (
    *("variable", "category", "domain", "before", "after", "change", "variance", "lower", "upper"),
    *("total_change", "total_variance", "total_lower", "total_upper", "degrees_of_freedom", "share"),
)
_FIGURES = ("mean", "total", "variance", "total_variance", "degrees_of_freedom", "share")
_CELLS = 2**20  # estimates times units that are worked on at once
_MOST_UNASKED = 2_000_000  # estimates times rows, for which a survey without rounds still stores its scores


class Scored(NamedTuple):
    """A variable, or one ``category`` of it, in its ``domains``. The first of those is the whole, with no name.

    ``figures`` has a row for each of `_FIGURES`. ``scores`` has the first-stage units' totals: a row for each
    domain's mean, and then one for each total. A unit with no label is a household that the crews draw anew.
    """

    variable: str
    category: str | None
    domains: np.ndarray
    figures: FloatArray
    scores: csr_array
    strata: np.ndarray
    units: np.ndarray
    rates: FloatArray

    def packed(self) -> bytes:
        """Its arrays, in NumPy's npz format."""
        labels = {name: getattr(self, name).astype(str) for name in ("domains", "strata", "units")}
        matrix = {name: getattr(self.scores, name) for name in ("data", "indices", "indptr")}
        np.savez_compressed(
            stream := io.BytesIO(), figures=self.figures, rates=self.rates, **labels, **matrix
        )
        return stream.getvalue()

    @classmethod
    def unpacked(cls, variable: str, category: str | None, packed: bytes) -> Scored:
        with np.load(io.BytesIO(packed), allow_pickle=False) as held:
            domains, strata, units = (held[name].astype(object) for name in ("domains", "strata", "units"))
            scores = csr_array(
                (held["data"], held["indices"], held["indptr"]), (2 * len(domains), len(units))
            )
            return cls(variable, category, domains, held["figures"], scores, strata, units, held["rates"])

    def as_zero(self, category: str | None) -> Scored:
        """A category that nobody gave in this round."""
        figures = np.vstack([0 * self.figures[:4], self.figures[4:]])
        return self._replace(category=category, figures=figures, scores=csr_array(self.scores.shape))

    def unit_totals(self, domains: IntArray, kind: int, round_: str) -> UnitTotals:
        """Of these domains' means (``kind`` 0) or totals (1)."""
        anew, totals = self.units == "", self.scores[domains + kind * len(self.domains)].toarray()
        strata = np.where(anew, self.strata + round_, self.strata)
        units = np.where(anew, np.arange(len(anew)), self.units)
        return UnitTotals(totals, self.figures[2 + kind, domains], strata, units, self.rates)


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """What a later round needs of an estimate. ``scored`` works it out, or reads it, when it is called.

    ``fingerprint`` is that of the sample's design, if it has one.
    """

    scored: Callable[[], Iterable[Scored]]
    fingerprint: str | None
    estimates: pd.DataFrame
    among: list[str]
    wanted: bool = True

    def __repr__(self) -> str:
        return f"<A saved estimate of {quoted(self.estimates['variable'].unique())}>"

    @classmethod
    def of(
        cls,
        survey: Survey,
        asked: list[Question],
        estimates: pd.DataFrame,
        among: list[str],
        cluster: str | None,
    ) -> Scores:
        plan = survey.responses.plan
        has_rounds = plan.of_areas or bool(plan.history and plan.history.groups)
        return cls(
            partial(_scored, survey, asked, estimates, cluster),
            None if plan.design is None else fingerprint(plan.design),
            estimates,
            among,
            has_rounds or len(estimates) * len(plan.sample) <= _MOST_UNASKED,
        )

    @classmethod
    def stored(
        cls, rows: list[dict[str, Any]], estimates: pd.DataFrame, among: list[str], source: str
    ) -> Scores:
        """From the rows of a file's table of scores."""
        again = "Estimate that round again, with all its variables or with fewer, and give the new result."
        if not rows:
            raise GeoacsError(
                f"{source} holds no scores, which a change needs. It is from an earlier release, or is a very "
                f"large result of a survey without rounds. {again}"
            )
        try:
            scored = [Scored.unpacked(row["variable"], row["category"], row["scores"]) for row in rows]
            return cls(scored.copy, rows[0]["fingerprint"], estimates, among)
        except (KeyError, TypeError, ValueError, EOFError, OSError, zipfile.BadZipFile, zlib.error) as error:
            raise GeoacsError(f"{source}: its table {SCORES} is damaged. {again}") from error

    def tables(self) -> dict[str, pd.DataFrame]:
        """The table to store, by its name in a GeoPackage."""
        if not self.wanted:
            return {}
        with collect_warnings(quietly=True):
            rows = [(each.variable, each.category, self.fingerprint, each.packed()) for each in self.scored()]
        return {SCORES: pd.DataFrame(rows, columns=["variable", "category", "fingerprint", "scores"])}


def _scored(
    survey: Survey, asked: list[Question], estimates: pd.DataFrame, cluster: str | None
) -> Iterator[Scored]:
    names, labels = np.array(["", *survey.crossing.names[1:]], dtype=object), _labels(survey, cluster)
    by_variable = estimates.groupby("variable", sort=False)
    for question in asked:
        variable, base = survey.counted(question)
        sample, parts = base.sample, variable.parts()
        homes = getattr(sample, "households", sample)
        rows = np.flatnonzero((units := homes.units if homes.drawn is None else homes.drawn) >= 0)
        # The labels past the sample's rows are those of vanished clusters, which are units without a row.
        owners = np.full(len(sample.strata), -1)
        owners[units[rows]] = rows
        owners[owners < 0] = np.arange(len(units), len(labels[0]))
        figures = by_variable.get_group(variable.name)[list(_FIGURES)].to_numpy(dtype=float)
        for place, (category, values) in enumerate(parts):
            scores = [_totals(sample, of(sample, values, base.domains)) for of in (mean, total)]
            yield Scored(
                variable.name,
                category,
                names[base.places],
                figures[place :: len(parts)][base.places].T,
                csr_array(vstack(scores)),
                labels[0][owners],
                labels[1][owners],
                sample.rates[sample.strata],
            )


def _totals(sample: WeightedSample, statistic: Statistic) -> csr_array:
    (rows, codes), count = statistic.domains, len(statistic.value)
    scores = csr_array((statistic.scores(rows, codes), (codes, rows)), (count, len(sample.base)))
    blocks = _blocks(count, len(sample.strata))
    return csr_array(vstack([csr_array(sample.unit_totals(scores[block])) for block in blocks]))


def _blocks(count: int, width: int) -> list[IntArray]:
    return np.array_split(np.arange(count), min(count, 1 + count * width // _CELLS))


def _labels(survey: Survey, cluster: str | None) -> tuple[np.ndarray, np.ndarray]:
    """For each row, and then each vanished cluster, the lasting names of its stratum and its first-stage unit."""
    outcome, responses, plan = survey.outcome, survey.responses, survey.responses.plan
    pools, count = outcome.pools, len(outcome.pool)
    own = np.r_[outcome.pool, vanished(outcome)]
    numbers = pools["stratum"].to_numpy()[own]
    strata = "stratum " + texts(pd.Series(numbers if outcome.names is None else outcome.names[numbers - 1]))
    units = np.full(len(own), "", dtype=object)
    if not plan.of_areas:
        key = cluster or responses.id or guess_id(plan.sample)
        ids = (
            names_in(plan.sample, find_column(plan.sample, key))
            if key
            else "row " + plan.sample.index.map(str)
        )
        units[:count] = texts(pd.Series(ids))[responses.owners]
    if outcome.staged and plan.design is not None:
        clusters = plan.design.first_draws()["unit"].to_numpy(dtype=object)[pools["cluster"].to_numpy()[own]]
        certain = pools["certain"].to_numpy()[own]
        strata, units = np.where(certain, "cluster " + clusters, strata), np.where(certain, units, clusters)
    return strata, units


def earlier_scores(since: Any) -> Scores:
    """The scores of what was given as ``since``."""
    if isinstance(scores := getattr(getattr(since, "workings", None), "scores", since), Scores):
        return scores
    raise GeoacsError(
        f"--since is a {type(since).__name__}. Give the earlier round's estimate, or `geoacs.read_estimate` of "
        "its file."
    )


def changes_since(earlier: Scores, now: Scores, survey: Survey) -> pd.DataFrame:
    """A row for each variable, domain and category that both rounds have."""
    table = entered_anew(earlier.estimates, "earlier estimate")
    source, first, second = source_of(table, "the earlier estimate"), _grouped(earlier), _grouped(now)
    pairs = _paired(list(first), list(second), source)
    _check_survey(earlier, first[pairs[0][0]][0], second[pairs[0][1]][0], survey, source)
    _warn_of_differences(earlier, now, pairs, source)
    tables = []
    for old, new in pairs:
        before, after = ({each.category: each for each in own} for own in (first[old], second[new]))
        if (None in before) != (None in after):
            raise GeoacsError(
                f'"{new}" has categories in one round, but numbers or yes and no in the other. Name it with '
                "--categories in both rounds, or in neither."
            )
        parts = [
            _change(
                before.get(name) or first[old][0].as_zero(name),
                after.get(name) or second[new][0].as_zero(name),
                survey,
            )
            for name in after | before
        ]
        tables.append(pd.concat(parts).sort_index(kind="stable"))
    rows = pd.concat(tables, ignore_index=True).astype({"domain": "string", "category": "string"})
    rows["domain"] = rows["domain"].mask(rows["domain"] == "")
    known = table["variable"].isin([old for old, _ in pairs])
    used = known & (table["domain"].isna() | pd.Index(texts(table["domain"])).isin(rows["domain"].dropna()))
    note_rows(table, used=int(used.sum()), left_out={"not estimated in this round": int((~used).sum())})
    here = now.estimates["domain"][now.estimates["responses"] > 0].dropna()
    if len(lacking := here[~here.isin(rows["domain"])].unique()):
        warn(
            f"{source} has no estimate for {quoted(lacking)}, so there is no change there. Use the same --by."
        )
    if len(flat := rows["variable"][(rows["variance"] == 0) & rows["domain"].isna()].unique()):
        warn(f"The change in {quoted(flat)} does not vary between the units, so its limits have no width.")
    return rows[list(COLUMNS)]


def _grouped(scores: Scores) -> dict[str, list[Scored]]:
    variables: dict[str, list[Scored]] = {}
    with collect_warnings(quietly=True):
        for each in scores.scored():
            variables.setdefault(each.variable, []).append(each)
    return variables


def _paired(old: list[str], new: list[str], source: str) -> list[tuple[str, str]]:
    """Variables by name or, if the rounds share no name, by their order."""
    known = {folded(name): name for name in old}
    pairs = [(known[folded(name)], name) for name in new if folded(name) in known]
    if not pairs and len(old) != len(new):
        raise GeoacsError(
            f"{source} estimates {quoted(old)}, and this round {quoted(new)}. Give a variable the same name in both."
        )
    if not pairs:
        warn(
            f"{source} names no variable of this round, so {quoted(new)} is compared with its {quoted(old)}."
        )
    elif lacking := [name for name in new if folded(name) not in known]:
        warn(f"{source} has no estimate of {quoted(lacking)}, so that has no change.")
    return pairs or list(zip(old, new, strict=True))


def _check_survey(earlier: Scores, before: Scored, after: Scored, survey: Survey, source: str) -> None:
    plan = survey.responses.plan
    name = source_of(plan.sample, "this sample")
    if earlier.fingerprint is not None and plan.history is not None:
        is_same = earlier.fingerprint in set(plan.history.rounds["fingerprint"])
    else:
        shared = set(before.units) & set(after.units)
        same = set(zip(before.strata, before.units, strict=True)) & set(
            zip(after.strata, after.units, strict=True)
        )
        is_same = 2 * len(same) >= len(shared) and bool(set(before.strata) & set(after.strata))
        if is_same and not shared:
            warn(f"{source} and {name} share no id, so they are taken as independent samples.")
        elif is_same and str(after.units[0]).startswith("row "):
            warn(f"No column is obviously the id, so the rows of {name} and {source} are matched. Give --id.")
    if not is_same:
        raise GeoacsError(
            f"{source} is not from the survey of {name}, or is from a later round of it. Give the estimate of an "
            "earlier round of the same survey, whose plan led to this one by `geoacs strata next`."
        )


def _warn_of_differences(earlier: Scores, now: Scores, pairs: list[tuple[str, str]], source: str) -> None:
    def counted_for(scores: Scores, name: str) -> str:
        unit = scores.estimates["unit"][scores.estimates["variable"] == name].iloc[0]
        return "households" if pd.isna(unit) else str(unit)

    if other := [new for old, new in pairs if counted_for(earlier, old) != counted_for(now, new)]:
        raise GeoacsError(
            f"{quoted(other)} counts households in one round, but people in the other. Give both the same --per."
        )
    if earlier.among != now.among:
        warn(f"{source} has another --among, so the change compares different populations.")


def _change(before: Scored, after: Scored, survey: Survey) -> pd.DataFrame:
    places = pd.Index(before.domains).get_indexer(after.domains)
    old, new = places[places >= 0], np.flatnonzero(places >= 0)
    first, second = before.figures[:, old], after.figures[:, new]
    rows = {"variable": after.variable, "category": after.category, "domain": after.domains[new]}
    rows |= {"before": first[0], "after": second[0], "share": (first[5] == 1) & (second[5] == 1)}
    for kind, start in ((1, "total_"), (0, "")):
        variance, freedom = np.hstack(
            [
                change_variance(
                    before.unit_totals(old[block], kind, ", before"),
                    after.unit_totals(new[block], kind, ", after"),
                    spread=survey.outcome.spread,
                )
                for block in _blocks(len(new), len(after.units))
            ]
        )
        # A domain that lies in a few units has few degrees of freedom, however large their strata are.
        freedom = np.where(new > 0, np.fmin(freedom, np.maximum(first[4], second[4])), freedom)
        change = second[kind] - first[kind]
        figures = (change, variance, *t_limits(change, variance, freedom, survey.level))
        names = (start + name for name in ("change", "variance", "lower", "upper"))
        rows |= dict(zip(names, figures, strict=True))
    return pd.DataFrame(rows | {"degrees_of_freedom": freedom}, index=new)
