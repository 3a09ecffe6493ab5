"""``frame.geoacs``: the package's functions, with the frame as their first argument."""

import sys
from functools import partial, update_wrapper
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_FUNCTIONS = {
    "geoacs": ("acs", "strata", "reserves", "krige", "make_areas", "make_grid", "neighbour_graph"),
    "geoacs.acs": ("estimate", "plan", "draw"),
    "geoacs.strata": ("build", "estimate"),
    "geoacs.reserves": ("estimate", "drill", "blocks"),
}


class Accessor:
    """``frame.geoacs.acs.estimate(...)`` is ``geoacs.acs.estimate(frame, ...)``, and so on."""

    def __init__(self, frame: Any, module: str = "geoacs") -> None:
        self._frame, self._module = frame, module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in _FUNCTIONS[self._module]:
            raise AttributeError(f"frame.geoacs has no attribute {name!r}")
        if (package := f"{self._module}.{name}") in _FUNCTIONS:
            return Accessor(self._frame, package)
        function = getattr(import_module(self._module), name)
        return update_wrapper(partial(function, self._frame), function)

    def __dir__(self) -> list[str]:
        return list(_FUNCTIONS[self._module])


def register() -> None:
    """Add the accessor now or, since importing pandas would slow ``geoacs --help``, when pandas is imported."""
    if "pandas" in sys.modules:
        import_module("pandas").api.extensions.register_dataframe_accessor("geoacs")(Accessor)
    else:
        sys.meta_path.insert(0, _AfterPandas())


class _AfterPandas:
    """An import hook that finds pandas as usual, and calls `register` once it has loaded.

    pandas has no entry point for accessors, and ``import geoacs`` often comes before ``import geopandas``.
    """

    def __init__(self) -> None:
        self._searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "pandas" or self._searching:
            return None
        self._searching = True
        try:
            spec: Any = find_spec(name)
        finally:
            self._searching = False
        if spec is not None:
            load = spec.loader.exec_module

            def load_and_register(module: ModuleType) -> None:
                load(module)
                if module.__name__ == "pandas":  # a loader may serve other modules too
                    register()

            spec.loader.exec_module = load_and_register
        return spec
