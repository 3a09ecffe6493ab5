"""What is declared of an option, a command and a QGIS tool."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

Kind = Literal[
    "text", "whole", "number", "switch", "choice", "column", "crs", "map", "table", "stored", "file", "output"
]


@dataclass(frozen=True)
class Option:
    """One option. Its flag and its QGIS parameter are its ``name`` with dashes, and in capitals.

    >>> Option("target_cv", "number", "Precision to reach.").flag
    '--target-cv'
    """

    name: str
    kind: Kind
    help: str
    label: str = ""
    """Its label in QGIS, if the help is too long for one."""
    default: Any = None
    required: bool = False
    choices: tuple[str, ...] = ()
    """QGIS models store a choice by its position, so a new one goes last."""
    several: bool = False
    """It takes a list, with commas between the items."""
    repeated: bool = False
    """It is given once for each item, since an item may have a comma in it."""
    or_column: bool = False
    """In Python it may also name a column, although its kind is another."""
    length: int | None = None
    metavar: str | None = None
    spelled: str | None = None
    """Its flag, if that does not follow from its name."""
    argument: bool = False
    """It is the command's main input, which has no flag. With any ``default``, it may be left out."""
    keyword: bool = True
    """The Python function takes it too. If not, the command line carries it out."""
    # The rest concerns only the dialog in QGIS.
    place: Literal["form", "advanced", "nowhere"] = "advanced"
    suggested: Any = None
    """What the field holds at first, if there is no default."""
    of: str | None = ""
    """For a column, the input whose fields are offered: by default the main one. With None, the name is typed."""
    typed: bool = False
    """For a column, also offer to type its name, as for a raster's band or a joined table's column."""
    each: bool = False
    """For ``several`` numbers, ask for one, and offer to type one for each variable."""
    raster: bool = False
    """For a map, offer a raster too."""
    formats: tuple[str, ...] = ()
    """For an output, the suffixes that it may have. With none, it is a folder."""
    role: Literal["", "sample", "survey", "job"] = ""
    """For an output, what it holds if later work will depend on it."""

    @property
    def flag(self) -> str:
        return self.spelled or f"--{self.name.replace('_', '-')}"

    @property
    def caption(self) -> str:
        return self.label or self.help.removesuffix(".")

    @property
    def is_file(self) -> bool:
        return self.kind in ("map", "table", "stored", "file", "output")

    def but(self, **changes: Any) -> "Option":
        """This option as another command has it."""
        return replace(self, **changes)


class Recorded(dict[str, Any]):
    """The keywords that repeat a call. What the run ``settled``, such as a fitted range, can be looked up too.

    >>> options = Recorded({"target_cv": 0.02}, settled={"n": 90})
    >>> options["n"], {**options}
    (90, {'target_cv': 0.02})
    """

    def __init__(self, keywords: Mapping[str, Any], settled: Mapping[str, Any] | None = None) -> None:
        super().__init__(keywords)
        self.settled = dict(settled or {})

    def __missing__(self, name: str) -> Any:
        return self.settled[name]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self.settled

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401  (which would call this again)

    def whole(self) -> dict[str, Any]:
        """All that a file stores."""
        return {**self.settled, **self}


@dataclass(frozen=True)
class Command:
    """A command's words, the public function behind it, and its options in the order of its help."""

    name: str
    function: str | None
    options: tuple[Option, ...]

    def __getitem__(self, name: str) -> Option:
        return {option.name: option for option in self.options}[name]

    def __contains__(self, name: str) -> bool:
        return any(option.name == name for option in self.options)

    @property
    def slug(self) -> str:
        return self.name.replace(" ", "_").replace("-", "_")

    @property
    def keywords(self) -> dict[str, Any]:
        """The options that a result records, with their defaults. The data and the seed are kept apart."""
        kept = (each for each in self.options if each.keyword and each.name != "seed")
        return {option.name: option.default for option in kept if not option.is_file or option.or_column}

    def record(self, given: Mapping[str, Any], **settled: Any) -> Recorded:
        """A result's options, from its specification's keywords.

        A name in ``settled`` is left out of the keywords, unless the call gave it a value.
        """
        keywords = {name: given[name] for name in self.keywords}
        return Recorded({k: v for k, v in keywords.items() if v is not None or k not in settled}, settled)

    def restore(self, stored: Mapping[str, Any]) -> Recorded:
        """The options that a file stores. One that was added after the file was written has its default."""
        keywords = {name: stored.get(name, default) for name, default in self.keywords.items()}
        return Recorded(keywords, {name: stored[name] for name in stored if name not in keywords})


@dataclass(frozen=True)
class Tool:
    """A tool in QGIS. It has a field for each option of its command, unless it is given ``options`` of its own."""

    name: str
    title: str
    group: str
    command: Command
    help: str
    """Paragraphs of HTML, one on each line."""
    layers: tuple[str, ...] = ()
    """The layers to load, from the top down, if the result has them. "*" stands for all others."""
    options: tuple[Option, ...] = ()
    updates_input: bool = False
    tags: tuple[str, ...] = ()
    """More words by which the toolbox's search finds it."""
    needs: tuple[tuple[str, ...], ...] = ()
    """Sets of options, of each of which this tool needs one although none is ``required``."""
