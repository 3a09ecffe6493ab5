"""A summary as HTML."""

import re
from collections.abc import Sequence

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from geoacs.report.reading import reading_lines
from geoacs.report.summary import Summary

_RIGHT_TO_LEFT = "\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc"
_PHRASE = re.compile(f"[{_RIGHT_TO_LEFT}](?:[{_RIGHT_TO_LEFT} _\u200c]*[{_RIGHT_TO_LEFT}])?")


def _isolated(text: str) -> Markup:
    """Escaped text in which a Persian name does not reverse the numbers that follow it."""
    return Markup(_PHRASE.sub(r"<bdi>\g<0></bdi>", str(escape(text))))


TEMPLATES = Environment(
    loader=PackageLoader("geoacs.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters["isolated"] = _isolated


def as_fragment(summary: Summary, warnings: Sequence[str], reading: pd.DataFrame | None = None) -> str:
    """The summary, its warnings and what was read, for a notebook."""
    template = TEMPLATES.get_template("summary.html.j2")
    return template.render(summary=summary, warnings=warnings, read=reading_lines(reading), notebook=True)
