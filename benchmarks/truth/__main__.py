"""``make truth``: every check on real populations, as the Markdown tables of the manual."""

from benchmarks.truth import households, priors, reserves, surveys

for check in (surveys, priors, households, reserves):
    check.main()
