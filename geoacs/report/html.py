"""A summary as HTML."""

from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from geoacs.report.summary import Summary

TEMPLATES = Environment(
    loader=PackageLoader("geoacs.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def as_fragment(summary: Summary, warnings: Sequence[str]) -> str:
    """The summary and its warnings, for a notebook."""
    return TEMPLATES.get_template("summary.html.j2").render(summary=summary, warnings=warnings)
