"""``make truth``: every check on real populations, as the Markdown tables of the manual."""

from benchmarks.truth import households, priors, reserves, surveys, targets

for check in (surveys, priors, households, targets, reserves):
    check.main()
