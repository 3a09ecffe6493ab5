"""The error and the warning that geoacs raises, and the wording that their messages share."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from types import FrameType
from typing import Self, TypeVar

from geoacs.core.spelling import Mention, parts_of, spelled

Item = TypeVar("Item")
Read = TypeVar("Read")


class GeoacsError(ValueError):
    """Bad input. The message says what was found, what was expected and what to do.

    It spells options as the caller writes them, and ``options`` holds their names.

    >>> error = GeoacsError("Give --n or --target-cv.")
    >>> str(error), error.options
    ('Give n= or target_cv=.', ('n', 'target_cv'))
    """

    def __init__(self, message: str = "") -> None:
        super().__init__(spelled(message))
        self._message = message

    @property
    def options(self) -> tuple[str, ...]:
        mentions = (part for part in parts_of(self._message) if isinstance(part, Mention))
        return tuple(dict.fromkeys(mention.option.name for mention in mentions))

    def renamed(self, name: str, flag: str) -> Self:
        """This error, naming ``flag`` wherever it named the option ``name``."""

        def as_other(mention: Mention) -> str:
            own = mention.option.flag
            return mention.written.replace(own, flag, 1) if mention.option.name == name else mention.written

        return type(self)(spelled(self._message, as_other))

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self._message,)  # so that a worker's error is spelled for the caller


class Problems:
    """The faults of an input, gathered so that one run names them all. Leaving the block raises them.

    >>> with Problems() as problems:
    ...     problems.add("Row 3 has no depth.")
    ...     with problems.caught():
    ...         raise GeoacsError("Row 9 has no id.")
    Traceback (most recent call last):
    geoacs.core.errors.GeoacsError: Row 3 has no depth.
    Row 9 has no id.
    """

    def __init__(self) -> None:
        self._errors: dict[str, GeoacsError] = {}

    def add(self, message: str) -> None:
        self._errors.setdefault(message, GeoacsError(message))

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Keep a `GeoacsError` raised within, and go on after the block."""
        try:
            yield
        except GeoacsError as error:
            self._errors.setdefault(error._message, error)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, GeoacsError):
            self._errors.setdefault(error._message, error)
        elif error is not None:
            return
        if len(self._errors) > 1:
            raise GeoacsError("\n".join(self._errors)) from None
        for only in self._errors.values():
            raise only


def together(read: Callable[[Item], Read], items: Iterable[Item]) -> list[Read]:
    """What ``read`` gives for each item, or one error that names the faults of them all."""
    results = []
    with Problems() as problems:
        for item in items:
            with problems.caught():
                results.append(read(item))
    return results


class GeoacsWarning(UserWarning):
    """A guess that geoacs made, or a reason to doubt a result."""


_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_standing: ContextVar[tuple[str, ...]] = ContextVar("standing", default=())


def warn(message: str) -> None:
    """Raise a `GeoacsWarning` at the caller's own line, and record it in every open `collect_warnings`."""
    message = spelled(message)
    for heard in _listeners.get():
        if message not in heard:
            heard.append(message)
    if _quiet.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("geoacs.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GeoacsWarning, stacklevel=level)


@contextmanager
def collect_warnings(*, quietly: bool = False) -> Iterator[list[str]]:
    """A list that fills with the distinct messages given to `warn`, whatever Python's filters say.

    Those collected ``quietly`` go no further: neither to an outer list nor to Python's warnings.
    """
    heard = [] if quietly else list(_standing.get())
    token = _listeners.set((heard,) if quietly else (*_listeners.get(), heard))
    hushed = _quiet.set(quietly or _quiet.get())
    try:
        yield heard
    finally:
        _quiet.reset(hushed)
        _listeners.reset(token)


@contextmanager
def standing_warnings(messages: Iterable[str]) -> Iterator[None]:
    """Begin the warnings of every job within with these."""
    token = _standing.set(tuple(map(spelled, messages)))
    try:
        yield
    finally:
        _standing.reset(token)


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun.

    >>> counted(1, "hole"), counted(1200, "hole"), counted(2, "stratum", "strata")
    ('1 hole', '1,200 holes', '2 strata')
    """
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listed(items: Iterable[object], most: int = 6) -> str:
    """The first few items as a phrase.

    >>> listed(["I17", "K37"]), listed(range(10), most=3)
    ('I17 and K37', '0, 1, 2 and 7 more')
    """
    remaining = iter(items)
    words = [str(item) for item in islice(remaining, most)]
    if more := sum(1 for _ in remaining):
        words.append(f"{more:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
