"""``make bench``: every benchmark, as the Markdown tables of the manual's performance page."""

import os
import platform

from benchmarks import acs, frames, households, kriging, peers, reserves, strata

print(
    f"{os.cpu_count()} cores, {platform.system()} on {platform.machine()}, Python {platform.python_version()}"
)
for benchmark in (households, peers, acs, kriging, strata, reserves, frames):
    benchmark.main()
