"""Choosing one of a file's layers or sheets."""

from collections.abc import Sequence

from geoacs.core.errors import GeoacsError
from geoacs.tables.columns import folded, quoted, suggestion


def choose_layer(names: Sequence[str], layer: str | None, source: str, noun: str = "layer") -> str:
    """The layer that the user named, in any letter case, or else the only one."""
    if not names:
        raise GeoacsError(f"{source} is empty: it has no {noun} with data.")
    if layer is None:
        if len(names) > 1:
            raise GeoacsError(f"{source} has the {noun}s {quoted(names, most=20)}. Choose one with --layer.")
        return names[0]
    matches = [layer] if layer in names else [name for name in names if folded(name) == folded(layer)]
    if len(matches) != 1:
        raise GeoacsError(
            f'{source} has no {noun} "{layer}" (--layer).{suggestion(layer, names)} '
            f"It has {quoted(names, most=20)}."
        )
    return matches[0]
