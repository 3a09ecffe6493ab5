"""``make bench``: every benchmark, as the Markdown tables of the manual's performance page."""

from benchmarks import acs, districts, kriging, peers, reserves, strata

for benchmark in (peers, acs, kriging, strata, reserves, districts):
    benchmark.main()
