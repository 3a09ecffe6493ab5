"""``make truth``: every check on real populations, as the Markdown tables of the manual."""

from benchmarks.truth import households, reserves, surveys

for check in (surveys, households, reserves):
    check.main()
