"""Words quoted for a shell. Reports use this too: it lives here as the plugin cannot import geoacs."""

import re
import shlex


def quoted(word: str, *, windows: bool) -> str:
    """One word for a shell, in double quotes where possible: they mean the same in every shell.

    >>> print(*(quoted(word, windows=False) for word in ("a.gpkg", ">=0.1", "price $")))
    a.gpkg ">=0.1" 'price $'
    """
    if re.fullmatch(r"(--[\w-]+=)?[\w./:+-]+", word):
        return word
    if not windows:
        return shlex.quote(word) if re.search(r'["$`\\!]', word) else f'"{word}"'
    if word.count("%") > 1:  # cmd.exe fills in %NAME% even between quotes
        return "^%".join(part and _in_quotes(part) for part in word.split("%"))
    return _in_quotes(word)


def _in_quotes(text: str) -> str:
    return '"' + re.sub(r'(\\*)("|$)', r"\1\1\2\2", text) + '"'
