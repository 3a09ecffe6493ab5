"""Limits and forecasts held against the truth, on real populations. They need the reference data."""

import os
import sys
from pathlib import Path


def reference(name):
    """One of the data sets that geoacs does not ship."""
    if not (folder := os.environ.get("GEOACS_REFERENCE_DATA")):
        sys.exit(
            "Set GEOACS_REFERENCE_DATA to the folder of real data sets. docs/architecture.md lists them."
        )
    return Path(folder) / name
