"""``geoacs run``."""

from pathlib import Path
from typing import Any

import click

from geoacs.cli.jobs import repeat
from geoacs.cli.parameters import with_parameters
from geoacs.options.run import RUN


@click.command()
@with_parameters(RUN)
def run(job: Path, **given: Any) -> None:
    """Repeat the JOB that a command wrote with --save-job, and say if an input has changed.

    \b
        geoacs run job.toml --report again.html
    """
    repeat(job, given)
