"""The ``geoacs`` command. Each module parses, calls and prints, and imports its method only when run."""

import errno
import json
import os
import sys
import warnings
from importlib.metadata import entry_points
from typing import Any

import click

from geoacs import __version__
from geoacs.cli.acs import acs
from geoacs.cli.blocks import blocks
from geoacs.cli.demo import demo
from geoacs.cli.drill import drill
from geoacs.cli.export import export
from geoacs.cli.frame import frame
from geoacs.cli.grid import grid
from geoacs.cli.krige import krige
from geoacs.cli.progress import progress_bar
from geoacs.cli.qgis_plugin import qgis_plugin, qgis_table
from geoacs.cli.reserves import reserves
from geoacs.cli.run import run
from geoacs.cli.strata import strata
from geoacs.cli.study import study
from geoacs.core.errors import GeoacsError, GeoacsWarning
from geoacs.core.spelling import as_flag, as_labels, spelled, spelling
from geoacs.core.work import watched_by


class _BadInput(click.ClickException):
    exit_code = 2


def _broken(name: str, problem: str) -> click.Command:
    """Stands in for another package's command, so that its fault does not take ours down."""

    def refuse() -> None:
        raise _BadInput(problem)

    return click.Command(
        name,
        callback=refuse,
        help=problem,
        context_settings={"ignore_unknown_options": True, "allow_extra_args": True},
    )


class _Geoacs(click.Group):
    """Our commands, and those that other packages add through the ``geoacs.commands`` entry points."""

    def main(self, *args: Any, **options: Any) -> Any:
        # On Windows click would take plots[1].gpkg, or a column called "ash?", for a pattern of file names.
        return super().main(*args, **{"windows_expand_args": False, **options})

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*self.commands, *sorted(entry_points(group="geoacs.commands").names - {*self.commands})]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.commands:
            return self.commands[cmd_name]
        if cmd_name == qgis_table.name:  # unlisted, as it is for the plugin alone
            return qgis_table
        for entry in entry_points(group="geoacs.commands", name=cmd_name):
            try:
                return entry.load()
            except Exception as error:
                return _broken(cmd_name, f"{entry.module} cannot be loaded: {error!r}. Update or remove it.")
        return None

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # a legacy code page lacks most of the world's letters
                stream.reconfigure(errors="backslashreplace")
        labels = os.environ.get("GEOACS_LABELS")  # set by the QGIS plugin
        with spelling(as_labels(json.loads(labels)) if labels else as_flag):
            return self._invoke_plainly(ctx)

    def _invoke_plainly(self, ctx: click.Context) -> Any:
        """Run a command, so that bad input and a lack of memory each end in one message."""
        try:
            with warnings.catch_warnings(), watched_by(progress_bar):
                warnings.simplefilter("ignore", GeoacsWarning)  # each command prints its own
                if not sys.warnoptions:  # those of libraries are for programmers, who can ask with -W
                    warnings.showwarning = lambda *_, **__: None
                return super().invoke(ctx)
        except GeoacsError as error:
            raise _BadInput(str(error)) from error
        except Exception as error:
            if not _is_out_of_memory(error):
                raise
        # Raised out here, where the traceback no longer holds on to the job's arrays.
        raise _BadInput(
            spelled(
                "This job needs more memory than is free. Close other programs, or make it smaller: fewer units, "
                "a larger --cell, a shorter --neighbours distance, or fewer --replicates or --jobs."
            )
        )


def _is_out_of_memory(error: BaseException | None) -> bool:
    if error is None:
        return False
    return (
        isinstance(error, MemoryError)  # as NumPy's and Arrow's are
        or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
        # GEOS has one class for all errors, and passes on the name that C++ has for this one.
        or (type(error).__name__ == "GEOSException" and "bad_alloc" in str(error).replace(" ", "_"))
        or _is_out_of_memory(error.__cause__)
    )


@click.group(
    "geoacs",
    cls=_Geoacs,
    commands=[
        demo,
        grid,
        frame,
        acs,
        krige,
        strata,
        reserves,
        blocks,
        drill,
        export,
        run,
        study,
        qgis_plugin,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100},
)
@click.version_option(__version__)
def main() -> None:
    """Sampling and estimation on real maps.

    Start with `geoacs demo`.
    """
