"""``make bench``: every benchmark, as the Markdown tables of the manual's performance page."""

import os
import platform

from benchmarks import (
    acs,
    blocks,
    country,
    field,
    frames,
    households,
    kriging,
    peers,
    reserves,
    small_areas,
    strata,
    tables,
)

print(
    f"{os.cpu_count()} cores, {platform.system()} on {platform.machine()}, Python {platform.python_version()}"
)
for benchmark in (
    households,
    country,
    peers,
    acs,
    kriging,
    strata,
    reserves,
    blocks,
    field,
    frames,
    tables,
    small_areas,
):
    benchmark.main()
