"""Others' text stays text."""

import unicodedata

_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def printable(text: str, limit: int = 200) -> str:
    """One line of at most `limit` characters with nothing in it that a terminal would act on."""
    if text.isprintable():
        return text[:limit].strip()
    kept = (" " if unicodedata.category(char) in _UNPRINTABLE else char for char in text[:limit])
    return "".join(kept).strip()
