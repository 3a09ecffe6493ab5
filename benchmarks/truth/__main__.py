"""``make truth``: every check on real populations, as the Markdown tables of the manual."""

from benchmarks.truth import (
    blocks,
    households,
    priors,
    reserves,
    rounds,
    small_areas,
    surveys,
    tables,
    targets,
)

for check in (surveys, priors, households, rounds, targets, reserves, blocks, tables, small_areas):
    check.main()
