"""The ``geoacs`` command. Each module parses, calls and prints, and imports its method only when run."""

import sys
import warnings
from typing import Any

import click

from geoacs import __version__
from geoacs.cli.acs import acs
from geoacs.cli.demo import demo
from geoacs.cli.grid import grid
from geoacs.cli.krige import krige
from geoacs.cli.progress import progress_bar
from geoacs.cli.reserves import reserves
from geoacs.cli.strata import strata
from geoacs.cli.study import study
from geoacs.errors import GeoacsError, GeoacsWarning
from geoacs.work import watched_by


class _BadInput(click.ClickException):
    exit_code = 2


class _Geoacs(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # a legacy code page lacks most of the world's letters
                stream.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings(), watched_by(progress_bar):
                warnings.simplefilter("ignore", GeoacsWarning)  # each command prints its own
                return super().invoke(ctx)
        except GeoacsError as error:
            raise _BadInput(str(error)) from error


@click.group(
    "geoacs",
    cls=_Geoacs,
    commands=[demo, grid, acs, krige, strata, reserves, study],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100},
)
@click.version_option(__version__)
def main() -> None:
    """Sampling and estimation on real maps.

    Start with `geoacs demo`.
    """
