"""``make truth``: every check on real populations, as the Markdown tables of the manual."""

from benchmarks.truth import households, priors, reserves, rounds, small_areas, surveys, tables, targets

for check in (surveys, priors, households, rounds, targets, reserves, tables, small_areas):
    check.main()
