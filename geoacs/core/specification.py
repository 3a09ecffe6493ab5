"""What a call asked for: one frozen, typed object for each command, in parts that commands share."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self, get_type_hints


@dataclass(frozen=True, kw_only=True)
class Specification:
    """A field is an option, under the name of its keyword, or a part: another specification.

    Fields have no defaults, which belong to the public signature, so mypy names an option that is not passed on.
    Tables are data and not options: they travel beside it.

    >>> @dataclass(frozen=True, kw_only=True)
    ... class Draw(Specification):
    ...     n: int
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Survey(Specification):
    ...     draw: Draw
    ...     level: float
    >>> Survey.of({"n": 30, "level": 0.9}).keywords()
    {'n': 30, 'level': 0.9}
    """

    def keywords(self) -> dict[str, Any]:
        """Every option by name, as a result records them and a file stores them."""
        flat: dict[str, Any] = {}
        for field in fields(self):
            value = getattr(self, field.name)
            flat |= value.keywords() if isinstance(value, Specification) else {field.name: value}
        return flat

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """The specification that has these `keywords`. Others are ignored."""
        kinds = get_type_hints(cls)

        def value(name: str) -> Any:
            is_part = isinstance(kinds[name], type) and issubclass(kinds[name], Specification)
            return kinds[name].of(keywords) if is_part else keywords[name]

        return cls(**{field.name: value(field.name) for field in fields(cls)})
