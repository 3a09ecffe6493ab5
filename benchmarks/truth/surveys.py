"""Adaptive limits with a ceiling, on real maps. Run ``python -m benchmarks.truth.surveys``."""

from benchmarks.harness import print_table
from benchmarks.truth import reference
from geoacs import acs, make_grid, read_frame
from geoacs.core.errors import collect_warnings
from geoacs.demos import iron

SAMPLES, SIZES, SEED = 20_000, [10, 30, 100], 20_261_223


def gorillas():
    """The Kagwene sanctuary in cells of 100 m, with the nests in each."""
    outline, nests = (
        read_frame(reference(f"gorilla_{name}.csv"), crs=32632) for name in ("boundary", "nests")
    )
    units = acs.estimate(make_grid(outline, cell=100), points=nests, value="nests", condition=">0", n=2).units
    return units[["nests", "geometry"]]


def rows():
    sheets, ceiling = iron.with_known(iron.sheets())
    for name, frame, value, known in (
        ("Iron", sheets, "reserve_mt", {}),
        (
            f"Iron, 10 sheets known, ceiling {ceiling}",
            sheets,
            "reserve_mt",
            {"known": "known", "ceiling": ceiling},
        ),
        ("Thompson's population", read_frame(reference("thompson1990.csv")), "count", {}),
        ("Gorilla nests", gorillas(), "nests", {}),
    ):
        options = {"value": value, "condition": ">=0.1", "n": SIZES, "replicates": SAMPLES, "seed": SEED}
        options |= {"estimators": "ht", "ceiling": frame[value].max(), **known}
        bounded, plain = acs.plan(frame, **options), acs.plan(frame, **options | {"ceiling": None})
        cells = (
            f"{without:.1%} → {row.coverage:.1%}, {row.width / bounded.true_mean:.1f}"
            for without, row in zip(plain.plans["coverage"], bounded.plans.itertuples(), strict=True)
        )
        yield name, *cells


def main():
    with collect_warnings(quietly=True):
        title = "Coverage without and with a ceiling, and the median width over the true total"
        print_table(title, ["Population", *(f"n = {n}" for n in SIZES)], rows())


if __name__ == "__main__":
    main()
