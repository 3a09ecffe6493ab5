"""Text that a spreadsheet would take for a formula. In a CSV file an apostrophe before it keeps it text."""

import pandas as pd

_FORMULA = r"'*[-=+@]"


def guarded(text: pd.Series) -> pd.Series:
    """
    >>> guarded(pd.Series(["=1+1", "a=b", "'tis"])).tolist()
    ["'=1+1", 'a=b', "'tis"]
    """
    return text.mask(text.str.match(rf"\s*{_FORMULA}", na=False), "'" + text.str.lstrip())


def unguarded(text: pd.Series) -> pd.Series:
    """The text as it was before `guarded`."""
    return text.mask(text.str.match(f"'{_FORMULA}", na=False), text.str[1:])
