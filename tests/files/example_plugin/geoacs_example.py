"""A package that adds an estimator and a command to geoacs."""

import click

import geoacs


def naive(sample):
    """The plain mean of the final sample, which is biased upwards."""
    if sample.options["design"] != "simple":
        return None
    values = sample.units["value"]
    return values.mean(), values.var() / len(values)


def faulty(sample):
    raise RuntimeError("a fault in another package")


@click.command()
@click.argument("frame")
def count(frame):
    """Count the units of FRAME."""
    click.echo(len(geoacs.read_frame(frame)))
