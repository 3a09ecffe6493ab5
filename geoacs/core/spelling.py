"""How a message names an option: ``n=`` in Python, ``--n`` in a shell, and by its field's label in QGIS.

In the source, a message writes an option as its flag, with or without a value: ``--n``, ``--missing=-99``,
``--design jumped``. Text in quotation marks or backticks is the user's own, or a command, and stays as it is.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from geoacs.options import COMMANDS, Option

_DECLARED: dict[str, list[Option]] = {}
for _option in (option for command in COMMANDS for option in command.options):
    _DECLARED.setdefault(_option.flag, []).append(_option)

_FLAG = re.compile(r'"[^"]*"|`[^`]*`|(?<![^\s(])(?P<flag>--[a-z][a-z0-9]*(?:-[a-z0-9]+)*)(?![\w/-]|\.\w)')
_VALUE = re.compile(r'(?P<joint>[= ])(?P<value>"[^"]*"|[^\s"]*[^\s".,;:)])')
_PLAINLY_A_VALUE = re.compile(r'"[^"]*"|EPSG:\d+|[A-Z]{3,}|\w+(?:,\w+)+|-?[\d.]+')
_NUMBER = re.compile(r"[-+]?[\d.]+(?:e[-+]?\d+)?")


class Mention(NamedTuple):
    """An option in a message, with any value that is given to it, and the two as they were written."""

    option: Option
    value: str | None
    written: str


Spelling = Callable[[Mention], str]


def as_flag(mention: Mention) -> str:
    """For a shell."""
    return mention.written


def as_keyword(mention: Mention) -> str:
    """For Python.

    >>> spelled('Give --missing=-99,NS, --design jumped or --log, not "--n".')
    'Give missing=[-99, "NS"], design="jumped" or log=True, not "--n".'
    """
    option, value = mention.option, mention.value
    if value is None:
        return f"{option.name}={'True' if option.kind == 'switch' else ''}"
    if value.startswith('"'):
        return f"{option.name}={value}"
    items = [
        item if _NUMBER.fullmatch(item) else '"' + item.replace("|", '"|"') + '"' for item in value.split(",")
    ]
    return f"{option.name}={items[0] if len(items) == 1 else '[' + ', '.join(items) + ']'}"


def as_labels(labels: Mapping[str, str]) -> Spelling:
    """For a dialog, whose fields have these labels by flag."""

    def as_label(mention: Mention) -> str:
        label = f"“{labels.get(mention.option.flag, mention.option.caption)}”"
        return label if mention.value is None else f"{label} = {mention.value}"

    return as_label


_spelling: ContextVar[Spelling] = ContextVar("spelling", default=as_keyword)


@contextmanager
def spelling(way: Spelling) -> Iterator[None]:
    """Spell the options of every message within in this way."""
    token = _spelling.set(way)
    try:
        yield
    finally:
        _spelling.reset(token)


def spelled(message: str, way: Spelling | None = None) -> str:
    """The message with its options spelled for whoever is calling."""
    way = way or _spelling.get()
    return "".join(part if isinstance(part, str) else way(part) for part in parts_of(message))


def flag_of(name: str) -> str:
    """How to write an argument in a message: as its flag if it has one.

    >>> flag_of("target_cv"), flag_of("picture")
    ('--target-cv', 'picture')
    """
    return next((flag for flag, options in _DECLARED.items() if options[0].name == name), name)


def parts_of(message: str) -> Iterator[str | Mention]:
    """A message as its plain text and the declared options that it mentions."""
    done = at = 0
    while found := _FLAG.search(message, at):
        at, options = found.end(), _DECLARED.get(found["flag"])
        if options:
            after = _VALUE.match(message, at)
            value = after["value"] if after and _is_value(after, options) else None
            at = after.end() if after and value else at
            yield message[done : found.start()]
            yield Mention(options[0], value, message[found.start() : at])
            done = at
    yield message[done:]


def _is_value(after: re.Match[str], options: list[Option]) -> bool:
    if options[0].kind == "switch":
        return False
    choices = {choice for option in options for choice in option.choices}
    is_choice = {*after["value"].split("|")} <= choices
    return after["joint"] == "=" or is_choice or bool(_PLAINLY_A_VALUE.fullmatch(after["value"]))
