"""A command from its declaration and a function that reads the inputs and calls the method."""

import inspect
from collections.abc import Callable
from typing import Any

import click

from geoacs.cli.jobs import with_saved_job
from geoacs.cli.parameters import with_parameters
from geoacs.cli.reading import with_reader
from geoacs.cli.spreading import with_executor
from geoacs.cli.writing import with_outputs
from geoacs.options import Command


def declared(command: Command) -> Callable[[Callable[..., Any]], click.Command]:
    """Give a function the command's options, and carry out those that all commands treat alike.

    The options for reading reach the function as ``read``, and those for workers as ``executor``. If the
    command has ``--report``, the function returns a `Result`, which is written and printed.
    """

    def decorate(function: Callable[..., Any]) -> click.Command:
        run = with_executor(function) if "jobs" in command else function
        run = with_outputs(run, command) if "report" in command else run
        run = with_reader(run) if "encoding" in command else run
        run = with_saved_job(run, command) if "save_job" in command else run
        run = with_parameters(command)(run)
        return click.command(command.name.split()[-1], help=inspect.getdoc(function))(run)

    return decorate
