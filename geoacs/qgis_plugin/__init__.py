"""A QGIS Processing provider that runs the ``geoacs`` command.

This folder is zipped by ``geoacs qgis-plugin`` and runs in QGIS's own Python, which may be 3.9 and has no
geoacs. So it imports only QGIS, the standard library and, by relative name, itself.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .provider import Plugin

    return Plugin(iface)
