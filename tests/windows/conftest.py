import os

# `.ci/windows` runs these under Wine, in a Python that is laid out as QGIS's installer lays it out.
collect_ignore_glob = [] if os.name == "nt" and "GEOACS_WINDOWS_WHEELS" in os.environ else ["test_*.py"]
