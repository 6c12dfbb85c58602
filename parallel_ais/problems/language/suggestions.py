"""Help with a word that is not known."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 16


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    choices = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(str(word).lower()[:100], choices, n=1)
    if nearest:
        return f"Did you mean '{choices[nearest[0]]}'?"
    listed = ", ".join(list(choices.values())[:_MOST_LISTED])
    return f"Known: {listed}{', ...' if len(choices) > _MOST_LISTED else '.'}" if choices else ""
